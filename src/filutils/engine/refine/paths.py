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
_ROWS = 160  # of a strip that is searched at a time


@dataclass(frozen=True, eq=False)
class Paths:
    """The `evidence` of the best path through each pixel, in sigma, and its `direction`.

    That is two planes, the cos and sin of twice the angle, shortened where paths disagree.
    """

    evidence: np.ndarray
    direction: np.ndarray


@kernel
def _gains(planes: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    gains = np.empty((_DIRECTIONS, *penalty.shape), np.float32)
    floor, knee, cap = np.float32(_FLOOR), np.float32(_KNEE), np.float32(_CAP)
    for k in range(_DIRECTIONS):
        twice = (2 * k + 1) * math.pi / _DIRECTIONS  # no direction runs along the grid
        cos, sin = np.float32(math.cos(twice)), np.float32(math.sin(twice))
        for y in range(len(penalty)):
            mean, plus, cross = planes[0, y], planes[1, y], planes[2, y]
            cost, row = penalty[y], gains[k, y]
            for x in range(row.size):
                z = mean[x] - cos * plus[x] - sin * cross[x]
                row[x] = min(max(z, floor), np.float32(0.5) * (z + knee), cap) - cost[x]
    return gains


@inner
def _enter(gain: np.ndarray, later: np.ndarray, inside: np.ndarray, out: np.ndarray) -> None:
    for x in range(len(out)):
        out[x] = (gain[x] + later[x]) * inside[x]


@kernel
def _lengthen(
    gains: np.ndarray, onward: np.ndarray, inside: np.ndarray, stride: float, count: int
) -> None:
    """Add `count` strides to `onward`: what the best path earns after each pixel and heading.

    A plane is one long row, in which pixels that are not `inside` part the image's rows.
    """
    headings, size, columns = len(onward), inside.size, inside.shape[1]
    pad, mask = (int(stride) + 2) * (columns + 1), inside.ravel()
    best = np.zeros(size + 2 * pad, np.float32)
    # Only the planes of neighbouring headings are kept, so that they stay in the cache.
    near, first = np.empty((5, size), np.float32), np.empty((2, size), np.float32)
    slight, sharp = np.float32(_TURNS[0]), np.float32(_TURNS[1])
    for _ in range(count):
        for k in range(-2, 2):
            _enter(gains[k], onward[k], mask, near[k % 5] if k < 0 else first[k])
        for k in range(headings):
            if k + 2 < headings:
                _enter(gains[(k + 2) % _DIRECTIONS], onward[k + 2], mask, near[(k + 2) % 5])
            a, b, c, d, e = [
                first[j % headings] if j % headings < 2 else near[j % 5]
                for j in range(k - 2, k + 3)
            ]
            row = best[pad:]
            for x in range(size):
                row[x] = max(c[x], max(b[x], d[x]) - slight, max(a[x], e[x]) - sharp)
            angle = (k + 0.5) * math.pi / _DIRECTIONS
            dx, dy = stride * math.cos(angle), stride * math.sin(angle)
            at = pad + math.floor(dy) * columns + math.floor(dx)
            a, b, c, d = best[at:], best[at + 1 :], best[at + columns :], best[at + columns + 1 :]
            u, v, row = np.float32(dx % 1), np.float32(dy % 1), onward[k]
            for x in range(size):
                low, high = a[x] + u * (b[x] - a[x]), c[x] + u * (d[x] - c[x])
                row[x] = max(low + v * (high - low), np.float32(0))


@kernel
def _best(gains: np.ndarray, onward: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Return the evidence, and the two planes of the direction."""
    out = np.zeros((3, *gains.shape[1:]), np.float32)
    total = np.empty(gains.shape[2], np.float32)
    zero, one = np.float32(0), np.float32(1)
    for y in range(gains.shape[1]):
        evidence, plus, cross = out[0, y], out[1, y], out[2, y]
        for x in range(total.size):
            total[x] = 1e-9
        for k in range(_DIRECTIONS):
            twice = (2 * k + 1) * math.pi / _DIRECTIONS
            cos, sin = np.float32(math.cos(twice)), np.float32(math.sin(twice))
            own, ahead, back, on = (
                gains[k, y],
                onward[k, y],
                onward[k + _DIRECTIONS, y],
                within[k, y],
            )
            for x in range(total.size):
                earned = max(own[x] + ahead[x] + back[x], zero) * min(max(on[x], zero), one)
                evidence[x] = max(evidence[x], earned)
                vote = (earned * earned) ** 2
                plus[x] += vote * cos
                cross[x] += vote * sin
                total[x] += vote
        for x in range(total.size):
            plus[x] /= total[x]
            cross[x] /= total[x]
    return out


def _search(planes: np.ndarray, penalty: np.ndarray, stride: float) -> np.ndarray:
    gap = (0, 0), (0, int(stride) + 2)
    inside = np.pad(np.ones_like(penalty), gap)
    gains = _gains(np.pad(planes, ((0, 0), *gap)), np.pad(penalty, gap))
    onward = np.zeros((2 * _DIRECTIONS, *inside.shape), np.float32)
    rows = gains.reshape(_DIRECTIONS, -1), onward.reshape(2 * _DIRECTIONS, -1)
    _lengthen(*rows, inside, stride, _NEAR)
    within = np.minimum(onward[:_DIRECTIONS], onward[_DIRECTIONS:])
    within += gains
    _lengthen(*rows, inside, stride, _HORIZON - _NEAR)
    return _best(gains, onward, within)[..., : penalty.shape[1]]


def best_paths(planes: np.ndarray, penalty: np.ndarray, stride: float) -> Paths:
    """Return the best paths, on the grid of the arguments.

    `planes` are those of `scales.curvature` in sigma, `penalty` is that of a stride in
    sigma, and `stride` its length in pixels.
    """
    shape = penalty.shape
    grid = tuple(max(round(side * _SAMPLES / stride), 4) for side in shape)
    planes, penalty = (
        np.array([resample(p, grid) for p in planes]),
        resample(penalty, grid, "linear"),
    )
    stride *= grid[0] / shape[0]
    reach = _HORIZON * math.ceil(stride)

    def strip(rows: np.ndarray) -> np.ndarray:
        start = max(rows[0] - reach, 0)
        window = slice(start, rows[-1] + 1 + reach)
        return _search(planes[:, window], penalty[window], stride)[:, rows - start]

    strips = np.array_split(np.arange(grid[0]), math.ceil(grid[0] / _ROWS))
    found = [resample(plane, shape, "linear") for plane in np.hstack(each(strip, strips))]
    return Paths(found[0], np.array(found[1:]))
