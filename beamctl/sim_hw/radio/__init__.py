"""What stands between the channel and a reading: power control, a lagging meter, and noise."""
