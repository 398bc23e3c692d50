"""Moving a map to another grid, with its flux and its beam."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from filutils.reading.maps.beams import transformed
from filutils.reading.maps.grids import matrix_between, same_pixels
from filutils.reading.maps.model import Grid, Map
from filutils.reading.maps.units import is_per_pixel

_STRIP_PIXELS = 2_000_000  # bounds the memory that reproject takes for coordinates


def interpolate(image: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """Return `image` on `target` by cubic splines; NaN where it is blank or does not reach."""
    from reproject import reproject_interp
    from scipy import ndimage

    assert target.wcs is not None
    blank = np.isnan(image)
    layers = image[None]
    if blank.any():  # a spline would spread one NaN over the whole map
        nearest = ndimage.distance_transform_edt(blank, return_distances=False, return_indices=True)
        layers = np.stack([image[tuple(nearest)], blank])
    result = np.empty(target.shape, image.dtype)
    step = max(_STRIP_PIXELS // target.shape[1], 1)
    for start in range(0, target.shape[0], step):
        strip = result[start : start + step]
        moved = reproject_interp(
            (layers, source.wcs),
            target.wcs[start : start + len(strip), :],
            shape_out=(len(layers), *strip.shape),
            order="bicubic",
            return_footprint=False,
        )
        strip[:] = moved[0]
        if len(layers) > 1:
            strip[moved[1] > 0.5] = np.nan
    return result


def resampled(band: Map, target: Grid) -> Map:
    """Return `band` on `target`. Values per pixel are rescaled, so that every flux is kept."""
    if band.grid is target:
        return band
    if same_pixels(band.grid, target):
        return replace(band, grid=target)
    data = interpolate(band.data, band.grid, target)
    if np.isnan(data).all():  # no overlap, and so no geometry to carry the beam over
        return replace(band, data=data, grid=target, error=None)
    zoom, jansky = float(band.grid.pixel.value / target.pixel.value), band.jansky
    error = None if band.error is None else abs(interpolate(band.error, band.grid, target))
    if is_per_pixel(band.unit):
        data /= zoom**2
        error = None if error is None else error / zoom**2
    elif jansky is not None:
        jansky /= zoom**2
    beam = transformed(band.beam, matrix_between(band.grid, target), zoom)
    band = replace(band, coarseness=band.coarseness * zoom)
    return replace(band, data=data, beam=beam, grid=target, jansky=jansky, error=error)
