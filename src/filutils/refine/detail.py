"""Giving the filaments the detail that their smooth profiles lack."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from filutils.background.deviation import sliding_sigma
from filutils.scales import Prepared
from filutils.scales.grids import Pyramid, resample, smooth
from filutils.threads import each

# The local variance over the cloud's, below which all of it is the cloud's: for a trough, and for a
# swell in each octave from the pixels up to 32 beams. A cloud's large swells are far from Gaussian.
_TROUGH, _SWELLS = 2.5, (2.5, 2.5, 3.0, 5.0, 15.0, 25.0)
_LOCAL = 3.0  # the FWHM over which an octave's variance is taken, in its size
_PROFILE_DOUBT = 2.0  # the most that a profile may be wrong, over its smoothed brightness
_SOURCE_DOUBT = 0.1  # and a source's fit
_CELL, _RING = 1.5, 7  # beams to a cell, and cells to the ring that a pit lies below
_WINDOW = (30, 12)  # of the cloud's sigma: in beams, or in the octave's size if that is more


def add_detail(band: Prepared, profiles: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Return the image of the `profiles` with the ridges and troughs that they leave in the map.

    Each octave of what is left is shared out as by a Wiener filter. The filaments take what
    exceeds the fluctuations beside them, as far as they are bright enough to account for it, so a
    smooth filament in noise takes nothing.
    """
    if not profiles.any():
        return profiles
    beam, rest = band.beam.fwhm, Pyramid(band.without(profiles, sources))
    model, cores = Pyramid(profiles), Pyramid(sources)
    edges = [0, *(beam * 2.0 ** np.arange(len(_SWELLS)))]

    def share(index: int) -> np.ndarray:
        size, next_size = edges[index : index + 2]
        level = rest.level_for(size, 2.0)
        step = rest.steps(level).mean()
        octave = rest.smoothed(size, level) - rest.smoothed(next_size, level)
        bright, seen = model.smoothed(next_size, level), band.coverage(octave.shape)
        variance = smooth(octave**2, _LOCAL * next_size / step) + np.float32(1e-20)
        beside = seen * variance / (variance + bright**2)
        window = max(_WINDOW[0] * beam, _WINDOW[1] * next_size) / step
        cloud = sliding_sigma(octave, beside, window) ** 2
        chance = np.where(octave > 0, np.float32(_SWELLS[index]), np.float32(_TROUGH))
        excess = np.maximum(variance - chance * cloud, 0)
        allowed = (np.float32(_PROFILE_DOUBT) * bright) ** 2
        own = excess * allowed / (excess + allowed + np.float32(1e-20))
        misfit = (np.float32(_SOURCE_DOUBT) * cores.smoothed(next_size, level)) ** 2
        return octave * own / (cloud + excess + misfit + np.float32(1e-20))

    detail = np.zeros((2, 2), np.float32)
    for part in each(share, range(len(_SWELLS)))[::-1]:
        detail = resample(detail, part.shape) + part
    filaments = np.maximum(profiles + resample(detail, profiles.shape), 0)
    return np.maximum(filaments - _pits(band, band.without(filaments, sources)), 0)


def _pits(band: Prepared, rest: np.ndarray) -> np.ndarray:
    """Return how far `rest` lies below all of a ring around each place.

    The wings of many short crests in one clump dig such a pit, which may be no deeper than the
    swells of a brighter cloud nearby.
    """
    beam = band.beam.fwhm
    grid = tuple(max(round(side / beam / _CELL), 2) for side in rest.shape)
    level = resample(smooth(rest, 1.5 * _CELL * beam), grid, "linear")
    ring = abs(np.hypot(*np.mgrid[-_RING : _RING + 1, -_RING : _RING + 1]) - _RING) < 0.5
    depth = np.maximum(ndimage.minimum_filter(level, footprint=ring, mode="nearest") - level, 0)
    return resample(smooth(depth, 1.5), rest.shape, "linear")
