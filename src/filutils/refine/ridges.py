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
from filutils.scales.grids import Pyramid, resample, sample

WIDTH_PER_SIZE = 1.4  # a filament is most significant on a scale smaller than itself
_ACROSS = np.float32(np.sqrt(1.5))  # sigma of the curvature in one direction, over its mean's
_FILAMENT_DOUBT = 0.02
KR = [0.15, 2.0]


@dataclass(frozen=True, eq=False)
class RidgeScale:
    """The curvature on one scale, in sigma, on a grid of `step` (x, y) pixels of the map.

    `planes` are those of `filutils.scales.curvature`. `stride`, in pixels of the map, is the
    distance over which the values are correlated. `share` is from `cirrus_share`.
    """

    size: float
    stride: float
    step: np.ndarray
    planes: np.ndarray
    share: np.ndarray

    def across(self, xy: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Return the downward curvature across a curve, in sigma."""
        places, (x, y) = (xy + 0.5) / self.step - 0.5, directions.T
        mean, plus, cross = (sample(plane, places) for plane in self.planes)
        return mean - (x * x - y * y) * plus - 2 * x * y * cross


def ridge_scales(
    bands: Sequence[Prepared],
    fluctuations: Sequence[Fluctuations],
    sources: Sequence[np.ndarray],
    widest: float,
    filaments: Sequence[np.ndarray] | None = None,
) -> list[RidgeScale]:
    """Return the ridge strength of all bands together, less their `sources` and `filaments`."""
    beam = sharpest(bands)
    pyramids, cores, doubts = [], [Pyramid(image) for image in sources], []
    for i, band in enumerate(bands):
        taken = [sources[i]] if filaments is None else [sources[i], filaments[i]]
        pyramids.append(Pyramid(band.detection(band.without(*taken))))
        doubts.append(None if filaments is None else Pyramid(filaments[i]))

    def measure(size: float) -> RidgeScale:
        stride = float(np.hypot(size, beam))
        total, count = 0, 0
        for band, noise, pyramid, core, doubt in zip(
            bands, fluctuations, pyramids, cores, doubts, strict=True
        ):
            if size < 0.6 * band.resolution:
                continue
            planes = curvature(pyramid, size, beam)
            shape = planes.shape[1:]
            step = np.divide(band.image.shape, shape)[::-1]
            level, sigma = round(np.log2(step[0])), noise.sigma(size, quiet=True)
            if doubt is not None:
                sigma = np.sqrt(sigma**2 + (_FILAMENT_DOUBT * doubt.smoothed(stride, level)) ** 2)
            # A source's fit takes in the ridge under it, so there is no evidence either way.
            known = 1 / (1 + (np.float32(KR[0]) * core.smoothed(stride, level) / sigma) ** 2)
            # A slope meets its mirror image in a false ridge along the edge.
            inside = resample(band.depth > int(0.7 * stride), shape, "mean") > 0.5
            planes *= inside * known / (sigma * _ACROSS)
            planes[0] += np.float32(KR[1]) * (1 - known)
            total, count = total + planes, count + inside
        if len(bands) > 1:
            # The cloud is alike in all bands, so the joint sigma is measured, not derived.
            total /= np.maximum(count, 1)
            box = window(size, beam) / step[0]
            joint = scale_sigma(total[0], np.ones(shape, np.float32), count > 0, box) * _ACROSS
            total /= np.maximum(joint, np.maximum(count, 1) ** -0.5)
        return RidgeScale(
            size, stride, step, total, resample(fluctuations[0].share, shape, "linear")
        )

    return each(measure, search_sizes(beam, widest / WIDTH_PER_SIZE)[1:])
