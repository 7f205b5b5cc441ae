"""Radios that report their level over SNMP, each described by a profile."""
