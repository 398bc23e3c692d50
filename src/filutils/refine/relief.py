"""The ridges of all scales as one relief, on whose tops the crests lie.

Each place takes its slope and curvature from the finest scales that have a good path there. They
are averaged after they are differentiated, so a change of scale makes no ridge of its own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from filutils.kernels import kernel
from filutils.refine.paths import best_paths
from filutils.refine.ridges import Ridges, section_at
from filutils.scales import smooth
from filutils.scales.grids import bilinear, ramp, resample
from filutils.threads import each

PER_WIDTH = 0.82  # a stride, in widths of the filaments that its scale shows best
_KNOTS = 0.1  # share of the excess variance along a ridge, as at a core, that counts as noise
_TOLL = 0.2  # share of the price that is paid even where a core hides all
_JOINING = (0.45, 1.2)  # thresholds, between which a scale comes to count
_GROWTH = (0.7, 1.1)  # curvature over the next finer scale's: less is a narrower ridge, blurred
_PREFERENCE = 3.0  # the power of the stride by which finer scales are preferred
_STEERING = 2.0  # and that for the direction, which coarser scales know better
_LOCAL = 0.5  # weight of the curvature's own direction beside that of the paths


# A relief's planes start with the curvature and slope of `Ridges` in sigma, and `Paths.direction`.
_MEAN, _PLUS, _CROSS, _DX, _DY, _COS, _SIN, _SIGMA, _TRUST, _WIDTH, _EVIDENCE = range(11)


class Ground(NamedTuple):
    """What a relief shows at positions.

    Attributes
    ----------
    significance : ndarray
        The curvature across the ridge, in sigma.
    slope : ndarray
        That toward the ridge's left, likewise.
    height : ndarray
        The curvature in the unit of the prepared map.
    trust : ndarray
        1 on a plain ridge, and less near cores.
    width : ndarray
        The mean stride of the scales that count, in pixels of the map.
    evidence : ndarray
        Of the best path on any scale, in sigma per width, summed.
    x, y : ndarray
        A unit vector along the ridge. The paths decide, since a core has no direction.
    """

    significance: np.ndarray
    slope: np.ndarray
    height: np.ndarray
    trust: np.ndarray
    width: np.ndarray
    evidence: np.ndarray
    x: np.ndarray
    y: np.ndarray


@kernel
def _ground(planes: np.ndarray, xy: np.ndarray, rows: int, columns: int) -> np.ndarray:
    out, at = np.empty((8, len(xy))), np.empty(len(planes))
    down, across = planes.shape[1] / rows, planes.shape[2] / columns
    for i in range(len(xy)):
        for k in range(len(planes)):
            at[k] = bilinear(
                planes[k], (xy[i, 0] + 0.5) * across - 0.5, (xy[i, 1] + 0.5) * down - 0.5
            )
        plus, cross = at[_PLUS], at[_CROSS]
        own = _LOCAL / (math.sqrt(plus * plus + cross * cross) + abs(at[_MEAN]) + 1e-12)
        paths = 1 / (math.sqrt(at[_COS] * at[_COS] + at[_SIN] * at[_SIN]) + 1e-12)
        cos, sin = paths * at[_COS] - own * plus + 1e-100, paths * at[_SIN] - own * cross
        size = math.sqrt(cos * cos + sin * sin)
        cos, sin = cos / size, sin / size  # of twice the ridge's angle
        x = math.sqrt(max(1 + cos, 0.0) / 2)
        y = math.copysign(math.sqrt(max(1 - cos, 0.0) / 2), sin)
        out[0, i], out[1, i] = at[_MEAN] - cos * plus - sin * cross, x * at[_DY] - y * at[_DX]
        out[2, i], out[3, i], out[4, i] = out[0, i] * at[_SIGMA], at[_TRUST], at[_WIDTH]
        out[5, i], out[6, i], out[7, i] = at[_EVIDENCE], x, y
    return out


@dataclass(frozen=True, eq=False)
class Relief:
    """A stack of `planes` on one grid, which covers a map of `shape`."""

    shape: tuple[int, ...]
    planes: np.ndarray

    def at(self, xy: np.ndarray) -> Ground:
        """Return the relief at positions on the map."""
        return Ground(*_ground(self.planes, np.array(xy, float, order="C"), *self.shape))

    def evidence(self) -> np.ndarray:
        """Return the evidence of every pixel of the map."""
        return resample(self.planes[_EVIDENCE], self.shape, "linear")

    def section(self, xy: np.ndarray, tangent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the curvature across a curve, and the slope toward its left."""
        return section_at(self.planes[:_DX], self.planes[_DX:_COS], xy, tangent, self.shape)

    def size(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the ridge's width in pixels, and its curvature in the prepared map's unit."""
        ground = self.at(xy)
        return ground.width, ground.height


def stride_price(price: float, trust: np.ndarray) -> np.ndarray:
    """Return the price of a stride, which is low where a core hides the ridge."""
    return np.float32(price * _TOLL) + np.float32(price * (1 - _TOLL)) * trust


def _extremes(ridges: Ridges) -> tuple[np.ndarray, np.ndarray]:
    """Return the greatest and the least downward curvature."""
    mean, plus, cross = ridges.curvature
    part = np.sqrt(plus * plus + cross * cross)
    return mean + part, mean - part


def _contribution(
    ridges: Ridges, finer: Ridges | None, unit: float, price: float, threshold: float
) -> list[np.ndarray]:
    """Return one scale's terms of the weighted sums that make a `Relief`, and last its evidence."""
    scale, (most, least) = ridges.scale, _extremes(ridges)
    stride = scale.stride / scale.step
    knots = np.maximum(smooth((least / scale.sigma) ** 2, 1.5 * stride) - 2, 0)
    trust = 1 / np.sqrt(1 + np.float32(_KNOTS) * knots)
    to_sigma = trust / scale.sigma
    paths = best_paths(
        ridges.curvature * (to_sigma * scale.seen), stride_price(price, trust), stride
    )
    evidence = paths.evidence * np.float32(PER_WIDTH)
    weight = ramp(evidence / np.float32(threshold), *_JOINING)
    if finer is not None:
        narrow = smooth(np.maximum(_extremes(finer)[0], 0), 0.75 * scale.stride / finer.scale.step)
        own = ramp(most / (resample(narrow, most.shape, "linear") + np.float32(1e-9)), *_GROWTH)
        evidence *= own
        weight *= own
    most = np.maximum(most, 0)
    relative = scale.stride / unit
    direction = [
        smooth(weight * plane, stride) / np.float32(relative**_STEERING)
        for plane in paths.direction
    ]
    weight = smooth(weight * most * to_sigma, 1.5 * stride) / np.float32(relative**_PREFERENCE)
    if finer is None:
        weight += np.float32(1e-6)  # so that the relief is defined everywhere
    per_sigma = weight / scale.sigma
    strength = per_sigma * most + np.float32(1e-9 * (finer is None))
    shape = [plane * per_sigma for plane in (*ridges.curvature, *ridges.slope)]
    means = [
        per_sigma,
        weight * trust,
        weight,
        strength * np.float32(np.log(scale.stride)),
        strength,
    ]
    return [*shape, *direction, *means, evidence]


def measure_relief(ridges: Sequence[Ridges], price: float, threshold: float) -> Relief:
    """Return the relief of the scales `ridges`, finest first.

    `price` is that of a stride in sigma, and `threshold` the evidence that a crest needs.
    """
    unit, finer = ridges[0].scale.stride, [None, *ridges]
    parts = each(
        lambda index: _contribution(ridges[index], finer[index], unit, price, threshold),
        range(len(ridges)),
    )

    def total(k: int) -> np.ndarray:
        """Return one term's sum over the scales, or for the last, its greatest value."""
        combine, image = np.maximum if k == len(parts[0]) - 1 else np.add, parts[-1][k]
        for terms in parts[-2::-1]:
            # Cubic interpolation could take a weight below zero.
            coarser = resample(image, terms[k].shape, "cubic" if k < _SIGMA else "linear")
            image = combine(terms[k], coarser, out=terms[k])
        return image

    sums = each(total, range(len(parts[0])))
    del parts[:]
    per_sigma, trust, weight, log_width, strength, evidence = sums[_SIGMA:]
    for plane in (*sums[:_COS], trust):
        plane /= weight
    others = weight / per_sigma, trust, np.exp(log_width / strength), evidence
    return Relief(ridges[0].scale.shape, np.array([*sums[:_SIGMA], *others]))
