"""Column densities, temperatures and masses from the emission of dust."""
