"""Visiting an image in small windows, so that it may stay on disk while it is measured."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

Box = tuple[slice, slice]

SIDE = 256  # pixels that the points of one window may span
_STRIP_PIXELS = 2_000_000


def around(xy: np.ndarray, margin: float, shape: tuple[int, ...]) -> tuple[Box, np.ndarray]:
    """Return the part of an image within `margin` of the points, and its first corner (x, y)."""
    size = np.array(shape[::-1])
    low = np.clip(np.floor(xy.min(0) - margin).astype(int), 0, size - 1)
    high = np.clip(np.ceil(xy.max(0) + margin).astype(int) + 1, low + 1, size)
    return np.s_[low[1] : high[1], low[0] : high[0]], low


def close_groups(xy: np.ndarray) -> list[np.ndarray]:
    """Return the indices of the points, in groups that each fit a window."""
    if not len(xy):
        return []
    x, y = ((xy - xy.min(0)) // SIDE).astype(int).T
    cell = y * (x.max() + 1) + x
    order = np.argsort(cell, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(cell[order])) + 1)


def strips(shape: tuple[int, ...]) -> Iterator[Box]:
    """Yield runs of whole rows that together cover an image."""
    step = max(_STRIP_PIXELS // shape[1], 1)
    for start in range(0, shape[0], step):
        yield np.s_[start : min(start + step, shape[0]), 0 : shape[1]]
