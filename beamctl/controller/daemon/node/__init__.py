"""One node's control loop and states, with no thread, disk or socket."""
