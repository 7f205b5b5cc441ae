"""How a link changes with time, from the readings of a node in service."""
