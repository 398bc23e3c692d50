"""Keeping two crests from following one ridge."""

from __future__ import annotations

import numpy as np

from filutils.filaments.crest import Crest
from filutils.filaments.polyline import respace, tangents
from filutils.runtime import kernel

_PARALLEL = np.cos(0.55)


@kernel
def _alongside(
    xy: np.ndarray,
    directions: np.ndarray,
    width: float,
    others: np.ndarray,
    boxes: np.ndarray,
    reach: float,
) -> np.ndarray:
    """A row of `boxes` has a crest's rows in `others`, its bounds with a margin, its width."""
    out = np.zeros(len(xy), np.bool_)
    left, right = xy[:, 0].min() - width, xy[:, 0].max() + width
    bottom, top = xy[:, 1].min() - width, xy[:, 1].max() + width
    for box in boxes:
        if box[2] > right or box[4] < left or box[3] > top or box[5] < bottom:
            continue
        limit = (reach * max(0.7 * max(width, box[6]), 0.9 * min(width, box[6]))) ** 2
        for i in range(len(xy)):
            for other in others[int(box[0]) : int(box[1])]:
                near = (other[0] - xy[i, 0]) ** 2 + (other[1] - xy[i, 1]) ** 2 < limit
                aligned = abs(directions[i, 0] * other[2] + directions[i, 1] * other[3]) > _PARALLEL
                out[i] |= near and aligned
    return out


class Claims:
    """The ground that accepted crests cover."""

    def __init__(self) -> None:
        self._points, self._boxes = np.empty((4096, 4)), np.empty((0, 7))
        self._count = 0

    def add(self, crest: Crest) -> None:
        """Claim the ground along a crest."""
        xy = respace(crest.xy, crest.width / 2, crest.closed)
        start, self._count = self._count, self._count + len(xy)
        if self._count > len(self._points):
            self._points = np.resize(self._points, (2 * self._count, 4))
        rows = self._points[start : self._count]
        rows[:, :2], rows[:, 2:] = xy, tangents(xy)
        bounds = *(xy.min(0) - crest.width), *(xy.max(0) + crest.width)
        self._boxes = np.concatenate([self._boxes, [[start, self._count, *bounds, crest.width]]])

    def taken(self, xy: np.ndarray, width: float, reach: float = 1.0) -> np.ndarray:
        """Return which points of a curve run along a claimed crest, within about `reach` widths."""
        xy = np.ascontiguousarray(xy[:, :2])
        return _alongside(xy, tangents(xy), float(width), self._points, self._boxes, reach)


def stretches(chosen: np.ndarray) -> np.ndarray:
    """Return the start and stop of each run of True."""
    padded = np.concatenate([[False], chosen, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)
