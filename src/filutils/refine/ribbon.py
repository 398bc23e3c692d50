"""The model of one filament: a profile carried along a crest, and how it is drawn."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from filutils.filaments.crest import Crest
from filutils.filaments.polyline import arc_length, tangents
from filutils.runtime import kernel

X, Y, HEIGHT, WIDTH = range(4)
PER_WIDTH = 3  # points of a ribbon in one width of its length

# A profile is tabulated at even steps of the square root of the distance, in widths.
_ROOT_STEP = 0.025
RADII = (_ROOT_STEP * np.arange(400)) ** 2
_BLOCK = 8
_SMOOTH_WINGS = 3.0  # widths from the crest, beyond which its bumps no longer show


@dataclass(eq=False)
class Ribbon:
    """One filament in one band.

    Attributes
    ----------
    points : ndarray, shape (n, 4)
        Evenly spaced x and y, the crest's height, and the FWHM in pixels.
    profile : ndarray
        The brightness at `RADII`, in units of the height and the FWHM.
    seen_width : float
        The FWHM that the search suggested. It keeps the fit from spreading over a whole clump.
    evidence : float
        That which the search found for the crest.
    closed : bool
    significance : float
        The mean height over its error.
    lopsided : float
        0 if both sides fall alike, and 1 or more if one does not fall at all.
    step : int, optional
        A point at which the last fit found the height to jump, as from one filament to another.
    """

    points: np.ndarray
    profile: np.ndarray
    seen_width: float
    evidence: float
    closed: bool = False
    significance: float = 0.0
    lopsided: float = 0.0
    step: int | None = None

    @property
    def width(self) -> float:
        """The typical FWHM in pixels."""
        return float(self.points[:, WIDTH].sum()) / len(self.points)

    @property
    def length(self) -> float:
        """In pixels."""
        return float(arc_length(self.points)[-1])

    @property
    def quality(self) -> float:
        """The significance of a stretch two widths long."""
        return self.significance * math.sqrt(2 * self.width / self.length)

    @property
    def crest(self) -> Crest:
        """The line along the top, at the ribbon's own spacing."""
        return Crest(self.points[:, :2], self.width, self.closed)

    def draw(self, image: np.ndarray, factor: float = 1.0) -> None:
        """Add `factor` times the filament to a float32 image."""
        if self.points[:, HEIGHT].any():
            reach = RADII[np.flatnonzero(self.profile)[-1]]
            directions = tangents(self.points, self.closed)
            _draw(image, self.points, directions, self.profile, self.closed, reach, factor)


@kernel
def _nearest(points: np.ndarray, x: float, y: float, index: int, closed: bool) -> int:
    """Walk along the crest from `index` to the point that is locally nearest to (x, y)."""
    count = len(points)
    least = (points[index, X] - x) ** 2 + (points[index, Y] - y) ** 2
    for step in (1, -1):
        while True:
            other = index + step
            if other < 0 or other == count:
                if not closed:
                    break
                other %= count
            distance = (points[other, X] - x) ** 2 + (points[other, Y] - y) ** 2
            if distance >= least:
                break
            index, least = other, distance
    return index


@kernel
def _brightness(cuts: np.ndarray, profile: np.ndarray, i: int, x: float, y: float) -> float:
    dx, dy = x - cuts[i, 0], y - cuts[i, 1]
    along = dx * cuts[i, 2] + dy * cuts[i, 3]
    on_crest = min(max(along, cuts[i, 4]), cuts[i, 5])
    squared = max(dx * dx + dy * dy - on_crest * (2 * along - on_crest), 0.0)
    own = 1 / (1 + squared * cuts[i, 12])
    height = cuts[i, 10] + own * (cuts[i, 6] + cuts[i, 7] * on_crest)
    sharpness = cuts[i, 11] + own * (cuts[i, 8] + cuts[i, 9] * on_crest)
    place = math.sqrt(math.sqrt(squared) * max(sharpness, 0.0)) / _ROOT_STEP
    if place >= profile.size - 1:
        return 0.0
    k = int(place)
    return max(height, 0.0) * (profile[k] + (place - k) * (profile[k + 1] - profile[k]))


