"""Filled borders and corrupt rims of a map that is only ever seen in parts.

A tile alone cannot tell a border from a patch that its own edge happens to cut, nor know that it
lies wholly in a border. So all tiles are asked first, and one decision then holds for the map.
"""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from filutils.cluster.tiling import Box, shared, within
from filutils.errors import FilutilsWarning
from filutils.reading.maps import FitsImage
from filutils.reading.maps.blanks import (
    blank_corrupt_rim,
    blank_filled_border,
    blank_filled_holes,
    blank_marks,
    blank_saturated,
)
from filutils.reading.maps.outlines import Area
from filutils.reading.maps.spikes import blank_spikes

_LEAST_PATCH = 9  # pixels, as for a whole map
_EDGE_LINES = 32  # enough to hold a rim and the lines that it is compared with
_AROUND = np.ones((3, 3), bool)


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FilutilsWarning)
        yield


def _patches(data: np.ndarray, fill: float) -> np.ndarray:
    equal = data == fill
    if not equal.any():
        return equal
    labels = ndimage.label(equal, _AROUND)[0]
    return (np.bincount(labels[equal]) >= _LEAST_PATCH)[labels]


def vote(job: tuple[FitsImage, Box], threads: int = 1) -> dict[float, int]:
    """Return the length of the outline of each value that fills a border in one part of the map.

    It is negative for zeros that reach the map's edge or a blank, and yet look like data.
    """
    image, box = job
    data = image.read(*box)
    outside = ndimage.binary_dilation(np.isnan(data), _AROUND)
    for axis, lines in enumerate((outside, outside.T)):
        lines[0] |= box[axis].start == 0
        lines[-1] |= box[axis].stop == image.shape[axis]
    blanked = data.copy()
    with _quietly():
        blank_filled_border(blanked)
    fills = set(np.unique(data[np.isnan(blanked) & ~np.isnan(data)]).tolist())
    votes = {}
    for fill in fills | {0.0}:
        patches = _patches(data, fill)
        if (patches & outside).any():
            outline = ndimage.binary_dilation(patches) & ~patches & np.isfinite(data)
            votes[fill] = int(outline.sum()) * (1 if fill in fills else -1)
    return votes


def elected(votes: Iterable[dict[float, int]]) -> tuple[float, ...]:
    """Return the values that fill a border, by the votes of all parts."""
    total: Counter[float] = Counter()
    for each in votes:
        total.update(each)
    return tuple(sorted(fill for fill, count in total.items() if count > 0))


def _without(data: np.ndarray, fills: tuple[float, ...]) -> np.ndarray:
    for fill in fills:
        data[_patches(data, fill)] = np.nan
    return data


def inside_rim(image: FitsImage, fills: tuple[float, ...]) -> Box:
    """Return the map without the outermost lines that `load_maps` would take for a corrupt rim."""
    inside = []
    for axis, length in enumerate(image.shape):
        ends = [slice(0, _EDGE_LINES), slice(length - _EDGE_LINES, length)]
        parts = [
            image.read(lines) if axis == 0 else _columns(image, lines).T
            for lines in (ends if length > 2 * _EDGE_LINES else [slice(None)])
        ]
        edges = _without(np.concatenate(parts), fills)
        seen = np.isfinite(edges).any(axis=1)
        with _quietly():
            blank_corrupt_rim(edges)
        lost = seen & np.isnan(edges).all(axis=1)
        first, last = (
            int(np.flatnonzero(side[: len(side) // 2]).max(initial=-1)) + 1
            for side in (lost, lost[::-1])
        )
        inside.append(slice(first, length - last))
    return inside[0], inside[1]


def _columns(image: FitsImage, columns: slice) -> np.ndarray:
    """Read whole columns in runs of rows: the system maps far more of a row than is asked for."""
    starts = range(0, image.shape[0], 1024)
    return np.concatenate([image.read(slice(start, start + 1024), columns) for start in starts])


@dataclass(frozen=True)
class Cleaned:
    """A FITS image that is read in parts, with NaN wherever `load_maps` would put it."""

    image: FitsImage
    fills: tuple[float, ...]
    inside: Box
    mask: FitsImage | None
    beam: float = 0.0  # the least FWHM in pixels, which tells what is too narrow to be sky
    area: Area | None = None

    def read(self, box: Box) -> np.ndarray:
        """Return one part of the map."""
        data = _without(self.image.read(*box), self.fills)
        blank_saturated(data)
        blank_filled_holes(data)
        blank_marks(data)
        excluded = np.ones(data.shape, bool)
        if kept := shared(box, self.inside):
            excluded[within(kept, box)] = False
        if self.mask is not None:
            excluded |= self.mask.read(*box) != 0
        if self.area is not None:
            excluded |= ~self.area.inside(*box)
        data[excluded] = np.nan
        blank_spikes(data, self.beam)
        return data
