"""The searches from the literature that `beamctl compare` sets alignment against."""
