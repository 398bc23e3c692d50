"""How much each place looks like a ridge, by direction and scale, in local sigma."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filutils.background.deviation import scale_sigma
from filutils.background.fluctuations import CRESTS, Fluctuations, search_sizes, sharpest, window
from filutils.runtime import each
from filutils.scales import Prepared
from filutils.scales.curvature import curvature
from filutils.scales.grids import Pyramid, resample, sample

WIDTH_PER_SIZE = 1.4  # a filament is most significant on a scale smaller than itself
_ACROSS = np.float32(np.sqrt(1.5))  # sigma of the curvature in one direction, over its mean's
# Shares of a subtracted part's brightness that its errors may leave on one scale.
_FILAMENT_DOUBT, _SOURCE_DOUBT = np.float32(0.02), np.float32(0.04)


@dataclass(frozen=True, eq=False)
class RidgeScale:
    """The curvature on one scale, in sigma, on a grid of `step` (x, y) pixels of the map.

    `planes` are those of `filutils.scales.curvature`. `stride`, in pixels of the map, is the
    distance over which the values are correlated. `share` is from `cirrus_share`, and `depth`
    is the distance from the edge in pixels of the map.
    """

    size: float
    stride: float
    step: np.ndarray
    planes: np.ndarray
    share: np.ndarray
    depth: np.ndarray

    def across(self, xy: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Return the downward curvature across a curve, in sigma."""
        places, (x, y) = (xy + 0.5) / self.step - 0.5, directions.T
        mean, plus, cross = (sample(plane, places) for plane in self.planes)
        return mean - (x * x - y * y) * plus - 2 * x * y * cross


class _Band:
    """One band, less the sources and filaments in `taken` if there are any."""

    def __init__(self, band: Prepared, noise: Fluctuations, taken: Sequence[np.ndarray]) -> None:
        self.band, self.noise = band, noise
        self.rest = Pyramid(band.detection(band.without(*taken) if taken else None))
        self.taken = [Pyramid(image) for image in taken]
        self.depth = Pyramid(band.depth.astype(np.float32))

    def strength(self, size: float, beam: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the curvature in sigma, and where it can be believed."""
        planes, stride = curvature(self.rest, size, beam), float(np.hypot(size, beam))
        level = round(np.log2(self.rest.shape[0] / planes.shape[1]))
        # A slope meets its mirror image in a false ridge along the edge.
        inside = self.depth.at(level) > 0.7 * stride + 0.5 + 0.2 * 2**level
        sigma = self.noise.sigma(size, CRESTS)
        if not self.taken:
            planes *= inside / (sigma * _ACROSS)
            return planes, inside
        cores, filaments = (image.smoothed(stride, level) for image in self.taken)
        variance = sigma**2 + (_FILAMENT_DOUBT * filaments) ** 2
        planes *= inside / (np.sqrt(variance + (_SOURCE_DOUBT * cores) ** 2) * _ACROSS)
        # A source's fit takes in a faint ridge under it, so a path may cross one for nothing.
        hidden = (np.float32(0.15) * cores) ** 2
        planes[0] += inside * (2 * hidden / (hidden + variance))
        return planes, inside


def ridge_scales(
    bands: Sequence[Prepared],
    fluctuations: Sequence[Fluctuations],
    widest: float,
    *taken: Sequence[np.ndarray],
) -> list[RidgeScale]:
    """Return the ridge strength of all bands together, for filaments up to `widest` pixels.

    `taken` is nothing, or each band's sources and then each band's filaments, to be subtracted.
    """
    beam = sharpest(bands)
    parts = [
        _Band(b, noise, own) for b, noise, *own in zip(bands, fluctuations, *taken, strict=True)
    ]

    def measure(size: float) -> RidgeScale:
        found = [part.strength(size, beam) for part in parts if size > 0.9 * part.band.resolution]
        total, shape = found[0][0], found[0][1].shape
        step = np.divide(bands[0].image.shape, shape)[::-1]
        if len(found) > 1:
            count = np.add.reduce([inside for _, inside in found], dtype=np.float32)
            total = np.sum([planes for planes, _ in found], axis=0) / np.maximum(count, 1)
            # The cloud is alike in all bands, so the joint sigma is measured, not derived.
            box = window(size, beam) / step[0]
            joint = scale_sigma(total[0], np.ones(shape, np.float32), count > 0, box) * _ACROSS
            total /= np.clip(joint, np.maximum(count, 1) ** -0.5, 1)
        share = resample(fluctuations[0].share, shape, "linear")
        depth = np.max([part.depth.at(round(np.log2(step[0]))) for part in parts], axis=0)
        return RidgeScale(size, float(np.hypot(size, beam)), step, total, share, depth)

    return each(measure, search_sizes(beam, widest / WIDTH_PER_SIZE)[1:])
