"""All that fitting needs to know of one band's noise and background."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from filutils.background.deviation import scale_sigma
from filutils.background.spectrum import WAVENUMBERS, Spectrum, measure_spectrum
from filutils.scales import Prepared
from filutils.scales.curvature import curvature, response
from filutils.scales.grids import Pyramid, sample
from filutils.threads import each, together

# A structure's significance changes slowly with scale, so the searches need few scales.
FACTOR = 1.5
_WINDOW = 10.0  # times a scale, over which its sigma is measured


def sharpest(bands: Sequence[Prepared]) -> float:
    """Return the FWHM of the sharpest detection image, in pixels."""
    return min(band.resolution for band in bands)


def search_sizes(beam: float, largest: float) -> np.ndarray:
    """Return the scales that are searched, from one step below `beam` to about `largest`."""
    return beam * FACTOR ** np.arange(
        -1, max(round(np.log(largest / beam) / np.log(FACTOR)), 0) + 1
    )


@dataclass(frozen=True, eq=False)
class Fluctuations:
    """The local sigmas of each search scale, and the spectrum of a typical place.

    `expected` holds the sigma that the spectrum gives for each scale, `flat` is the flattening map
    that they follow, and `shape` is the map's.
    """

    sizes: np.ndarray
    sigmas: Sequence[np.ndarray]
    expected: np.ndarray
    spectrum: Spectrum
    flat: np.ndarray
    shape: tuple[int, ...]

    def level(self, xy: np.ndarray, size: np.ndarray | float) -> np.ndarray:
        """Return the fluctuation at positions, on the scale `size`, relative to the spectrum's."""
        place = np.interp(np.log(size), np.log(self.sizes), np.arange(len(self.sizes)))
        level = np.zeros(len(xy))
        for k in range(int(place.min()), math.ceil(place.max()) + 1) if len(xy) else ():
            share = np.maximum(1 - abs(place - k), 0) / self.expected[k]
            level += share * sample(self.sigmas[k], xy, self.shape)
        return level


def measure_fluctuations(
    band: Prepared, residual: np.ndarray, flat: np.ndarray, largest: float
) -> Fluctuations:
    """Measure the fluctuations of a `residual` on scales up to `largest` pixels."""
    beam = band.resolution
    sizes, grids = search_sizes(beam, largest), Pyramid(residual)
    gains = np.array([response(grids, size, beam, WAVENUMBERS) for size in sizes])

    def measure(pyramid: Pyramid, size: float) -> np.ndarray:
        mean = curvature(pyramid, size, beam, directions=False)[0]
        window = _WINDOW * np.hypot(size, beam) * len(mean) / len(residual)
        return scale_sigma(mean, flat, band.coverage(mean.shape), window)

    spectrum, sigmas = together(
        partial(measure_spectrum, band, residual, flat),
        lambda: each(partial(measure, Pyramid(band.detection(residual)).built()), sizes),
    )
    expected = spectrum.deviation(gains * band.blur(WAVENUMBERS))
    return Fluctuations(sizes, sigmas, expected, spectrum, flat, residual.shape)
