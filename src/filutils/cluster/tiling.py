"""Dividing a map into cores, each extracted with a margin that overlaps its neighbours."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

Box = tuple[slice, slice]

_BLEND = 4  # the overlap over the distance from a seam within which two tiles are blended


@dataclass(frozen=True)
class Tile:
    """Parts of the map, as rows and columns.

    The `core`s cover the map once. The `zone` reaches a little further, and is where the tile's
    results are used. The `window` is what is extracted.
    """

    core: Box
    zone: Box
    window: Box


def corner(box: Box) -> np.ndarray:
    """Return the first pixel (x, y) of a box."""
    return np.array([box[1].start, box[0].start])


def shape_of(box: Box) -> tuple[int, int]:
    """Return the rows and columns of a box."""
    return box[0].stop - box[0].start, box[1].stop - box[1].start


def depth(xy: np.ndarray, box: Box) -> np.ndarray:
    """Return how far inside a box each position lies, in pixels; negative outside."""
    low = corner(box) - 0.5
    return np.minimum(xy - low, low + shape_of(box)[::-1] - xy).min(axis=1)


def shared(first: Box, second: Box) -> Box | None:
    """Return the pixels that two boxes have in common, if any."""
    rows, columns = (
        slice(max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(first, second, strict=True)
    )
    return (rows, columns) if min(shape_of((rows, columns))) > 0 else None


def within(box: Box, outer: Box) -> Box:
    """Return `box` as an index into an array that covers `outer`."""
    (x, y), (rows, columns) = corner(box) - corner(outer), shape_of(box)
    return np.s_[y : y + rows, x : x + columns]


def _spans(length: int, side: int, overlap: int) -> list[tuple[slice, slice, slice]]:
    """Divide one axis into as few windows as possible, all equally long."""
    count = 1 if length <= side else math.ceil((length - 2 * overlap) / (side - 2 * overlap))
    seams = [overlap + round(k * (length - 2 * overlap) / count) for k in range(1, count)]

    def grown(start: int, stop: int, by: int) -> slice:
        return slice(max(start - by, 0), min(stop + by, length))

    return [
        (slice(*ends), grown(*ends, overlap // _BLEND), grown(*ends, overlap))
        for ends in pairwise([0, *seams, length])
    ]


def plan_tiles(shape: tuple[int, int], side: int, overlap: int) -> list[Tile]:
    """Return tiles of at most `side` pixels a side, which reach `overlap` beyond their cores."""
    rows, columns = (_spans(length, side, overlap) for length in shape)
    return [Tile(*zip(down, across, strict=True)) for down, across in product(rows, columns)]


def weights(tile: Tile) -> tuple[np.ndarray, np.ndarray]:
    """Return a tile's weight along the rows and the columns of its zone. All tiles' sum to 1."""
    ramps = []
    for core, zone in zip(tile.core, tile.zone, strict=True):
        at = np.arange(zone.start, zone.stop) + 0.5
        ramp = np.ones(len(at))
        for edge, seam in ((zone.start, core.start), (zone.stop, core.stop)):
            if edge != seam:
                ramp *= np.minimum((at - edge) / (2 * (seam - edge)), 1)
        ramps.append(ramp)
    return ramps[0], ramps[1]
