"""Signal generators, which feed the array or the probe."""
