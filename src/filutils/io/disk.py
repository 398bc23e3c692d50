"""An image that stays on disk, however much of it is visited."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from filutils.io.images import create_image
from filutils.reading.maps import Grid, PixelBeam

_MOST_MAPPED = 4_000_000  # pixels


@dataclass(frozen=True)
class DiskImage:
    """The pixels of a FITS file, read and written by indexing.

    A memory map keeps every page that was touched in the process's resident memory. This maps a few
    rows at a time, and only during an access. It takes two slices with positive steps, and for
    reading also two arrays of rows and columns. What it returns is a native-endian copy.
    """

    path: Path
    shape: tuple[int, int]
    stored: np.dtype
    offset: int

    @classmethod
    def create(
        cls,
        path: str | os.PathLike[str],
        grid: Grid,
        dtype: DTypeLike,
        unit: Any = None,
        beam: PixelBeam | None = None,
    ) -> DiskImage:
        """Create a new FITS image of zeros, as `create_image` does."""
        pixels = create_image(path, grid, dtype, unit, beam)
        return cls(Path(path), grid.shape, pixels.dtype, pixels.offset)

    @property
    def dtype(self) -> np.dtype:
        """The type of the arrays that indexing returns."""
        return self.stored.newbyteorder("=")

    def _mapped(self, first: int, last: int, mode: Any = "r") -> np.ndarray:
        offset = self.offset + first * self.shape[1] * self.stored.itemsize
        return np.memmap(self.path, self.stored, mode, offset, (last - first + 1, self.shape[1]))

    def _parts(self, rows: slice, mode: str) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield runs of the chosen rows: their place among those, and their pixels."""
        chosen = range(self.shape[0])[rows]
        count = max(_MOST_MAPPED // (self.shape[1] * chosen.step), 1)
        for start in range(0, len(chosen), count):
            run = chosen[start : start + count]
            yield slice(start, start + count), self._mapped(run[0], run[-1], mode)[:: run.step]

    def _shape_of(self, box: tuple[slice, slice]) -> list[int]:
        return [len(range(size)[part]) for size, part in zip(self.shape, box, strict=True)]

    def _at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        values = np.empty(rows.shape, self.dtype)
        order = np.argsort(rows, axis=None)
        run = rows.flat[order] // max(_MOST_MAPPED // self.shape[1], 1)
        for group in np.split(order, np.flatnonzero(np.diff(run)) + 1) if rows.size else ():
            y, x = rows.flat[group], columns.flat[group]
            values.flat[group] = self._mapped(int(y[0]), int(y[-1]))[y - y[0], x]
        return values

    def __getitem__(self, index: tuple[Any, Any]) -> np.ndarray:
        rows, columns = index
        if not isinstance(rows, slice):
            return self._at(*np.broadcast_arrays(rows, columns))
        values = np.empty(self._shape_of(index), self.dtype)
        for place, pixels in self._parts(rows, "r"):
            values[place] = pixels[:, columns]
        return values

    def __setitem__(self, box: tuple[slice, slice], values: Any) -> None:
        values = np.broadcast_to(values, self._shape_of(box))
        for place, pixels in self._parts(box[0], "r+"):
            pixels[:, box[1]] = values[place]
