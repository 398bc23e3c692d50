"""Many curves in flat arrays, so that one call serves them all. Positions are (x, y) in pixels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from filutils.engine.scales.grids import KEPT_SIGMAS
from filutils.runtime.kernels import kernel

_RING, _MIRRORED, _ONWARD = range(3)  # how a series goes on beyond its ends
_RING_SIGMAS = 12  # the fewest around a ring, or blurring would shrink it to a point


@kernel
def _evenly_spaced(
    xy: np.ndarray, along: np.ndarray, starts: np.ndarray, wanted: np.ndarray, spacing: np.ndarray
) -> np.ndarray:
    """Return the rows ``wanted[c]:wanted[c + 1]`` of each curve, ``spacing[c]`` apart along it."""
    out = np.empty((wanted[-1], 2))
    for curve in range(len(spacing)):
        first, last = starts[curve], starts[curve + 1] - 1
        i = first
        for row in range(wanted[curve], wanted[curve + 1]):
            at = (row - wanted[curve]) * spacing[curve]
            while i < last and along[i + 1] <= at:
                i += 1
            j = i + 1 if i < last else first  # a ring's last step leads back
            dx, dy = xy[j, 0] - xy[i, 0], xy[j, 1] - xy[i, 1]
            share = min((at - along[i]) / (math.sqrt(dx * dx + dy * dy) + 1e-100), 1.0)
            out[row, 0], out[row, 1] = xy[i, 0] + share * dx, xy[i, 1] + share * dy
    return out


@kernel
def _along(xy: np.ndarray, starts: np.ndarray) -> np.ndarray:
    along = np.zeros(len(xy))
    for curve in range(len(starts) - 1):
        for i in range(starts[curve] + 1, starts[curve + 1]):
            dx, dy = xy[i, 0] - xy[i - 1, 0], xy[i, 1] - xy[i - 1, 1]
            along[i] = along[i - 1] + math.sqrt(dx * dx + dy * dy)
    return along


@kernel
def _blur(
    values: np.ndarray, starts: np.ndarray, sigmas: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """Return the columns of `values`, smoothed along each curve by a Gaussian.

    scipy's filter gives the same, but takes five times as long on the short series of a crest.
    """
    out = np.empty(values.shape)
    for curve in range(len(sigmas)):
        first, count, end = starts[curve], starts[curve + 1] - starts[curve], ends[curve]
        reach, last = int(KEPT_SIGMAS * sigmas[curve] + 0.5), first + count - 1
        line, weights, norm = np.empty(count + 2 * reach), np.empty(2 * reach + 1), 0.0
        for k in range(len(weights)):
            weights[k] = math.exp(-0.5 * ((k - reach) / sigmas[curve]) ** 2)
            norm += weights[k]
        period = count if end == _RING else max(2 * (count - (end == _ONWARD)), 1)
        for column in range(values.shape[1]):
            for i in range(len(line)):
                laps, k = divmod(i - reach, period)
                back = k >= count
                line[i] = values[first + (period - k - (end == _MIRRORED) if back else k), column]
                if end == _ONWARD:  # turned about its ends, a curve keeps their place and direction
                    tip = values[last, column]
                    line[i] = 2 * tip - line[i] if back else line[i]
                    line[i] += 2 * laps * (tip - values[first, column])
            for i in range(count):
                total, window = 0.0, line[i:]
                for k in range(len(weights)):
                    total += weights[k] * window[k]
                out[first + i, column] = total / norm
    return out


def least_of(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the index of the least value in each group that has one, by rising group."""
    order = np.lexsort((values, groups))
    return order[np.flatnonzero(np.diff(groups[order], prepend=-1))]


def _starts(counts: Any) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


