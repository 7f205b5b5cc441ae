"""`beamctl compare`: alignment, the baselines and a user's own methods, on the same simulated channels."""
