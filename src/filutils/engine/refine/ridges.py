"""The Hessian and the gradient of a map on each scale, with their sigma (Lindeberg 1998)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filutils.engine.background.hollows import joint_sigma
from filutils.engine.background.noise import ACROSS, NoiseModel
from filutils.engine.scales.curvature import curvature
from filutils.engine.scales.grids import Pyramid, resample, sample
from filutils.engine.scales.ladder import FACTOR, FINEST, Scale
from filutils.engine.scales.prepare import Prepared
from filutils.runtime.kernels import kernel
from filutils.runtime.threads import each

WIDTH_PER_SIZE = 1.4  # a filament is most significant on a scale smaller than itself
# Gradients are taken above the map smoothed over max(2 w, 5 (w - beam)), for a resolution w: so a
# thin ridge on a bright one's flank has a maximum of its own.
_SURROUNDINGS = (2.0, 5.0)
_FARTHEST = 0.5  # resolutions, over which a curvature may have cancelled their gradient
_BELOW_BEAM = 1.4  # factor below its finest scale, from which a band counts for nothing


@dataclass(frozen=True, eq=False)
class Ridges:
    """The shape of a map on one scale, on that scale's grid and in the map's unit.

    `curvature` is that of `scales.curvature`. `slope` holds the x and y gradients above
    the surroundings, scaled so that slope over curvature is the distance to the top in pixels.
    """

    scale: Scale
    curvature: np.ndarray
    slope: np.ndarray


def across_at(planes: np.ndarray, xy: np.ndarray, tangent: np.ndarray, shape: tuple) -> np.ndarray:
    """Return the downward curvature across a curve with unit tangents, on a map of `shape`."""
    (mean, plus, cross), (x, y) = (sample(plane, xy, shape) for plane in planes), tangent.T
    return mean - (x * x - y * y) * plus - 2 * x * y * cross


def sigma_across(
    planes: np.ndarray, scale: Scale, xy: np.ndarray, tangent: np.ndarray
) -> np.ndarray:
    """Return `across_at` in sigma of its `scale`."""
    return across_at(planes, xy, tangent, scale.shape) / sample(scale.sigma, xy, scale.shape)


def section_at(
    planes: np.ndarray, slopes: np.ndarray, xy: np.ndarray, tangent: np.ndarray, shape: tuple
) -> tuple[np.ndarray, np.ndarray]:
    """Return the curvature across a curve, and the slope toward its left."""
    dx, dy = (sample(plane, xy, shape) for plane in slopes)
    return across_at(planes, xy, tangent, shape), tangent[:, 0] * dy - tangent[:, 1] * dx


@kernel
def _less_surroundings(
    own: np.ndarray, around: np.ndarray, planes: np.ndarray, sigma: np.ndarray, reach: float
) -> None:
    """Take the gradient of the surroundings from the map's `own`, as far as that could hold it.

    Beyond that gradient plus `reach` times the curvature it fades: it comes from a far source.
    """
    for y in range(len(sigma)):
        for x in range(sigma.shape[1]):
            bend = abs(planes[0, y, x]) + np.sqrt(planes[1, y, x] ** 2 + planes[2, y, x] ** 2)
            most = np.sqrt(own[0, y, x] ** 2 + own[1, y, x] ** 2) + reach * (bend + sigma[y, x])
            share = most**2 / max(most**2, around[0, y, x] ** 2 + around[1, y, x] ** 2)
            own[0, y, x] -= share * around[0, y, x]
            own[1, y, x] -= share * around[1, y, x]


def _slope(pyramid: Pyramid, scale: Scale, planes: np.ndarray, beam: float) -> np.ndarray:
    level, width = round(np.log2(pyramid.shape[0] / planes.shape[1])), scale.resolution
    reach = max(_SURROUNDINGS[0] * width, _SURROUNDINGS[1] * (width - beam))
    wide = resample(pyramid.smoothed(reach, level + 1), planes.shape[1:])
    unit = np.float32(0.25 * width**2 / pyramid.steps(level)[0])
    own, around = (
        unit * np.array(np.gradient(x)[::-1]) for x in (pyramid.smoothed(scale.size, level), wide)
    )
    _less_surroundings(own, around, planes, scale.sigma, _FARTHEST * width)
    return own


def measure_ridges(noise: NoiseModel, sizes: np.ndarray, beam: float) -> list[Ridges]:
    """Return the ridges on each scale of the band of a noise model."""
    pyramid = Pyramid(noise.band.detection()).built()

    def measured(size: float) -> Ridges:
        planes, scale = curvature(pyramid, size, beam), noise.scale(size, beam)
        return Ridges(scale, planes, _slope(pyramid, scale, planes, beam))

    return each(measured, sizes.tolist())


def joint_ridges(bands: Sequence[Prepared], ridges: Sequence[list[Ridges]], window: float) -> list:
    """Return the mean of all bands' `ridges`, each weighted by its sigma, scale by scale."""
    if len(bands) == 1:
        return ridges[0]
    finest = FINEST * min(band.resolution for band in bands)

    def joined(parts: Sequence[Ridges]) -> Ridges:
        scale = parts[0].scale
        least = max(scale.size, FACTOR * finest) / (FINEST * _BELOW_BEAM)
        parts = [part for part, band in zip(parts, bands, strict=True) if band.resolution < least]
        weights = [(part.scale.seen + np.float32(1e-6)) / part.scale.sigma for part in parts]
        total, seen = np.sum(weights, axis=0), np.array([part.scale.seen for part in parts])
        bends, slope = (
            np.sum([w * getattr(p, name) for w, p in zip(weights, parts, strict=True)], 0) / total
            for name in ("curvature", "slope")
        )
        count = (seen + np.float32(1e-6)).sum(0)
        alike = count / total
        sigma = alike * joint_sigma(
            bends / alike * np.float32(ACROSS), count, window * scale.resolution / scale.step
        )
        return Ridges(
            Scale(scale.size, scale.resolution, scale.shape, sigma, seen.max(0)), bends, slope
        )

    return each(joined, zip(*ridges, strict=True))
