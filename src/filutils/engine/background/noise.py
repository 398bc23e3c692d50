"""The one model of a band's noise and cloud, against which every step weighs what it sees.

The background is a random field with one power spectrum P(k) and a local amplitude A(x, s), which
changes slowly with the scale s. Through a filter F of that scale its deviation is

    sigma(x) = A(x, s) sqrt(integral of |F(k)|^2 P(k) d^2k / (2 pi)^2).

docs/method.md has the equations by which P and A are measured.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import partial

import numpy as np

from filutils.engine.background.deviation import LEAST
from filutils.engine.background.hollows import cirrus_sigma, lesser_curvature, local_sigma
from filutils.engine.background.roughness import roughness, stated_errors
from filutils.engine.background.spectrum import (
    WAVENUMBERS,
    Spectrum,
    fit_spectrum,
    gaussian_gain,
    white_deviation,
)
from filutils.engine.scales.curvature import FINE_SAMPLES, SAMPLES, response
from filutils.engine.scales.grids import Pyramid, Shape, ramp, resample, sample, smooth, thinned
from filutils.engine.scales.ladder import EDGE, Scale, sizes_up_to
from filutils.engine.scales.prepare import Prepared
from filutils.runtime.threads import together

ACROSS = 1.5**0.5  # sigma of the curvature in one direction, over that of the mean of all
# The FWHM of the round windows, over the side of the box that is asked for. The finest scale has no
# guide and must follow the cloud by itself. The cirrus has its brightness, and few hollows.
_FINEST_WINDOW, _CIRRUS_WINDOW = 0.55, 2.6
_CLOUD = 3.0  # resolutions over which the cloud's brightness is taken
# Small windows follow the noise but for a rim, and bright structure is rough too. So the roughness
# is a floor to the total only near the edge (in beams), and where it is high (over its median).
_RIM, _NOISIER = (14.0, 9.0), (1.5, 2.5)
_CALM = 0.3  # share of a map that is taken to show the noise alone


class Part(IntEnum):
    """The amplitudes of the model. That of the `NOISE` is a floor to the others."""

    TOTAL = 0  #: all that is neither a ridge nor a lone peak, in a small window
    CIRRUS = 1  #: what a cloud of this brightness has without cores
    NOISE = 2  #: the instrument's


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The noise and cloud of a `band`, in the unit of the prepared map.

    Attributes
    ----------
    band : Prepared
    sizes : ndarray
        The FWHM of each measured scale's smoothing, in pixels.
    amplitudes : sequence of ndarray
        A(x, s) of each scale, on a coarse grid, with a plane for each `Part`.
    spectrum : Spectrum
        P(k), of a typical place.
    window : float
        The FWHM in which the cirrus is measured, in resolutions of each scale.
    pattern : ndarray
        The band's `roughness`.
    """

    band: Prepared
    sizes: np.ndarray
    amplitudes: Sequence[np.ndarray]
    spectrum: Spectrum
    window: float
    pattern: np.ndarray

    def _shares(self, size: np.ndarray | float) -> zip[tuple[np.ndarray, np.ndarray]]:
        """Return the weight of each measured scale in the scales `size`, with its amplitudes."""
        steps = np.arange(len(self.sizes))
        place = np.interp(np.log(size), np.log(self.sizes), steps)
        shares = np.maximum(1 - abs(np.subtract.outer(steps, place)), 0)
        return zip(shares, self.amplitudes, strict=True)

    def amplitude_at(self, xy: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Return the total A at positions, each on a scale `size` of its own; all in pixels."""
        shape, pairs = self.band.image.shape, self._shares(size)
        parts = (w * sample(planes[Part.TOTAL], xy, shape) for w, planes in pairs if w.any())
        return sum(parts, np.zeros(len(xy)))

    def sigma(
        self, gain: np.ndarray, size: float, shape: Shape, part: Part = Part.TOTAL
    ) -> np.ndarray:
        """Return an image of the deviation through a filter of the scale `size`, in pixels.

        The filter's `gain` is given at `WAVENUMBERS`, and the image covers the map in any `shape`.
        """
        typical = self.spectrum.deviation(gain)
        terms = [np.float32(w * typical) * a[part] for w, a in self._shares(size) if w > 1e-6]
        total = np.sum([resample(term, terms[0].shape, "linear") for term in terms], axis=0)
        return resample(total, shape, "linear")

    def curvature_sigma(
        self, size: float, beam: float, shape: Shape, samples: float, part: Part = Part.TOTAL
    ) -> np.ndarray:
        """Return `sigma` for the mean `curvature` of the detection image."""
        return self.sigma(_gain(self.band, size, beam, samples), size, shape, part)

    @property
    def flat(self) -> np.ndarray:
        """The sigma of the mean curvature on the scale of the beam, on a coarse grid."""
        beam = self.band.resolution
        return self.curvature_sigma(beam, beam, self.band.beam_grid, SAMPLES, Part.CIRRUS)

    def scale(self, size: float, beam: float) -> Scale:
        """Return the scale `size` for ridges, at the resolution `beam`; both in pixels."""
        grids, resolution = Pyramid(self.band.image), float(np.hypot(size, beam))
        seen = self.band.inside(
            grids.level_for(resolution, SAMPLES), *np.multiply(resolution, EDGE)
        )
        sigma = np.float32(ACROSS) * self.curvature_sigma(size, beam, seen.shape, SAMPLES)
        return Scale(size, resolution, grids.shape, sigma, seen)


def _gain(band: Prepared, size: float, beam: float, samples: float) -> np.ndarray:
    return response(Pyramid(band.image), size, beam, WAVENUMBERS, samples) * band.blur(WAVENUMBERS)


def _measured(band: Prepared, sizes: np.ndarray, beam: float, box: float) -> list[list[np.ndarray]]:
    """Return the total sigma and that of the cirrus, for the mean curvature of each scale.

    A coarse scale has too few samples to show where the cloud is rough, so the next finer one
    guides it.
    """
    image, found = Pyramid(band.detection()).built(), list[list[np.ndarray]]()
    for size in sizes.tolist():
        resolution = float(np.hypot(size, beam))
        level = image.level_for(resolution, FINE_SAMPLES)
        steps, cloud = image.steps(level), image.smoothed(_CLOUD * resolution, level + 1)
        lesser = lesser_curvature(image.smoothed(size, level), resolution, float(steps.prod()))
        seen = band.inside(level, *np.multiply(resolution, EDGE))
        length = float(np.hypot(size, band.resolution)) / steps.mean()
        guide, window = np.ones_like(cloud), _FINEST_WINDOW
        if found:
            finer = found[-1][Part.TOTAL]
            guide, window = smooth(finer, size * (finer.size / band.image.size) ** 0.5), 1.0
        total = partial(local_sigma, lesser, seen, resample(guide, cloud.shape, "linear"))
        cirrus = partial(cirrus_sigma, lesser, seen, cloud, _CIRRUS_WINDOW * box, length)
        found.append(together(partial(total, window * box * length, length), cirrus))
    return found


def _on_map(band: Prepared, image: np.ndarray) -> np.ndarray:
    """Return a sample of an image's values on the valid part of the map."""
    seen = thinned(band.coverage(band.beam_grid), 1e4)
    return thinned(resample(image, band.beam_grid, "linear"), 1e4)[seen >= seen.max() / 2]


def _noise_factors(
    band: Prepared, sigmas: Sequence[np.ndarray], gains: np.ndarray, pattern: np.ndarray
) -> np.ndarray:
    """Return each scale's sigma per unit of the noise's `pattern`, where the map is calm.

    No noise has more on coarse scales than one that the beam has smoothed: the rest is cloud. Nor
    has any less than white noise.
    """
    usual = _on_map(band, pattern)
    calm = usual <= 1.4 * np.quantile(usual, _CALM)  # `sigmas` blur noise that rises
    measured = (np.maximum(_on_map(band, sigma) - 2 * LEAST, 0) for sigma in sigmas)  # no floors
    ratios = [np.quantile((sigma / usual)[calm], _CALM) for sigma in measured]
    smoothest = white_deviation(gains * gaussian_gain(band.beam.fwhm))
    factors = smoothest * np.minimum.accumulate(ratios / smoothest)
    return np.maximum(factors, white_deviation(gains)).astype(np.float32)


def measure_noise(
    band: Prepared,
    largest: float,
    beam: float = np.inf,
    box: float = 10.0,
    pattern: np.ndarray | None = None,
) -> NoiseModel:
    """Measure a band's noise and cloud on scales up to `largest` pixels.

    They start from the band's resolution, or from a sharper band's `beam`. `box` is the side of the
    window in which the amplitude is measured, in resolutions of each scale. `pattern` is the band's
    `roughness`, if that is known.
    """
    beam = min(beam, band.resolution)
    sizes = sizes_up_to(beam, largest)
    measured, rough = together(
        partial(_measured, band, sizes, beam, box),
        lambda: roughness(band) if pattern is None else pattern,
    )
    gains = np.array([_gain(band, size, beam, FINE_SAMPLES) for size in sizes.tolist()])
    cirrus = [parts[Part.CIRRUS] for parts in measured]
    noises = np.multiply.outer(_noise_factors(band, cirrus, gains, rough), rough)
    white = float(np.median(_on_map(band, rough)))
    depth = resample(band.depth, rough.shape, "linear") / np.float32(band.resolution)
    floors = noises * ramp(depth, *_RIM) * ramp(rough / white, *_NOISIER)
    if (errors := stated_errors(band)) is not None:
        # Errors hold for the pixels, whether the noise is white or as smooth as the beam.
        smoothest = gaussian_gain(band.beam.fwhm)
        most = white_deviation(gains * smoothest) / white_deviation(smoothest)
        factors = np.minimum(_noise_factors(band, cirrus, gains, errors), most)
        stated = np.multiply.outer(np.maximum(factors, white_deviation(gains)), errors)
        noises, floors = np.maximum(noises, stated), np.maximum(floors, stated)
    sigmas = []
    for parts, *own in zip(measured, noises, floors, strict=True):
        grid = min(parts[0].shape, rough.shape)
        total, cloud, noise, floor = (resample(x, grid, "linear") for x in (*parts, *own))
        # In a map without calm parts, the factors are too high for the rough, bright ones.
        patch = noise * ramp(noise / cloud, *_NOISIER)
        noise = np.max([np.minimum(noise, total), patch, floor], axis=0)
        sigmas.append(np.array([np.maximum(total, floor), np.maximum(cloud, noise), noise]))
    typical = np.array([np.median(_on_map(band, planes[Part.TOTAL])) for planes in sigmas])
    spectrum = fit_spectrum(band, gains, typical, white)
    for expected, planes in zip(spectrum.deviation(gains).tolist(), sigmas, strict=True):
        planes /= expected
    return NoiseModel(band, sizes, sigmas, spectrum, _CIRRUS_WINDOW * box, rough)
