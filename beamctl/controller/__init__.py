"""The controller: beam design, link procedures, the daemon and the command line."""
