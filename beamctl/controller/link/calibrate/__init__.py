"""Measuring the errors of an array against a probe."""
