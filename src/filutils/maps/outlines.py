"""DS9 regions on a map's grid, and the part of a map that they enclose."""

from __future__ import annotations

import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from filutils.errors import InputError
from filutils.maps.fitsfile import open_fits
from filutils.maps.messages import warn
from filutils.maps.model import Grid
from filutils.maps.textfile import existing, read_text

#: The tag of a polygon that stands for one of DS9's segments, an open line.
OPEN_LINE = "filutils segment"
_FRAME = re.compile(r"(?i)^\s*(image|physical|icrs|fk[45]|j2000|b1950|galactic|ecliptic)\s*(;|$)")
_SHAPE = re.compile(r"(?i)^[^#]*\b(circle|ellipse|box|polygon|line|point|annulus)\s*[(\s]\s*[-+\d]")


def is_region_file(path: Path) -> bool:
    """Return whether a file's name or first line says that it holds DS9 regions."""
    with existing(path).open("rb") as file:
        start = file.read(200).replace(b"\0", b"")
    return path.suffix.lower() in (".reg", ".ds9") or b"Region file format" in start


def are_regions(given: Any) -> bool:
    """Return whether `given` is one or more objects of the `regions` package."""
    first = given[0] if isinstance(given, list | tuple) and given else given
    return type(first).__module__.partition(".")[0] == "regions"


def _parsed(path: Path) -> list[Any]:
    from regions import Regions

    lines = []
    for line in map(str.strip, read_text(path).splitlines()):
        # `regions` knows neither segments nor physical pixels, which are a map's own.
        line = re.sub(r"(?i)^physical\b", "image", line)
        if found := re.match(r"(?i)#?\s*segment\s*\(([^)]*)\)#?\s*#?(.*)", line):
            points = found[1].split(",")
            points += points[-2:] * (len(points) < 6)
            line = f"polygon({','.join(points)}) # tag={{{OPEN_LINE}}} {found[2]}"
        lines.append(line)
    shapes = [number for number, line in enumerate(lines) if _SHAPE.match(line)]
    if shapes and not any(map(_FRAME.match, lines[: shapes[0] + 1])):
        raise InputError(
            f"{path} names no frame before its first region, on line {shapes[0] + 1}. "
            "Add a line above it, such as fk5, galactic or image."
        )
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found_regions = list(Regions.parse("\n".join(lines), format="ds9"))
    except Exception as error:  # the parser has many ways to reject a line
        raise InputError(
            f"{path} cannot be read as DS9 regions ({error}). Save it again from DS9."
        ) from error
    if skipped := [str(each.message) for each in caught if "skip" in str(each.message).lower()]:
        warn(f"{len(skipped)} of the lines of {path.name} were left out. The first: {skipped[0]}")
    return found_regions


def pixel_regions(given: Any, grid: Grid) -> list[Any]:
    """Return the regions of a DS9 file, or those of the `regions` package, in a grid's pixels."""
    from regions import Region, SkyRegion

    if isinstance(given, str | os.PathLike):
        found = _parsed(existing(given))
    else:
        found = [given] if isinstance(given, Region) else list(given)
    if grid.wcs is None and any(isinstance(each, SkyRegion) for each in found):
        raise InputError(
            "The regions are on the sky, and the map has no WCS. Save them in image coordinates."
        )
    try:
        return [x.to_pixel(grid.wcs) if isinstance(x, SkyRegion) else x for x in found]
    except ValueError as error:
        raise InputError(
            "A region lies on the far side of the sky from the map. Check its frame."
        ) from error


def has_area(region: Any) -> bool:
    """Return whether a region encloses anything."""
    flat = type(region).__name__.startswith(("Point", "Line", "Text"))
    return not flat and OPEN_LINE not in region.meta.get("tag", ())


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
            if regions := tuple(filter(has_area, pixel_regions(given, grid))):
                return cls(grid.shape, regions)
            raise InputError(
                "No region encloses anything. Give a polygon, a box, a circle or an ellipse."
            )
        image = open_fits(given) if is_path else np.squeeze(np.asarray(given))
        if image.shape != grid.shape or (
            not is_path and np.asarray(image).dtype.kind not in "biuf"
        ):
            raise InputError(
                f"The region has the shape {image.shape} and the map {grid.shape}. Give DS9 "
                "regions, or an image of the map's shape that is True or 1 inside."
            )
        return cls(grid.shape, image=image)

    def inside(self, rows: slice = slice(None), columns: slice = slice(None)) -> np.ndarray:
        """Return which pixels of the map, or of a part of it, have their centres inside."""
        if self.image is not None:
            plain = isinstance(self.image, np.ndarray)
            values = self.image[rows, columns] if plain else self.image.read(rows, columns)
            return np.nan_to_num(values) != 0
        from regions import PixCoord

        y, x = np.arange(self.shape[0])[rows], np.arange(self.shape[1])[columns]
        # As in DS9, an excluded region is cut out of the others, or else out of the whole map.
        included = [bool(region.meta.get("include", True)) for region in self.regions]
        inside = np.full((len(y), len(x)), not any(included))
        for index in np.argsort(np.logical_not(included), kind="stable"):
            region = self.regions[index]
            box = region.bounding_box
            near = np.ix_((y >= box.iymin) & (y < box.iymax), (x >= box.ixmin) & (x < box.ixmax))
            kept = region.contains(PixCoord(*np.broadcast_arrays(x[near[1]], y[near[0]])))
            inside[near] = inside[near] | kept if included[index] else inside[near] & kept
        return inside
