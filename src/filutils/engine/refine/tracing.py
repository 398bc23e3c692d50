"""From the field to numbered crests. The yes-or-no decisions are made here."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.curves import lines_of, moved_to
from filutils.engine.filaments.graph import Graph
from filutils.engine.filaments.lines import Lines
from filutils.engine.filaments.polyline import STAIRS, left_of
from filutils.engine.filaments.splitting import SPUR, split_network
from filutils.engine.refine.bridges import bridged
from filutils.engine.refine.judging import RidgeMaps, Thresholds, judged, trimmed
from filutils.engine.refine.links import carried_on
from filutils.engine.scales import grids

CANDIDATE = 0.7  # share of the threshold down to which a crest is followed
_LEAST_SIGMA = 1.0  # of the curvature across it
_TOP = 0.27  # beams from the top of a ridge within which a pixel is on it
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


def _free_ends(lines: Lines, reach: float) -> np.ndarray:
    """Return whether the curves' first ends, and their last, are over `reach` from all others."""
    free = np.ones((2, len(lines)), bool)
    for side, ends in zip(free, lines.ends, strict=True):
        curves, points = lines.near(lines.xy[ends], reach)
        side[curves[lines.owner[points] != curves]] = False
    return free


def candidate_crests(points: np.ndarray, maps: RidgeMaps, thresholds: Thresholds) -> list[Crest]:
    """Return the crests through a mask of ridge `points`, without their tails, and unjudged."""
    crests = split_network(Graph(points, SPUR * maps.beam), maps.beam, maps.field.size)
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
        # Newton's step, which fades where the top is far off, as along a bridge.
        fading = (4 * slope / width[lines.owner]) ** 2
        shift = slope * np.maximum(curvature, 0) / (curvature**2 + fading + 1e-20)
        lines = lines.at(lines.xy + shift[:, None] * left_of(tangent)).smoothed(stiffness)
    return moved_to(crests, lines.at(np.clip(lines.xy, 0, np.array(shape[::-1]) - 1)))


def trace_crests(maps: RidgeMaps, thresholds: Thresholds) -> list[Crest]:
    """Return the crests that meet the `thresholds`, joined into networks, the surest first."""
    points = ridge_points(maps, CANDIDATE * thresholds.evidence)
    crests = _accepted(candidate_crests(points, maps, thresholds), maps, thresholds)
    if not crests:
        return []
    crests = carried_on(centred(bridged(crests, maps), maps.field.section, points.shape), maps)
    return sorted(crests, key=lambda crest: -crest.margin * len(crest.xy))
