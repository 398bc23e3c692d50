"""Carrying crests on to the crests that they run into.

A ridge has no top of its own on the flank of a brighter one, nor where several meet.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from filutils.filaments.graph import Graph
from filutils.filaments.polyline import arc_length, left_of, middle
from filutils.refine.judging import Terrain
from filutils.scales.grids import sample

_REACH = 1.1  # the longest link straight ahead, in the sum of the two crests' widths
_ASIDE = 0.45  # the least cosine between a crest and its link
_DIP = 0.15  # share of the crest's height by which the map may dip along a link
_SEARCH = 4.5  # widths within which another crest is looked for
_TWINS = 2.1  # beams by which the ends of two links may differ, if they are one


def _passable(tip: np.ndarray, way: np.ndarray, side: np.ndarray, image: np.ndarray) -> bool:
    """Return whether the map has no valley along `way`, for a crest that ends with `tip`."""
    top, left, right = sample(image, tip + np.array([0, -1, 1])[:, None, None] * side)
    levels = sample(image, way)
    dip = min(levels[0], levels[-1]) - levels.min()
    return bool(dip <= _DIP * max(np.mean(top - (left + right) / 2), 0))


def find_links(graph: Graph, terrain: Terrain) -> list[np.ndarray]:
    """Return a straight line from each free end to the crest that it runs into, if there is one."""
    if not graph.branches:
        return []
    branches, relief, beam = graph.branches, terrain.relief, terrain.beam
    points = np.concatenate([branch.xy for branch in branches.values()])
    owner = np.repeat(list(branches), [len(branch.xy) for branch in branches.values()])
    along = np.concatenate([arc_length(branch.xy) for branch in branches.values()])
    widths, tree, links = relief.at(points).width, KDTree(points), []
    for key, side in (ends[0] for ends in graph.ends.values() if len(ends) == 1):
        xy = graph.outward((key, side))
        width = middle(relief.at(xy[: int(3 * beam) + 1]).width)
        tip = xy[: int(2 * width) + 1]
        heading = (tip[0] - tip[-1]) / (np.hypot(*(tip[0] - tip[-1])) + 1e-9)
        near = np.array(tree.query_ball_point(tip[0], _SEARCH * width))
        offset = points[near] - tip[0]
        distance = np.hypot(*offset.T) + 1e-9
        cos = offset @ heading / distance
        cost = distance * (3 - 2 * cos) / (_REACH * (width + widths[near]))
        # A crest may run into itself, but only by closing a loop.
        back = abs(along[near] - side * branches[key].length)
        cost[(cos < _ASIDE) | ((owner[near] == key) & (back < 3 * distance + beam))] = np.inf
        way = np.linspace(tip[0], points[near[cost.argmin()]], 12)
        if cost.min() < 1 and _passable(tip, way, width * left_of(heading), terrain.image):
            links.append(way[[0, -1]])
    return _without_twins(links, _TWINS * beam)


def _without_twins(links: list[np.ndarray], reach: float) -> list[np.ndarray]:
    """Keep the shorter of two links by which two ends reach each other."""
    if not links:
        return []
    ends = np.array(sorted(links, key=lambda link: arc_length(link)[-1]))
    twins = KDTree(ends.reshape(-1, 4)).query_ball_point(ends[:, ::-1].reshape(-1, 4), reach)
    return [link for i, link in enumerate(ends) if all(j >= i for j in twins[i])]
