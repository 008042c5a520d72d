"""Results on disk: HDF5 files of solved cases and of sweeps, and tidy tables."""
