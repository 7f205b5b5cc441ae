"""One least-squares fit of the ports, the code tables, the leakage and the source's drift."""
