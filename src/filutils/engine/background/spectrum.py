"""The background's own correlations, and the filter that undoes them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft, special

from filutils.engine.background.deviation import LEAST
from filutils.engine.scales.grids import as_image, over_rows
from filutils.engine.scales.prepare import Prepared
from filutils.reading.maps.model import FWHM_PER_SIGMA
from filutils.runtime.kernels import inner, kernel

BINS = 512  # of wavenumber, in which spectra and gains are tabulated
TOP = np.pi * np.sqrt(2)  # the highest wavenumber of a grid, in radians per pixel
WAVENUMBERS = (np.arange(BINS) + 0.5) * TOP / BINS
_RADII = np.geomspace(0.5, 500, 40)  # pixels: of the apertures that are tabulated
_LEAST_POWER = (10 * LEAST) ** 2  # or a map without noise would be whitened into long ripples
_TRUSTED = 0.1  # where the beam passes less than this, its true shape is not known well enough
_OUTER = 0.3  # radians per beam, below which the power laws level off: a cutout has no slower waves
_ITERATIONS = 300  # of the spectrum's fit
_REACH = 20.0  # beams, beyond which the whitening filter is 0
_NODES = 96  # of the integrals over radius and wavenumber
_FITTED = 7  # scales, from the finest: coarser ones hold too few independent values
# A very bright source shows that its beam is no Gaussian.
_ROLL_OFF = 1.25  # times the trusted wavenumber, at which the gain therefore falls away
_STEEPNESS = 16  # the power of the wavenumber by which its square does


def _margin(side: int) -> int:
    """Return the padding, the same at both ends, that gives a length which transforms fast."""
    length = fft.next_fast_len(side, real=True)
    while (length - side) % 2:
        length = fft.next_fast_len(length + 1, real=True)
    return (length - side) // 2


def _in_place(transform: Callable[..., np.ndarray], image: np.ndarray) -> None:
    """Transform both axes. scipy's own threads would compete with the run's."""

    def rows(start: int, stop: int, view: np.ndarray) -> None:
        view[start:stop] = transform(view[start:stop], norm="ortho", overwrite_x=True)

    for view in image.T, image:
        over_rows(rows, view.shape, view)


@inner
def at_wavenumber(values: np.ndarray, wavenumber: float) -> float:
    """Interpolate `values`, which are given at `WAVENUMBERS`."""
    place = max(wavenumber * (BINS / TOP) - 0.5, 0.0)
    below = min(int(place), BINS - 2)
    return values[below] + (place - below) * (values[below + 1] - values[below])


@kernel
def _filter(start: int, stop: int, modes: np.ndarray, columns: int, gain: np.ndarray) -> None:
    """Multiply the modes by the gain. `at_wavenumber` would take four times as long on a map."""
    places, step = np.empty(columns, np.float32), np.float32(1 / columns)
    for y in range(start, stop):
        down, row = np.float32((y / len(modes)) ** 2), modes[y, :columns]
        for x in range(row.size):
            wavenumber = np.sqrt(down + (np.float32(x) * step) ** 2) * np.float32(
                np.pi * BINS / TOP
            )
            places[x] = max(wavenumber - np.float32(0.5), np.float32(0))
        for x in range(row.size):
            below = min(np.uint32(places[x]), np.uint32(BINS - 2))
            low, high = gain[below], gain[below + np.uint32(1)]
            row[x] *= low + (places[x] - np.float32(below)) * (high - low)


def _confined(gain: np.ndarray, limit: float, reach: float) -> np.ndarray:
    """Return a `gain`, which is 0 beyond the wavenumber `limit`, for a filter of finite `reach`.

    The far wings of the whole filter would carry a very bright source all over the map.
    """
    nodes, weights = special.roots_sh_legendre(_NODES)
    radii, below, weights = reach * nodes, limit * nodes, weights * nodes
    profile = special.j0(np.outer(radii, below)) @ (np.interp(below, WAVENUMBERS, gain) * weights)
    profile *= (1 - nodes**4) ** 2 * (limit * reach) ** 2
    return special.j0(np.outer(WAVENUMBERS, radii)) @ (profile * weights)


def gaussian_gain(fwhm: float) -> np.ndarray:
    """Return the gain at `WAVENUMBERS` of smoothing by `fwhm` pixels."""
    return np.exp(-0.5 * (fwhm / FWHM_PER_SIGMA * WAVENUMBERS) ** 2)


def white_deviation(response: np.ndarray) -> np.ndarray:
    """Return the deviation of unit white noise through filters, given at `WAVENUMBERS`."""
    on_grid = 1 - 4 / np.pi * np.arccos(np.minimum(np.pi / WAVENUMBERS, 1))
    return np.sqrt((response**2 * on_grid * WAVENUMBERS).sum(-1) * TOP / BINS / (2 * np.pi))


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The power of noise and background at `WAVENUMBERS`, and the gain that whitens it.

    The power is that of a place of typical fluctuation. White noise of unit variance has power 1.
    """

    power: np.ndarray
    gain: np.ndarray

    def whiten(self, image: np.ndarray) -> np.ndarray:
        """Return `image` filtered so that its background is uncorrelated down to the beam."""
        (rows, columns), (top, left) = image.shape, map(_margin, image.shape)
        # Spare columns, since transforms take twice as long down rows that are 2^n bytes apart.
        modes = np.pad(as_image(image), ((top, top), (left, left + 16)), mode="symmetric")
        _in_place(fft.dct, used := modes[:, : columns + 2 * left])
        over_rows(_filter, used.shape, modes, used.shape[1], self.gain)
        _in_place(fft.idct, used)
        return as_image(modes[top : top + rows, left : left + columns])

    def deviation(self, response: np.ndarray) -> np.ndarray:
        """Return the deviation of the background through filters, given at `WAVENUMBERS`."""
        return white_deviation(response * np.sqrt(self.power))

    def aperture_deviation(self, radii: np.ndarray, ring: float) -> np.ndarray:
        """Return the deviation of sums in circles less the level of a ring `ring` times wider."""
        deviations = self.deviation(_apertures(ring))
        return np.exp(np.interp(np.log(radii), np.log(_RADII), np.log(deviations)))


