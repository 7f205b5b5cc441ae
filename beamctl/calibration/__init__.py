"""What readings tell us: polarization and ζ, paths, port errors. Arrays in, estimates out; no I/O."""
