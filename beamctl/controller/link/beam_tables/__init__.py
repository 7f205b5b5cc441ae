"""Tables of beams: those that are asked for by direction, and those that are given as words."""
