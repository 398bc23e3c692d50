"""A skeleton as a graph: runs of pixels between tips and junctions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from skimage.morphology import skeletonize

from filutils.engine.filaments.polyline import arc_length
from filutils.runtime.kernels import kernel

End = tuple[int, int]  # a branch, and 0 for its first point or 1 for its last
Pairs = Mapping[End, End]  # which end a filament goes on by, both ways round


@dataclass(frozen=True, eq=False)
class Branch:
    """The points (x, y) from one node to another, and their length in pixels."""

    nodes: list[int]
    xy: np.ndarray
    length: float


class Graph:
    """The branches of a skeleton, and the branch ends that meet at each node.

    Parameters
    ----------
    skeleton : ndarray of bool
        Lines, which are thinned to one pixel.
    spur : float
        The length in pixels below which spurs, and loops around pinholes, are removed.
    """

    def __init__(self, skeleton: np.ndarray, spur: float) -> None:
        self.branches: dict[int, Branch] = {}
        self.ends: dict[int, list[End]] = defaultdict(list)
        self._count = 0
        for nodes, xy in _runs(skeletonize(skeleton)):
            self._add(nodes, xy)
        for node in list(self.ends):
            self._heal(node)
        count = -1
        while count != len(self.branches):
            count = len(self.branches)
            for key in self.shorter_than(dict.fromkeys(self.branches, spur)):
                if key in self.branches:
                    self._prune_at(key, spur)

    def _add(self, nodes: list[int], xy: np.ndarray) -> None:
        self.branches[self._count] = Branch(nodes, xy, float(arc_length(xy)[-1]))
        for side, node in enumerate(nodes):
            self.ends[node].append((self._count, side))
        self._count += 1

    def _heal(self, node: int) -> None:
        """Join the two branches at `node`, if there are no others."""
        if len(self.ends[node]) != 2 or self.ends[node][0][0] == self.ends[node][1][0]:
            return
        first, second = self.ends[node]
        xy = np.vstack([self.outward(first)[::-1], self.outward(second)[1:]])
        self._add([self.remove(key).nodes[1 - side] for key, side in (first, second)], xy)

    def remove(self, key: int) -> Branch:
        """Take a branch out, and return it."""
        branch = self.branches.pop(key)
        for side, node in enumerate(branch.nodes):
            self.ends[node].remove((key, side))
        return branch

    def contract(self, key: int) -> None:
        """Remove a branch, and make one node of its two."""
        kept, gone = self.remove(key).nodes
        for other, side in self.ends.pop(gone):
            self.branches[other].nodes[side] = kept
            self.ends[kept].append((other, side))

    def meeting(self, end: End) -> list[End]:
        """Return all ends at the node of `end`, itself included."""
        return self.ends[self.branches[end[0]].nodes[end[1]]]

    def outward(self, end: End) -> np.ndarray:
        """Return a branch's points, starting from `end`."""
        xy = self.branches[end[0]].xy
        return xy[::-1] if end[1] else xy

    def shorter_than(self, limits: Mapping[int, float]) -> list[int]:
        """Return the branches that are below their limits in pixels, relatively shortest first."""
        shares = sorted((self.branches[key].length / limit, key) for key, limit in limits.items())
        return [key for share, key in shares if share < 1]

    def _prune_at(self, key: int, length: float) -> None:
        nodes = self.branches[key].nodes
        fewest, most = sorted(len(self.ends[node]) for node in nodes)
        if nodes[0] == nodes[1] or (fewest == 1 and most > 2):
            self.remove(key)
        else:  # of a bubble's two sides, the shorter stays
            for other in {k for k, _ in self.ends[nodes[0]] if k != key}:
                twin = self.branches[other]
                if set(twin.nodes) == set(nodes) and twin.length < 2 * length:
                    self.remove(other)
        for node in nodes:
            self._heal(node)

    def follow(self, end: End | None, pairs: Pairs) -> Iterator[End]:
        """Yield the end by which each branch is entered, from `end` on through the `pairs`."""
        first = end
        while end is not None:
            yield end
            end = pairs.get((end[0], 1 - end[1]))
            if end == first:
                return

    def chains(self, pairs: Pairs) -> list[list[End]]:
        """Return each run of paired branches once, as from `follow`."""
        ends = [(key, side) for key in self.branches for side in (0, 1)]
        left, chains = set(self.branches), []
        for start in sorted(ends, key=lambda end: end in pairs):  # open chains first
            if start[0] in left:
                chains.append(list(self.follow(start, pairs)))
                left -= {key for key, _ in chains[-1]}
        return chains


@kernel
def _walk(near: np.ndarray, starts: np.ndarray, passing: np.ndarray) -> np.ndarray:
    """Return the pixels of all runs, each run followed by -1. The links in `near` are used up."""
    path, count = np.empty(3 * near.size // 2 + 1, np.int64), 0
    for start in starts:
        here, first = start, count
        while True:
            way = near.shape[1] - 1
            while way >= 0 and near[here, way] < 0:
                way -= 1
            if way < 0:
                break
            if count == first:
                path[count], count = start, count + 1
            there = near[here, way]
            near[here, way] = near[there, way ^ 1] = -1
            path[count], count, here = there, count + 1, there
            if here == start or not passing[here]:
                path[count], count = -1, count + 1
                here, first = start, count
    return path[:count]


def _runs(thin: np.ndarray) -> Iterator[tuple[list[int], np.ndarray]]:
    """Yield the runs of pixels between tips and junctions, and the rings that have neither.

    skan gives the same, but takes longer to import than a whole extraction does to run.
    """
    padded = np.pad(thin, 1)
    row, flat = padded.shape[1], padded.ravel()
    pixels = np.flatnonzero(flat)
    near = np.full((len(pixels), 8), -1)  # each pixel's neighbours; opposite ways are side by side
    for way, (down, right) in enumerate(((0, 1), (1, 0), (1, 1), (1, -1))):
        linked = flat[pixels + down * row + right]
        if down and right:  # a diagonal that cuts a corner would make a tiny loop
            linked &= ~flat[pixels + row] & ~flat[pixels + right]
        others = np.searchsorted(pixels, pixels[linked] + down * row + right)
        near[linked, 2 * way + 1], near[others, 2 * way] = others, np.flatnonzero(linked)
    xy, passing = np.column_stack([pixels % row, pixels // row]) - 1.0, (near >= 0).sum(1) == 2
    path = _walk(near, np.argsort(passing, kind="stable"), passing)
    for start, stop in pairwise([-1, *np.flatnonzero(path < 0).tolist()]):
        yield [int(path[start + 1]), int(path[stop - 1])], xy[path[start + 1 : stop]]
