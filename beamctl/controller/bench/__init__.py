"""From a configuration to open drivers, and safely back."""