@dataclass(frozen=True, eq=False)
class Lines:
    """Curves end to end. Curve ``i`` has the points ``xy[starts[i] : starts[i + 1]]``.

    `closed` says of each whether its last point leads back to its first. Where a method takes a
    size in pixels, that is one for all curves or one for each.
    """

    xy: np.ndarray
    starts: np.ndarray
    closed: np.ndarray

    @staticmethod
    def joined(parts: Sequence[np.ndarray], closed: Any = False) -> Lines:
        """Gather curves that have at least one point each."""
        xy = np.ascontiguousarray(np.concatenate([np.zeros((0, 2)), *parts]))
        return Lines(xy, _starts([len(part) for part in parts]), np.full(len(parts), closed, bool))

    def __len__(self) -> int:
        return len(self.closed)

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of points of each curve."""
        return np.diff(self.starts)

    @cached_property
    def owner(self) -> np.ndarray:
        """The curve of each point."""
        return np.repeat(np.arange(len(self)), self.counts)

    @cached_property
    def ends(self) -> np.ndarray:
        """Two rows: the index of each curve's first point, and of its last."""
        return np.array([self.starts[:-1], self.starts[1:] - 1])

    @cached_property
    def tree(self) -> cKDTree:
        """A search tree of all points."""
        return cKDTree(self.xy, balanced_tree=False, compact_nodes=False)

    def distances(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each point's distance along its curve, and each curve's length."""
        along, (first, last) = _along(self.xy, self.starts), self.ends
        return along, along[last] + np.hypot(*(self.xy[first] - self.xy[last]).T) * self.closed

    def spans(self) -> np.ndarray:
        """Return each curve's length from its first point to its last, without a ring's seam."""
        return _along(self.xy, self.starts)[self.ends[1]]

    def part(self, index: int) -> slice:
        """Return the points of one curve."""
        return slice(self.starts[index], self.starts[index + 1])

    def split(self, values: np.ndarray | None = None) -> list[np.ndarray]:
        """Return each curve's points, or its rows of `values`."""
        values = self.xy if values is None else values
        return [values[start:stop] for start, stop in pairwise(self.starts.tolist())]

    def at(self, xy: np.ndarray) -> Lines:
        """Return the same curves with their points at other positions."""
        return Lines(np.ascontiguousarray(xy), self.starts, self.closed)

    def near(self, xy: np.ndarray, reach: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs of a position and a point within its `reach`, as two rows of indices."""
        found = self.tree.query_ball_point(xy, reach, return_sorted=False)
        positions = np.repeat(np.arange(len(xy)), [len(points) for points in found])
        return positions, np.fromiter(chain.from_iterable(found), int)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Return each curve's sum of the `values` at its points."""
        return np.bincount(self.owner, values, len(self))

    def quantile(self, values: np.ndarray, share: float = 0.5) -> np.ndarray:
        """Return each curve's quantile of the `values` at its points; by default the median."""
        order, count = values.argsort(), len(values)
        # Two plain sorts, which are five times as fast as one by two keys.
        ordered = values[order[np.sort(self.owner[order] * count + np.arange(count)) % count]]
        rank, part = np.divmod(share * (self.counts - 1), 1)
        low = self.starts[:-1] + rank.astype(int)
        return (1 - part) * ordered[low] + part * ordered[low + (part > 0)]

    def resampled(self, spacing: Any = 1.0) -> Lines:
        """Return the curves with evenly spaced points, at most `spacing` apart."""
        along, length = self.distances()
        steps = np.maximum(np.ceil(length / spacing - 1e-6), np.where(self.closed, 3, 1))
        starts = _starts(steps.astype(int) + ~self.closed)
        xy = _evenly_spaced(self.xy, along, self.starts, starts, length / steps)
        return Lines(xy, starts, self.closed)

    def blur_values(self, values: np.ndarray, sigma: Any) -> np.ndarray:
        """Return the columns of `values`, a row for each point, smoothed along the curves."""
        sigma, ends = np.full(len(self), sigma, float), np.full(len(self), _MIRRORED)
        return _blur(np.ascontiguousarray(values), self.starts, sigma, ends)

    def blurred(self, sigma: Any) -> Lines:
        """Return evenly sampled curves smoothed by a Gaussian, with their ends left in place."""
        sigma = np.minimum(sigma, np.where(self.closed, self.counts / _RING_SIGMAS, np.inf))
        return self.at(_blur(self.xy, self.starts, sigma, np.where(self.closed, _RING, _ONWARD)))

    def smoothed(self, sigma: Any) -> Lines:
        """Return the curves smoothed and resampled, without the shrinking of bends by a blur."""
        even = self.resampled()
        once = even.blurred(sigma).xy
        return even.at(once + even.at(even.xy - once).blurred(sigma).xy).resampled()

    def tangents(self) -> np.ndarray:
        """Return unit vectors along the curves."""
        (first, last), points = self.ends, np.arange(len(self.xy))
        before, after = points - 1, points + 1
        before[first], after[last] = np.where(self.closed, [last, first], [first, last])
        step = self.xy[after] - self.xy[before] + (1e-100, 0)  # a point that repeats heads along x
        return step / np.sqrt(step[:, :1] ** 2 + step[:, 1:] ** 2)
