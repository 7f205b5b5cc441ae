"""Holding a link that has been found."""
