"""Commands that run a node, or talk to one."""
