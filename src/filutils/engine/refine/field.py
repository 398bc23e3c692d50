"""The Hessians and gradients of all scales as one field, whose ridge points are the crests.

Each place takes its slope and curvature from the finest scales that have a good path there. They
are averaged after they are differentiated, so a change of scale makes no ridge of its own.
A ridge point has no gradient across the ridge, and curves downward there (Steger 1998).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from filutils.engine.refine.paths import Paths, best_paths
from filutils.engine.refine.ridges import Ridges, section_at
from filutils.engine.scales.grids import (
    POINTS_WORTH_SHARING,
    Shape,
    bilinear,
    pixelwise,
    ramp,
    resample,
    smooth,
)
from filutils.engine.scales.ladder import Scale
from filutils.runtime.kernels import kernel
from filutils.runtime.threads import each, in_parts, together

PER_WIDTH = 0.82  # a resolution, in widths of the filaments that its scale shows best
_KNOTS = 0.1  # share of the excess variance along a ridge, as at a core, that counts as noise
_LEAST_PENALTY = 0.3  # share of the penalty that is paid even where a core hides all
_JOINING = (0.45, 1.2)  # thresholds, between which a scale comes to count
_GROWTH = (0.7, 1.1)  # curvature over the next finer scale's: less is a narrower ridge, blurred
_PREFERENCE = 3.0  # the power of the resolution by which finer scales are preferred
_STEERING = 2.0  # and that for the direction, which coarser scales know better
_LOCAL = 0.5  # weight of the curvature's own direction beside that of the paths
_PLAIN = 2.0  # sigma by which the curvature along the paths must exceed the mean of all directions
_RIDGE = (0.3, 1.2)  # that excess over the mean: 0 on a core, 1 on a ridge, more on a flank


# A field's planes start with the curvature and slope of `Ridges` in sigma, and `Paths.direction`.
_MEAN, _PLUS, _CROSS, _DX, _DY, _COS, _SIN, _SIGMA, _TRUST, _WIDTH, _EVIDENCE = range(11)
_SPREAD = 1.5  # resolutions over which a core, and a scale's weight, are smoothed
_FINER_SPREAD = 0.75  # and the next finer scale's curvature, to compare it


class RidgeSample(NamedTuple):
    """What a field shows at positions.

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
        The mean resolution of the scales that count, in pixels of the map.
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
def _sampled(
    start: int, stop: int, planes: np.ndarray, xy: np.ndarray, shape: Shape, out: np.ndarray
) -> None:
    at, down, across = np.empty(len(planes)), planes.shape[1] / shape[0], planes.shape[2] / shape[1]
    for i in range(start, stop):
        for k in range(len(planes)):
            at[k] = bilinear(
                planes[k], (xy[i, 0] + 0.5) * across - 0.5, (xy[i, 1] + 0.5) * down - 0.5
            )
        plus, cross = at[_PLUS], at[_CROSS]
        own = _LOCAL / (math.sqrt(plus * plus + cross * cross) + abs(at[_MEAN]) + 1e-12)
        paths = 1 / (math.sqrt(at[_COS] * at[_COS] + at[_SIN] * at[_SIN]) + 1e-12)
        cos, sin = paths * at[_COS] - own * plus + 1e-100, paths * at[_SIN] - own * cross
        # Paths cannot follow a hairpin. Where a plain ridge lies right across them, it decides.
        excess = paths * (at[_COS] * plus + at[_SIN] * cross)
        if max(_PLAIN, _RIDGE[0] * at[_MEAN]) < excess < _RIDGE[1] * at[_MEAN]:
            cos, sin = -plus, -cross
        size = math.sqrt(cos * cos + sin * sin)
        cos, sin = cos / size, sin / size  # of twice the ridge's angle
        x = math.sqrt(max(1 + cos, 0.0) / 2)
        y = math.copysign(math.sqrt(max(1 - cos, 0.0) / 2), sin)
        out[0, i], out[1, i] = at[_MEAN] - cos * plus - sin * cross, x * at[_DY] - y * at[_DX]
        out[2, i], out[3, i], out[4, i] = out[0, i] * at[_SIGMA], at[_TRUST], at[_WIDTH]
        out[5, i], out[6, i], out[7, i] = at[_EVIDENCE], x, y


