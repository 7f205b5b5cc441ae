"""Boards that only select among fixed beams: what is known of the beams, and which one is best."""
