"""How much each place looks like a round peak on one scale, and how much chance would.

Noise and cirrus have as many round hollows as round peaks, while cores and filaments make none.
So the hollows give the sigma, however crowded the map is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from filutils.background.deviation import LEAST, sliding_sigma
from filutils.background.noise import Noise, is_sparse
from filutils.kernels import kernel
from filutils.scales import Prepared
from filutils.scales.curvature import curvature, least_curvature
from filutils.scales.grids import Pyramid, as_image, ramp, resample, sample, thinned
from filutils.threads import each

_SAMPLES = 3.5  # pixels per stride, so that a peak's height does not depend on its phase
_RIDGE = 0.4  # share of a peak's uneven curvature that is put down to a ridge under it
_TURNS = np.arange(32) * np.pi / 16
_RAYS = np.multiply.outer(np.linspace(0, 1.6, 6), np.c_[np.cos(_TURNS), np.sin(_TURNS)])  # strides
_FALL = (
    0.62  # share of its sigma by which a peak must fall on every side: noise on a ridge does not
)
_MOST_OWN = 0.17  # a peak on a ridge that was not traced must still fall off along it
_ROUNDED = 0.75  # share of the filaments' own roundness, as at an end, that counts against a peak
_ENDING = 1.2  # a filament's true roundness at its end, over that of its smooth profile
_NOISY = (0.75, 0.55)  # sizes in strides, between which the noise comes to make a peak of an end
_UNEVEN = 0.886  # the mean of that curvature in any Gaussian field, in sigma
_HOLLOW = 0.75  # the depth of the round hollows in such a field, in sigma
_STAND_IN = 0.003  # the weight of a pixel that is no hollow
_EDGE = (0.4, 1.0)  # strides from the edge, between which hollows come to count
_WINDOW, _CLOUD = 30.0, 3.0  # strides over which the sigma, and the cloud's brightness, are taken
_FAINT = 0.52  # brightness of a cloud's faintest tenth over its median, if it is lognormal
_WARY = 1.28  # factor on the noise's sigma: a chance peak of the cloud is at least on the sky
_USUAL = 1.7  # beams: the stride at which a sigma counts as it is
_TRIALS = 0.2  # power of the stride by which the sigma is lowered: coarse scales hold fewer chances


@dataclass(frozen=True, eq=False)
class Peaks:
    """One scale of a map, on a grid of its own and in the unit of the prepared map.

    `size` is the FWHM of the smoothing and `stride` that with the beam, in pixels of the map, whose
    `shape` is given. `image` is the smoothed map, `curvature` its three planes, and `ridges` the
    filaments' part of them. `sigma` is that of the first, and infinite outside the map.
    """

    size: float
    stride: float
    shape: tuple[int, ...]
    image: np.ndarray
    curvature: np.ndarray
    ridges: np.ndarray
    sigma: np.ndarray

    def at(self, image: np.ndarray, xy: np.ndarray) -> np.ndarray:
        """Return one of the images at positions on the map."""
        return sample(image, xy, self.shape)

    def significance(self, xy: np.ndarray) -> np.ndarray:
        """Return the round part of the curvature, in sigma."""
        planes = np.array([self.at(plane / self.sigma, xy) for plane in self.curvature])
        return _round(planes) + _RIDGE * _UNEVEN

    def tops(self, least: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the peaks of `least` sigma: position, sigma, and how far each stands `apart`."""
        found = _maxima(self.curvature[0], self.sigma, least - _RIDGE * _UNEVEN)
        xy = (found[:, :2] + 0.5) * np.divide(self.shape, self.sigma.shape)[::-1] - 0.5
        planes = np.array([found[:, 2], *(self.at(plane, xy) for plane in self.curvature[1:])])
        sigma = _round(planes) / found[:, 3] + _RIDGE * _UNEVEN
        keep = (sigma >= least) & (np.hypot(*planes[1:]) < planes[0])
        xy, unit = xy[keep], found[keep, 3]
        mean, plus, cross = (self.at(plane, xy) for plane in self.ridges)
        ending = np.maximum(mean - np.hypot(plus, cross), 0)  # a filament's, where it is no ridge
        ending *= _ENDING * ramp(self.size / self.stride, *_NOISY)
        sigma = np.minimum(sigma[keep] - ending / unit, self._fall(xy) / (_FALL * unit))
        return xy, sigma, self.apart(xy)

    def _fall(self, xy: np.ndarray) -> np.ndarray:
        """Return how far the curvature falls on the side where it falls least."""
        rays = self.at(self.curvature[0], xy[:, None, None] + self.stride * _RAYS)
        return rays[:, 0, 0] - rays.min(1).max(1)

    def apart(self, xy: np.ndarray) -> np.ndarray:
        """Return how far peaks fall off on every side, plus what they have over the filaments.

        It is over 1 for a core, and about 0 for a filament's end, bend or junction.
        """
        planes = np.array([self.at(plane, xy) for plane in self.curvature])
        under, height = np.array([self.at(plane, xy) for plane in self.ridges]), _round(planes)
        own = _round(planes - under) - _ROUNDED * np.maximum(_round(under), 0)
        height = np.where(height > 0, height, np.inf)
        return self._fall(xy) / height + np.minimum(own / height, _MOST_OWN)


