"""The daemon that holds one node's link."""
