"""The commands' JSON objects, for people."""
