"""From the field to numbered crests. The yes-or-no decisions are made here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.curves import lines_of, moved_to
from filutils.engine.filaments.graph import Graph
from filutils.engine.filaments.lines import Lines, least_of
from filutils.engine.filaments.polyline import STAIRS, draw_lines, left_of, unit
from filutils.engine.filaments.splitting import split_network
from filutils.engine.refine.bridges import bridged
from filutils.engine.refine.judging import RidgeMaps, Thresholds, judged, trimmed
from filutils.engine.refine.links import find_links
from filutils.engine.scales import grids

CANDIDATE = 0.78  # share of the threshold down to which a crest is followed
_LEAST_SIGMA = 1.0  # of the curvature across it
_TOP = 0.27  # beams from the top of a ridge within which a pixel is on it
_STUB = 3.5  # beams: a shorter spur is an artefact of thinning
_RIM = 2.5  # widths from a ridge's end or the map's, within which the field loses a crest
_ONWARD = 0.75  # share of its height at which a ridge ends
_NARROWEST = 0.9  # pixels from a top: any less, and the band of its pixels would have gaps

Section = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def ridge_points(maps: RidgeMaps, least: float) -> np.ndarray:
    """Return the pixels near the top of a ridge whose paths have `least` evidence."""
    field = maps.field
    tops = (field.evidence() > least) & maps.valid
    reach = max(_TOP * maps.beam, _NARROWEST)

    def keep_ridge_points(part: slice) -> None:
        strip = tops[part]
        rows, columns = np.nonzero(strip)
        curvature, slope = field.at(np.column_stack([columns, rows + part.start]))[:2]
        strip[rows, columns] = (curvature > _LEAST_SIGMA) & (abs(slope) < reach * curvature)

    grids.over_strips(keep_ridge_points, tops.shape)
    return tops


def _touching(lines: Lines, ends: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the curves whose `ends` come within `reach` of another, and the nearest points."""
    curves, points = lines.near(ends, reach)
    curves, points = np.array([curves, points])[:, lines.owner[points] != curves]
    nearest = least_of(np.hypot(*(lines.xy[points] - ends[curves]).T), curves)
    return curves[nearest], points[nearest]


def _free_ends(lines: Lines, reach: float) -> np.ndarray:
    """Return whether the curves' first ends, and their last, are over `reach` from all others."""
    free = np.ones((2, len(lines)), bool)
    for side, ends in zip(free, lines.ends, strict=True):
        side[_touching(lines, lines.xy[ends], reach)[0]] = False
    return free


def candidate_crests(points: np.ndarray, maps: RidgeMaps, thresholds: Thresholds) -> list[Crest]:
    """Return the crests through a mask of ridge `points`, without their tails, and unjudged."""
    crests = split_network(Graph(points, _STUB * maps.beam), maps.beam, maps.field.size)
    return trimmed(crests, maps, thresholds, _free_ends(lines_of(crests), maps.beam))


def _accepted(crests: list[Crest], maps: RidgeMaps, thresholds: Thresholds) -> list[Crest]:
    """Return those candidates that stand by themselves."""
    for turn in range(2):
        if turn:  # what a rejected crest touched has a free end now
            crests = trimmed(crests, maps, thresholds, _free_ends(lines_of(crests), maps.beam))
        crests = [crest for crest in crests if len(crest.xy) > thresholds.length * crest.width / 2]
        crests = [crest for crest in judged(crests, maps, thresholds) if crest.margin >= 1]
    return crests


def centred(crests: list[Crest], section: Section, shape: tuple[int, ...]) -> list[Crest]:
    """Move crests onto the tops of their ridges, and smooth them over half their widths.

    `section` is as `RidgeField.section`, for a map of `shape`.
    """
    lines, width = lines_of(crests), np.array([crest.width for crest in crests])
    stiffness = np.maximum(width / 2, STAIRS)
    for _ in range(2):
        tangent = lines.blurred(width / 2).tangents()
        curvature, slope = section(lines.xy, tangent)
        # Newton's step, which fades where the top is far off, as along a link.
        fading = (4 * slope / width[lines.owner]) ** 2
        shift = slope * np.maximum(curvature, 0) / (curvature**2 + fading + 1e-20)
        lines = lines.at(lines.xy + shift[:, None] * left_of(tangent)).smoothed(stiffness)
    return moved_to(crests, lines.at(np.clip(lines.xy, 0, np.array(shape[::-1]) - 1)))


