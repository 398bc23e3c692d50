"""One set of crests from the paths of all scales."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filutils.filaments.crest import Crest
from filutils.filaments.polyline import tangents
from filutils.refine.claims import Claims, stretches
from filutils.refine.curves import median, smooth_curve
from filutils.refine.follow import ANGLE, GAIN, PRICE, follow, seeds
from filutils.refine.ridges import WIDTH_PER_SIZE, RidgeScale
from filutils.runtime import each
from filutils.scales.grids import sample

_LEAST_STRIDES = 5
_RIM = 2.5  # strides


@dataclass(frozen=True, eq=False)
class _Path:
    points: np.ndarray  # as from `follow`, in pixels of the map
    scale: RidgeScale


def _paths(scale: RidgeScale, threshold: float) -> list[_Path]:
    stride = scale.stride / scale.step.mean()
    starts = seeds(scale.planes, stride)
    starts = starts[np.argsort(-starts[:, 3])]
    points, owners = follow(scale.planes, scale.share, starts, stride, threshold)
    points[:, :2] = (points[:, :2] + 0.5) * scale.step - 0.5
    pieces = np.split(points, np.flatnonzero(np.diff(owners)) + 1)
    return [_Path(piece, scale) for piece in pieces if len(piece) >= _LEAST_STRIDES]


def _along_edge(path: _Path) -> np.ndarray:
    """Return which points run beside the map's edge, where map making leaves rims and shoulders."""
    scale = path.scale
    depth = sample(scale.depth, (path.points[:, :2] + 0.5) / scale.step - 0.5)
    if depth.min() > _RIM * scale.stride:
        return np.zeros(len(depth), bool)
    return (depth < _RIM * scale.stride) & (abs(np.gradient(depth)) < 0.35 * scale.stride)


def _best_stretch(points: np.ndarray) -> np.ndarray:
    evidence = np.concatenate([[0], points[:, GAIN].cumsum()])
    stop = (evidence - np.minimum.accumulate(evidence)).argmax()
    return points[evidence[: stop + 1].argmin() : stop]


def _seen_width(xy: np.ndarray, found_on: RidgeScale, scales: Sequence[RidgeScale]) -> float:
    """Return the width that goes with the scale on which a crest stands out most."""
    largest = min(3.5 * found_on.size, len(xy) * found_on.stride / 4 / WIDTH_PER_SIZE)
    near = [found_on, *(scale for scale in scales if found_on.size < scale.size < largest)]
    directions = tangents(xy)
    strength = np.array([max(median(scale.across(xy, directions)), 1e-3) for scale in near])
    weight = (strength / strength.max()) ** 8
    return WIDTH_PER_SIZE * np.exp(weight @ np.log([scale.size for scale in near]) / weight.sum())


def _as_crest(points: np.ndarray, scale: RidgeScale, scales: Sequence[RidgeScale]) -> Crest:
    xy, closed = points[:, :2], False
    if len(xy) > 11:
        gaps = np.hypot(*(xy[-4:, None] - xy[None, :4]).transpose(2, 0, 1))
        end, start = divmod(int(gaps.argmin()), 4)
        same_way = np.cos(2 * (points[end - 4, ANGLE] - points[start, ANGLE])) > 0
        if same_way and gaps[end, start] < 2.2 * scale.stride:
            xy, closed = xy[start : len(xy) - 4 + end], True
    smooth = smooth_curve(xy, scale.stride / 3, 3 * scale.stride, closed)
    return Crest(smooth, _seen_width(xy, scale, scales), closed)


def trace_crests(
    scales: Sequence[RidgeScale],
    threshold: float,
    known: Sequence[Crest] = (),
    whole: Sequence[RidgeScale] = (),
) -> list[tuple[Crest, float]]:
    """Return the crests that have `threshold` of evidence, each with its own.

    Nothing is returned along the `known` crests. If `scales` are those of a residual, a crest
    must also be a ridge in those of the `whole` map, or it is an error of what was subtracted.
    """
    paths = [path for found in each(lambda s: _paths(s, threshold), scales) for path in found]
    # A fine scale has more strides, and so more evidence, than it deserves by a little.
    paths.sort(key=lambda path: -path.points[:, GAIN].sum() * path.scale.stride**0.2)
    originals = {scale.size: scale for scale in whole}
    claims, crests = Claims(), []
    for crest in known:
        claims.add(crest)
    for path in paths:
        scale = path.scale
        taken = claims.taken(path.points, WIDTH_PER_SIZE * scale.size) | _along_edge(path)
        for start, stop in stretches(~taken):
            if stop - start < _LEAST_STRIDES:
                continue
            points = _best_stretch(path.points[start:stop])
            evidence = float(points[:, GAIN].sum())
            if len(points) < _LEAST_STRIDES or evidence < threshold:
                continue
            xy = points[:, :2]
            if not whole or median(originals[scale.size].across(xy, tangents(xy))) > PRICE:
                crests.append((_as_crest(points, scale, scales), evidence))
                claims.add(crests[-1][0])
    return crests
