"""Turntables and rotators, which turn the array in front of a fixed probe."""
