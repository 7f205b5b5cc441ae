"""Finding out whether a meter is slow, and learning how slow, so that the rig can allow for it."""
