"""An array's response at any frequency, temperature and mode, from measurements at a few."""
