"""A map with its beam, unit, grid and mask."""

from filutils.maps.model import Components, Grid, Map, PixelBeam

__all__ = ["Components", "Grid", "Map", "PixelBeam"]
