"""Split a skeleton into individual filaments by following its graph."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from skimage.morphology import skeletonize

from filutils.errors import InputError
from filutils.filaments.crest import Crest
from filutils.filaments.polyline import arc_length, centred_crest

# Lengths in beams.
_SPUR = 2.5  # a dead end shorter than this is an artefact of thinning
_KNOT = 1.5  # junctions this close are one
_BRIDGE = 12.0  # the longest stretch that two crossing filaments may share
_BENT = 1.0  # thinning bends an arm this far from its junction
_AIM = 4.0  # the stretch beyond that, which gives the arm's direction

_MAX_TURN = math.radians(55)  # through a junction
_MAX_CROSSING_TURN = math.radians(35)  # over a shared stretch

End = tuple[int, int]  # a branch, and 0 for its first point or 1 for its last


@dataclass
class _Branch:
    nodes: list[int]
    xy: np.ndarray

    @property
    def length(self) -> float:
        return float(arc_length(self.xy)[-1])


class _Graph:
    """Branches between nodes, and the branch ends that meet at each node."""

    def __init__(self, branches: list[_Branch], beam: float) -> None:
        self.beam = beam
        self.branches: dict[int, _Branch] = {}
        self.ends: dict[int, list[End]] = defaultdict(list)
        self._count = 0
        for branch in branches:
            self.add(branch)

    def add(self, branch: _Branch) -> None:
        self.branches[self._count] = branch
        for side, node in enumerate(branch.nodes):
            self.ends[node].append((self._count, side))
        self._count += 1

    def remove(self, key: int) -> _Branch:
        branch = self.branches.pop(key)
        for side, node in enumerate(branch.nodes):
            self.ends[node].remove((key, side))
        return branch

    def outward(self, end: End) -> np.ndarray:
        xy = self.branches[end[0]].xy
        return xy[::-1] if end[1] else xy

    def shortest_first(self, beams: float) -> list[int]:
        lengths = sorted((branch.length, key) for key, branch in self.branches.items())
        return [key for length, key in lengths if length < beams * self.beam]

    def heal(self, node: int) -> None:
        """Join the two branches at `node`, if there are no others."""
        if len(self.ends[node]) != 2 or self.ends[node][0][0] == self.ends[node][1][0]:
            return
        first, second = self.ends[node]
        xy = np.vstack([self.outward(first)[::-1], self.outward(second)[1:]])
        nodes = [self.remove(key).nodes[1 - side] for key, side in (first, second)]
        self.add(_Branch(nodes, xy))

    def contract(self, key: int) -> None:
        """Remove a branch, and make one node of its two."""
        kept, gone = self.remove(key).nodes
        for other, side in self.ends.pop(gone):
            self.branches[other].nodes[side] = kept
            self.ends[kept].append((other, side))

    def bent(self, end: End) -> int:
        """Return how many points at this end are too near the junction to trust."""
        return min(round(_BENT * self.beam), (len(self.outward(end)) - 1) // 3)

    def turn(self, first: End, second: End) -> float:
        """Return the angle by which a filament turns if it comes by one end and leaves by another.

        A sideways jump counts as a turn.
        """
        arms = []
        for end in (first, second):
            start = self.bent(end)
            arm = self.outward(end)[start : start + round(_AIM * self.beam) + 2] @ [1, 1j]
            half = len(arm) // 2
            arms.append((arm.mean(), arm[half:].mean() - arm[:half].mean()))
        (here, back), (there, onward) = arms
        pairs = ((-back, onward), (-back, there - here), (there - here, onward))
        return max(abs(float(np.angle(a * np.conj(b)))) for a, b in pairs)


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
    graph = _Graph(_branches(skeleton), beam)
    _prune(graph)
    links = _link_crossings(graph)
    _link_junctions(graph, links)
    crests = [
        centred_crest(xy, closed, beam, None if image is None else np.asarray(image))
        for xy, closed in _chains(graph, links)
        if arc_length(xy)[-1] >= beam
    ]
    return sorted(crests, key=lambda crest: -len(crest.xy))


def _branches(skeleton: np.ndarray) -> list[_Branch]:
    """Return the runs of pixels between tips and junctions, and the rings that have neither."""
    thin = skeletonize(skeleton)
    if not thin.any():
        return []
    # skan's own path finder compiles for seconds in every process; its pixel graph does not.
    from skan.csr import skeleton_to_csgraph

    pixels, (y, x) = skeleton_to_csgraph(thin)
    xy, bounds, indices = np.column_stack([x, y]).astype(float), pixels.indptr, pixels.indices
    unwalked = [part.tolist() for part in np.split(indices, bounds[1:-1])]
    passing = np.diff(bounds) == 2
    branches = []
    for start in np.argsort(passing, kind="stable").tolist():
        while unwalked[start]:
            chain = [start]
            while len(chain) == 1 or (passing[chain[-1]] and chain[-1] != start):
                chain.append(unwalked[chain[-1]].pop())
                unwalked[chain[-1]].remove(chain[-2])
            branches.append(_Branch([start, chain[-1]], xy[chain]))
    return branches


def _prune(graph: _Graph) -> None:
    """Remove spurs, and the small loops that pinholes leave. Each round removes a branch."""
    for node in list(graph.ends):
        graph.heal(node)
    count = -1
    while count != len(graph.branches):
        count = len(graph.branches)
        for key in graph.shortest_first(_SPUR):
            if key not in graph.branches:
                continue
            nodes = graph.branches[key].nodes
            degrees = sorted(len(graph.ends[node]) for node in nodes)
            twins = [k for k, side in graph.ends[nodes[0]] if k != key]
            doubled = any(set(graph.branches[k].nodes) == set(nodes) for k in twins)
            if nodes[0] == nodes[1] or (degrees[0] == 1 and degrees[1] > 2):
                graph.remove(key)
            elif doubled:  # of a bubble's two sides, the shorter stays
                for other in twins:
                    branch = graph.branches[other]
                    if set(branch.nodes) == set(nodes) and branch.length < 2 * _SPUR * graph.beam:
                        graph.remove(other)
            for node in nodes:
                graph.heal(node)


def _link_crossings(graph: _Graph) -> dict[End, End]:
    """Undo the pairs of junctions that crossings thin to, and return the ends that they link."""
    links: dict[End, End] = {}
    merged: set[int] = set()
    for key in graph.shortest_first(_BRIDGE):
        bridge = graph.branches[key]
        near, far = ([end for end in graph.ends[node] if end[0] != key] for node in bridge.nodes)
        if bridge.nodes[0] == bridge.nodes[1] or min(len(near), len(far)) < 2:
            continue
        if bridge.length < _KNOT * graph.beam:
            # Merging without a limit would swallow a ladder of junctions whole.
            if not merged.issuperset(bridge.nodes) and len(near + far) <= 8:
                merged.update(bridge.nodes)
                graph.contract(key)
        elif len(near) == len(far) == 2 and not any(end in links for end in near + far):
            if _side(graph, bridge, near) == _side(graph, bridge, far):
                far.reverse()  # filaments that cross change sides
            pairs = list(zip(near, far, strict=True))
            if max(graph.turn(*pair) for pair in pairs) < _MAX_CROSSING_TURN:
                graph.remove(key)
                for first, second in pairs:
                    links[first], links[second] = second, first
    return links


def _side(graph: _Graph, bridge: _Branch, ends: list[End]) -> bool:
    """Return whether the first of two arms lies to the left of the second, seen along `bridge`."""
    first, second = (graph.outward(end)[: round(_AIM * graph.beam) + 2].mean(0) for end in ends)
    (x, y), (dx, dy) = bridge.xy[-1] - bridge.xy[0], first - second
    return bool(x * dy - y * dx > 0)


def _link_junctions(graph: _Graph, links: dict[End, End]) -> None:
    """Pair the free ends at each node, straightest first."""
    for ends in graph.ends.values():
        free = [end for end in ends if end not in links]
        for turn, first, second in sorted((graph.turn(*p), *p) for p in combinations(free, 2)):
            if (turn < _MAX_TURN or len(ends) == 2) and first not in links and second not in links:
                links[first], links[second] = second, first


def _chains(graph: _Graph, links: dict[End, End]) -> list[tuple[np.ndarray, bool]]:
    """Return the points of each run of linked branches, and whether it closes on itself."""
    ends = [(key, side) for key in graph.branches for side in (0, 1)]
    left, chains = set(graph.branches), []
    for start in sorted(ends, key=lambda end: end in links):  # open chains first
        parts = []
        end: End | None = start
        while end is not None and end[0] in left:
            left.remove(end[0])
            other = (end[0], 1 - end[1])
            xy = graph.outward(end)
            head, tail = (
                graph.bent(e) if e in links and _at_junction(graph, e, links[e]) else 0
                for e in (end, other)
            )
            parts.append(xy[head : len(xy) - tail])
            end = links.get(other)
        if parts:
            chains.append((np.vstack(parts), start in links))
    return chains


def _at_junction(graph: _Graph, first: End, second: End) -> bool:
    """Return whether two linked ends are anything but the seam of a plain ring."""
    a, b = (graph.branches[key].nodes[side] for key, side in (first, second))
    return a != b or len(graph.ends[a]) > 2
