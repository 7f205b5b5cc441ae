"""Drivers that read a level."""
