"""The rule that splits a network of crests into filaments.

A filament goes on through a junction by the arm that is straightest and most like it in height,
the brightest first. It goes on across another filament, and in a given skeleton across a gap, if a
crest of its own kind lies straight ahead. It stops at a sharp corner or a sudden step in height.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.graph import End, Graph
from filutils.engine.filaments.lines import Lines
from filutils.engine.filaments.polyline import STAIRS, centred_crest, middle, running_median
from filutils.errors import InputError

#: Gives the width in pixels, and the height in any unit, of the ridge at positions (x, y).
Relief = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

SPUR = 2.5  # beams: a shorter dead end is an artefact of thinning
# Lengths in widths.
_KNOT = 1.0  # junctions this close are one
_ARM = 4.5  # the stretch that gives an arm's direction and height
_SHARED = 8.0  # the longest stretch that two crossing filaments may share
_GAP, _CROSSING = 2.3, 5.0  # the longest jump between free ends, and over another filament
# Turns in radians. A step in height counts as a turn of `_PER_FOLD` for each factor of e.
_PER_FOLD = 0.6
_STRAIGHT = 0.6  # the most in a jump
_CORNER, _STEP = 1.55, 1.6  # a turn, and a step in factors of e, that each end a filament
_ABRUPT = 0.72  # share of a corner's turn that is made within a width of it


class _Arm(NamedTuple):
    """A crest as seen from one end, or arrays of many.

    Positions are x + iy, and `level` is the log of the height.
    """

    tip: Any
    near: Any
    heading: Any  # toward the tip
    width: Any
    level: Any

    def pick(self, rows: Any) -> _Arm:
        return _Arm(*(values[rows] for values in self))


def _level(height: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(height, 1e-12))


class _Arms:
    """The relief along the branches of a `graph`, and the median `width` of each."""

    def __init__(self, graph: Graph, relief: Relief) -> None:
        lines = Lines.joined([branch.xy for branch in graph.branches.values()])
        width, height = relief(lines.xy)
        self._graph, self._xy, self._level = graph, lines.xy, _level(height)
        self.width = dict(zip(graph.branches, lines.quantile(width).tolist(), strict=True))
        self._outward = {
            (key, side): rows[::way]
            for key, rows in zip(graph.branches, lines.split(np.arange(len(width))), strict=True)
            for side, way in enumerate((1, -1))
        }

    def _body(self, end: End, pairs: dict[End, End]) -> np.ndarray:
        rows, width = self._outward[end], self.width[end[0]]
        for onward in self._graph.follow(pairs.get((end[0], 1 - end[1])), pairs):
            if len(rows) >= round(_ARM * width):
                break
            rows = np.concatenate([rows, self._outward[onward]])
        # Thinning bends an arm where it leaves its junction.
        return rows[min(int(width), len(rows) // 3) : round(_ARM * width)]

    def at(self, ends: list[End], pairs: dict[End, End]) -> _Arm:
        """Look along branches, and on through the `pairs`, so that a short one misleads less."""
        parts = [self._body(end, pairs) for end in ends]
        bodies = Lines.joined([self._xy[part] for part in parts])
        rows = np.concatenate([np.zeros(0, int), *parts])
        sums, half = np.append(0, np.cumsum(bodies.xy.view(complex))), bodies.counts // 2
        first, stop = bodies.starts[:-1], bodies.starts[1:]
        near = (sums[first + half] - sums[first]) / half
        far = (sums[stop] - sums[first + half]) / (bodies.counts - half)
        tips = self._xy[[self._outward[end][0] for end in ends]].view(complex).ravel()
        widths = np.array([self.width[key] for key, _ in ends])
        return _Arm(tips, near, near - far, widths, bodies.quantile(self._level[rows]))

    def by_end(self, ends: list[End], pairs: dict[End, End]) -> dict[End, _Arm]:
        """Return the same, one arm for each end."""
        rows = zip(*(values.tolist() for values in self.at(ends, pairs)), strict=True)
        return dict(zip(ends, map(_Arm._make, rows), strict=True))


def _angle(first: Any, second: Any) -> Any:
    turn = first * second.conjugate()
    return abs(np.arctan2(turn.imag, turn.real))


def _jump(first: _Arm, second: _Arm) -> Any:
    """Return how far two arms are from continuing each other: 1 is the limit."""
    gap = second.near - first.near
    turn = np.maximum(_angle(first.heading, gap), _angle(second.heading, -gap))
    return np.hypot(turn / _STRAIGHT, (first.level - second.level) / _STEP)


def _pair(pairs: dict[End, End], options: Iterable[tuple[float, End, End]]) -> None:
    """Pair the ends that are still free, cheapest first."""
    for _, first, second in sorted(options):
        if first not in pairs and second not in pairs:
            pairs[first], pairs[second] = second, first


def _undo_crossings(graph: Graph, arms: _Arms) -> dict[End, End]:
    """Undo the pairs of junctions that crossings thin to, and return the ends that they pair."""
    widths = {
        key: arms.width[key]
        for key, branch in graph.branches.items()
        if min(len(graph.ends[node]) for node in branch.nodes) > 2
    }
    plain = arms.by_end([end for ends in graph.ends.values() if len(ends) > 2 for end in ends], {})
    pairs: dict[End, End] = {}
    merged: set[int] = set()
    for key in graph.shorter_than({key: _SHARED * width for key, width in widths.items()}):
        bridge = graph.branches[key]
        near, far = ([end for end in graph.ends[node] if end[0] != key] for node in bridge.nodes)
        if bridge.nodes[0] == bridge.nodes[1] or any(end in pairs for end in near + far):
            continue
        if bridge.length < _KNOT * widths[key]:
            # Merging without a limit would swallow a ladder of junctions whole.
            if not merged.issuperset(bridge.nodes):
                merged.update(bridge.nodes)
                graph.contract(key)
        elif len(near) == len(far) == 2:
            a, b, c, d = (plain[end] for end in near + far)
            along = complex(*(bridge.xy[-1] - bridge.xy[0]))
            if ((a.near - b.near) / along).imag * ((c.near - d.near) / along).imag > 0:
                far, c, d = far[::-1], d, c  # filaments that cross change sides
            shared = max(_angle(a.heading, along), _angle(b.heading, along)) < _STRAIGHT
            if shared and max(_jump(a, c), _jump(b, d)) < 1:
                graph.remove(key)
                _pair(pairs, [(0, *ends) for ends in zip(near, far, strict=True)])
    return pairs


def _at_junction(ends: list[End], arms: list[_Arm]) -> dict[End, End]:
    centre, top = sum(arm.tip for arm in arms) / len(arms), max(arm.level for arm in arms)
    options = []
    for (first, a), (second, b) in combinations(zip(ends, arms, strict=True), 2):
        turn = _angle(centre - a.near + a.heading / 2, b.near - b.heading / 2 - centre)
        options.append((turn + _PER_FOLD * (top - min(a.level, b.level)), turn, first, second))
    # A far fainter arm, such as noise on a hairpin's tip, does not make a bend into a fork.
    bright = [end for end, arm in zip(ends, arms, strict=True) if arm.level > top - _STEP]
    pairs = dict(zip(bright, bright[::-1], strict=True)) if len(bright) == 2 else {}
    for order, turn, first, second in sorted(options):
        if turn < _CORNER / (2 if pairs else 1) or len(ends) == 2:  # a second one only crosses
            _pair(pairs, [(order, first, second)])
    return pairs


def _jumps(graph: Graph, pairs: dict[End, End], known: _Arms) -> list[tuple[float, End, End]]:
    """Return the jumps that unpaired ends could make, with their costs."""
    ends = [(key, side) for key in graph.branches for side in (0, 1) if (key, side) not in pairs]
    arms, free = known.at(ends, pairs), np.array([len(graph.meeting(e)) == 1 for e in ends], bool)
    tips = Lines.joined(list(arms.tip.view(float).reshape(-1, 1, 2)))
    i, j = np.sort(tips.near(tips.xy, _CROSSING * arms.width), axis=0)
    first, second = arms.pick(i), arms.pick(j)
    reach = np.where(free[i] & free[j], _GAP, _CROSSING) * (first.width + second.width) / 2
    cost = _jump(first, second) ** 2 + (abs(first.tip - second.tip) / reach) ** 4
    return [(cost[k], ends[i[k]], ends[j[k]]) for k in np.flatnonzero((cost < 1) & (i != j))]


def _paired_ends(graph: Graph, relief: Relief, gaps: bool) -> dict[End, End]:
    arms = _Arms(graph, relief)
    crossings = _undo_crossings(graph, arms)
    unpaired = ([end for end in ends if end not in crossings] for ends in graph.ends.values())
    junctions, pairs = [ends for ends in unpaired if len(ends) > 1], dict(crossings)
    for _ in range(2):  # the second time, arms are seen through the junctions next to them
        seen = arms.by_end([end for ends in junctions for end in ends], pairs)
        pairs = dict(crossings)
        for ends in junctions:
            pairs |= _at_junction(ends, [seen[end] for end in ends])
    if gaps:
        _pair(pairs, _jumps(graph, pairs, arms))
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
    turn = _angle(centres[count:-1] - at, at - centres[: -count - 1])
    # A corner makes most of its turn within a width; a hairpin spreads it over several.
    ahead, back = (np.roll(z, way * round(whole.width))[count:-count] for way in (-1, 1))
    turn = np.minimum(turn, _angle(ahead - at, at - back) / _ABRUPT)
    cost = np.hypot(turn / _CORNER, (levels[count:-1] - levels[: -count - 1]) / _STEP)
    if cost.max() < 1:
        return [whole]
    cut = count + cost.argmax()
    parts = slice(cut + 1), slice(cut, None)
    return [crest for part in parts for crest in _at_corners(xy[part], width[part], level[part])]


def split_network(graph: Graph, beam: float, relief: Relief, gaps: bool = False) -> list[Crest]:
    """Return the filaments of a pruned `graph`, which is used up. `beam` is a FWHM in pixels.

    Pieces shorter than the beam have no direction, and are left out. With `gaps`, free ends are
    joined by their shape alone, which is less steady than by the map between them.
    """
    pairs, crests = _paired_ends(graph, relief, gaps), []
    chains = graph.chains(pairs)
    points = [np.concatenate([graph.outward(end) for end in chain]) for chain in chains]
    rough = Lines.joined(points, [chain[0] in pairs for chain in chains])
    lines = rough.smoothed(max(beam / 2, STAIRS))
    width, height = relief(lines.xy)
    level = _level(height)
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
    graph, width = Graph(skeleton, SPUR * beam), 2.0 * max(beam, 1)
    found = split_network(
        graph, beam, lambda xy: (np.full(len(xy), width), np.ones(len(xy))), gaps=True
    )
    image = None if image is None else np.asarray(image)
    crests = [centred_crest(crest.xy, crest.closed, beam, image) for crest in found]
    return sorted(crests, key=lambda crest: -len(crest.xy))
