"""The rule that splits a network of crests into filaments.

A filament goes on through a junction by the arm that is straightest. It stops at a sharp corner
or at a sudden step in height.
"""

from __future__ import annotations

import math
from cmath import phase
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.graph import End, Graph
from filutils.engine.filaments.lines import Lines
from filutils.engine.filaments.polyline import STAIRS, centred_crest, middle, running_median
from filutils.errors import InputError

#: Gives the width in pixels, and the height in any unit, of the ridge at positions (x, y).
Relief = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_SPUR = 2.5  # beams: a shorter dead end of the paper's skeleton is an artefact of thinning
_ARM = 4.5  # widths: the stretch that gives an arm's direction and height
_STRAIGHT = 0.6  # radians: the most that a filament turns where it crosses another
_MOST_TURN = 2.2  # radians, of the main filament at a junction; half of it for the others there
_STEP = 1.6  # factors of e: a step in height that ends a filament, as a right angle does
_ABRUPT = 0.72  # share of a corner's turn that is made within a width of it


class _Arm(NamedTuple):
    """A branch as seen from its `tip`. Positions are x + iy, and `heading` points to the tip."""

    tip: complex
    near: complex
    heading: complex

    @classmethod
    def of(cls, xy: np.ndarray, width: float) -> _Arm:
        # Thinning bends an arm where it leaves its junction.
        z = (xy[min(int(width), len(xy) // 3) : round(_ARM * width)] @ [1, 1j]).tolist()
        near, far = (sum(half) / len(half) for half in (z[: len(z) // 2], z[len(z) // 2 :]))
        return cls(complex(*xy[0]), near, near - far)


def _angle(first: complex, second: complex) -> float:
    return abs(phase(first * second.conjugate()))


def _in_line(first: _Arm, second: _Arm) -> bool:
    gap = second.near - first.near
    return max(_angle(first.heading, gap), _angle(second.heading, -gap)) < _STRAIGHT


def _undo_crossings(
    graph: Graph, arms: dict[End, _Arm], widths: dict[int, float]
) -> dict[End, End]:
    """Undo the pairs of junctions that crossings thin to, and return the ends that they pair."""
    limits = {
        key: 2 * _ARM * widths[key]
        for key, branch in graph.branches.items()
        if min(len(graph.ends[node]) for node in branch.nodes) > 2
    }
    pairs: dict[End, End] = {}
    merged: set[int] = set()
    for key in graph.shorter_than(limits):
        shared = graph.branches[key]
        near, far = ([end for end in graph.ends[node] if end[0] != key] for node in shared.nodes)
        if any(end in pairs for end in near + far):
            continue
        if shared.nodes[0] == shared.nodes[1]:
            if shared.length < widths[key]:
                graph.remove(key)
        elif shared.length < widths[key]:
            # Merging without a limit would swallow a ladder of junctions whole.
            if not merged.issuperset(shared.nodes):
                merged.update(shared.nodes)
                graph.contract(key)
        elif len(near) == len(far) == 2:
            a, b, c, d = (arms[end] for end in near + far)
            along = complex(*(shared.xy[-1] - shared.xy[0]))
            if ((a.near - b.near) / along).imag * ((c.near - d.near) / along).imag > 0:
                far, c, d = far[::-1], d, c  # filaments that cross change sides
            shallow = max(_angle(a.heading, along), _angle(b.heading, along)) < 2 * _STRAIGHT
            if shallow and _in_line(a, c) and _in_line(b, d):
                graph.remove(key)
                pairs.update(zip(near + far, far + near, strict=True))
    return pairs


def _at_junction(arms: dict[End, _Arm]) -> dict[End, End]:
    """Pair the arms of one junction, the straightest first."""
    centre, pairs = sum(arm.tip for arm in arms.values()) / len(arms), dict[End, End]()
    ways = {end: centre - arm.near + arm.heading / 2 for end, arm in arms.items()}
    for turn, a, b in sorted((_angle(ways[a], -ways[b]), a, b) for a, b in combinations(arms, 2)):
        gentle = turn < _MOST_TURN / (2 if pairs else 1) or len(arms) == 2
        if gentle and a not in pairs and b not in pairs:
            pairs[a], pairs[b] = b, a
    return pairs


def _paired_ends(graph: Graph, relief: Relief) -> dict[End, End]:
    lines = Lines.joined([branch.xy for branch in graph.branches.values()])
    widths = dict(zip(graph.branches, lines.quantile(relief(lines.xy)[0]).tolist(), strict=True))
    meeting = (end for ends in graph.ends.values() if len(ends) > 1 for end in ends)
    arms = {end: _Arm.of(graph.outward(end), widths[end[0]]) for end in meeting}
    pairs = _undo_crossings(graph, arms, widths)
    for ends in graph.ends.values():
        if len(unpaired := [end for end in ends if end not in pairs]) > 1:
            pairs |= _at_junction({end: arms[end] for end in unpaired})
    return pairs


def _at_corners(xy: np.ndarray, width: np.ndarray, level: np.ndarray) -> list[Crest]:
    """Cut a curve wherever it turns sharply, or steps in height, between two long stretches."""
    whole = Crest(xy, middle(width))
    count = round(_ARM * whole.width)
    if len(xy) < 2 * count + 2:
        return [whole]
    z, levels = xy.view(complex).ravel(), running_median(level, count)
    sums = np.concatenate([[0], z.cumsum()])
    centres, at = (sums[count:] - sums[:-count]) / count, z[count:-count]
    turn = np.angle((centres[count:-1] - at) * (at - centres[: -count - 1]).conj())
    # A corner makes most of its turn within a width; a hairpin spreads it over several.
    ahead, back = (np.roll(z, way * round(whole.width))[count:-count] for way in (-1, 1))
    turn = np.minimum(abs(turn), abs(np.angle((ahead - at) * (at - back).conj())) / _ABRUPT)
    cost = np.hypot(turn / (np.pi / 2), (levels[count:-1] - levels[: -count - 1]) / _STEP)
    if cost.max() < 1:
        return [whole]
    cut = count + cost.argmax()
    parts = slice(cut + 1), slice(cut, None)
    return [crest for part in parts for crest in _at_corners(xy[part], width[part], level[part])]


def split_network(graph: Graph, beam: float, relief: Relief) -> list[Crest]:
    """Return the filaments of a pruned `graph`, which is used up. `beam` is a FWHM in pixels.

    Pieces shorter than the beam have no direction, and are left out.
    """
    pairs, crests = _paired_ends(graph, relief), []
    chains = graph.chains(pairs)
    points = [np.concatenate(list(map(graph.outward, chain))) for chain in chains]
    rough = Lines.joined(points, [chain[0] in pairs for chain in chains])
    lines = rough.smoothed(max(beam / 2, STAIRS))
    width, height = relief(lines.xy)
    level = np.log(np.maximum(height, 1e-12))
    for index in np.flatnonzero(rough.spans() >= beam).tolist():
        part = lines.part(index)
        if lines.closed[index]:
            crests.append(Crest(lines.xy[part], middle(width[part]), True))
        else:
            crests += _at_corners(lines.xy[part], width[part], level[part])
    return crests


def split_skeleton(
    skeleton: np.ndarray, beam: float, image: np.ndarray | None = None
) -> list[Crest]:
    """Return the individual filaments of a skeleton, longest first.

    Spurs are pruned. At a junction the arms that continue each other best are joined, so a
    filament runs straight through a crossing, and a side branch ends on its parent. Pieces
    shorter than the beam have no direction, and are left out.

    Parameters
    ----------
    skeleton : ndarray of bool
        Lines one pixel wide.
    beam : float
        The beam's FWHM in pixels.
    image : ndarray, optional
        The filaments' image. Crests are centred on its ridges, which also give their widths.
        Without it, every width is two beams.

    Returns
    -------
    list of Crest
    """
    skeleton = np.asarray(skeleton, bool)
    if skeleton.ndim != 2 or (image is not None and np.shape(image) != skeleton.shape):
        raise InputError("Give a skeleton of two dimensions, and an image of the same shape.")
    if not 0 < beam < math.inf:
        raise InputError(f"beam is {beam!r}. Give its FWHM in pixels, above 0.")
    graph, width = Graph(skeleton), 2.0 * max(beam, 1)
    graph.prune(_SPUR * beam)
    found = split_network(graph, beam, lambda xy: (np.full(len(xy), width), np.ones(len(xy))))
    image = None if image is None else np.asarray(image)
    crests = [centred_crest(crest.xy, crest.closed, beam, image) for crest in found]
    return sorted(crests, key=lambda crest: -len(crest.xy))