def _onward(tips: Lines, width: np.ndarray, maps: RidgeMaps) -> list[np.ndarray]:
    """Return the points that carry curves straight on to where their ridge, or the map, ends.

    `tips` are the curves' last stretches.
    """
    first, last = tips.xy[tips.ends]
    heading, steps = unit(last - first), np.arange(1, _RIM * width.max(initial=1))
    side = width[:, None] * left_of(heading)
    ahead = last[:, None] + steps[:, None] * heading[:, None]
    own = abs(tips.total(maps.above(tips.xy, side[tips.owner])[1])) / tips.counts
    going = maps.above(ahead, side[:, None])[1] > _ONWARD * own[:, None]
    going &= grids.on_map(ahead.reshape(-1, 2), maps.valid).reshape(going.shape)
    # A ridge that goes on for longer than the rim has not ended here.
    stops = (~going & (steps < _RIM * width[:, None])).argmax(1)
    return [points[:stop] for points, stop in zip(ahead, stops.tolist(), strict=True)]


def _completed(crests: list[Crest], maps: RidgeMaps) -> list[Crest]:
    """Carry each end on to the crest that it all but touches, or else to where its ridge ends."""
    lines, width = lines_of(crests), np.array([crest.width for crest in crests])
    parts = lines.split()
    for ends in lines.ends[::-1]:
        touching = dict(zip(*_touching(lines, lines.xy[ends], maps.beam), strict=True))
        unclosed = np.flatnonzero(~lines.closed).tolist()
        free = [index for index in unclosed if index not in touching]
        for index in free:  # the tip may be past the end
            parts[index] = parts[index][: max(len(parts[index]) - int(width[index] / 2), 3)]
        tips = Lines.joined([parts[index][-1 - int(2 * width[index]) :] for index in free])
        more = {index: lines.xy[[point]] for index, point in touching.items()}
        more.update(zip(free, _onward(tips, width[free], maps), strict=True))
        for index in unclosed:
            parts[index] = np.concatenate([parts[index], more[index]])[::-1]
    return moved_to(crests, Lines.joined(parts, lines.closed).resampled())


def _inheriting(crests: list[Crest], pieces: list[Crest]) -> list[Crest]:
    """Return the crests, each with the mean margin of the pieces that it is made of."""
    lines, parts = lines_of(crests), lines_of(pieces)
    nearest = parts.tree.query(lines.xy)[1]
    # All points of a link are nearest to a few of another crest, which must count only once.
    weight = 1 / np.bincount(nearest)[nearest]
    own = np.array([piece.margin for piece in pieces])[parts.owner[nearest]]
    margins = lines.total(weight * own) / lines.total(weight)
    return [replace(c, margin=margin) for c, margin in zip(crests, margins.tolist(), strict=True)]


def trace_crests(maps: RidgeMaps, thresholds: Thresholds) -> list[Crest]:
    """Return the crests that meet the `thresholds`, joined into networks, the surest first."""
    beam, shape, field = maps.beam, maps.valid.shape, maps.field
    points = ridge_points(maps, CANDIDATE * thresholds.evidence)
    pieces = _accepted(candidate_crests(points, maps, thresholds), maps, thresholds)
    if not pieces:
        return []
    mask = draw_lines((np.vstack([c.xy, c.xy[: c.closed]]) for c in pieces), shape)
    mask |= draw_lines(find_links(Graph(mask, _STUB * beam), maps), shape)
    crests = bridged(split_network(Graph(mask, _STUB * beam), beam, field.size), maps)
    crests = _completed(_inheriting(centred(crests, field.section, shape), pieces), maps)
    return sorted(crests, key=lambda crest: -crest.margin * len(crest.xy))
