"""Commands that need no hardware."""
