"""How much each place looks like a ridge, by direction and scale, in local sigma."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filutils.background.deviation import scale_sigma
from filutils.background.fluctuations import Fluctuations, search_sizes, sharpest, window
from filutils.runtime import each
from filutils.scales import Prepared
from filutils.scales.curvature import curvature
from filutils.scales.grids import Pyramid, resample

WIDTH_PER_SIZE = 1.4  # a filament is most significant on a scale smaller than itself
_ACROSS = np.float32(np.sqrt(1.5))  # sigma of the curvature in one direction, over its mean's
_FILAMENT_DOUBT, _SOURCE_DOUBT = 0.02, 0.015


@dataclass(frozen=True, eq=False)
class RidgeScale:
    """The curvature on one scale, in sigma, on a grid of `step` (x, y) pixels of the map.

    `planes` are those of `filutils.scales.curvature`. `stride`, in pixels of the map, is the
    distance over which the values are correlated.
    """

    size: float
    stride: float
    step: np.ndarray
    planes: np.ndarray


def ridge_scales(
    bands: Sequence[Prepared],
    fluctuations: Sequence[Fluctuations],
    sources: Sequence[np.ndarray],
    widest: float,
    filaments: Sequence[np.ndarray] | None = None,
) -> list[RidgeScale]:
    """Return the ridge strength of all bands together, less their `sources` and `filaments`."""
    beam = sharpest(bands)
    pyramids, doubts = [], []
    for i, band in enumerate(bands):
        taken = [sources[i]] if filaments is None else [sources[i], filaments[i]]
        pyramids.append(Pyramid(band.detection(band.without(*taken))))
        shares = (_SOURCE_DOUBT, _FILAMENT_DOUBT)
        doubts.append(Pyramid(sum(np.float32(s) * t for s, t in zip(shares, taken, strict=False))))

    def measure(size: float) -> RidgeScale:
        stride = float(np.hypot(size, beam))
        total, count = 0, 0
        for band, noise, pyramid, doubt in zip(bands, fluctuations, pyramids, doubts, strict=True):
            if size < 0.6 * band.resolution:
                continue
            planes = curvature(pyramid, size, beam)
            shape = planes.shape[1:]
            step = np.divide(band.image.shape, shape)[::-1]
            sigma = np.hypot(noise.sigma(size), doubt.smoothed(stride, round(np.log2(step[0]))))
            # A slope meets its mirror image in a false ridge along the edge.
            inside = resample(band.depth > int(0.7 * stride), shape, "mean") > 0.5
            planes *= inside / (sigma * _ACROSS)
            total, count = total + planes, count + inside
        if len(bands) > 1:
            # The cloud is alike in all bands, so the joint sigma is measured, not derived.
            total /= np.maximum(count, 1)
            box = window(size, beam) / step[0]
            joint = scale_sigma(total[0], np.ones(shape, np.float32), count > 0, box) * _ACROSS
            total /= np.maximum(joint, np.maximum(count, 1) ** -0.5)
        return RidgeScale(size, stride, step, total)

    return each(measure, search_sizes(beam, widest / WIDTH_PER_SIZE)[1:])
