"""Procedures that play beams and read a meter: sweep, align, calibrate, track."""
