"""The rule that splits a network of crests into filaments.

A filament goes on through a junction by the arm that is straightest and most like it in height,
the brightest first. It also goes on across a gap, or across another filament, if a crest of its
own kind lies straight ahead. It stops at a sharp corner or at a sudden step in height.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from filutils.errors import InputError
from filutils.filaments.crest import Crest
from filutils.filaments.graph import End, Graph
from filutils.filaments.polyline import arc_length, centred_crest, middle, running_median, smooth

#: Gives the width in pixels, and the height in any unit, of the ridge at positions (x, y).
Relief = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_SPUR = 2.5  # beams: a shorter dead end of the paper's skeleton is an artefact of thinning
# Lengths in widths.
_KNOT = 1.0  # junctions this close are one
_ARM = 4.5  # the stretch that gives an arm's direction and height
_SHARED = 6.0  # the longest stretch that two crossing filaments may share
_GAP, _CROSSING = 2.0, 5.0  # the longest jump between free ends, and over another filament
# Turns in radians. A step in height counts as a turn of `_PER_FOLD` for each factor of e.
_PER_FOLD = 0.6
_MOST_TURN = 2.2  # of the main filament at a junction; half of it for the others there
_STRAIGHT = 0.6  # the most in a jump
_CORNER, _STEP = 1.6, 1.6  # a turn, and a step in factors of e, that each end a filament


@dataclass(frozen=True)
class _Arm:
    """A crest as seen from one end. Positions are x + iy, and `level` is the log of its height."""

    tip: complex
    near: complex
    heading: complex  # toward the tip
    width: float
    level: float


def _level(height: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(height, 1e-12))


class _Arms:
    """The arms of a `graph`, each measured once."""

    def __init__(self, graph: Graph, relief: Relief) -> None:
        self.graph, self.relief = graph, relief
        self._widths: dict[End, float] = {}
        self._arms: dict[tuple[End, ...], _Arm] = {}

    def at(self, end: End, pairs: dict[End, End]) -> _Arm:
        """Look along a branch, and on through the `pairs`, so that a short one misleads less."""
        graph, way = self.graph, [end]
        if end not in self._widths:
            self._widths[end] = middle(self.relief(graph.outward(end)[:20])[0])
        for onward in graph.follow(pairs.get((end[0], 1 - end[1])), pairs):
            if sum(len(graph.outward(part)) for part in way) >= round(_ARM * self._widths[end]):
                break
            way.append(onward)
        if (key := tuple(way)) not in self._arms:
            xy = np.ascontiguousarray(np.concatenate([graph.outward(part) for part in way]))
            self._arms[key] = _arm(xy, self._widths[end], self.relief)
        return self._arms[key]


def _arm(xy: np.ndarray, width: float, relief: Relief) -> _Arm:
    # Thinning bends an arm where it leaves its junction.
    body = xy[min(int(width), len(xy) // 3) : round(_ARM * width)]
    z, half = body.view(complex).ravel(), len(body) // 2
    near, far = complex(z[:half].sum()) / half, complex(z[half:].sum()) / (len(z) - half)
    return _Arm(complex(*xy[0]), near, near - far, width, middle(_level(relief(body)[1])))


def _angle(first: complex, second: complex) -> float:
    return abs(cmath.phase(first * second.conjugate()))


def _jump(first: _Arm, second: _Arm) -> float:
    """Return how far two arms are from continuing each other: 1 is the limit."""
    gap = second.near - first.near
    turn = max(_angle(first.heading, gap), _angle(second.heading, -gap))
    return math.hypot(turn / _STRAIGHT, (first.level - second.level) / _STEP)


def _pair(pairs: dict[End, End], options: Iterable[tuple[float, End, End]]) -> None:
    """Pair the ends that are still free, cheapest first."""
    for _, first, second in sorted(options):
        if first not in pairs and second not in pairs:
            pairs[first], pairs[second] = second, first


def _undo_crossings(graph: Graph, arms: _Arms) -> dict[End, End]:
    """Undo the pairs of junctions that crossings thin to, and return the ends that they pair."""
    widths = {
        key: middle(arms.relief(branch.xy)[0])
        for key, branch in graph.branches.items()
        if min(len(graph.ends[node]) for node in branch.nodes) > 2
    }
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
            a, b, c, d = (arms.at(end, {}) for end in near + far)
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
        order = turn + _PER_FOLD * (top - min(a.level, b.level))
        options.append((order, turn + _PER_FOLD / 2 * abs(a.level - b.level), first, second))
    pairs: dict[End, End] = {}
    for order, cost, first, second in sorted(options):
        if cost < _MOST_TURN / (2 if pairs else 1) or len(ends) == 2:
            _pair(pairs, [(order, first, second)])
    return pairs


def _over_gaps(graph: Graph, pairs: dict[End, End], known: _Arms) -> list[tuple[float, End, End]]:
    """Return the jumps that unpaired ends could make, each with its cost."""
    ends = [(key, side) for key in graph.branches for side in (0, 1) if (key, side) not in pairs]
    if not ends:
        return []
    arms = [known.at(end, pairs) for end in ends]
    tips, widths = [(a.tip.real, a.tip.imag) for a in arms], np.array([a.width for a in arms])
    around = KDTree(tips).query_ball_point(tips, _CROSSING * widths)
    options = []
    for i, j in {(min(i, j), max(i, j)) for i, near in enumerate(around) for j in near if i != j}:
        free = len(graph.meeting(ends[i])) == len(graph.meeting(ends[j])) == 1
        reach = (_GAP if free else _CROSSING) * (widths[i] + widths[j]) / 2
        cost = _jump(arms[i], arms[j]) ** 2 + (abs(arms[i].tip - arms[j].tip) / reach) ** 4
        if cost < 1:
            options.append((cost, ends[i], ends[j]))
    return options


def _paired_ends(graph: Graph, relief: Relief) -> dict[End, End]:
    arms = _Arms(graph, relief)
    crossings = _undo_crossings(graph, arms)
    pairs = dict(crossings)
    for _ in range(2):  # the second time, arms are seen through the junctions next to them
        before, pairs = pairs, dict(crossings)
        for ends in graph.ends.values():
            if len(free := [end for end in ends if end not in crossings]) > 1:
                pairs |= _at_junction(free, [arms.at(end, before) for end in free])
    _pair(pairs, _over_gaps(graph, pairs, arms))
    return pairs


def _points(graph: Graph, chain: list[End], pairs: dict[End, End], beam: float) -> np.ndarray:
    """Return a chain's points, without those that thinning has bent toward a junction."""
    parts = []
    for end in chain:
        xy = graph.outward(end)
        head, tail = (
            min(round(beam), (len(xy) - 1) // 3)
            if e in pairs and graph.meeting(e) != sorted([e, pairs[e]])
            else 0
            for e in (end, (end[0], 1 - end[1]))
        )
        parts.append(xy[head : len(xy) - tail])
    return np.concatenate(parts)


def _at_corners(xy: np.ndarray, relief: Relief) -> list[np.ndarray]:
    """Cut a curve wherever it turns sharply, or steps in height, between two long stretches."""
    width, height = relief(xy)
    count = round(_ARM * middle(width))
    if len(xy) < 2 * count + 2:
        return [xy]
    z = xy @ [1, 1j]
    levels = running_median(_level(height), count)
    sums = np.append(0, np.cumsum(z))
    centres, at = (sums[count:] - sums[:-count]) / count, np.arange(count, len(xy) - count)
    turn = np.angle((centres[at] - z[at]) * (z[at] - centres[at - count]).conj())
    cost = np.hypot(turn / _CORNER, (levels[at] - levels[at - count]) / _STEP)
    if cost.max() < 1:
        return [xy]
    cut = at[cost.argmax()]
    return _at_corners(xy[: cut + 1], relief) + _at_corners(xy[cut:], relief)


def split_network(graph: Graph, beam: float, relief: Relief) -> list[Crest]:
    """Return the filaments of a pruned `graph`, which is used up. `beam` is a FWHM in pixels.

    Pieces shorter than the beam have no direction, and are left out.
    """
    pairs, crests = _paired_ends(graph, relief), []
    for chain in graph.chains(pairs):
        xy, closed = _points(graph, chain, pairs, beam), chain[0] in pairs
        if arc_length(xy)[-1] >= beam:
            xy = smooth(xy, max(beam / 2, 1.5), closed)  # of the pixels' stairs
            parts = [xy] if closed else _at_corners(xy, relief)
            crests += [Crest(part, middle(relief(part)[0]), closed) for part in parts]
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
