"""The best path through every place and in every direction at once, by dynamic programming.

Each stride of a path earns the curvature across it, in sigma, less a penalty, and each turn costs.
There are no seeds and nothing is claimed, so the evidence is a continuous function of the map.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from filutils.engine.scales.grids import resample
from filutils.runtime.kernels import inner, kernel
from filutils.runtime.threads import each

_DIRECTIONS = 16  # in half a turn: with fewer, the evidence depends on how the map is turned
_HORIZON = 11  # strides that a path is followed to either side
_NEAR = 3  # strides within which it must earn something on both sides, or it has ended
_TURNS = (0.67, 1.55)  # sigma that it costs to turn by one direction in a stride, and by two
# A stride's sigma counts in full between the first two, and by half up to the last: a core or a
# crack decides no path.
_FLOOR, _KNEE, _CAP = -1.5, 2.5, 3.5
_SAMPLES = 2.6  # per stride
_COLUMNS = 480  # of a strip that is searched at a time
_LANES = 32  # a loop over a multiple of so many values is all in vector instructions
_ANGLES = (np.arange(2 * _DIRECTIONS) + 0.5) * np.pi / _DIRECTIONS  # none runs along the grid
_TWICE = np.array([np.cos(2 * _ANGLES), np.sin(2 * _ANGLES)], np.float32)


@dataclass(frozen=True, eq=False)
class Paths:
    """The `evidence` of the best path through each pixel, in sigma, and its `direction`.

    That is two planes, the cos and sin of twice the angle, shortened where paths disagree.
    """

    evidence: np.ndarray
    direction: np.ndarray


@inner
def _gains(planes: np.ndarray, y: int, gains: np.ndarray) -> None:
    """Fill in what a stride earns in each direction at the pixels of one row."""
    floor, knee, cap = np.float32(_FLOOR), np.float32(_KNEE), np.float32(_CAP)
    mean, plus, cross, cost = planes[0, y], planes[1, y], planes[2, y], planes[3, y]
    for k in range(_DIRECTIONS):
        cos, sin, row = _TWICE[0, k], _TWICE[1, k], gains[k]
        for x in range(row.size):
            z = mean[x] - cos * plus[x] - sin * cross[x]
            row[x] = min(max(z, floor), np.float32(0.5) * (z + knee), cap) - cost[x]


@inner
def _onward(best: np.ndarray, y: int, steps: np.ndarray, onward: np.ndarray) -> None:
    """Fill in, for each heading, what the `best` path earns from one stride ahead of a row."""
    for k in range(len(onward)):
        left, below = math.floor(steps[0, k]), math.floor(steps[1, k])
        u, v, row = np.float32(steps[0, k] - left), np.float32(steps[1, k] - below), onward[k]
        at, near, far = _LANES + k * row.size + left, (y + below) % len(best), (y + below + 1)
        a, c = best[near, at:], best[far % len(best), at:]
        for x in range(row.size):
            low, high = a[x] + u * (a[x + 1] - a[x]), c[x] + u * (c[x + 1] - c[x])
            row[x] = max(low + v * (high - low), np.float32(0))


@inner
def _turn(
    gains: np.ndarray, onward: np.ndarray, inside: np.ndarray, sums: np.ndarray, best: np.ndarray
) -> None:
    """Fill in what the `best` path earns that reaches a row by each heading, and may turn there."""
    size, slight, sharp = inside.size, np.float32(_TURNS[0]), np.float32(_TURNS[1])
    for k in range(len(onward) + 4):
        gain, later, row = (
            gains[(k - 2) % _DIRECTIONS],
            onward[(k - 2) % len(onward)],
            sums[k * size :],
        )
        for x in range(size):
            row[x] = (gain[x] + later[x]) * inside[x]
    a, b, c, d, e = sums, sums[size:], sums[2 * size :], sums[3 * size :], sums[4 * size :]
    for x in range(onward.size):
        best[x] = max(c[x], max(b[x], d[x]) - slight, max(a[x], e[x]) - sharp)


@inner
def _vote(gains: np.ndarray, onward: np.ndarray, within: np.ndarray, out: np.ndarray) -> None:
    """Fill in a row's evidence, the two sums for its direction, and the sum of their weights."""
    evidence, plus, cross, total = out[0], out[1], out[2], out[3]
    zero, one = np.float32(0), np.float32(1)
    for k in range(_DIRECTIONS):
        cos, sin = _TWICE[0, k], _TWICE[1, k]
        own, ahead, back, on = gains[k], onward[k], onward[k + _DIRECTIONS], within[k]
        for x in range(total.size):
            earned = max(own[x] + ahead[x] + back[x], zero) * min(max(on[x], zero), one)
            evidence[x] = max(evidence[x], earned)
            vote = (earned * earned) ** 2
            plus[x] += vote * cos
            cross[x] += vote * sin
            total[x] += vote


