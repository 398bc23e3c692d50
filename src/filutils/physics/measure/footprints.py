"""Crests as pixels: the labelled skeleton, the footprints, and shares of the filament image."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from filutils.engine.filaments.curves import Curves
from filutils.physics.measure.cuts import REACH
from filutils.physics.measure.windows import SIDE, Box, around
from filutils.runtime.kernels import inner, kernel
from filutils.runtime.threads import each

FOOTPRINT = 1.5  # radius, in FWHM
_TILE = 128


@inner
def _may_draw(skeleton: np.ndarray, usable: np.ndarray, x: int, y: int) -> bool:
    """Return whether the pixel is free, and would complete no block of 2 x 2."""
    rows, columns = skeleton.shape
    if not (0 <= x < columns and 0 <= y < rows) or skeleton[y, x] or not usable[y, x]:
        return False
    for j in range(y - 1, y + 2, 2):
        for i in range(x - 1, x + 2, 2):
            inside = 0 <= i < columns and 0 <= j < rows
            if inside and skeleton[j, i] and skeleton[j, x] and skeleton[y, i]:
                return False
    return True


@kernel
def _cut_corners(path: np.ndarray, closed: bool) -> tuple[int, int]:
    """Drop the corners of touching pixels (x, y) in place, and return the range that is left."""
    count = 0
    for k in range(len(path) + closed):
        x, y = path[k % len(path), 0], path[k % len(path), 1]
        while count > 1 and max(abs(x - path[count - 2, 0]), abs(y - path[count - 2, 1])) < 2:
            count -= 1
        if k < len(path):
            path[count, 0], path[count, 1] = x, y
            count += 1
    first = 0
    if closed and count > 3:
        dx, dy = path[1, 0] - path[count - 1, 0], path[1, 1] - path[count - 1, 1]
        first = 1 if max(abs(dx), abs(dy)) < 2 else 0
    return first, count


@kernel
def _draw(
    path: np.ndarray, start: int, stop: int, label: int, usable: np.ndarray, skeleton: np.ndarray
) -> int:
    """Draw the pixels ``path[start:stop]`` that are free, and return how many."""
    drawn = 0
    for k in range(start, stop):
        x, y = path[k, 0], path[k, 1]
        if not _may_draw(skeleton, usable, x, y) and 0 < k < len(path) - 1:
            # Diagonals that cross between pixels make a block; a step aside keeps them joined.
            dx, dy = path[k + 1, 0] - x, path[k + 1, 1] - y
            inside = 0 <= x < skeleton.shape[1] and 0 <= y < skeleton.shape[0]
            if inside and dx and dy and usable[y, x] and not skeleton[y, x]:
                x, y = (x + dx, y) if _may_draw(skeleton, usable, x + dx, y) else (x, y + dy)
        if _may_draw(skeleton, usable, x, y):
            skeleton[y, x] = label
            drawn += 1
    return drawn


def draw_crest(
    xy: np.ndarray,
    closed: bool,
    label: int,
    usable: Callable[[Box], np.ndarray],
    skeleton: np.ndarray,
) -> bool:
    """Add a line one pixel wide to `skeleton`, and return whether any pixel was free for it."""
    # With the points between, rounding cannot skip a pixel.
    twice = np.repeat(xy, 2, axis=0)
    fine = ((twice + np.roll(twice, -1, axis=0)) / 2)[: len(twice) - (not closed)]
    path = np.floor(fine + 0.5).astype(np.int64)
    first, count = _cut_corners(path, closed)
    drawn = 0
    for start in range(first, count, SIDE):
        stop = min(start + SIDE, count)
        box, corner = around(path[start:stop], 3, skeleton.shape)
        window = np.array(skeleton[box], np.int32, order="C")
        drawn += _draw(path[:count] - corner, start, stop, label, usable(box), window)
        skeleton[box] = window
    return drawn > 0


@kernel
def _distances(
    chords: np.ndarray, layer: np.ndarray, reach: np.ndarray, squares: np.ndarray
) -> None:
    """Lower ``squares[layer]`` to the squared distance from each chord (x0, y0, x1, y1)."""
    zero, one = np.float32(0), np.float32(1)
    for k in range(len(chords)):
        x0, y0, x1, y1 = chords[k, 0], chords[k, 1], chords[k, 2], chords[k, 3]
        dx, dy, far = x1 - x0, y1 - y0, reach[layer[k]]
        inverse = one / max(dx * dx + dy * dy, np.float32(1e-6))
        left = max(int(min(x0, x1) - far), 0)
        right = max(min(int(max(x0, x1) + far) + 1, squares.shape[2]), left)
        top = max(int(min(y0, y1) - far), 0)
        for row in range(top, min(int(max(y0, y1) + far) + 1, squares.shape[1])):
            line, y, start = squares[layer[k], row, left:right], np.float32(row) - y0, left - x0
            for i in range(len(line)):
                x = np.float32(start) + np.float32(i)
                t = min(max((x * dx + y * dy) * inverse, zero), one)
                line[i] = min(line[i], (x - t * dx) * (x - t * dx) + (y - t * dy) * (y - t * dy))


def _falling(scaled: Any) -> Any:
    """Return a typical filament's brightness over its peak, at squared distances in its FWHM."""
    return 1 / (1 + 1.66 * scaled) ** 2


