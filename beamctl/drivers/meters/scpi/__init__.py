"""Analyzers, power sensors and network analyzers that speak SCPI, each described by a profile."""
