"""Regions on a map's grid, and the part of a map that they enclose."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from filutils.errors import InputError
from filutils.reading.maps.fitsfile import open_fits
from filutils.reading.maps.grids import check_alike
from filutils.reading.maps.messages import warn
from filutils.reading.maps.model import Grid
from filutils.reading.maps.regionfile import OPEN_LINE, in_pixels, is_region_file, read_regions
from filutils.reading.maps.textfile import existing


def are_regions(given: Any) -> bool:
    """Return whether `given` is one or more objects of the `regions` package."""
    first = given[0] if isinstance(given, list | tuple) and given else given
    return type(first).__module__.partition(".")[0] == "regions"


def pixel_regions(given: Any, grid: Grid) -> list[Any]:
    """Return the regions of a file, or those of the `regions` package, in a grid's pixels."""
    from regions import Region

    if isinstance(given, str | os.PathLike):
        return read_regions(existing(given), grid)
    return in_pixels([given] if isinstance(given, Region) else list(given), grid)


def has_area(region: Any) -> bool:
    """Return whether a region encloses anything."""
    flat = type(region).__name__.startswith(("Point", "Line", "Text"))
    return not flat and OPEN_LINE not in region.meta.get("tag", ())


def marks_an_object(region: Any) -> bool:
    """Return whether a region is neither a label, nor excluded, nor marked as background."""
    meta, label = region.meta, type(region).__name__.startswith("Text")
    wanted = meta.get("include", True) and meta.get("source", True)
    return bool(wanted and not (label or meta.get("background") or meta.get("type") == "ann"))


def chosen(regions: list[Any], usable: Callable[[Any], bool], what: str, cure: str) -> list[Any]:
    """Return the `usable` regions, and warn of the others. `what` they do, in words."""
    others = [number for number, region in enumerate(regions, start=1) if not usable(region)]
    if len(others) == len(regions):
        raise InputError(f"No region {what}. {cure}")
    if others:
        warn(
            f"{len(others)} of the {len(regions)} regions are left out, first number {others[0]}, "
            f"since none of them {what}. {cure}"
        )
    return list(filter(usable, regions))


@dataclass(frozen=True, eq=False)
class Area:
    """The part of a map of `shape` that is to be used: inside `regions`, or where `image` is not 0.

    `image` is an array or a `FitsImage`.
    """

    shape: tuple[int, int]
    regions: tuple[Any, ...] = ()
    image: Any = None

    @classmethod
    def of(cls, given: Any, grid: Grid) -> Area:
        """Return the area of the option `region`: a file, regions or a boolean array."""
        is_path = isinstance(given, str | os.PathLike)
        if are_regions(given) or (is_path and is_region_file(existing(given))):
            cure = "Give a polygon, a box, a circle or an ellipse."
            regions = chosen(pixel_regions(given, grid), has_area, "encloses anything", cure)
            return cls(grid.shape, tuple(regions))
        image: Any = open_fits(given) if is_path else np.squeeze(np.asarray(given))
        if image.shape != grid.shape or (
            not is_path and np.asarray(image).dtype.kind not in "biuf"
        ):
            raise InputError(
                f"The region has the shape {image.shape} and the map {grid.shape}. Give DS9 "
                "regions, or an image of the map's shape that is True or 1 inside."
            )
        if is_path:
            check_alike(image.grid, grid, "region")
        return cls(grid.shape, image=image)

    def inside(self, rows: slice = slice(None), columns: slice = slice(None)) -> np.ndarray:
        """Return which pixels of the map, or of a part of it, have their centres inside."""
        if self.image is not None:
            plain = isinstance(self.image, np.ndarray)
            values = self.image[rows, columns] if plain else self.image.read(rows, columns)
            return np.nan_to_num(values) != 0
        from regions import PixCoord, RegionMeta

        y, x = np.arange(self.shape[0])[rows], np.arange(self.shape[1])[columns]
        # As in DS9, an excluded region is cut out of the others, or else out of the whole map.
        included = [bool(region.meta.get("include", True)) for region in self.regions]
        inside = np.full((len(y), len(x)), not any(included))
        for index in np.argsort(np.logical_not(included), kind="stable"):
            region = self.regions[index]
            if not included[index]:  # versions of `regions` differ in what such a one contains
                region = region.copy(meta=RegionMeta())
            box = region.bounding_box
            near = np.ix_((y >= box.iymin) & (y < box.iymax), (x >= box.ixmin) & (x < box.ixmax))
            kept = region.contains(PixCoord(*np.broadcast_arrays(x[near[1]], y[near[0]])))
            inside[near] = inside[near] | kept if included[index] else inside[near] & ~kept
        return inside
