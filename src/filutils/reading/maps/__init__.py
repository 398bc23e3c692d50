"""A map with its beam, unit, grid and mask, and the one reader that makes it from any input."""

from filutils.reading.maps.beams import describe_beam, position_angle, to_beam
from filutils.reading.maps.fitsfile import FitsImage, open_fits
from filutils.reading.maps.load import load_maps
from filutils.reading.maps.model import Components, Grid, Map, PixelBeam
from filutils.reading.maps.names import band_names
from filutils.reading.maps.sizes import to_pixels
from filutils.reading.maps.units import jansky_per_pixel, parse_unit

__all__ = [
    "Components",
    "FitsImage",
    "Grid",
    "Map",
    "PixelBeam",
    "band_names",
    "describe_beam",
    "jansky_per_pixel",
    "load_maps",
    "open_fits",
    "parse_unit",
    "position_angle",
    "to_beam",
    "to_pixels",
]