@cache
def _apertures(ring: float) -> np.ndarray:
    """Return the response at `WAVENUMBERS` of a circle of each of `_RADII`, less its `ring`."""
    x = np.outer(_RADII, WAVENUMBERS)
    circle, wider = 2 * special.j1(x) / x, 2 * special.j1(ring * x) / (ring * x)
    return np.pi * _RADII[:, None] ** 2 * (circle - wider) * ring**2 / (ring**2 - 1)


def fit_spectrum(band: Prepared, gains: np.ndarray, sigmas: np.ndarray, white: float) -> Spectrum:
    """Return the spectrum that gives the deviations `sigmas` through filters of these `gains`.

    It is `white` noise, noise that regridding has smoothed, and power laws that the beam B has:
    P(k) = w^2 + c B^0.5 + B^2 sum of c_n (k^2 + k_0^2)^(-n/2), for n from 0 to 4. The fit is by
    Richardson-Lucy iteration, so no term is negative.
    """
    beam, slowest = gaussian_gain(band.beam.fwhm), _OUTER / band.beam.fwhm
    laws = np.hypot(WAVENUMBERS, slowest) ** -np.arange(5.0)[:, None] * beam**2
    terms = np.vstack([beam**0.5, laws])
    design = (white_deviation(gains[:, None] * np.sqrt(terms)) / sigmas[:, None])[:_FITTED] ** 2
    known = (white * white_deviation(gains) / sigmas)[:_FITTED] ** 2
    weights, shares = 1 / design.max(0), design / design.sum(0)
    for _ in range(_ITERATIONS):
        weights *= 1 / (known + design @ weights) @ shares
    power = weights @ terms + white**2 + _LEAST_POWER
    limit = np.sqrt(-2 * np.log(_TRUSTED)) * FWHM_PER_SIGMA / band.beam.fwhm
    gain = 1 / np.sqrt(np.maximum(power, np.interp(limit, WAVENUMBERS, power)))
    gain = gain[-1] + _confined(gain - gain[-1], min(limit, TOP), _REACH * band.beam.fwhm)
    gain /= np.sqrt(1 + (WAVENUMBERS / (_ROLL_OFF * limit)) ** _STEEPNESS)
    return Spectrum(power, gain.astype(np.float32))
