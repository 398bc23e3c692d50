"""Choosing the size of a mosaic's tiles and their overlap."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from filutils.cluster.pool import memory_for, room_within
from filutils.errors import InputError
from filutils.reading.maps import Grid, PixelBeam, to_pixels
from filutils.reading.maps.largest import largest_sizes
from filutils.reading.maps.memory import bytes_per_pixel
from filutils.settings import Settings

_OVERLAP = 3  # times the largest object
_LEAST_SIDE = 4  # overlaps; smaller tiles would be mostly overlap
_USUAL_SIDE = 4096  # pixels; larger tiles save little, and leave workers idle
_MODEST_SIDE = 2048  # pixels; a further local process is not worth tiles smaller than this


@dataclass(frozen=True)
class Sizes:
    """A tile's longest side and its overlap in pixels, and the settings to extract it with.

    `least` is the side below which the tiles may not shrink to fit the workers' memory, and
    `cost` the bytes that each of their pixels takes.
    """

    shape: tuple[int, int]
    side: int
    least: int
    overlap: int
    cost: int
    settings: Settings

    def _pixels(self, side: int) -> int:
        return min(side, self.shape[0]) * min(side, self.shape[1])

    @property
    def needed(self) -> int:
        """The bytes that a worker should have room for."""
        return self.cost * self._pixels(min(max(self.least, _MODEST_SIDE), self.side))

    def within(self, memory: float) -> Sizes:
        """Return the sizes for workers that are limited to `memory` bytes."""
        room = room_within(memory) / self.cost
        if self._pixels(self.side) <= room:
            return self
        if self._pixels(self.least) > room:
            needed = memory_for(self.cost * self._pixels(self.least))
            smaller = "tile_size" if self.least > _LEAST_SIDE * self.overlap else "overlap"
            raise InputError(
                f"Tiles of {self.least} pixels a side need about "
                f"{needed / 1e9:.2f} GB of memory, and a worker has "
                f"{memory / 1e9:.2f} GB. Give the workers more (--memory-limit, or fewer "
                f"--processes), or choose a smaller {smaller}."
            )
        return replace(self, side=int(max(math.sqrt(room), room / min(self.shape))))


def _length(size: Any, grid: Grid, name: str) -> int:
    """Return a size in whole pixels. Tiles are a matter of memory, so a bare number is pixels."""
    bare = isinstance(size, Real) or (isinstance(size, str) and size.strip().isdecimal())
    return math.ceil(to_pixels(f"{size}pix" if bare else size, grid, name) - 1e-6)


def choose_sizes(
    grid: Grid, beam: PixelBeam, settings: Settings, tile_size: Any, overlap: Any
) -> Sizes:
    """Return the sizes that were asked for, or else the defaults, after checking them."""
    largest = largest_sizes(settings, grid, [beam.major])
    given = [name for name in largest if getattr(settings, name) is not None]
    in_pixels: dict[str, Any] = {name: f"{float(largest[name])!r}pix" for name in given}
    for name in ("min_filament_width", "outer_radius"):
        if (size := getattr(settings, name)) is not None:
            in_pixels[name] = f"{float(to_pixels(size, grid, name))!r}pix"
    if not settings.find_filaments:
        del largest["max_filament_width"]
    name = max(largest, key=lambda name: largest[name])
    # The windows that measure the fluctuations need their room too, however small the objects.
    margin = math.ceil(_OVERLAP * max(largest[name], 8 * beam.major) - 1e-6)
    if overlap is not None:
        margin = _length(overlap, grid, "overlap")
        if margin < (needed := math.ceil(largest[name] - 1e-6)):
            raise InputError(
                f"The overlap of {margin} pixels is less than {name}, which is {needed}. "
                f"Give a larger overlap, or a smaller {name}."
            )
    least = _LEAST_SIDE * margin
    side = max(_USUAL_SIDE, 2 * least)
    if tile_size is not None:
        side = _length(tile_size, grid, "tile_size")
        if side < min(least, max(grid.shape)):
            raise InputError(
                f"Tiles of {side} pixels are too small for an overlap of {margin}. "
                f"Give a tile_size of at least {least} pixels, or a smaller overlap."
            )
        least = side
    side, least = min(side, max(grid.shape)), min(least, max(grid.shape))
    return Sizes(
        grid.shape, side, least, margin, bytes_per_pixel(beam.major), replace(settings, **in_pixels)
    )
