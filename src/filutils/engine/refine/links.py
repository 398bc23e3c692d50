"""Carrying crests on to the crests that they run into.

A ridge has no top of its own on the flank of a brighter one, nor where several meet.
"""

from __future__ import annotations

import numpy as np

from filutils.engine.filaments.graph import Graph
from filutils.engine.filaments.lines import Lines, least_of
from filutils.engine.filaments.polyline import left_of, unit
from filutils.engine.refine.judging import RidgeMaps
from filutils.engine.scales.grids import sample

# A link straight ahead may be as long as the two crests' widths together. Where the map stays as
# high as the crest, as toward a hub, it may be this many times as long.
_UPHILL = 1.65
_DIP = 0.15  # share of the crest's height by which the map may dip along a link
_PROBES = 12  # points at which the map is looked at along a link


def _dips(
    tips: Lines, side: np.ndarray, end: np.ndarray, links: np.ndarray, maps: RidgeMaps
) -> np.ndarray:
    """Return how far the map dips along `links`, in heights of the crests whose `end` they leave.

    The rows are the dips below the link's own ends, and below the crest's last stretch, `tips`.
    """
    cuts = maps.above(tips.xy, side[tips.owner])
    top, height = (tips.total(values)[end] / tips.counts[end] for values in cuts)
    levels = sample(maps.image, np.linspace(links[:, 0], links[:, 1], _PROBES))
    dips = np.minimum([levels[0], top], levels[-1]) - levels.min(0)
    return dips / np.maximum(height, 1e-12)


def find_links(graph: Graph, maps: RidgeMaps) -> list[np.ndarray]:
    """Return a straight line from each free end to the crest that it runs into, if there is one."""
    free = [ends[0] for ends in graph.ends.values() if len(ends) == 1]
    if not free:
        return []
    field, beam, arms = maps.field, maps.beam, [graph.outward(end) for end in free]
    heads = Lines.joined([xy[: int(3 * beam) + 1] for xy in arms])
    width = heads.quantile(field.at(heads.xy).width)
    tips = Lines.joined([xy[: int(2 * own) + 1] for xy, own in zip(arms, width, strict=True)])
    start, back = tips.xy[tips.ends]
    heading = unit(start - back)

    lines = Lines.joined([branch.xy for branch in graph.branches.values()])
    rows = {key: row for row, key in enumerate(graph.branches)}
    branch, sides = np.transpose([(rows[key], side) for key, side in free])
    along, length = lines.distances()
    end, point = lines.near(start, 3 * _UPHILL * width)
    offset = lines.xy[point] - start[end]
    distance = np.hypot(*offset.T) + 1e-9
    cos = (offset * heading[end]).sum(1) / distance
    cost = distance * (3 - 2 * cos) / (width[end] + field.at(lines.xy).width[point])
    # A crest may run into itself, but only by closing a loop.
    straight = abs(along[point] - (sides * length[branch])[end]) < 3 * distance + beam
    near = (cost < _UPHILL) & (cos > 0) & ~((lines.owner[point] == branch[end]) & straight)
    end, cost = end[near], cost[near]
    links = np.stack([start[end], lines.xy[point[near]]], axis=1)
    dip, fall = _dips(tips, width[:, None] * left_of(heading), end, links, maps)
    usable = (dip <= _DIP) & ((cost < 1) | (fall <= 0))
    return list(links[usable][least_of(cost[usable], end[usable])])
