"""The search and the keeper for a caller that owns the hardware and the time."""
