"""One module for each command; its `command` function is the command."""
