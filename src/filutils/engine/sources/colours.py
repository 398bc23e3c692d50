"""Maps in which cold cores stand out from a warmer cloud, made of two bands each.

In the Wien limit the optical depth goes as the longer band times its ratio to the shorter, to the
power short / (long - short) of their wavelengths.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from filutils.engine.scales.grids import smooth, thinned
from filutils.engine.scales.prepare import Prepared, prepare

_APART = 1.25  # the least ratio of two wavelengths: closer bands have too little colour
_FAINTEST = 0.05  # share of its median below which a map has lost its zero level
_DARKEST = 0.01  # the quantile that must be above that
_COLOURS = 3.0  # the most that a ratio may be above or below the usual one
_DILUTED = 1.5  # factor on the power: warm dust along the line of sight dilutes a core's colour


def _brightness(band: Prepared) -> np.ndarray | None:
    """Return a map over its median, or None if it does not show the sky's whole brightness."""
    if not band.zero > _FAINTEST * band.scale > 0:
        return None
    image = 1 + band.image * np.float32(band.scale / band.zero)
    faint = np.quantile(thinned(image)[thinned(band.valid)], _DARKEST)
    return np.maximum(image, np.float32(_FAINTEST)) if faint > _FAINTEST else None


def cold_maps(bands: Mapping[int, tuple[Prepared, float]]) -> dict[int, Prepared]:
    """Return maps that follow the optical depth, from bands with their wavelengths.

    Each is made of two bands that are neighbours in wavelength, and has the key of the coarser.
    """
    whole = {i: image for i, (band, _) in bands.items() if (image := _brightness(band)) is not None}
    found = {}
    for pair in pairwise(sorted(whole, key=lambda index: bands[index][1])):
        (first, short), (second, long) = (bands[index] for index in pair)
        coarser, valid = pair[second.beam.fwhm >= first.beam.fwhm], first.valid & second.valid
        if long >= _APART * short and valid.any():
            beam = bands[coarser][0].beam
            warm, cold = (
                smooth(whole[i], np.sqrt(beam.fwhm**2 - bands[i][0].beam.fwhm ** 2)) for i in pair
            )
            colour = (cold / warm).clip(1 / _COLOURS, _COLOURS)
            depth = cold * colour ** (_DILUTED * short / (long - short))
            found[coarser] = prepare(depth, beam, ~valid)
    return found
