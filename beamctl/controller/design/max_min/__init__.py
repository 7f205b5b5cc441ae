"""Beams with the highest worst gain: the goal, the search for weights, and the refining of words."""
