"""Prepared maps, grids, smoothing and curvature."""
