"""From the relief to numbered crests. Every yes-or-no decision about a filament is made here."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from filutils.filaments.crest import Crest
from filutils.filaments.graph import Graph
from filutils.filaments.polyline import (
    arc_length,
    blur_along,
    draw_lines,
    left_of,
    middle,
    resample,
    smooth,
    tangents,
)
from filutils.filaments.splitting import split_network
from filutils.refine.judging import Demands, Terrain, judged, trimmed
from filutils.refine.links import find_links
from filutils.scales import grids
from filutils.threads import each

_CANDIDATE = 0.72  # share of the threshold down to which a crest is followed
_LEAST_SIGMA = 1.0  # of the curvature across it
_TOP = 0.27  # beams from the top of a ridge within which a pixel is on it
_STUB = 1.5  # beams: a shorter spur is an artefact of thinning
_SHORTEST = 0.75  # share of the least length, below which what the joining leaves is dropped
_STIFFNESS = (0.3, 1.8)  # widths over which a crest is smoothed: at least, and times 1 / sigma
_RIM = 2.5  # widths from a ridge's end or the map's, within which the relief loses a crest
_ONWARD = 0.75  # share of its height at which a ridge ends
_STRIP = 128  # rows that are searched at a time

Section = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def ridge_tops(terrain: Terrain, least: float) -> np.ndarray:
    """Return the pixels near the top of a ridge whose paths have `least` evidence."""
    relief = terrain.relief
    tops = (relief.evidence() > least) & terrain.valid
    reach = max(_TOP * terrain.beam, 0.9)  # any narrower, and the band would have gaps

    def keep_tops(start: int) -> None:
        strip = tops[start : start + _STRIP]
        rows, columns = np.nonzero(strip)
        curvature, slope = relief.at(np.column_stack([columns, rows + start]))[:2]
        strip[rows, columns] = (curvature > _LEAST_SIGMA) & (abs(slope) < reach * curvature)

    each(keep_tops, range(0, len(tops), _STRIP))
    return tops


def _graph(mask: np.ndarray, terrain: Terrain) -> Graph:
    graph = Graph(mask)
    graph.prune(_STUB * terrain.beam)
    return graph


def _free_ends(crests: list[Crest], reach: float) -> np.ndarray:
    """Return whether each crest's two ends are over `reach` pixels from all other crests."""
    if not crests:
        return np.zeros((0, 2), bool)
    owner = np.repeat(np.arange(len(crests)), [len(crest.xy) for crest in crests])
    tree = KDTree(np.concatenate([crest.xy for crest in crests]))
    near = tree.query_ball_point(np.array([crest.xy[[0, -1]] for crest in crests]), reach)
    return np.array([[(owner[n] == i).all() for n in ends] for i, ends in enumerate(near)])


def _accepted(crests: list[Crest], terrain: Terrain, demands: Demands) -> list[Crest]:
    """Return the crests that stand by themselves, without their tails."""
    settled: dict[Crest, list[bool]] = {}  # those that had no tail, by the ends that were free
    for _ in range(2):  # what a rejected crest touched has a free end the second time
        kept, fresh = [], {}
        for crest, free in zip(crests, _free_ends(crests, terrain.beam).tolist(), strict=True):
            cut = crest if settled.get(crest) == free else trimmed(crest, terrain, demands, free)
            if cut and len(cut.xy) > demands.length * cut.width / 2:
                kept.append(cut)
                if cut is not crest or math.isnan(crest.margin):
                    fresh[cut] = free if cut is crest else []
        new = dict(zip(fresh, judged(list(fresh), terrain, demands), strict=True))
        settled = {new[cut]: free for cut, free in fresh.items()}
        crests = [crest for cut in kept if (crest := new.get(cut, cut)).margin >= 1]
    return crests


def centred(crest: Crest, section: Section, sigma: float, shape: tuple[int, ...]) -> Crest:
    """Move a crest onto the top of a ridge of `sigma`, and smooth it as much as its noise asks.

    `section` is as `Relief.section`, for a map of `shape`.
    """
    xy, width, closed, sigma = crest.xy, crest.width, crest.closed, max(sigma, 1)
    stiffness = max(width * (_STIFFNESS[0] + _STIFFNESS[1] / sigma), 1.5)
    for _ in range(2):
        tangent = tangents(blur_along(xy, width / 2, closed), closed)
        curvature, slope = section(xy, tangent)
        # Newton's step, which fades where the top is far off, as along a link.
        shift = slope * np.maximum(curvature, 0) / (curvature**2 + (4 * slope / width) ** 2 + 1e-20)
        xy = smooth(xy + shift[:, None] * left_of(tangent), stiffness, closed)
    return replace(crest, xy=np.clip(xy, 0, np.array(shape[::-1]) - 1))


