"""Joining the tiles' crests into whole filaments.

Tiles are added one by one, each with the crests in its zone. Where a crest retraces one that an
earlier tile gave, that stretch is dropped, and what remains is linked to the earlier crest's end.
Cutting every crest at the seam instead would shred a filament that runs along it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from filutils.cluster.tiling import Tile, depth, shared
from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.curves import Curves

_PARALLEL = 0.8  # least cosine between two tracings of one crest
_CROSSING = 2.0  # widths; two crests that keep together for less may just be crossing


@dataclass(eq=False)
class _Piece:
    """A stretch of one tile's crest, of which the points from `ends[0]` to `ends[1]` are used.

    `backed` marks the points that lie in the tile's core, or that another tile has traced too.
    """

    tile: Tile
    xy: np.ndarray
    tangent: np.ndarray
    width: float
    margin: float
    backed: np.ndarray
    closed: bool = False
    links: list[_End | None] = field(default_factory=lambda: [None, None])

    def __post_init__(self) -> None:
        self.ends = [0, len(self.xy) - 1]
        self.bounds = self.xy.min(0), self.xy.max(0)

    def part(self, points: np.ndarray) -> _Piece:
        values = self.xy[points], self.tangent[points], self.width, self.margin, self.backed[points]
        return _Piece(self.tile, *values)

    @property
    def used(self) -> slice:
        return slice(self.ends[0], self.ends[1] + 1)


_End = tuple[_Piece, int]  # 0 is a piece's first end and 1 its last
_Exit = tuple[_Piece, int, int]  # an end, and the point at which it would be cut


def _runs(values: np.ndarray) -> list[np.ndarray]:
    """Return the indices of each run of equal values."""
    return np.split(np.arange(len(values)), np.flatnonzero(values[1:] != values[:-1]) + 1)


def _in_zone(crest: Crest, tile: Tile, beam: float) -> Iterator[_Piece]:
    """Yield the stretches of a crest that lie in the tile's zone and come near its core."""
    tangent = Curves.of([crest]).tangent
    # Two tiles may each place a crest that lies on their seam on the other's side.
    backed = depth(crest.xy, tile.core) > -beam / 2
    whole = _Piece(tile, crest.xy, tangent, crest.width, crest.margin, backed)
    inside, order = depth(crest.xy, tile.zone) >= 0, np.arange(len(crest.xy))
    if crest.closed:
        order = np.roll(order, -np.argmin(inside))
    for run in _runs(inside[order]):
        piece = whole.part(order[run])
        piece.closed = crest.closed and bool(inside.all())
        if inside[order[run[0]]] and piece.backed.any():
            yield piece