def _round(planes: np.ndarray) -> np.ndarray:
    """Return the part of a curvature that a ridge does not account for."""
    return planes[0] - _RIDGE * np.hypot(planes[1], planes[2])


@kernel
def _maxima(image: np.ndarray, sigma: np.ndarray, least: float) -> np.ndarray:
    """Return the rows (x, y, height, sigma) of the local maxima above `least` sigma."""
    found, count = np.empty((256, 4)), 0
    for y in range(1, image.shape[0] - 1):
        for x in range(1, image.shape[1] - 1):
            value = image[y, x]
            top = value > 0.8 * least * sigma[y, x]  # the top between the pixels is higher
            for k in range(9 * top):
                top &= image[y + k // 3 - 1, x + k % 3 - 1] <= value
            if not top:
                continue
            if count == len(found):
                found = np.concatenate((found, found))
            left, right = image[y, x - 1], image[y, x + 1]
            low, high = image[y - 1, x], image[y + 1, x]
            dx = 0.5 * (right - left) / (2.000001 * value - left - right)
            dy = 0.5 * (high - low) / (2.000001 * value - low - high)
            found[count, 0], found[count, 1], found[count, 3] = x + dx, y + dy, sigma[y, x]
            found[count, 2] = value + 0.25 * (dx * (right - left) + dy * (high - low))
            count += 1
    return found[:count]


def _hollows(planes: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the depth of the round hollows, scaled to sigma, and the weight of each pixel.

    A map that is blank outside its emission has none. There the least curvature stands in.
    """
    most = planes[0] + np.sqrt(planes[1] ** 2 + planes[2] ** 2)
    depth = np.where(most <= 0, most / np.float32(_HOLLOW), -abs(least_curvature(planes)))
    return depth, seen * np.where(most <= 0, np.float32(1), np.float32(_STAND_IN))


def _log_brightness(cloud: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return the log of the cloud's brightness over its median, whatever the map's zero level."""
    some = thinned(cloud)[thinned(seen) >= seen.max() / 2]
    faint, median = np.quantile(some, [0.1, 0.5]) if some.size else (0, 0)
    ratio = 1 + (cloud - np.float32(median)) * np.float32((1 - _FAINT) / max(median - faint, LEAST))
    return np.log(np.float32(0.1)) + np.arcsinh(5 * ratio)  # which stays finite below zero


def _sigma(planes: np.ndarray, seen: np.ndarray, cloud: np.ndarray, window: float) -> np.ndarray:
    """Return the sigma of the mean curvature.

    It follows the cloud's brightness by a power that is measured: 0 for noise and 1 for cirrus.
    What rises faster in the bright parts is structure, and is not held against their peaks.
    """
    (depth, weight), level = _hollows(planes, seen), _log_brightness(cloud, seen)
    w, x, y = (thinned(one, 1e5).astype(float) for one in (weight, level, LEAST - depth))
    x -= np.sum(w * x) / (w.sum() + 1e-9)
    power = np.float32(np.clip(np.sum(w * x * np.log(y)) / (np.sum(w * x * x) + 1e-9), 0, 2))
    local = sliding_sigma(depth * np.exp(-power * level), weight, window)
    return local * np.exp(np.minimum(power * level, np.maximum(level, 0)))


def _raise_to_the_noise(scales: Sequence[Peaks], band: Prepared, beam: float) -> None:
    """Raise the sigmas to the noise's: hollows cannot follow a noisy rim, nor sparse counts."""
    sigmas = [peaks.sigma for peaks in scales]
    noise = Noise(band, [one.copy() for one in sigmas], [peaks.size for peaks in scales], beam)

    def raise_to(floors: list[np.ndarray]) -> None:
        for sigma, floor in zip(sigmas, floors, strict=True):
            np.maximum(sigma, floor, out=sigma)

    raise_to(noise.even(_WARY))
    raise_to(noise.stated(_WARY))
    raise_to(noise.spiky())
    if not is_sparse(band):
        mean, plus, cross = scales[0].curvature
        hollows = np.maximum(-mean - np.sqrt(plus * plus + cross * cross), 0)
        raise_to(noise.patchy(_WARY, hollows / np.float32(_HOLLOW)))


def _measured(
    band: Prepared, sizes: Sequence[float], beam: float, image: np.ndarray | None
) -> list[Peaks]:
    whole, depth = Pyramid(band.detection(image)), Pyramid(band.depth)

    def measure(size: float) -> Peaks:
        stride, planes = float(np.hypot(size, beam)), curvature(whole, size, beam, samples=_SAMPLES)
        grid, level = planes.shape[1:], whole.level_for(stride, _SAMPLES)
        away = depth.at(level)
        seen = as_image(ramp(away / np.float32(stride), *_EDGE))
        cloud = resample(whole.smoothed(_CLOUD * stride, level + 1), grid, "linear")
        sigma = _sigma(planes, seen, cloud, _WINDOW * stride / whole.steps(level).mean())
        sigma = np.maximum(sigma, np.float32(LEAST))
        sigma[seen == 0] = np.inf  # any slope peaks at the edge
        ridges = np.zeros(planes.shape, np.float32)  # which takes no memory until it is written to
        return Peaks(size, stride, whole.shape, whole.smoothed(size, level), planes, ridges, sigma)

    return [measure(sizes[0]), *each(measure, sizes[1:])]  # two fine scales at once are too large


def measure_peaks(
    band: Prepared,
    sizes: Sequence[float],
    beam: float,
    filaments: np.ndarray | None = None,
    image: np.ndarray | None = None,
) -> list[Peaks]:
    """Return one band's peaks on the scales `sizes`; `beam` is the sharpest band's, in pixels.

    The peaks are those of `image`, by default the map.
    """
    scales = _measured(band, sizes, beam, image)
    _raise_to_the_noise(scales, band, beam)
    for peaks in scales:
        peaks.sigma[:] *= np.float32((peaks.stride / band.resolution / _USUAL) ** -_TRIALS)
    if filaments is None:
        return scales
    under = Pyramid(band.detection(filaments))
    # One at a time, since the whole run needs the most memory here.
    return [replace(p, ridges=curvature(under, p.size, beam, samples=_SAMPLES)) for p in scales]


def joint_peaks(parts: Sequence[Peaks]) -> Peaks:
    """Return the mean of several bands' peaks on one scale, each in units of its sigma."""
    first = parts[0]
    count = np.add.reduce([np.isfinite(part.sigma) for part in parts], dtype=np.float32)
    planes, ridges = (
        np.add.reduce([getattr(part, name) / part.sigma for part in parts]) / np.maximum(count, 1)
        for name in ("curvature", "ridges")
    )
    window = _WINDOW * first.stride * len(count) / first.shape[0]
    # The cloud is alike in all bands, so the joint sigma is measured, not derived.
    sigma = _WARY * sliding_sigma(*_hollows(planes, count == count.max()), window)
    sigma = np.where(count > 0, np.clip(sigma, np.maximum(count, 1) ** -0.5, 1), np.float32(np.inf))
    return Peaks(first.size, first.stride, first.shape, first.image, planes, ridges, sigma)
