"""Which sources are surely not pieces of a filament."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from filutils.refine.network import Filament, leading
from filutils.refine.ribbon import WIDTH
from filutils.refine.ridges import RidgeScale
from filutils.scales.grids import sample
from filutils.sources.separation import Separation
from filutils.sources.shapes import peaks

_ROUND = 0.45  # 0 is a round peak and 1 a ridge
_CLEAR = 8.0  # sigma
_CAP_CONTRAST = 0.35


def clear_cores(state: Separation, whole: Sequence[RidgeScale], fitted: bool = True) -> np.ndarray:
    """Return which sources are round even with the filaments in the map, and strong if `fitted`."""
    sources, shape = state.sources, state.bands[0].image.shape
    clear = np.zeros(len(sources), bool)
    for index, band in enumerate(state.bands):
        scale = min(whole, key=lambda scale: abs(scale.size - band.resolution))
        mean, plus, cross = (sample(plane, sources.xy, shape) for plane in scale.planes)
        clear |= (sources.lead == index) & (np.hypot(plus, cross) < _ROUND * mean)
    return clear & (sources.significance > _CLEAR) if fitted else clear


def end_caps(state: Separation, filaments: Sequence[Filament]) -> np.ndarray:
    """Return which sources are slight bumps at a filament's end, whose shape is not known."""
    sources, caps = state.sources, np.zeros(len(state.sources), bool)
    ends = np.array(
        [leading(f).points[end] for f in filaments for end in (0, -1) if not f[0].closed]
    )
    if len(ends) and len(sources):
        distance, nearest = KDTree(ends[:, :2]).query(sources.xy)
        for index, band in enumerate(state.bands):
            limit = _CAP_CONTRAST * sample(state.filaments[index], sources.xy)
            caps |= (sources.lead == index) & (peaks(sources.shapes[:, index], band.beam) < limit)
        caps &= distance < 0.8 * ends[nearest, WIDTH]
    return caps
