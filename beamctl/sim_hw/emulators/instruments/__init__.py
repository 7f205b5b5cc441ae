"""Analyzers, power sensors and network analyzers that speak SCPI."""