@kernel
def _search(planes: np.ndarray, inside: np.ndarray, steps: np.ndarray, lag: int) -> np.ndarray:
    """Return the rows of `_vote`, from the three `planes` of the curvature and one of the penalty.

    Paths of each length are found `lag` rows behind those that are a stride shorter, so only a few
    rows are kept, and stay in the cache. Columns that are not `inside` part one heading's values
    from the next one's.
    """
    rows, columns, headings = planes.shape[1], inside.size, 2 * _DIRECTIONS
    best = np.zeros((_HORIZON + 1, 2 * lag + 1, headings * columns + 2 * _LANES), np.float32)
    within = np.empty(((_HORIZON - _NEAR) * lag + 1, _DIRECTIONS, columns), np.float32)
    gains = np.empty((_DIRECTIONS, columns), np.float32)
    onward = np.empty((headings, columns), np.float32)
    sums, out = (
        np.empty((headings + 4) * columns, np.float32),
        np.zeros((rows, 4, columns), np.float32),
    )
    for front in range(rows + _HORIZON * lag):
        for strides in range(min(front // lag, _HORIZON) + 1):
            y = front - strides * lag
            if y < rows:
                _gains(planes, y, gains)
                _onward(best[strides], y, steps, onward)
            if strides == _HORIZON:
                _vote(gains, onward, within[y % len(within)], out[y])
                break
            longer = best[strides + 1, y % (2 * lag + 1), _LANES:]
            _turn(
                gains, onward, inside if y < rows else np.zeros(columns, np.float32), sums, longer
            )
            for k in range(_DIRECTIONS if strides == _NEAR and y < rows else 0):
                row, own = within[y % len(within), k], gains[k]
                ahead, back = onward[k], onward[k + _DIRECTIONS]
                for x in range(columns):
                    row[x] = min(ahead[x], back[x]) + own[x]
    return out


def best_paths(planes: np.ndarray, penalty: np.ndarray, stride: float) -> Paths:
    """Return the best paths, on the grid of the arguments.

    `planes` are those of `scales.curvature` in sigma, `penalty` is that of a stride in
    sigma, and `stride` its length in pixels.
    """
    shape = penalty.shape
    grid = tuple(max(round(side * _SAMPLES / stride), 4) for side in shape)
    planes = np.array([*(resample(p, grid) for p in planes), resample(penalty, grid, "linear")])
    stride *= grid[0] / shape[0]
    steps, lag = stride * np.array([np.cos(_ANGLES), np.sin(_ANGLES)]), int(stride) + 1

    def strip(columns: np.ndarray) -> np.ndarray:
        start = max(columns[0] - _HORIZON * lag, 0)
        part = planes[..., start : columns[-1] + 1 + _HORIZON * lag]
        count = part.shape[2]
        part = np.pad(part, ((0, 0), (0, 0), (0, lag + -(count + lag) % _LANES)))
        inside = (np.arange(part.shape[2]) < count).astype(np.float32)
        return _search(part, inside, steps, lag)[..., columns[0] - start : columns[-1] + 1 - start]

    strips = np.array_split(np.arange(grid[1]), math.ceil(grid[1] / _COLUMNS))
    evidence, *sums, total = np.dstack(each(strip, strips)).swapaxes(0, 1)
    direction = [resample(plane / (total + np.float32(1e-9)), shape, "linear") for plane in sums]
    return Paths(resample(evidence, shape, "linear"), np.array(direction))
