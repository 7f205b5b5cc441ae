"""Commands that take a calibrated unit to a shipped one."""
