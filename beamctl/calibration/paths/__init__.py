"""The channel's paths from readings: a search on a grid, then a continuous fit."""
