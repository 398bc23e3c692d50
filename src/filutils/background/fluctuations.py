"""All that detection and fitting need to know of one band's noise and background."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filutils.background.deviation import scale_sigma
from filutils.background.spectrum import WAVENUMBERS, Spectrum, measure_spectrum
from filutils.maps.model import FWHM_PER_SIGMA
from filutils.runtime import each
from filutils.scales import Prepared
from filutils.scales.curvature import curvature
from filutils.scales.grids import Pyramid, resample, sample

# A structure's significance changes slowly with scale, so the searches need few scales.
FACTOR = 1.5


def sharpest(bands: Sequence[Prepared]) -> float:
    """Return the FWHM of the sharpest detection image, in pixels."""
    return min(band.resolution for band in bands)


def search_sizes(beam: float, largest: float) -> np.ndarray:
    """Return the scales that are searched, from one step below `beam` to about `largest`."""
    return beam * FACTOR ** np.arange(
        -1, max(round(np.log(largest / beam) / np.log(FACTOR)), 0) + 1
    )


def window(size: float, beam: float) -> float:
    """Return the side in pixels of the window that measures sigma on one scale."""
    return max(25 * beam, 15 * size)


@dataclass(frozen=True, eq=False)
class Fluctuations:
    """The local sigma of each search scale, and the spectrum of a typical place.

    `expected` holds the sigma that the spectrum gives for each scale, and `shape` is the map's.
    """

    sizes: np.ndarray
    sigmas: list[np.ndarray]
    expected: np.ndarray
    spectrum: Spectrum
    shape: tuple[int, ...]

    def sigma(self, size: float) -> np.ndarray:
        """Return the local sigma of the mean curvature on one of the search scales."""
        return self.sigmas[int(np.argmin(abs(self.sizes - size)))]

    def level(self, xy: np.ndarray, size: np.ndarray | float) -> np.ndarray:
        """Return the fluctuation at positions, on the scale `size`, relative to the spectrum's."""
        place = np.interp(np.log(size), np.log(self.sizes), np.arange(len(self.sizes)))
        level = np.zeros(len(xy))
        for k in np.unique(np.concatenate([np.floor(place), np.ceil(place)], axis=None)).astype(
            int
        ):
            share = np.maximum(1 - abs(place - k), 0) / self.expected[k]
            level += share * sample(self.sigmas[k], xy, self.shape)
        return level


def measure_fluctuations(
    band: Prepared, residual: np.ndarray, flat: np.ndarray, beam: float, largest: float
) -> Fluctuations:
    """Measure the fluctuations of a `residual` on the scales of `search_sizes(beam, largest)`."""
    sizes = search_sizes(beam, largest)
    pyramid = Pyramid(band.detection(residual))

    def measure(size: float) -> np.ndarray:
        values = curvature(pyramid, size, beam, directions=False)[0]
        box = window(size, band.resolution) * values.shape[0] / residual.shape[0]
        return scale_sigma(values, flat, resample(band.valid, values.shape, "mean"), box)

    spectrum = measure_spectrum(band, residual, flat)
    blur = (sizes[:, None] ** 2 + band.resolution**2 - band.beam.fwhm**2) / FWHM_PER_SIGMA**2
    k2 = WAVENUMBERS**2
    response = (sizes[:, None] ** 2 + beam**2) / 8 * k2 * np.exp(-0.5 * k2 * blur)
    expected = spectrum.deviation(response)
    return Fluctuations(sizes, each(measure, sizes), expected, spectrum, residual.shape)
