"""Ways to reach a device, which know nothing of what it is for."""
