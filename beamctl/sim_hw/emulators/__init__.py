"""The simulator behind wire protocols. Each emulator decodes bytes with no help from its driver."""
