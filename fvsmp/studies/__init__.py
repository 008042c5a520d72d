"""Many solves at once: batches, sweeps and convergence studies."""
