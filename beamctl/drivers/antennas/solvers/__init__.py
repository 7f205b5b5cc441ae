"""Far fields as field solvers write them, in θ and φ."""
