"""All crests of a map in flat arrays, with their widths and directions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.lines import Lines
from filutils.engine.scales.grids import nearest_pixels
from filutils.runtime.kernels import kernel
from filutils.runtime.threads import in_parts


@kernel
def _running_mean(
    start: int,
    stop: int,
    values: np.ndarray,
    weight: np.ndarray,
    reach: np.ndarray,
    starts: np.ndarray,
    rings: np.ndarray,
    out: np.ndarray,
) -> None:
    for crest in range(start, stop):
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


def lines_of(crests: Sequence[Crest]) -> Lines:
    """Return the points of crests, end to end."""
    return Lines.joined([crest.xy for crest in crests], [crest.closed for crest in crests])


def moved_to(crests: Sequence[Crest], lines: Lines) -> list[Crest]:
    """Return the crests with the points of `lines`."""
    return [replace(crest, xy=xy) for crest, xy in zip(crests, lines.split(), strict=True)]


@dataclass(frozen=True, eq=False)
class Curves(Lines):
    """Evenly sampled crests, end to end. Sizes are pixels.

    `tangent` and `along` have one row per point; `length`, `width` and `margin` one per crest.
    """

    tangent: np.ndarray
    along: np.ndarray
    length: np.ndarray
    width: np.ndarray
    margin: np.ndarray

    @classmethod
    def of(cls, crests: list[Crest]) -> Curves:
        """Gather crests whose points are evenly spaced."""
        lines, width = lines_of(crests), np.array([crest.width for crest in crests], float)
        # Cuts stay parallel only if the direction ignores wiggles smaller than the width.
        tangent = lines.blurred(width / 2).tangents()
        margin = np.array([crest.margin for crest in crests], float)
        return cls(lines.xy, lines.starts, lines.closed, tangent, *lines.distances(), width, margin)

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
        return (self.length / (self.counts - ~self.closed))[self.owner]

    def running_mean(self, values: np.ndarray, weight: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """Return the weighted mean of `values` along the crests, in a bell of `sigma` pixels."""
        reach, out = 3 * sigma / self.spacing, np.empty(len(values))
        given = np.ascontiguousarray(values), weight, reach, self.starts, self.closed
        in_parts(_running_mean, len(self), *given, out, least=8)
        return out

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