def _without_stubs(crests: list[Crest], demands: Demands, beam: float) -> list[Crest]:
    """Drop what joining leaves over: the tip that a link passes by, and the loop round a knot."""
    loose = _free_ends(crests, beam).any(1) | np.array([crest.closed for crest in crests], bool)
    least = np.where(loose, [_SHORTEST * demands.length * crest.width for crest in crests], 1)
    return [c for c, limit in zip(crests, least, strict=True) if arc_length(c.xy)[-1] > limit]


def _onward(xy: np.ndarray, width: float, terrain: Terrain) -> np.ndarray:
    """Return the points that carry a curve straight on to where its ridge, or the map, ends."""
    tip = xy[-1 - int(2 * width) :]
    heading = (tip[-1] - tip[0]) / (np.hypot(*(tip[-1] - tip[0])) + 1e-9)
    ahead = xy[-1] + np.arange(1, _RIM * width)[:, None] * heading
    side = np.array([0, -1, 1])[:, None, None] * width * left_of(heading)
    top, left, right = grids.sample(terrain.image, np.concatenate([tip, ahead]) + side)
    height = top - (left + right) / 2
    high = height[len(tip) :] > _ONWARD * abs(height[: len(tip)].mean())
    going = high & grids.on_map(ahead, terrain.valid)
    return ahead[: going.argmin() if len(going) else 0]


def _completed(crests: list[Crest], terrain: Terrain) -> list[Crest]:
    """Carry each end on to the crest that it all but touches, or else to where its ridge ends."""
    if not crests:
        return []
    points = np.concatenate([crest.xy for crest in crests])
    owner = np.repeat(np.arange(len(crests)), [len(crest.xy) for crest in crests])
    tree, found = KDTree(points), []
    for index, crest in enumerate(crests):
        xy = crest.xy
        for _ in range(0 if crest.closed else 2):
            near = np.array(tree.query_ball_point(xy[-1], terrain.beam), int)
            near = points[near[owner[near] != index]]
            if len(near):
                more = near[[np.hypot(*(near - xy[-1]).T).argmin()]]
            else:
                xy = xy[: max(len(xy) - int(crest.width / 2), 3)]  # the tip may be past the end
                more = _onward(xy, crest.width, terrain)
            xy = np.concatenate([xy, more])[::-1]
        found.append(replace(crest, xy=resample(xy, crest.closed)))
    return found


def trace_crests(terrain: Terrain, demands: Demands) -> list[Crest]:
    """Return the crests that meet the `demands`, joined into networks, the surest first."""
    beam, shape, relief = terrain.beam, terrain.valid.shape, terrain.relief
    graph = _graph(ridge_tops(terrain, _CANDIDATE * demands.evidence), terrain)
    pieces = _accepted(split_network(graph, beam, relief.size), terrain, demands)
    mask = draw_lines((np.vstack([c.xy, c.xy[: c.closed]]) for c in pieces), shape)
    mask |= draw_lines(find_links(_graph(mask, terrain), terrain), shape)
    crests = [
        centred(crest, relief.section, middle(relief.at(crest.xy).significance), shape)
        for crest in split_network(_graph(mask, terrain), beam, relief.size)
    ]
    crests = _without_stubs(crests, demands, beam)
    crests = _completed(_inheriting(crests, pieces), terrain)
    return sorted(crests, key=lambda crest: -crest.margin * len(crest.xy))


def _inheriting(crests: list[Crest], pieces: list[Crest]) -> list[Crest]:
    """Return the crests, each with the mean margin of the pieces that it is made of."""
    if not pieces:
        return []
    tree = KDTree(np.concatenate([piece.xy for piece in pieces]))
    margins = np.repeat([piece.margin for piece in pieces], [len(piece.xy) for piece in pieces])
    return [replace(c, margin=float(margins[tree.query(c.xy)[1]].mean())) for c in crests]
