"""The versioned files that beamctl stores."""
