"""The background's own correlations, and the filter that undoes them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft, special

from filutils.background.deviation import LEAST, robust_sigma
from filutils.kernels import inner, kernel
from filutils.maps.model import FWHM_PER_SIGMA
from filutils.scales import Prepared, smooth
from filutils.scales.grids import Pyramid, as_image, over_rows, pixelwise, resample, thinned
from filutils.threads import each

BINS = 512
TOP = np.pi * np.sqrt(2)  # the highest wavenumber of a grid, in radians per pixel
WAVENUMBERS = (np.arange(BINS) + 0.5) * TOP / BINS
_KNOTS = np.geomspace(1e-4, TOP, 200)
_RADII = np.geomspace(0.5, 500, 40)  # pixels: of the apertures that are tabulated
_RIM = (2.0, 5.0)  # beams from the edge, over which the map fades in: rims are rough
_LEAST_POWER = (10 * LEAST) ** 2  # or a map without noise would be whitened into long ripples
_TRUSTED = 0.1  # where the beam passes less than this, its true shape is not known well enough
_CUT_RATIO = 4  # between the largest scales of two passes, and from the last to the map's side
_UNDAMPED = 2.5  # radians per such scale, from which its cut hardly damps a wave
_SAMPLES, _BLUR_RATIO = 24, 8  # pixels of a pass's grid in that scale, and the scale over its blur
_OUTLYING = 4  # sigma at which what stands out in a residual is clipped
_RING_WIDTH = 0.12  # share of a wavenumber over which the power is averaged
_ROLL_OFF = 1.25  # times the trusted wavenumber, at which the gain falls away
_STEEPNESS = 16  # the power of the wavenumber by which its square does
_NARROWEST_RING = 6  # radians across the map, so that each ring holds several modes


def _margin(side: int) -> int:
    """Return the padding, the same at both ends, that gives a length which transforms fast."""
    length = fft.next_fast_len(side)
    while (length - side) % 2:
        length = fft.next_fast_len(length + 1)
    return (length - side) // 2


def _in_place(transform: Callable[..., np.ndarray], image: np.ndarray) -> np.ndarray:
    """Transform both axes. scipy's own threads would compete with the run's."""

    def rows(start: int, stop: int, view: np.ndarray) -> None:
        view[start:stop] = transform(view[start:stop], norm="ortho", overwrite_x=True)

    for view in image.T, image:
        over_rows(rows, view.shape, view)
    return image


def _transform(image: np.ndarray) -> np.ndarray:
    padded = np.pad(as_image(image), [(_margin(side),) for side in image.shape], mode="symmetric")
    return _in_place(fft.dct, padded)


@inner
def _bins(shape: tuple[int, int], y: int, out: np.ndarray) -> None:
    down, step = np.float32((y / shape[0]) ** 2), np.float32(1 / shape[1])
    for x in range(out.size):
        out[x] = np.sqrt(down + (np.float32(x) * step) ** 2) * np.float32(BINS * np.pi / TOP)


@kernel
def _ring_sums(modes: np.ndarray) -> np.ndarray:
    sums, index = np.zeros((2, BINS)), np.empty(modes.shape[1], np.uint32)
    for y in range(modes.shape[0]):
        _bins(modes.shape, y, index)
        for x in range(index.size):
            sums[0, index[x]] += 1
            sums[1, index[x]] += modes[y, x] ** 2
    return sums


@kernel
def _filter(start: int, stop: int, modes: np.ndarray, gain: np.ndarray) -> None:
    index = np.empty(modes.shape[1], np.uint32)
    for y in range(start, stop):
        _bins(modes.shape, y, index)
        for x in range(index.size):
            modes[y, x] *= gain[index[x]]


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
        modes = _transform(image)
        over_rows(_filter, modes.shape, modes, self.gain)
        white = _in_place(fft.idct, modes)
        return as_image(white[tuple(slice(_margin(n), _margin(n) + n) for n in image.shape)])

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


def _ring_power(image: np.ndarray, taper: np.ndarray, cut: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of modes and their power at `WAVENUMBERS`.

    `image` has lost its scales above `cut` pixels, so that what stands out in it can be clipped.
    """
    sigma = max(robust_sigma(thinned(image)[thinned(taper) >= taper.max() / 2]), 1e-5)
    np.clip(image, -_OUTLYING * sigma, _OUTLYING * sigma, out=image)
    image *= taper
    count, total = _ring_sums(_transform(image))
    passed = np.expm1(-0.5 * (WAVENUMBERS * cut / FWHM_PER_SIGMA) ** 2) ** 2 * np.mean(taper**2)
    return count, (total / np.maximum(count, 1) + 1e-6 * sigma**2) / passed


def measure_spectrum(prepared: Prepared, residual: np.ndarray, flat: np.ndarray) -> Spectrum:
    """Measure the isotropic power spectrum of a residual, robustly against what is left in it."""
    seen = thinned(prepared.coverage(flat.shape))
    typical = np.median(thinned(flat)[seen >= seen.max() / 2])
    pyramid, relative = Pyramid(residual), flat / np.float32(typical)
    cuts = [2 * prepared.beam.major]
    while cuts[-1] < min(residual.shape) / _CUT_RATIO:
        cuts.append(cuts[-1] * _CUT_RATIO)
    # Each pass gives the wavenumbers that its own cut hardly damps. Below the last, undoing the cut
    # would blow up what the taper leaks.
    limits = [np.inf, *(_UNDAMPED / cut for cut in cuts)]

    def rings(index: int) -> list[np.ndarray]:
        cut = cuts[index]
        level, blur = (pyramid.level_for(cut, _SAMPLES), cut / _BLUR_RATIO) if index else (0, 0)
        step, fine = pyramid.steps(level).mean(), pyramid.smoothed(blur, level)
        unit = resample(relative, fine.shape, "linear")
        fine = pixelwise(lambda a, b, c: (a - b) / c, fine, smooth(fine, cut / step), unit)
        taper = prepared.inside(level, *(prepared.beam.major * beams for beams in _RIM))
        taper = taper if taper.mean() > prepared.valid.mean() / 3 else prepared.coverage(fine.shape)
        del unit
        (count, power), k = _ring_power(fine, taper, cut / step), WAVENUMBERS / step
        used = (count > 0) & (k < limits[index]) & (k >= limits[index + 1])
        k = k[used]
        return [k, count[used], power[used] * step**2 * np.exp((k * blur / FWHM_PER_SIGMA) ** 2)]

    k, count, power = np.concatenate(each(rings, range(len(cuts))), axis=1)
    # A smooth gain keeps whitened sources compact.
    width = np.maximum(_RING_WIDTH, _NARROWEST_RING / min(residual.shape) / _KNOTS)[:, None]
    distance = 0.5 * (np.log(np.clip(_KNOTS, k.min(), k.max())[:, None] / k) / width) ** 2
    near = np.exp(distance.min(1, keepdims=True) - distance) * count / k**2
    level = near @ np.log(power) / near.sum(1)

    power = np.exp(np.interp(np.log(WAVENUMBERS), np.log(_KNOTS), level))
    power += _LEAST_POWER
    limit = np.sqrt(-2 * np.log(_TRUSTED)) * FWHM_PER_SIGMA / prepared.beam.fwhm
    gain = 1 / np.sqrt(np.maximum(power, np.interp(limit, WAVENUMBERS, power)))
    gain /= np.sqrt(1 + (WAVENUMBERS / (_ROLL_OFF * limit)) ** _STEEPNESS)
    return Spectrum(power, gain.astype(np.float32))
