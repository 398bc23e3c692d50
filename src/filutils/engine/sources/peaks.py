"""The round peaks of one scale: maxima of the Laplacian of Gaussian, and the tests on them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from filutils.engine.background.deviation import LEAST
from filutils.engine.background.hollows import brightness, joint_sigma
from filutils.engine.background.noise import NoiseModel, Part
from filutils.engine.filaments.polyline import unit
from filutils.engine.scales.curvature import FINE_SAMPLES, curvature_at, curvature_of
from filutils.engine.scales.grids import Pyramid, ramp, resample, sample, thinned
from filutils.engine.scales.ladder import EDGE
from filutils.engine.scales.prepare import Prepared
from filutils.runtime.kernels import kernel

_RIDGE = 0.4  # share of a peak's uneven curvature that is put down to a ridge under it
_TURNS = np.arange(32) * np.pi / 16
_RAYS = np.linspace(0, 1.6, 6)[:, None, None] * np.c_[np.cos(_TURNS), np.sin(_TURNS)]  # resolutions
# How far a chance peak of the cloud falls on every side, over its height. A source falls further,
# which adds to its sigma.
_CHANCE_FALL = 0.8
# A swell of a filament need not stand apart, if the map itself falls on all sides within so many
# times the rays' reach, and it rises above the smooth filament.
_SWELL_REACH = 1.5
_SMOOTH_ERROR = (0.45, 0.045)  # of that filament: in sigma, and as a share of itself
_MOST_OWN = 0.17  # a peak on a ridge that was not traced must still fall off along it
_ROUNDED = 0.75  # share of the filaments' own roundness, as at an end, that counts against a peak
_KEPT = 0.8  # share of a peak that a filament's profile leaves it, at least
_UNEVEN = 0.886  # the mean of that curvature in any Gaussian field, in sigma
_STEP = (0.5, 0.9)  # shares of its height that an edge lends, between which a peak fades out
_NOISE_MARGIN = 1.28  # on the sigma of noise, whose chance peaks, unlike the cloud's, are not sky
_USUAL = 1.7  # beams: the resolution at which a sigma counts as it is
_TAILS = ((0.013, 0.04), (0.95, 1.09))  # a cloud's sigma over its brightness, and `_heavy_tails`
_WHOLE = 128  # beams: a smaller map shows too little of a cloud's range to tell its brightness
_BETWEEN = 0.8  # the least share of a peak's sigma that its highest pixel has
_TRIALS = 0.25  # power of the resolution that lowers the sigma: coarse scales hold fewer chances


@dataclass(frozen=True, eq=False)
class Peaks:
    """One scale of a map, on a grid of its own and in the unit of the prepared map.

    `size` is the FWHM of the smoothing and `resolution` that with the beam, in pixels of the map,
    whose `shape` is given. `image` is the smoothed map, `curvature` its three planes, and `ridges`
    gives the filaments' part of them at positions. `sigma` is that of the first, and infinite
    outside; `noise` gives that of the noise alone, without the cloud, at positions.
    """

    size: float
    resolution: float
    shape: tuple[int, ...]
    image: np.ndarray
    curvature: np.ndarray
    ridges: Callable[[np.ndarray], np.ndarray]
    sigma: np.ndarray
    noise: Callable[[np.ndarray], np.ndarray]

    def at(self, image: np.ndarray, xy: np.ndarray) -> np.ndarray:
        """Return one of the images at positions on the map."""
        return sample(image, xy, self.shape)

    def significance(self, xy: np.ndarray) -> np.ndarray:
        """Return the round part of the curvature, in sigma."""
        planes = np.array([self.at(plane / self.sigma, xy) for plane in self.curvature])
        return _round(planes) + _RIDGE * _UNEVEN

    def maxima(self, least: float) -> tuple[np.ndarray, ...]:
        """Return the peaks of `least` sigma: position, sigma, how far each stands `apart`, and
        its sigma as a swell of a ridge.
        """
        xy, values, swell = self.tested(least)
        return xy, values[:2].min(0), values[2], swell

    def tested(self, least: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the positions of `maxima`, three rows of tests, and their sigmas as swells.

        The rows are the sigmas of a peak's height and fall together and of its own part on a
        filament, and how far it stands `apart`.
        """
        found = _maxima(self.curvature[0], self.sigma, least - _RIDGE * _UNEVEN)
        xy = (found[:, :2] + 0.5) * np.divide(self.shape, self.sigma.shape)[::-1] - 0.5
        planes = np.array([found[:, 2], *(self.at(plane, xy) for plane in self.curvature[1:])])
        sigma, fall = _round(planes) / found[:, 3] + _RIDGE * _UNEVEN, self.fall(xy)
        both = (sigma + fall / found[:, 3] / _CHANCE_FALL) / 2
        keep = (np.maximum(sigma, both) >= least) & (np.hypot(*planes[1:]) < planes[0])
        xy, under = xy[keep], self.ridges(xy[keep])
        # A filament lends height to the noise on it and to its own ends, and so does an edge.
        step = np.maximum(self._step(xy), 0)
        own = np.minimum(_round(planes[:, keep] - under), _round(planes[:, keep]) - step)
        own = own / self.noise(xy) + _RIDGE * _UNEVEN
        compact = both[keep], own / _KEPT
        height, ridge = planes[0, keep] / found[keep, 3], under[0] / found[keep, 3]
        excess = (height - ridge) / np.hypot(_SMOOTH_ERROR[0], _SMOOTH_ERROR[1] * ridge)
        # Rings, since a filament that bends leaves every ray.
        rings = xy[:, None, None] + _SWELL_REACH * self.resolution * _RAYS
        rings = self.at(self.image, rings).max(2)
        prominence = (rings[:, 0] - rings.min(1)) / found[keep, 3]
        swell = np.min([sigma[keep], prominence, excess], axis=0) * (ridge > 1)
        peaked = 1 - ramp(step / planes[0, keep], *_STEP)
        return xy, np.array([*compact, peaked * self.apart(xy, under, fall[keep])]), peaked * swell

    def _step(self, xy: np.ndarray) -> np.ndarray:
        """Return the curvature that an edge of the map's level lends to each position.

        The foot of an edge curves upward as much as its top curves downward, and lies downhill.
        """
        ring = self.at(self.image, xy[:, None] + self.resolution * _RAYS[1]) @ _RAYS[1]
        uphill = self.resolution * unit(ring) * np.array([0.4, 0.6, 0.9])[:, None, None]
        foot, beyond = (self.at(self.curvature[0], xy + way * uphill).min(0) for way in (-1, 1))
        return np.minimum(beyond, 0) - foot

    def fall(self, xy: np.ndarray) -> np.ndarray:
        """Return how far the curvature falls on the side where it falls least."""
        rays = self.at(self.curvature[0], xy[:, None, None] + self.resolution * _RAYS)
        return rays[:, 0, 0] - rays.min(1).max(1)

    def apart(self, xy: np.ndarray, under: np.ndarray, fall: np.ndarray) -> np.ndarray:
        """Return the `fall` of peaks over their height, plus their excess over the ridges `under`.

        It is over 1 for a core, and about 0 for a filament's end, bend or junction.
        """
        planes = np.array([self.at(plane, xy) for plane in self.curvature])
        height = _round(planes)
        own = _round(planes - under) - _ROUNDED * np.maximum(_round(under), 0)
        height = np.where(height > 0, height, np.inf)
        return fall / height + np.minimum(own / height, _MOST_OWN)


