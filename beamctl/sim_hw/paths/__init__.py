"""Channels that other people made: path lists, what ray tracers save, and the CDL models."""
