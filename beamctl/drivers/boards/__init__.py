"""Drivers that set a beam."""
