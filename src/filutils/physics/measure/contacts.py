"""Where crests meet each other, and which crest is nearest to a source."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from filutils.engine.filaments.curves import Curves


def connected(pairs: np.ndarray, count: int) -> np.ndarray:
    """Return the group of each of `count` items, of which `pairs` belong together."""
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def _touching(curves: Curves, reach: np.ndarray) -> np.ndarray:
    """Return pairs of points of two crests that cross, or of which the second is an end."""
    pairs = curves.tree.query_pairs(0.75, output_type="ndarray")  # points are a pixel apart
    found = [pairs[curves.owner[pairs[:, 0]] != curves.owner[pairs[:, 1]]]]
    ends = np.concatenate([curves.starts[:-1], curves.starts[1:] - 1])
    ends = ends[~curves.closed[curves.owner[ends]]]
    around = curves.tree.query_ball_point(curves.xy[ends], reach.max())
    for end, points in zip(ends, around, strict=True):
        near = np.array(points)
        near = near[curves.owner[near] != curves.owner[end]]
        if len(near):
            distance = np.hypot(*(curves.xy[near] - curves.xy[end]).T)
            order = np.argsort(distance, kind="stable")
            near = near[order][distance[order] <= reach[curves.owner[near[order]]]]
            near = near[np.unique(curves.owner[near], return_index=True)[1]]
            found.append(np.column_stack([near, np.full(len(near), end)]))
    pairs = np.concatenate(found)
    return pairs[np.lexsort(pairs.T[::-1])]


def find_junctions(
    curves: Curves, reach: np.ndarray, beam: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return a row for each filament at a junction.

    A filament that ends within `reach` (per crest, in pixels) of another crest meets it.

    Returns
    -------
    junction, xy, point, ends : ndarray
        The junction's number from 1 and its position, the filament's point nearest to it, and
        whether the filament ends there.
    """
    pairs = _touching(curves, reach) if len(curves) else np.zeros((0, 2), int)
    if not len(pairs):
        return np.zeros(0, int), np.zeros((0, 2)), np.zeros(0, int), np.zeros(0, bool)
    places = curves.xy[pairs[:, 0]]
    close = cKDTree(places).query_pairs(2 * beam, output_type="ndarray")
    # Two crests that end at each other make two contacts, one at each end.
    keys = np.sort(pairs, axis=1) @ [len(curves.xy), 1]
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    close = np.vstack([close, np.column_stack([np.arange(len(pairs)), first[same]])])
    group = connected(close, len(pairs))
    sizes = np.bincount(group)
    centres = np.column_stack([np.bincount(group, axis) / sizes for axis in places.T])
    points, group = pairs.ravel(), np.repeat(group, 2)
    order = np.argsort(np.hypot(*(curves.xy[points] - centres[group]).T), kind="stable")
    rows = group[order] * len(curves) + curves.owner[points[order]]
    chosen = order[np.unique(rows, return_index=True)[1]]
    points, group = points[chosen], group[chosen]
    owner, along = curves.owner[points], curves.along[points]
    ends = (np.minimum(along, curves.length[owner] - along) <= reach[owner]) & ~curves.closed[owner]
    return group + 1, centres[group], points, ends


def find_networks(junction: np.ndarray, crest: np.ndarray, count: int) -> np.ndarray:
    """Return the network of each of `count` crests, from the pairs of a `junction` and a `crest`.

    Networks are numbered from 1 in the order of their first crests.
    """
    links = np.column_stack([crest, count + np.asarray(junction)])
    group = connected(links, links.max(initial=count) + 1)[:count]
    first = np.unique(group, return_index=True)[1][group]
    return np.unique(first, return_inverse=True)[1].astype(np.int32) + 1


def nearest_crests(curves: Curves, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the index of the crest nearest to each position, the distance to it and along it.

    They are -1 and NaN if there is no crest.
    """
    index, distance, along = np.full(len(xy), -1), *np.full((2, len(xy)), np.nan)
    known = np.isfinite(xy).all(1)
    if len(curves) and known.any():
        point = curves.tree.query(xy[known])[1]
        owner, offset = curves.owner[point], xy[known] - curves.xy[point]
        tangent, start = curves.tangent[point], curves.along[point]
        step = (offset * tangent).sum(1).clip(-0.5, 0.5)
        place = (start + step).clip(0, curves.length[owner])
        index[known], along[known] = owner, place
        distance[known] = np.hypot(*(offset - (place - start)[:, None] * tangent).T)
    return index, distance, along
