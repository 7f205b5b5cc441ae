"""The shape of a beam: tapers, the predicted pattern, and the figures that sum a pattern up."""
