"""Velocities along crests and of cores, from spectra or from fitted maps."""
