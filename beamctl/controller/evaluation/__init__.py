"""Codebook methods side by side: their patterns, their data rates, and what coarser hardware costs."""
