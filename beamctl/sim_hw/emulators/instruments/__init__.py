"""Analyzers, power sensors, network analyzers and a signal generator that speak SCPI."""
