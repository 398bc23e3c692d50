"""Starting the fit of a source whose middle is blank, as where a detector saturates.

The fits that follow see such a hole filled with their own last shape, so they hardly move from a
start that is far too faint. This one is to the pixels that there are.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy  # its optimize is slow to import, and is loaded on first use
from scipy import ndimage

from filutils.engine.scales.grids import nearest_pixels
from filutils.engine.scales.prepare import Prepared
from filutils.engine.sources.deblend import Sources
from filutils.engine.sources.shapes import FLUX, XX, XY, YY, X, Y

_REACH = 1.2  # beams of data around a hole that are fitted
# Bounds, which only keep a fit from running away:
_FOLDS = 6  # factors of e from the first guess of the peak
_WIDER, _SKEW = 10, 0.8  # times the first variance, and the correlation of x with y


def _fitted(shape: np.ndarray, band: Prepared, image: np.ndarray, hole: np.ndarray) -> np.ndarray:
    """Return the Gaussian on a constant that fits the pixels around `hole`, rows of (y, x)."""
    reach = _REACH * band.beam.major
    corner = np.maximum(hole.min(0) - int(reach) - 1, 0)
    box = tuple(map(slice, corner, hole.max(0) + int(reach) + 2))
    away = np.ones(image[box].shape, bool)
    away[tuple((hole - corner).T)] = False
    used = band.valid[box] & (ndimage.distance_transform_edt(away) <= reach)
    (y, x), values = (np.argwhere(used) + corner).T, image[box][used].astype(float)
    (y0, x0), least = hole.mean(0), band.beam.minor**2 / 8  # a variance, a little below the beam's

    def misfit(p: np.ndarray) -> np.ndarray:
        top, dx, dy, xx, yy, skew, level = p
        u, v = (x - x0 - dx) / np.sqrt(xx), (y - y0 - dy) / np.sqrt(yy)
        return np.exp(top - (u * u - 2 * skew * u * v + v * v) / (2 - 2 * skew**2)) + level - values

    size, top = shape[XX] + least + len(hole) / 8, np.log(2 * np.ptp(values) + 1e-9)
    low = [top - _FOLDS, -reach, -reach, least, least, -_SKEW, -np.inf]
    high = [top + _FOLDS, reach, reach, _WIDER * size, _WIDER * size, _SKEW, np.inf]
    start = [top, 0, 0, size, size, 0, values.min()]
    top, dx, dy, xx, yy, skew, _ = scipy.optimize.least_squares(misfit, start, bounds=(low, high)).x
    found = shape.copy()
    found[[X, Y, XX, XY, YY]] = x0 + dx, y0 + dy, xx, skew * np.sqrt(xx * yy), yy
    found[FLUX] = np.exp(top) * 2 * np.pi * np.sqrt(xx * yy * (1 - skew**2))
    return found


def fit_saturated(
    sources: Sources, bands: Sequence[Prepared], filaments: Sequence[np.ndarray]
) -> Sources:
    """Return the sources, with a first fit of those on a hole of a quarter beam or more."""
    shapes, origin = sources.shapes.copy(), sources.origin.copy()
    for index, band in enumerate(bands):
        holes = ~band.valid & (band.depth > 0)
        if not holes.any():
            continue
        labels = ndimage.label(holes)[0]
        near = ndimage.maximum_filter(labels, 2 * int(band.beam.minor / 2) + 1)
        found, rows = np.unique(near[nearest_pixels(sources.xy, holes.shape)], return_index=True)
        pixels, image = ndimage.value_indices(labels, ignore_value=0), band.image - filaments[index]
        for label, row in zip(found[found > 0], rows[found > 0], strict=True):
            if len(hole := np.transpose(pixels[label])) >= band.beam.fwhm**2 / 4:
                shapes[row, index] = _fitted(shapes[row, index], band, image, hole)
                if sources.lead[row] == index:
                    origin[row] = shapes[row, index, X : Y + 1]
    return replace(sources, shapes=shapes, origin=origin)
