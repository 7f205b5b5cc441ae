"""Finding the peer, and the best beam toward it, from few readings."""
