"""One set of crests from the paths of all scales."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filutils.filaments.crest import Crest
from filutils.refine.curves import median, respace, smooth_curve, tangents
from filutils.refine.follow import PRICE, follow, seeds
from filutils.refine.ridges import WIDTH_PER_SIZE, RidgeScale
from filutils.runtime import each, kernel

_LEAST_STRIDES = 5
_PARALLEL = np.cos(0.55)
_CELL = 2.0  # beams: side of the cells that list the crest points near them


@dataclass(eq=False)
class _Path:
    points: np.ndarray  # x, y, direction, strength, gain
    stride: float
    width: float

    @property
    def rank(self) -> float:
        return float(self.points[:, 4].sum() * self.stride ** K[5])


K = np.array([1.05, 0.12, 2.8, 0.5, 4.0, 0.2, 1, 1.0])


def _paths(scale: RidgeScale, threshold: float) -> list[_Path]:
    stride = scale.stride / scale.step.mean()
    starts = seeds(scale.planes, stride)
    points, owners = follow(
        scale.planes, scale.share, starts[np.argsort(-starts[:, 3])], stride, threshold, K
    )
    points[:, :2] = (points[:, :2] + 0.5) * scale.step - 0.5
    pieces = np.split(points, np.flatnonzero(np.diff(owners)) + 1) if len(points) else []
    return [_Path(piece, scale.stride, WIDTH_PER_SIZE * scale.size) for piece in pieces]


def _trim(points: np.ndarray, threshold: float) -> np.ndarray:
    """Cut off weak tails: past the sudden end of a bright ridge, a path picks up chance."""
    for _ in range(2):
        strength, count = points[:, 3], np.arange(1, len(points) + 1)
        tail, evidence = np.cumsum(strength) / count, np.cumsum(points[:, 4])
        for cut in range(min(len(points) - 5, int(np.argmax(evidence > 0.7 * threshold))), 0, -1):
            if tail[cut - 1] < 0.3 * np.median(strength[cut : cut + 5]) > strength[cut - 1]:
                points = points[cut:]
                break
        points = points[::-1]
    return points


def _best_stretch(points: np.ndarray) -> np.ndarray:
    evidence = np.concatenate([[0], np.cumsum(points[:, 4])])
    stop = int(np.argmax(evidence - np.minimum.accumulate(evidence)))
    return points[int(np.argmin(evidence[: stop + 1])) : stop]


@kernel
def _alongside(
    points: np.ndarray, width: float, others: np.ndarray, boxes: np.ndarray, share: float
) -> np.ndarray:
    """Return which points lie along one of the crests in `others`: x, y, direction, width.

    Each row of `boxes` has one crest's first and last-plus-one row, and its bounds with a margin.
    """
    out = np.zeros(len(points), np.bool_)
    left, right = points[:, 0].min() - width, points[:, 0].max() + width
    bottom, top = points[:, 1].min() - width, points[:, 1].max() + width
    for box in boxes:
        if box[2] > right or box[4] < left or box[3] > top or box[5] < bottom:
            continue
        for i in range(len(points)):
            cos, sin = np.cos(points[i, 2]), np.sin(points[i, 2])
            for other in others[int(box[0]) : int(box[1])]:
                reach = max(share * max(width, other[4]), 0.9 * min(width, other[4]))
                near = (other[0] - points[i, 0]) ** 2 + (other[1] - points[i, 1]) ** 2 < reach**2
                out[i] |= near and abs(cos * other[2] + sin * other[3]) > _PARALLEL
    return out


class _Claims:
    """The ground that accepted crests cover."""

    def __init__(self) -> None:
        self.points, self.boxes = np.empty((4096, 5)), np.empty((0, 6))
        self.count = 0

    def add(self, crest: Crest) -> None:
        xy = respace(crest.xy, crest.width / 2, crest.closed)
        start, self.count = self.count, self.count + len(xy)
        if self.count > len(self.points):
            self.points = np.resize(self.points, (2 * self.count, 5))
        rows = self.points[start : self.count]
        rows[:, :2], rows[:, 2:4], rows[:, 4] = xy, tangents(xy), crest.width
        box = [start, self.count, *(xy.min(0) - crest.width), *(xy.max(0) + crest.width)]
        self.boxes = np.vstack([self.boxes, box])

    def free_stretches(self, path: _Path, share: float) -> list[np.ndarray]:
        points = np.ascontiguousarray(path.points)
        covered = _alongside(points, path.width, self.points, self.boxes, share)
        edges = np.flatnonzero(np.diff(np.concatenate([[1], covered, [1]])))
        return [points[a:b] for a, b in zip(edges[::2], edges[1::2], strict=True)]


def _seen_width(xy: np.ndarray, path: _Path, scales: Sequence[RidgeScale]) -> float:
    """Return the width that goes with the scale on which a crest stands out most."""
    near = [scale for scale in scales if 0.9 < WIDTH_PER_SIZE * scale.size / path.width < 3.5]
    directions = tangents(xy)
    strength = np.array([max(median(scale.across(xy, directions)), 1e-3) for scale in near])
    weight = (strength / strength.max()) ** 8
    return WIDTH_PER_SIZE * np.exp(weight @ np.log([scale.size for scale in near]) / weight.sum())


def _as_crest(points: np.ndarray, path: _Path, scales: Sequence[RidgeScale]) -> Crest:
    xy = points[:, :2]
    closed = False
    if len(xy) > 8:
        gaps = np.hypot(*(xy[-4:, None] - xy[None, :4]).transpose(2, 0, 1))
        end, start = np.unravel_index(np.argmin(gaps), gaps.shape)
        same_way = np.cos(2 * (points[end - 4, 2] - points[start, 2])) > 0
        if len(xy) > 11 and same_way and gaps[end, start] < 2.2 * path.stride:
            xy, closed = xy[start : len(xy) - 4 + end], True
    smooth = smooth_curve(xy, path.stride / 3, 3 * path.stride, closed)
    return Crest(smooth, _seen_width(xy, path, scales), closed)


def trace_crests(
    scales: Sequence[RidgeScale],
    threshold: float,
    known: Sequence[Crest] = (),
    whole: Sequence[RidgeScale] = (),
) -> list[Crest]:
    """Return the crests that have `threshold` of evidence, each from its best scale.

    Nothing is returned along the `known` crests. If `scales` are those of a residual, a crest
    must also be a ridge in those of the `whole` map, or it is an error of what was subtracted.
    """
    paths = [path for found in each(lambda s: _paths(s, threshold), scales) for path in found]
    for path in paths:
        path.points = _trim(path.points, threshold) if K[6] else path.points
    claims, crests = _Claims(), []
    for crest in known:
        claims.add(crest)
    for path in sorted(paths, key=lambda path: -path.rank):
        for stretch in claims.free_stretches(path, 0.7):
            points = _best_stretch(stretch)
            if len(points) >= _LEAST_STRIDES and points[:, 4].sum() >= threshold:
                crest = _as_crest(points, path, scales)
                same = [scale for scale in whole if scale.stride == path.stride]
                if not same or median(same[0].across(crest.xy, tangents(crest.xy))) > PRICE:
                    crests.append(crest)
                    claims.add(crest)
    return crests
