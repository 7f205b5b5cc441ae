"""What a driver is given, and what it can do."""
