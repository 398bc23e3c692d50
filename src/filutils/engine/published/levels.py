"""Reconstruction level by level (Sect. 2.4.3), on a component tree."""

from __future__ import annotations

import numpy as np

from filutils.engine.published.clusters import find_root, shape_factors
from filutils.engine.scales.grids import as_image
from filutils.runtime.kernels import kernel

LEVEL_FACTOR = 1.05  # from one brightness level to the next


@kernel
def _tree(
    pixels: np.ndarray, levels: np.ndarray, rank: np.ndarray, columns: int, area: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join pixels from the top level down. A node is a cluster at a level where it grew.

    Nodes are named by one of their own pixels. Returns each pixel's node, and each node's parent
    and verdict. `rank` gives the place in `pixels` of every pixel of the image.
    """
    count = pixels.size
    forest, owner = np.empty(count, np.int32), np.empty(count, np.int32)
    node, parent = np.empty(count, np.int32), np.empty(count, np.int32)
    kept = np.zeros(count, np.bool_)
    latest = np.empty(count, np.int32)  # a root's newest node
    ended = np.empty(count, np.int32)  # nodes that await a parent on this level
    # Few pixels start a cluster, so the sums are stored by cluster and grown as needed.
    sums, clusters = np.empty((1024, 6)), 0
    start = 0
    while start < count:
        stop, waiting = start, 0
        while stop < count and levels[stop] == levels[start]:
            y, x = divmod(pixels[stop], columns)
            root = -1
            for side in range(4):
                other = pixels[stop] + (-1, 1, -columns, columns)[side]
                outside = (side == 0 and x == 0) or (side == 1 and x == columns - 1)
                if outside or other < 0 or other >= rank.size or rank[other] >= stop:
                    continue
                found = find_root(forest, rank[other])
                if latest[found] >= 0:
                    ended[waiting], latest[found] = latest[found], -1
                    waiting += 1
                if root < 0:
                    root = found
                elif found != root:
                    root, found = min(root, found), max(root, found)
                    forest[found] = root
                    for k in range(6):
                        sums[owner[root], k] += sums[owner[found], k]
            if root < 0:
                if clusters == len(sums):
                    sums = np.concatenate((sums, sums))
                root, owner[stop], latest[stop] = stop, clusters, -1
                sums[clusters] = 0
                clusters += 1
            forest[stop] = root
            for k in range(6):
                sums[owner[root], k] += (1, x, y, x * x, x * y, y * y)[k]
            stop += 1
        for i in range(start, stop):
            root = find_root(forest, i)
            if latest[root] < 0:
                latest[root], parent[i] = i, -1
                kept[i] = sums[owner[root], 0] >= area * shape_factors(sums[owner[root]])[1]
            node[i] = latest[root]
        for k in range(waiting):
            parent[ended[k]] = latest[find_root(forest, ended[k])]
        start = stop
    return node, parent, kept


@kernel
def _accumulate(
    values: np.ndarray,
    levels: np.ndarray,
    heights: np.ndarray,
    node: np.ndarray,
    parent: np.ndarray,
    kept: np.ndarray,
) -> np.ndarray:
    floor, out = np.empty(values.size, np.float32), np.empty(values.size, np.float32)
    for i in range(values.size - 1, -1, -1):
        if node[i] == i:  # what is kept up to the top of this node's level
            below = parent[i]
            bottom = heights[levels[below] + 1] if below >= 0 else heights[0]
            floor[i] = floor[below] if below >= 0 else heights[0]
            floor[i] += kept[i] * (heights[levels[i] + 1] - bottom)
    for i in range(values.size):
        out[i] = floor[node[i]] - kept[node[i]] * (heights[levels[i] + 1] - values[i])
    return out


def reconstruct_levels(
    scale: np.ndarray, mask: np.ndarray, threshold: float, area: float
) -> np.ndarray:
    """Rebuild the filaments of one scale without the sources on top of them (Eqs. 6 and 7).

    The scale is cut into levels 5% apart, and each slice loses its small, round clusters.

    Parameters
    ----------
    scale : ndarray
        A single scale; negate it for the negative part (Eqs. 8 and 9).
    mask : ndarray of bool
        From `filament_mask`.
    threshold : float
        The base level, in the unit of `scale`.
    area : float
        From `least_area`, with the scale's size limited to 1.8 beams.

    Returns
    -------
    ndarray
        float32 in the unit of `scale`; zero outside `mask`.

    References
    ----------
    Men'shchikov (2013), A&A 560, A63, Sect. 2.4.3.
    """
    out = np.zeros(scale.shape, np.float32)
    pixels = np.flatnonzero(mask)
    if not pixels.size:
        return out
    values = as_image(scale).ravel()[pixels]
    levels = np.maximum(np.log(values / threshold) / np.log(LEVEL_FACTOR), 0).astype(np.int16)
    order = np.argsort(-levels, kind="stable")
    pixels, levels, values = pixels[order], levels[order], values[order]
    rank = np.full(scale.size, pixels.size, np.int32)
    rank[pixels] = np.arange(pixels.size, dtype=np.int32)
    heights = threshold * LEVEL_FACTOR ** np.arange(levels[0] + 2)
    tree = _tree(pixels, levels, rank, scale.shape[1], float(area))
    out.ravel()[pixels] = _accumulate(values, levels, heights, *tree)
    return out
