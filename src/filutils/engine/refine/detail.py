"""Giving the filaments the detail that their smooth profiles lack."""

from __future__ import annotations

from functools import partial

import numpy as np

from filutils.engine.background.deviation import sliding_sigma
from filutils.engine.scales.grids import Pyramid, pixelwise, resample, smooth
from filutils.engine.scales.prepare import Prepared
from filutils.runtime.threads import each

# The local variance over the cloud's, below which all of it is the cloud's: for a maximum in each
# octave from the pixels up to 32 beams. Large ones are far from Gaussian. Minima have the first.
_MAXIMA = (2.0, 2.0, 2.5, 5.0, 12.0, 30.0)
_LOCAL = 2.5  # the FWHM over which an octave's variance is taken, in its size
_WINDOW = 12  # and that of the cloud beside the filaments
_PROFILE_DOUBT = 5.0  # the most that a profile may be wrong, over its smoothed brightness
_TINY = 1e-20  # a variance, so that a map without noise divides by no zero


def _beside(variance: np.ndarray, bright: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return the weight of a pixel as the cloud's: 1 away from the filaments."""
    return seen * (variance + _TINY) / (variance + _TINY + bright**2)


def _wiener_share(
    maxima: float, octave: np.ndarray, variance: np.ndarray, cloud: np.ndarray, bright: np.ndarray
) -> np.ndarray:
    """Return the filaments' part of an `octave`, from its `variance` and the cloud's sigma."""
    chance = np.where(octave > 0, np.float32(maxima), np.float32(_MAXIMA[0]))
    excess, allowed = np.maximum(variance - chance * cloud**2, 0), (_PROFILE_DOUBT * bright) ** 2
    own = excess * allowed / (excess + allowed + _TINY)
    return octave * own / (cloud**2 + excess + _TINY)


def add_detail(band: Prepared, profiles: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Return the image of the `profiles` with the ridges and troughs that they leave in the map.

    Each octave of what is left is shared out as by a Wiener filter. The filaments take what
    exceeds the fluctuations beside them, as far as they are bright enough to account for it, so a
    smooth filament in noise takes nothing.
    """
    if not profiles.any():
        return profiles
    beam, rest = band.beam.fwhm, Pyramid(band.without(profiles, sources))
    model = Pyramid(profiles)
    edges = [0, *(beam * 2.0 ** np.arange(len(_MAXIMA)))]

    def share(index: int) -> np.ndarray:
        size, next_size = edges[index : index + 2]
        level = rest.level_for(size, 2.0)
        step = rest.steps(level).mean()
        octave = rest.smoothed(size, level) - rest.smoothed(next_size, level)
        bright = model.smoothed(next_size, level)
        variance = smooth(octave**2, _LOCAL * next_size / step)
        beside = pixelwise(_beside, variance, bright, band.coverage(octave.shape))
        cloud = sliding_sigma(octave, beside, _WINDOW * next_size / step)
        del beside
        images = octave, variance, cloud, bright
        return pixelwise(partial(_wiener_share, _MAXIMA[index]), *images)

    detail = np.zeros((2, 2), np.float32)
    for part in each(share, range(len(_MAXIMA)))[::-1]:
        detail = resample(detail, part.shape) + part
    return np.maximum(np.add(profiles, detail, out=detail), 0, out=detail)