def _round(planes: np.ndarray) -> np.ndarray:
    """Return the part of a curvature that a ridge does not account for."""
    return planes[0] - _RIDGE * np.hypot(planes[1], planes[2])


@kernel
def _list_maxima(image: np.ndarray, sigma: np.ndarray, least: float, found: np.ndarray) -> int:
    """Return the number of maxima, and list as many as `found` has room for."""
    count = 0
    for y in range(1, image.shape[0] - 1):
        for x in range(1, image.shape[1] - 1):
            value = image[y, x]
            top = value > _BETWEEN * least * sigma[y, x]
            for k in range(9 * top):
                top &= image[y + k // 3 - 1, x + k % 3 - 1] <= value
            if not top:
                continue
            count += 1
            if count > len(found):
                continue
            row = found[count - 1]
            left, right = image[y, x - 1], image[y, x + 1]
            low, high = image[y - 1, x], image[y + 1, x]
            dx = 0.5 * (right - left) / (2.000001 * value - left - right)
            dy = 0.5 * (high - low) / (2.000001 * value - low - high)
            row[0], row[1], row[3] = x + dx, y + dy, sigma[y, x]
            row[2] = value + 0.25 * (dx * (right - left) + dy * (high - low))
    return count


def _maxima(image: np.ndarray, sigma: np.ndarray, least: float) -> np.ndarray:
    """Return the rows (x, y, height, sigma) of the local maxima above `least` sigma."""
    found = np.empty((image.size // 256, 4))
    while (count := _list_maxima(image, sigma, least, found)) > len(found):
        found = np.empty((count, 4))
    return found[:count]


def _heavy_tails(total: np.ndarray, noise: np.ndarray, image: np.ndarray, band: Prepared) -> float:
    """Return the factor on a cloud's sigma that keeps its chance peaks as rare as a usual one's.

    A lognormal cloud's tails are the heavier, the greater its sigma is over its brightness.
    """
    planes = total, noise, resample(image, total.shape, "mean"), band.coverage(total.shape)
    total, noise, image, seen = (thinned(one, 1e4) for one in planes)
    median, above = brightness(image, seen)
    cloud = np.sqrt(np.maximum(total**2 - (noise / _NOISE_MARGIN) ** 2, 0))
    rows = (seen >= seen.max() / 2) & (image >= median)
    factor = np.interp(np.median(cloud[rows] / (image[rows] - median + above)), *_TAILS)
    return float(factor ** min(seen.mean() * band.image.size / (_WHOLE * band.beam.fwhm) ** 2, 1))


@dataclass(frozen=True, eq=False)
class PeakSigmas:
    """A map's detection `image` and its `noise`, and the `sizes` of the scales that it resolves.

    `beam` is the sharpest band's, in pixels.
    """

    image: Pyramid
    noise: NoiseModel
    sizes: Sequence[float]
    beam: float

    @classmethod
    def of(cls, noise: NoiseModel, sizes: Sequence[float], beam: float) -> PeakSigmas:
        """Return those of the band of a noise model."""
        return cls(Pyramid(noise.band.detection()).built(), noise, sizes, beam)

    def peaks(self, size: float, filaments: Pyramid | None = None) -> Peaks:
        """Return one scale. `filaments` is the detection image of those under its peaks."""
        resolution, shape = float(np.hypot(size, self.beam)), self.image.shape
        level = self.image.level_for(resolution, FINE_SAMPLES)
        image = self.image.smoothed(size, level)

        def ridges(xy: np.ndarray) -> np.ndarray:
            if filaments is None or not len(xy):
                return np.zeros((3, len(xy)))
            return curvature_at(filaments.smoothed(size, level), resolution, xy, shape)

        planes = curvature_of(image, resolution, shape)
        band = self.noise.band
        grid = min(image.shape, band.beam_grid)
        total, noise = (
            self.noise.curvature_sigma(size, self.beam, grid, FINE_SAMPLES, alone)
            * np.float32(factor * (resolution / self.beam / _USUAL) ** -_TRIALS)
            for alone, factor in ((Part.CIRRUS, 1), (Part.NOISE, _NOISE_MARGIN))
        )
        total *= _heavy_tails(total, noise, image, band)
        sigma = resample(np.maximum(total, noise), image.shape, "linear")
        # Any slope peaks at the edge.
        sigma[band.inside(level, *np.multiply(resolution, EDGE)) == 0] = np.inf
        at = partial(sample, noise, shape=shape)
        return Peaks(size, resolution, shape, image, planes, ridges, sigma, at)


def joint_peaks(parts: Sequence[Peaks], window: float) -> Peaks:
    """Return the mean of several bands' peaks on one scale, each in units of its sigma.

    The joint sigma is measured in a `window` of so many resolutions.
    """
    first = parts[0]
    count = np.add.reduce([np.isfinite(part.sigma) for part in parts], dtype=np.float32)
    planes = np.add.reduce([part.curvature / part.sigma for part in parts]) / np.maximum(count, 1)

    def ridges(xy: np.ndarray) -> np.ndarray:
        total = sum(part.ridges(xy) * part.at(1 / part.sigma, xy) for part in parts)
        return total / np.maximum(first.at(count, xy), 1)

    def noise(xy: np.ndarray) -> np.ndarray:
        squares = sum((part.noise(xy) * part.at(1 / part.sigma, xy)) ** 2 for part in parts)
        return np.sqrt(squares) / np.maximum(first.at(count, xy), 1) + LEAST

    window *= first.resolution * len(count) / first.shape[0]
    sigma = _NOISE_MARGIN * joint_sigma(planes, count, window)
    sigma = np.where(count > 0, np.minimum(sigma, 1), np.float32(np.inf))
    return Peaks(
        first.size, first.resolution, first.shape, first.image, planes, ridges, sigma, noise
    )