@dataclass(frozen=True, eq=False)
class RidgeField:
    """A stack of `planes` on one grid, which covers a map of `shape`."""

    shape: tuple[int, ...]
    planes: np.ndarray

    def at(self, xy: np.ndarray) -> RidgeSample:
        """Return the field at positions on the map."""
        xy, out = np.array(xy, float, order="C"), np.empty((len(RidgeSample._fields), len(xy)))
        least = POINTS_WORTH_SHARING // len(self.planes)
        in_parts(_sampled, len(xy), self.planes, xy, self.shape, out, least=least)
        return RidgeSample(*out)

    def evidence(self) -> np.ndarray:
        """Return the evidence of every pixel of the map."""
        return resample(self.planes[_EVIDENCE], self.shape, "linear")

    def section(self, xy: np.ndarray, tangent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the curvature across a curve, and the slope toward its left."""
        return section_at(self.planes[:_DX], self.planes[_DX:_COS], xy, tangent, self.shape)

    def size(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the ridge's width in pixels, and its curvature in the prepared map's unit."""
        point = self.at(xy)
        return point.width, point.height


def step_penalty(penalty: float, trust: np.ndarray) -> np.ndarray:
    """Return the penalty of a resolution, which is low where a core hides the ridge."""
    return np.float32(penalty * _LEAST_PENALTY) + np.float32(penalty * (1 - _LEAST_PENALTY)) * trust


def _greatest(ridges: Ridges) -> np.ndarray:
    """Return the greatest downward curvature of any direction, or 0."""
    return pixelwise(lambda m, p, c: np.maximum(m + np.sqrt(p * p + c * c), 0), *ridges.curvature)


def _least(ridges: Ridges) -> np.ndarray:
    """Return the least downward curvature of any direction."""
    return pixelwise(lambda m, p, c: m - np.sqrt(p * p + c * c), *ridges.curvature)


def _blurred(finer: Ridges, scale: Scale) -> np.ndarray:
    """Return the greatest curvature of `finer`, as the next `scale` would see it."""
    narrow = smooth(_greatest(finer), _FINER_SPREAD * scale.resolution / finer.scale.step)
    return resample(narrow, scale.sigma.shape, "linear")


def _searched(ridges: Ridges, penalty: float) -> tuple[Paths, np.ndarray]:
    """Return one scale's best paths, and its trust."""
    scale = ridges.scale
    resolution = scale.resolution / scale.step
    knots = np.maximum(smooth((_least(ridges) / scale.sigma) ** 2, _SPREAD * resolution) - 2, 0)
    trust = 1 / np.sqrt(1 + np.float32(_KNOTS) * knots)
    to_sigma = trust / scale.sigma * scale.seen
    return best_paths(ridges.curvature * to_sigma, step_penalty(penalty, trust), resolution), trust


def _contribution(
    ridges: Ridges,
    finer: Ridges | None,
    paths: Paths,
    trust: np.ndarray,
    unit: float,
    threshold: float,
) -> tuple[np.ndarray, list[tuple[np.ndarray, Any]]]:
    """Return one scale's evidence, and the two factors of each of its terms of a `RidgeField`."""
    scale = ridges.scale
    most, narrow = together(
        partial(_greatest, ridges), lambda: None if finer is None else _blurred(finer, scale)
    )
    resolution, to_sigma = scale.resolution / scale.step, trust / scale.sigma
    evidence = paths.evidence * np.float32(PER_WIDTH)
    weight = ramp(evidence / np.float32(threshold), *_JOINING)
    if narrow is not None:
        own = ramp(most / (narrow + np.float32(1e-9)), *_GROWTH)
        evidence *= own
        weight *= own
    relative = scale.resolution / unit
    *direction, weight = each(
        lambda job: smooth(weight * job[0], job[1]),
        [
            *((plane, resolution) for plane in paths.direction),
            (most * to_sigma, _SPREAD * resolution),
        ],
    )
    weight /= np.float32(relative**_PREFERENCE)
    if finer is None:
        weight += np.float32(1e-6)  # so that the field is defined everywhere
    per_sigma = weight / scale.sigma
    strength = per_sigma * most + np.float32(1e-9 * (finer is None))
    return evidence, [
        *((plane, per_sigma) for plane in (*ridges.curvature, *ridges.slope)),
        *((plane, relative**-_STEERING) for plane in direction),
        (per_sigma, 1.0),
        (weight, trust),
        (weight, 1.0),
        (strength, math.log(scale.resolution)),
        (strength, 1.0),
    ]


def combine_scales(ridges: Sequence[Ridges], penalty: float, threshold: float) -> RidgeField:
    """Return the field of the scales `ridges`, finest first.

    `penalty` is that of a resolution in sigma, and `threshold` the evidence that a crest needs.
    """
    searched = each(partial(_searched, penalty=penalty), ridges)
    evidence, unit = np.zeros((2, 2), np.float32), ridges[0].scale.resolution
    sums = [evidence] * 12

    def add(term: tuple[int, tuple[np.ndarray, Any]]) -> None:
        k, (image, factor) = term
        # Cubic interpolation could take a weight below zero.
        sums[k] = image * factor + resample(
            sums[k], image.shape, "cubic" if k < _SIGMA else "linear"
        )

    for index in reversed(range(len(ridges))):
        finer = ridges[index - 1] if index else None
        own, terms = _contribution(ridges[index], finer, *searched.pop(), unit, threshold)
        evidence = np.maximum(resample(evidence, own.shape, "linear"), own)
        each(add, enumerate(terms))
        del terms
    per_sigma, trust, weight, log_width, strength = sums[_SIGMA:]
    for plane in (*sums[:_COS], trust):
        plane /= weight
    np.divide(weight, per_sigma, out=per_sigma)
    np.exp(log_width / strength, out=log_width)
    return RidgeField(
        ridges[0].scale.shape, np.array([*sums[:_SIGMA], per_sigma, trust, log_width, evidence])
    )
