"""What every package shares: errors, limits, the clock, settings, and the readers of users' files."""
