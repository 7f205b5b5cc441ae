"""The hardware contract, the transports, and one module for each device."""
