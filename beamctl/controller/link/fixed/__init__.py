"""Boards that only select among fixed beams: sweeping, aligning, steering and following."""
