"""All that detection and fitting need to know of one band's noise and background."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filutils.background.deviation import pixel_noise, scale_sigma
from filutils.background.flatten import cirrus_share
from filutils.background.spectrum import WAVENUMBERS, Spectrum, measure_spectrum, white_deviation
from filutils.maps.model import FWHM_PER_SIGMA
from filutils.runtime import each
from filutils.scales import Prepared
from filutils.scales.curvature import curvature, least_curvature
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

    `sigmas` count all that the residual holds, since a source must stand out from ridges too.
    `quiet` leave ridges out, so that filaments in a crowd do not hide each other.
    `share` is from `cirrus_share`. `expected` holds the sigma that the spectrum gives for each scale, and `shape` is the map's.
    """

    sizes: np.ndarray
    sigmas: Sequence[np.ndarray]
    quiet: Sequence[np.ndarray]
    share: np.ndarray
    expected: np.ndarray
    spectrum: Spectrum
    shape: tuple[int, ...]

    def sigma(self, size: float, quiet: bool = False) -> np.ndarray:
        """Return the local sigma of the mean curvature on one of the search scales."""
        return (self.quiet if quiet else self.sigmas)[int(np.argmin(abs(self.sizes - size)))]

    def level(self, xy: np.ndarray, size: np.ndarray | float, quiet: bool = False) -> np.ndarray:
        """Return the fluctuation at positions, on the scale `size`, relative to the spectrum's."""
        place = np.interp(np.log(size), np.log(self.sizes), np.arange(len(self.sizes)))
        level = np.zeros(len(xy))
        for k in np.unique(np.concatenate([np.floor(place), np.ceil(place)], axis=None)).astype(
            int
        ):
            share = np.maximum(1 - abs(place - k), 0) / self.expected[k]
            level += share * sample((self.quiet if quiet else self.sigmas)[k], xy, self.shape)
        return level * sample(self.share, xy, self.shape) if quiet else level


def measure_fluctuations(
    band: Prepared,
    residual: np.ndarray,
    found: np.ndarray | None,
    flat: np.ndarray,
    beam: float,
    largest: float,
    sources: float,
) -> Fluctuations:
    """Measure the fluctuations of a `residual`, from which the sources `found` were subtracted.

    The scales are `search_sizes(beam, largest)`, and sources are sought on those up to `sources`.
    """
    sizes = search_sizes(beam, largest)
    pyramid = Pyramid(band.detection(residual))
    blur = (sizes[:, None] ** 2 + band.resolution**2 - band.beam.fwhm**2) / FWHM_PER_SIGMA**2
    k2 = WAVENUMBERS**2
    response = (sizes[:, None] ** 2 + beam**2) / 8 * k2 * np.exp(-0.5 * k2 * blur)
    grain, near_grain = pixel_noise(residual, band.valid, band.resolution)
    # A source is judged against all that the filaments leave: were the others taken out, each
    # one found would lower the bar for the next.
    peaks = pyramid if found is None else Pyramid(band.detection(residual + found))

    def measure(size: float, white: float) -> tuple[np.ndarray, np.ndarray]:
        planes = curvature(pyramid, size, beam)
        box = window(size, band.resolution) * planes.shape[1] / residual.shape[0]
        weight = resample(band.valid, planes.shape[1:], "mean")
        # Counts on a lattice are smoother than noise, but what shows in them is no more real.
        least = resample(grain * np.float32(0.9 * white), weight.shape, "linear")
        quiet = np.maximum(scale_sigma(least_curvature(planes), flat, weight, box), least)
        if size > 1.2 * sources:
            return quiet, quiet
        mean = planes[0] if found is None else curvature(peaks, size, beam, directions=False)[0]
        shot = resample(near_grain * np.float32(0.75 * white), weight.shape, "linear")
        return quiet, np.maximum(scale_sigma(mean, quiet, weight, box / 2), shot)

    measured = each(lambda pair: measure(*pair), zip(sizes, white_deviation(response), strict=True))
    quiet, sigmas = zip(*measured, strict=True)
    spectrum = measure_spectrum(band, residual, flat)
    expected, share = spectrum.deviation(response), cirrus_share(band, flat)
    return Fluctuations(sizes, sigmas, quiet, share, expected, spectrum, residual.shape)
