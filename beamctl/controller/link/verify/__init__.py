"""Measuring a unit against a specification, and judging each figure within its uncertainty."""
