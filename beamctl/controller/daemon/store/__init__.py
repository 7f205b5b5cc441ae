"""What outlives a restart: state and history."""
