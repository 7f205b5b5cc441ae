"""The threads and services around a node."""