@kernel
def _cuts(points: np.ndarray, directions: np.ndarray, closed: bool) -> np.ndarray:
    """Return what `_brightness` needs of each point, worked out once.

    The columns are x, y and direction; the stretch of crest that the point stands for; height and
    inverse width about their means, each with its slope; those means; and the wings' reach.
    """
    count = len(points)
    spacing = math.hypot(points[1, X] - points[0, X], points[1, Y] - points[0, Y])
    height, width = 0.0, 0.0
    for point in points:
        height, width = height + point[HEIGHT] / count, width + point[WIDTH] / count
    cuts = np.empty((count, 13))
    for i in range(count):
        before, after, cut = points[max(i - 1, 0)], points[min(i + 1, count - 1)], cuts[i]
        cut[0], cut[1], cut[2], cut[3] = (
            points[i, X],
            points[i, Y],
            directions[i, 0],
            directions[i, 1],
        )
        cut[4] = -spacing if closed or i > 0 else 0.0
        cut[5] = spacing if closed or i < count - 1 else 0.0
        cut[6], cut[7] = points[i, HEIGHT] - height, (after[HEIGHT] - before[HEIGHT]) / 2 / spacing
        cut[8] = 1 / points[i, WIDTH] - 1 / width
        cut[9] = (1 / after[WIDTH] - 1 / before[WIDTH]) / 2 / spacing
        cut[10], cut[11] = min(height, 3 * points[i, HEIGHT]), 1 / width
        cut[6] += height - cut[10]
        cut[12] = (_SMOOTH_WINGS * width) ** -2
    return cuts


@kernel
def _draw(
    image: np.ndarray,
    points: np.ndarray,
    directions: np.ndarray,
    profile: np.ndarray,
    closed: bool,
    reach: float,
    factor: float,
) -> None:
    """Draw block by block: pixel by pixel near the crest, and from a block's corners far off."""
    cuts = _cuts(points, directions, closed)
    width = 1 / cuts[0, 11]
    margin = 1.3 * reach * width
    left = max(int(points[:, X].min() - margin), 0)
    bottom = max(int(points[:, Y].min() - margin), 0)
    columns = (min(int(points[:, X].max() + margin) + 1, image.shape[1]) - left) // _BLOCK + 2
    rows = (min(int(points[:, Y].max() + margin) + 1, image.shape[0]) - bottom) // _BLOCK + 2
    if rows < 2 or columns < 2:
        return
    nearest, distance = np.empty((rows, columns), np.int64), np.empty((rows, columns))
    corners = np.zeros((rows, columns), np.float32)
    for i in range(rows):
        for j in range(columns):
            x, y = float(left + j * _BLOCK), float(bottom + i * _BLOCK)
            index, least = 0, np.inf
            for k in range(0, len(points), 6):
                squared = (points[k, X] - x) ** 2 + (points[k, Y] - y) ** 2
                if squared < least:
                    index, least = k, squared
            distance[i, j], nearest[i, j] = np.inf, index
            if least < (margin + 2 * _BLOCK + width) ** 2:
                nearest[i, j] = index = _nearest(points, x, y, index, closed)
                distance[i, j] = math.hypot(points[index, X] - x, points[index, Y] - y)
                corners[i, j] = factor * _brightness(cuts, profile, index, x, y)
    for i in range(rows - 1):
        for j in range(columns - 1):
            a, b = i, j
            for k in range(1, 4):
                if distance[i + k // 2, j + k % 2] < distance[a, b]:
                    a, b = i + k // 2, j + k % 2
            if distance[a, b] > margin + _BLOCK:
                continue
            x0, y0 = left + j * _BLOCK, bottom + i * _BLOCK
            far = distance[a, b] > max(2 * width, 3.0 * _BLOCK)
            for y in range(y0, min(y0 + _BLOCK, image.shape[0])):
                row, v = image[y, x0 : x0 + _BLOCK], (y - y0) / _BLOCK
                if far:
                    start = corners[i, j] + v * (corners[i + 1, j] - corners[i, j])
                    stop = corners[i, j + 1] + v * (corners[i + 1, j + 1] - corners[i, j + 1])
                    for x in range(row.size):
                        row[x] += start + x * (stop - start) / _BLOCK
                    continue
                index = nearest[a, b]
                for x in range(row.size):
                    index = _nearest(points, float(x0 + x), float(y), index, closed)
                    row[x] += factor * _brightness(cuts, profile, index, float(x0 + x), float(y))
