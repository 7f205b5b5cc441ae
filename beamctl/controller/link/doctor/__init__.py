"""Checks of a bench that need no calibration, and no knowledge of where the receiver is."""
