"""What the commands share: flags, streams, and a bench that is local or behind a daemon."""
