"""Figures and pages. Only `output` and `pages` can be imported without matplotlib, the `plot` extra."""
