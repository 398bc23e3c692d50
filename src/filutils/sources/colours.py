"""Maps in which cold cores stand out from a warmer cloud, made of two bands each.

In the Wien limit the optical depth goes as the longer band times a power of its ratio to the
shorter. That power needs only the ratio of the wavelengths, for which that of the beams stands.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from filutils.scales import Prepared, prepare, smooth
from filutils.scales.grids import thinned

_APART = 1.25  # the least ratio of two beams: closer bands have too little colour
_FAINTEST = 0.05  # share of its median below which a map has lost its zero level
_DARKEST = 0.01  # the quantile that must be above that
_COLOURS = 3.0  # the most that a ratio may be above or below the usual one


def _brightness(band: Prepared) -> np.ndarray | None:
    """Return a map over its median, or None if it does not show the sky's whole brightness."""
    if not band.zero > _FAINTEST * band.scale > 0:
        return None
    image = 1 + band.image * np.float32(band.scale / band.zero)
    faint = np.quantile(thinned(image)[thinned(band.valid)], _DARKEST)
    return np.maximum(image, np.float32(_FAINTEST)) if faint > _FAINTEST else None


def cold_maps(bands: Mapping[int, Prepared]) -> dict[int, Prepared]:
    """Return each band's map of the optical depth, from its ratio to the next sharper one."""
    whole = {i: image for i, band in bands.items() if (image := _brightness(band)) is not None}
    found = {}
    for short, long in pairwise(sorted(whole, key=lambda index: bands[index].beam.fwhm)):
        sharp, coarse = bands[short].beam.fwhm, bands[long].beam.fwhm
        valid = bands[short].valid & bands[long].valid
        if coarse >= _APART * sharp and valid.any():
            ratio = whole[long] / smooth(whole[short], np.sqrt(coarse**2 - sharp**2))
            depth = whole[long] * ratio.clip(1 / _COLOURS, _COLOURS) ** (sharp / (coarse - sharp))
            found[long] = prepare(depth, bands[long].beam, ~valid)
    return found
