"""Directions that no beam may reach."""
