"""From a calibrated array to a shipped one: its tables of beams, and its verdict."""
