"""Commands that drive a board."""
