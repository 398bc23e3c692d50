"""Carrying crests on to the crests that they run into, or to where their ridges end.

A ridge has no top of its own on the flank of a brighter one, nor where several meet.
"""

from __future__ import annotations

import numpy as np

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.curves import lines_of, moved_to
from filutils.engine.filaments.lines import Lines, least_of
from filutils.engine.filaments.polyline import PROBES, left_of, unit
from filutils.engine.refine.judging import RidgeMaps
from filutils.engine.scales.grids import on_map, sample

# A link straight ahead may be as long as the two crests' widths together. Where the map stays as
# high as the crest, as toward a hub, it may be this many times as long.
_UPHILL = 1.65
_DIP = 0.15  # share of the crest's height by which the map may dip along a link
_RIM = 2.5  # widths from a ridge's end or the map's, within which the field loses a crest
_ONWARD = 0.75  # share of its height at which a ridge ends


def _links(
    lines: Lines,
    width: np.ndarray,
    heading: np.ndarray,
    top: np.ndarray,
    height: np.ndarray,
    maps: RidgeMaps,
) -> dict[int, int]:
    """Return the open curves whose last points run into another, each with the point that it meets.

    The unit `heading`, and `top` and `height` as in `RidgeMaps.above`, are of the last stretches.
    """
    last = lines.xy[lines.ends[1]]
    end, point = lines.near(last, 3 * _UPHILL * width)
    end, point = np.array([end, point])[:, (lines.owner[point] != end) & ~lines.closed[end]]
    offset = lines.xy[point] - last[end]
    distance = np.hypot(*offset.T) + 1e-9
    cos = (offset * heading[end]).sum(1) / distance
    cost = distance * (3 - 2 * cos) / (width[end] + maps.field.at(lines.xy).width[point])
    levels = sample(maps.image, np.linspace(last[end], lines.xy[point], PROBES))
    dip, fall = np.minimum([levels[0], top[end]], levels[-1]) - levels.min(0)
    usable = (cos > 0) & (dip <= _DIP * height[end]) & (cost < np.where(fall > 0, 1, _UPHILL))
    touching = distance < maps.beam
    usable, cost = np.flatnonzero(usable | touching), np.where(touching, -1 / distance, cost)
    best = usable[least_of(cost[usable], end[usable])]
    return dict(zip(end[best].tolist(), point[best].tolist(), strict=True))


def _ahead(lines: Lines, width: np.ndarray, maps: RidgeMaps) -> list[np.ndarray]:
    """Return the curves, carried on beyond their last points."""
    parts = lines.split()
    # The tip may be past the ridge's end.
    bodies = [xy[: max(len(xy) - int(own / 2), 3)] for xy, own in zip(parts, width, strict=True)]
    tips = Lines.joined([xy[-1 - int(2 * own) :] for xy, own in zip(bodies, width, strict=True)])
    back, tip = tips.xy[tips.ends]
    heading, steps = unit(tip - back), np.arange(1, _RIM * width.max())
    side = width[:, None] * left_of(heading)
    top, height = (tips.total(x) / tips.counts for x in maps.above(tips.xy, side[tips.owner]))

    straight = tip[:, None] + steps[:, None] * heading[:, None]
    going = maps.above(straight, side[:, None])[1] > _ONWARD * abs(height)[:, None]
    going &= on_map(straight.reshape(-1, 2), maps.valid).reshape(going.shape)
    # A ridge that goes on for longer than the rim has not ended here.
    stops = (~going & (steps < _RIM * width[:, None])).argmax(1)

    links = _links(lines, width, heading, top, height, maps)
    for index in np.flatnonzero(~lines.closed).tolist():
        if index not in links:
            parts[index] = np.vstack([bodies[index], straight[index, : stops[index]]])
            continue
        host = lines.owner[links[index]]
        # Of two ends that face each other, only the first makes the link.
        mutual = host < index and host in links and lines.owner[links[host]] == index
        if not (mutual and links[index] + width[host] > lines.ends[1, host]):
            parts[index] = np.vstack([parts[index], lines.xy[links[index]]])
    return parts


def carried_on(crests: list[Crest], maps: RidgeMaps) -> list[Crest]:
    """Carry each end on to the crest that it runs into, or else to where its ridge ends."""
    lines, width = lines_of(crests), np.array([crest.width for crest in crests])
    for _ in range(2):
        parts = [xy[::-1] for xy in _ahead(lines, width, maps)]
        lines = Lines.joined(parts, lines.closed).resampled()
    return moved_to(crests, lines)
