"""Keeping the filaments from digging below the map around them."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from filutils.scales.grids import resample, smooth


def lowest_background(image: np.ndarray, clear: np.ndarray, beam: float) -> np.ndarray:
    """Return the lowest level that the background can have, on a grid of one pixel per beam.

    That is the map's least value out to just beyond the nearest pixel that is `clear` of filaments.
    """
    shape = tuple(max(round(side / beam), 2) for side in image.shape)
    lowest = resample(image, shape, "gaussian")
    covered = resample(clear, shape, "mean") < 0.5
    depth = (
        ndimage.distance_transform_edt(covered) if not covered.all() else np.full(shape, max(shape))
    )
    level, radius = ndimage.minimum_filter(lowest, 5), 2
    lowest = level.copy()
    while radius < depth.max() + 2:
        wider = ndimage.minimum_filter(level, 2 * radius + 1)
        lowest += np.clip((depth + 2) / radius - 1, 0, 1) * (wider - level)
        level, radius = wider, 2 * radius
    return smooth(lowest, 2.0)


def fill_bowls(filaments: np.ndarray, rest: np.ndarray, lowest: np.ndarray) -> np.ndarray:
    """Return `filaments`, lowered wherever they leave the `rest` of the map below `lowest`."""
    level = resample(rest, lowest.shape, "gaussian")
    deficit = np.maximum(lowest - level, 0)
    if not deficit.any():
        return filaments
    return np.clip(filaments - resample(deficit, filaments.shape), 0, filaments)
