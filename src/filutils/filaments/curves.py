"""All crests of a map in flat arrays, for kernels and tables."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from filutils.filaments.crest import Crest
from filutils.filaments.polyline import arc_length, blur_along, tangents
from filutils.kernels import kernel
from filutils.scales.grids import nearest_pixels


@kernel
def _running_mean(
    values: np.ndarray, weight: np.ndarray, reach: np.ndarray, starts: np.ndarray, rings: np.ndarray
) -> np.ndarray:
    out = np.empty(values.size)
    for crest in range(rings.size):
        first, count = starts[crest], starts[crest + 1] - starts[crest]
        for i in range(count):
            span = reach[first + i]
            back = min(int(span), count // 2 if rings[crest] else i)
            ahead = min(int(span), (count - 1) // 2 if rings[crest] else count - 1 - i)
            total, norm, unit = 0.0, 1e-30, 1 / span
            for lap in range(-1, 2):  # a ring goes on beyond both its ends
                low, high = max(i - back - lap * count, 0), min(i + ahead + 1 - lap * count, count)
                own, weights = values[first + low :], weight[first + low :]
                offset = float(low + lap * count - i)
                for j in range(high - low):
                    step = (offset + np.int32(j)) * unit
                    share = (1 - step * step) * (1 - step * step) * (1 - step * step) * weights[j]
                    total, norm = total + share * own[j], norm + share
            out[first + i] = total / norm
    return out


@dataclass(frozen=True, eq=False)
class Curves:
    """Evenly sampled crests, end to end. Sizes are pixels.

    `xy`, `tangent`, `along` and `owner` (the crest's index) have one row per point; `length`,
    `width`, `closed` and `margin` one per crest. Crest ``i`` has the points
    ``starts[i]:starts[i + 1]``.
    """

    xy: np.ndarray
    tangent: np.ndarray
    along: np.ndarray
    owner: np.ndarray
    starts: np.ndarray
    length: np.ndarray
    width: np.ndarray
    closed: np.ndarray
    margin: np.ndarray

    @classmethod
    def of(cls, crests: list[Crest]) -> Curves:
        """Gather crests whose points are evenly spaced."""
        counts = np.array([len(crest.xy) for crest in crests], np.int64)
        along = [arc_length(crest.xy) for crest in crests]
        # Cuts stay parallel only if the direction ignores wiggles smaller than the width.
        tangent = [tangents(blur_along(c.xy, c.width / 2, c.closed), c.closed) for c in crests]
        seams = [np.hypot(*(c.xy[0] - c.xy[-1])) * c.closed for c in crests]
        none = np.zeros((0, 2))
        return cls(
            xy=np.concatenate([none, *(crest.xy for crest in crests)]),
            tangent=np.concatenate([none, *tangent]),
            along=np.concatenate([np.zeros(0), *along]),
            owner=np.repeat(np.arange(len(crests)), counts),
            starts=np.concatenate([[0], np.cumsum(counts)]),
            length=np.array([steps[-1] for steps in along], float) + seams,
            width=np.array([crest.width for crest in crests], float),
            closed=np.array([crest.closed for crest in crests], bool),
            margin=np.array([crest.margin for crest in crests], float),
        )

    def __len__(self) -> int:
        return len(self.length)

    def part(self, index: int) -> slice:
        """Return the points of one crest."""
        return slice(self.starts[index], self.starts[index + 1])

    @cached_property
    def tree(self) -> cKDTree:
        """A search tree of all points."""
        return cKDTree(self.xy, balanced_tree=False, compact_nodes=False)

    def every(self, spacing: np.ndarray) -> np.ndarray:
        """Return the indices of points about `spacing` (per crest) apart, and of all ends."""
        step = np.maximum(spacing, 1).astype(int)[self.owner]
        chosen = (np.arange(len(self.xy)) - self.starts[self.owner]) % step == 0
        chosen[self.starts[1:] - 1] = True
        return np.flatnonzero(chosen)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Return each crest's mean of the finite `values` at its points; NaN if it has none."""
        seen = np.isfinite(values)
        total = np.bincount(self.owner[seen], values[seen], len(self))
        count = np.bincount(self.owner[seen], minlength=len(self))
        return total / np.where(count > 0, count, np.nan)

    @cached_property
    def spacing(self) -> np.ndarray:
        """The distance from each point to its neighbour."""
        return (self.length / (np.diff(self.starts) - ~self.closed))[self.owner]

    def running_mean(self, values: np.ndarray, weight: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """Return the weighted mean of `values` along the crests, in a bell of `sigma` pixels."""
        reach = 3 * sigma / self.spacing
        return _running_mean(np.ascontiguousarray(values), weight, reach, self.starts, self.closed)

    def pixels(self, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and column nearest to each point."""
        return nearest_pixels(self.xy, shape)

    def axes(self) -> np.ndarray:
        """Return the direction of each crest's long axis in radians, from +x toward +y."""
        x, y = (values - self.mean(values)[self.owner] for values in self.xy.T)
        return np.arctan2(2 * self.mean(x * y), self.mean(x * x - y * y)) / 2

    def curvature(self) -> np.ndarray:
        """Return each crest's mean turn, to either side, in radians per pixel."""
        heading = self.tangent[:, 0] + 1j * self.tangent[:, 1]
        turn = abs(np.angle(heading[1:] * heading[:-1].conj()))
        inner = self.owner[1:] == self.owner[:-1]
        total = np.bincount(self.owner[1:][inner], turn[inner], len(self))
        return total / np.maximum(self.along[self.starts[1:] - 1], 1e-9)
