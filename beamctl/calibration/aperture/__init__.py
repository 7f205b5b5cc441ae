"""From a direction to each port's response."""
