"""Seeing the beam: level against steering angle, and patterns measured on a turntable."""
