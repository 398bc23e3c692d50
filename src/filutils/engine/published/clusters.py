"""Telling filaments from other clusters of pixels by area and shape (Sect. 2.4.2)."""

from __future__ import annotations

import math

import numpy as np

from filutils.engine.scales.grids import as_image
from filutils.runtime.kernels import inner, kernel

# The share of the strict shape factor that the printed one has at least: a filament stretches a
# source's top, which Eq. 5 as printed would then keep.
_LEAST_FACTOR = 0.14
_BRIGHT = 3.0  # times the base level, above which a cluster is not the noise's


def least_area(beam: float, size: float, beams: float = 30.0) -> float:
    """Return the least area of a cluster before the shape factor (Eq. 4), in square pixels.

    `beam` and the scale's `size` are FWHM in pixels; `beams` is the area in beams of that scale.

    References
    ----------
    Men'shchikov (2013), A&A 560, A63, Sect. 2.4.2.
    """
    return beams * math.pi * (3 * beam**6 + size**6) ** (1 / 3)


@inner
def shape_factors(sums: np.ndarray) -> tuple[float, float, float]:
    """Return Eq. 5 as printed, that with a lower limit, and with "+ 1" outside the exponential.

    `sums` holds a cluster's sums of 1, x, y, xx, xy and yy.
    """
    n = sums[0]
    x, y = sums[1] / n, sums[2] / n
    # A pixel's own variance, 1/12, keeps a line of pixels from being infinitely thin.
    xx, yy = sums[3] / n - x * x + 1 / 12, sums[5] / n - y * y + 1 / 12
    spread = math.hypot((xx - yy) / 2, sums[4] / n - x * y)
    a = 2 * math.sqrt((xx + yy) / 2 + spread)
    b = 2 * math.sqrt(max((xx + yy) / 2 - spread, 1 / 12))
    relief = a / b * max(math.pi * a * b / n, 1.0)
    barrier = math.exp(20 * (1.2 - a / b))
    printed, strict = barrier * math.e / relief, (barrier + 1) / relief
    return printed, max(printed, _LEAST_FACTOR * strict), strict


@inner
def find_root(parent: np.ndarray, item: int) -> int:
    """Return the representative of `item` in a union-find forest, halving the path."""
    while parent[item] != item:
        parent[item] = parent[parent[item]]
        item = parent[item]
    return item


@inner
def _runs(above: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each row's runs start in the second array, which holds start, stop, ..."""
    rows, columns = above.shape
    changes = 0
    for y in range(rows):
        row, shifted = above[y], above[y, 1:]
        for x in range(columns - 1):
            changes += row[x] != shifted[x]
    edges, first = np.empty(changes + 2 * rows + 2, np.int32), np.zeros(rows + 1, np.int64)
    count = 0
    for y in range(rows):
        row, inside = above[y], False
        for x in range(columns):
            edges[count] = x  # kept only if the count moves on: no branch to mispredict
            count += row[x] != inside
            inside = row[x]
        edges[count] = columns
        count += inside
        first[y + 1] = count // 2
    return first, edges


@kernel
def _keep(above: np.ndarray, bright: np.ndarray, previous: np.ndarray, area: float) -> np.ndarray:
    first, edges = _runs(above)
    parent = np.arange(first[-1]).astype(np.int32)
    for y in range(1, above.shape[0]):
        i, j = first[y - 1], first[y]
        while i < first[y] and j < first[y + 1]:
            if edges[2 * i] < edges[2 * j + 1] and edges[2 * j] < edges[2 * i + 1]:
                a, b = find_root(parent, i), find_root(parent, j)
                parent[max(a, b)] = min(a, b)
            if edges[2 * i + 1] < edges[2 * j + 1]:
                i += 1
            else:
                j += 1
    clusters = 0
    for run in range(parent.size):  # parents come first, so they are numbered already
        if parent[run] == run:
            parent[run] = clusters
            clusters += 1
        else:
            parent[run] = parent[parent[run]]
    sums = np.zeros((clusters, 8))
    for y in range(above.shape[0]):
        for run in range(first[y], first[y + 1]):
            start, stop, c = edges[2 * run], edges[2 * run + 1], parent[run]
            n, x = float(stop - start), (start + stop - 1) / 2
            sums[c, 0] += n
            sums[c, 1] += n * x
            sums[c, 2] += n * y
            sums[c, 3] += n * (x * x + (n * n - 1) / 12)
            sums[c, 4] += n * x * y
            sums[c, 5] += n * y * y
            for column in range(start, stop):
                sums[c, 6] += previous[y, column]
                sums[c, 7] += bright[y, column]
    kept = np.zeros(clusters, np.bool_)
    for c in range(clusters):
        printed, limited, factor = shape_factors(sums[c])
        if 2 * sums[c, 7] >= sums[c, 0]:
            factor = min(factor, limited)
        if 2 * sums[c, 6] >= sums[c, 0]:
            factor = min(factor, printed)
        kept[c] = sums[c, 0] >= area * factor
    mask = np.zeros(above.shape, np.bool_)
    for y in range(above.shape[0]):
        for run in range(first[y], first[y + 1]):
            if kept[parent[run]]:
                mask[y, edges[2 * run] : edges[2 * run + 1]] = True
    return mask


def filament_mask(
    scale: np.ndarray, threshold: float, area: float, previous: np.ndarray | None = None
) -> np.ndarray:
    """Keep the clusters above a threshold that are large and elongated enough to be filaments.

    Eq. 5 as printed lets noise through, so a cluster must pass it with the "+ 1" outside the
    exponential. The printed form is enough for one that cannot be noise: half of it lies inside the
    `previous` mask, or above three times the threshold.

    Parameters
    ----------
    scale : ndarray
        A single scale; negate it for the negative part.
    threshold : float
        The base level, in the unit of `scale`.
    area : float
        From `least_area`, in square pixels.
    previous : ndarray of bool, optional
        The mask of the next smaller scale.

    Returns
    -------
    ndarray of bool

    References
    ----------
    Men'shchikov (2013), A&A 560, A63, Sect. 2.4.2.
    """
    above, bright = (as_image(scale) > level * threshold for level in (1, _BRIGHT))
    before = np.zeros_like(above) if previous is None else np.ascontiguousarray(previous)
    return _keep(above, bright, before, float(area))
