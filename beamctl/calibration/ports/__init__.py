"""The errors of an array's ports, from readings of known patterns."""