def _chords(curves: Curves, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return short straight pieces (x0, y0, x1, y1) of the crests, and the crest of each."""
    points = curves.every(width / 2)
    joined = curves.owner[points[1:]] == curves.owner[points[:-1]]
    first, last = points[:-1][joined], points[1:][joined]
    return curves.owner[first], np.hstack([curves.xy[first], curves.xy[last]])


def share_image(
    curves: Curves, width: np.ndarray, peak: np.ndarray, chosen: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """Return the share of each pixel that falls to the `chosen` crests, by their brightness."""
    (owner, chords), weights = _chords(curves, width), np.zeros((2, *shape), np.float32)
    peak = np.fmax(peak / (np.fmax(peak, 0).max() or 1.0), 1e-6)
    for index in range(len(curves)):
        reach = 2 * REACH * width[index : index + 1]  # so far that no step shows where it ends
        box, corner = around(curves.xy[curves.part(index)], reach[0], shape)
        total, own = weights[int(chosen[index])][box], chords[owner == index] - np.tile(corner, 2)
        squares = np.full((1, *total.shape), reach[0] ** 2, np.float32)
        _distances(own.astype(np.float32), np.zeros(len(own), np.intp), reach, squares)
        weight = _falling(squares[0].astype(float) / width[index] ** 2) - _falling(4 * REACH**2)
        total += peak[index] * np.maximum(weight, 0)
    return weights[1] / (weights.sum(0) + np.float32(1e-12))


def draw_footprints(curves: Curves, width: np.ndarray, segments: np.ndarray) -> None:
    """Give each pixel of `segments` that lies in a footprint the nearest crest's number, from 1."""
    (owner, chords), reach = _chords(curves, width), FOOTPRINT * width
    low = np.minimum(chords[:, :2], chords[:, 2:]) - reach[owner, None]
    high = np.maximum(chords[:, :2], chords[:, 2:]) + reach[owner, None]

    def strip(top: int) -> None:
        rows = np.flatnonzero((low[:, 1] < top + _TILE) & (high[:, 1] >= top))
        for left in range(0, segments.shape[1], _TILE):
            near = rows[(low[rows, 0] < left + _TILE) & (high[rows, 0] >= left)]
            if not len(near):
                continue
            crests, layer = np.unique(owner[near], return_inverse=True)
            shape = np.minimum(np.subtract(segments.shape, (top, left)), _TILE)
            squares = np.full((len(crests), *shape), 1e30, np.float32)
            local = (chords[near] - [left, top, left, top]).astype(np.float32)
            _distances(local, layer, reach[crests], squares)
            nearest, least = np.zeros(shape, np.int32), np.full(shape, np.inf, np.float32)
            for crest, square in zip(crests.tolist(), squares, strict=True):
                inside = (square < least) & (square <= np.float32(reach[crest] ** 2))
                nearest[inside], least[inside] = crest + 1, square[inside]
            segments[top : top + _TILE, left : left + _TILE] = nearest

    each(strip, range(0, segments.shape[0], _TILE))