def _retraced(piece: _Piece, earlier: list[_Piece], reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each point, the earlier piece that it retraces (or -1) and the point of that.

    Where two qualify, as at a shallow crossing, the one that it follows for longer is taken.
    """
    partner, point, longest = np.full(len(piece.xy), -1), *np.zeros((2, len(piece.xy)), int)
    low, high = piece.xy.min(0) - reach, piece.xy.max(0) + reach
    for index, other in enumerate(earlier):
        if (other.bounds[0] > high).any() or (other.bounds[1] < low).any():
            continue
        distance, nearest = KDTree(other.xy[other.used]).query(piece.xy)
        nearest += other.ends[0]
        along = abs((other.tangent[nearest] * piece.tangent).sum(1)) > _PARALLEL
        fits = along & (distance <= reach)
        for run in _runs(fits):
            won = run[fits[run] & (longest[run] < len(run))]
            partner[won], point[won], longest[won] = index, nearest[won], len(run)
    return partner, point


def _exit(other: _Piece, point: int, heading: np.ndarray, reach: float) -> _Exit | None:
    """Return the end of `other` that a crest continues, if it leaves at `point` toward `heading`.

    What `other` has beyond that point must be short, or outside its own tile's core, where the
    later tile knows better.
    """
    side = int(other.tangent[point] @ heading > 0)
    if other.closed or other.links[side] or not other.ends[0] <= point <= other.ends[1]:
        return None
    beyond = other.xy[point : other.ends[1] + 1] if side else other.xy[other.ends[0] : point + 1]
    at_home = np.count_nonzero(depth(beyond, other.tile.core) > 0)
    return (other, side, point) if at_home <= 2 * reach else None


def _link(first: _Exit | None, second: _Exit | None) -> None:
    if first and second and first[:2] != second[:2]:
        for (piece, side, point), other in ((first, second), (second, first)):
            piece.ends[side], piece.links[side] = point, other[:2]


def _add(piece: _Piece, earlier: list[_Piece], beam: float) -> Iterator[_Piece]:
    """Yield the parts of `piece` that are new, linked to the earlier pieces that they continue."""
    reach = max(beam, piece.width / 2)
    partner, point = _retraced(piece, earlier, reach)
    if piece.closed and (partner >= 0).any():  # open the ring where it is known already
        known = max(_runs(partner), key=lambda run: len(run) * (partner[run[0]] >= 0))
        order = np.roll(np.arange(len(partner)), -known[len(known) // 2])
        piece, partner, point = piece.part(order), partner[order], point[order]

    def leaving(index: int, step: int) -> _Exit | None:
        if not 0 <= index < len(partner) or partner[index] < 0:
            return None
        other = earlier[partner[index]]
        return _exit(other, int(point[index]), step * piece.tangent[index], reach)

    for run in _runs(partner):
        first, last = run[0], run[-1]
        brief = len(run) < _CROSSING * piece.width and first > 0 and last < len(partner) - 1
        if brief and not (leaving(first, -1) and leaving(last, 1)):
            partner[run] = -1
    if (partner < 0).all():
        yield piece
        return
    for run in _runs(partner):
        first, last = run[0], run[-1]
        before = leaving(first - 1, 1)
        if partner[first] >= 0:
            earlier[partner[first]].backed[point[run].min() : point[run].max() + 1] = True
            _link(before, leaving(first, -1))
            continue
        after, new = leaving(last + 1, -1), piece.part(run)
        stub = not (before or after) and len(run) < _CROSSING * piece.width
        if (before and after) or (new.backed.any() and not stub):
            _link(before, (new, 0, 0))
            _link((new, 1, len(run) - 1), after)
            yield new


def _chains(pieces: list[_Piece]) -> Iterator[tuple[list[_End], bool]]:
    """Yield linked pieces in order, each with the end that it is entered by, and if they close."""
    seen: set[_Piece] = set()
    free = [(piece, side) for piece in pieces for side in (0, 1) if not piece.links[side]]
    for start in [*free, *((piece, 0) for piece in pieces)]:
        chain: list[_End] = []
        entry: _End | None = start
        while entry and entry[0] not in seen:
            seen.add(entry[0])
            chain.append(entry)
            entry = entry[0].links[1 - entry[1]]
        if chain:
            yield chain, entry is not None or start[0].closed


def join_crests(tiles: Iterable[tuple[Tile, Sequence[Crest]]], beam: float) -> list[Crest]:
    """Return the crests of a whole map from those of its tiles.

    Parameters
    ----------
    tiles : iterable of (Tile, sequence of Crest)
        The crests have points one pixel apart, at the positions of the whole map.
    beam : float
        FWHM in pixels.
    """
    added: dict[int, tuple[Tile, list[_Piece]]] = {}
    for index, (tile, crests) in enumerate(tiles):
        near = [pieces for other, pieces in added.values() if shared(other.zone, tile.zone)]
        earlier = [p for pieces in near for p in pieces if depth(p.xy, tile.zone).max() > -p.width]
        own = [piece for crest in crests for piece in _in_zone(crest, tile, beam)]
        added[index] = tile, [new for piece in own for new in _add(piece, earlier, beam)]
    joined = []
    for chain, closed in _chains([piece for _, pieces in added.values() for piece in pieces]):
        lines = [piece.xy[piece.used][:: -1 if side else 1] for piece, side in chain]
        marks = [piece.backed[piece.used][:: -1 if side else 1] for piece, side in chain]
        xy, backed = np.concatenate(lines), np.flatnonzero(np.concatenate(marks))
        # What lies in the core of a tile that saw nothing there is cut off, or the seams would
        # collect the marginal crests of both sides. If that is most of a crest, the stub goes too.
        if len(backed) >= max(len(xy) / 2, 2):
            xy = xy if closed else xy[backed[0] : backed[-1] + 1]
            measured = [(piece.width, piece.margin) for piece, _ in chain]
            width, margin = np.average(measured, axis=0, weights=list(map(len, lines))).tolist()
            joined.append(Crest(xy, width, closed, margin))
    return joined
