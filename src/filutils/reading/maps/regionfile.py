"""Region files of DS9, CARTA and CASA, through the `regions` package.

What that package does not know is first written as something that it does.
"""

from __future__ import annotations

import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from filutils.errors import InputError
from filutils.reading.maps.frames import stated_frame
from filutils.reading.maps.limits import check_limit
from filutils.reading.maps.messages import warn
from filutils.reading.maps.model import Grid
from filutils.reading.maps.textfile import first_bytes, read_text

#: The tag of a polygon that stands for an open line.
OPEN_LINE = "filutils segment"
_START = r"(?im)(^|;) *"  # of a statement
_FRAME = rf"{_START}(image|physical|icrs|fk[45]|j2000|b1950|galactic|ecliptic) *(?=;|$)"
_SHAPE = rf"{_START}[-+]?(circle|ellipse|box|polygon|line|point|annulus) *[( ] *[-+\d]"
_OPEN = rf"{_START}#? *([-+]?)(?:segment|polyline) *\(([^)\n]*)\) *#? *#?"
_MARKS = "vector|ruler|compass|projection"  # which DS9 saves as comments
_ANNOTATIONS = "point|line|box|ellipse|circle|polygon"  # and CARTA
_CASA = re.compile(r"([-+]?) *(ann +)?([a-z]+) *(\[[^=]*\])(.*)")
_SIZES = [
    part + name for part in ("", "inner_", "outer_") for name in ("radius", "width", "height")
]


def is_region_file(path: Path) -> bool:
    """Return whether a file's name or first line says that it holds regions."""
    start = first_bytes(path, 200).replace(b"\0", b"")
    named = re.search(r"(?i)\.(reg|ds9|crtf)(\.(gz|bz2|xz))?$", path.name)
    return bool(named or re.search(b"Region file format|#CRTF", start))


def _parsed(text: str, form: str, path: Path, left_out: list[str]) -> list[Any]:
    from regions import Regions

    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = list(Regions.parse(text, format=form))
    except Exception as error:  # the parsers have many ways to reject a line
        raise InputError(
            f"{path} cannot be read as regions ({error}). Save it again from DS9, CARTA or CASA."
        ) from error
    said = (str(each.message) for each in caught)
    left_out += [text for text in said if "skipping" in text and "duplicate" not in text]
    if left_out:
        warn(f"{len(left_out)} of the lines of {path.name} were left out. The first: {left_out[0]}")
    return found


def _from_physical(region: Any, grid: Grid, path: Path) -> None:
    """Move a region from physical coordinates to the image's: LTM times them, plus LTV."""
    from regions import PixCoord

    scale, *shift = grid.physical
    if math.isnan(scale):
        raise InputError(
            f"{path} is in physical coordinates, which the map's LTM turns or stretches. "
            "Save it in image or sky coordinates."
        )
    for name, value in list(vars(region).items()):
        if name in ("center", "vertices", "start", "end"):
            moved = (scale * (at + 1) + by - 1 for at, by in zip(value.xy, shift, strict=True))
            setattr(region, name, PixCoord(*moved))
        elif name in _SIZES:
            vars(region)[name] = scale * value  # a ring's sizes are checked against each other


def _ds9(text: str, path: Path, grid: Grid) -> list[Any]:
    def polygon(found: re.Match[str]) -> str:
        points = re.split(r"[, ]+", found[3].strip())
        points += points[-2:] * (len(points) < 6)
        return f"{found[1]}{found[2]}polygon({','.join(points)}) # tag={{{OPEN_LINE}}} "

    def frame(found: re.Match[str]) -> str:  # DS9 has no use for `component`, so it marks them
        physical = found[2].lower() == "physical"
        return f"{found[1]}{'image' if physical else found[2]};global component={physical:d}"

    text = re.sub(_OPEN, polygon, text)
    text = re.sub(r"(?m)^([^#\n]+#(?:[^{\n]|\{[^}\n]*\})*?\bbackground)\b(?! *=)", r"\1=1", text)
    shape, stated = re.search(_SHAPE, text), re.search(_FRAME, text)
    if shape and not (stated and stated.start() < shape.start()):
        line = text.count("\n", 0, shape.end()) + 1
        raise InputError(
            f"{path} names no frame before its first region, on line {line}. "
            "Add a line above it, such as fk5, galactic or image."
        )
    marks = f"{_MARKS}|{_ANNOTATIONS}" if "DS9 CARTA" in text[:200] else _MARKS
    left_out = [f"an annotation, {x}." for x in re.findall(rf"(?m)^# *({marks})\(", text)]
    found = _parsed(re.sub(_FRAME, frame, text), "ds9", path, left_out)
    for region in found:
        if region.meta.pop("component", 0):
            _from_physical(region, grid, path)
    return found


def _casa(text: str, path: Path, grid: Grid) -> list[Any]:
    from regions import PixCoord, RectanglePixelRegion

    def value(name: str, line: str) -> str:
        found = re.search(rf"""\b{name} *= *(?:"([^"]*)"|'([^']*)'|([^,\s]+))""", line)
        return "".join(found.groups("")) if found else ""

    lines, facts, left_out = [], [], []
    usual = "" if grid.wcs is None else stated_frame(grid.wcs).name
    for number, line in enumerate(text.splitlines(), start=1):
        if line.startswith("global"):
            usual = value("coord", line) or usual
        elif line and not line.startswith("#"):
            if not (found := _CASA.match(line)):
                raise InputError(f"Line {number} of {path} is no CASA region. Save it again.")
            sign, annotation, shape, numbers, rest = found.groups()
            if annotation or shape in ("text", "vector"):
                left_out.append(f"an annotation, {shape}.")
                continue
            units = re.findall(r"\d(pix)?(?:[a-z\"']*) *[,\]]", numbers)
            units = units[: -1 if shape in ("ellipse", "rotbox") else None]  # the last is an angle
            if len(set(units)) > 1 or not (all(units) or usual or value("coord", rest)):
                raise InputError(
                    f"Line {number} of {path} mixes pixels with angles, or names no frame. "
                    "Save the regions in world coordinates, or in pixels."
                )
            frame = "image" if all(units) else value("coord", rest) or usual
            # `regions` leaves the latitude out of a box's width, so its corners are placed alone.
            known = {"polyline": "poly", "box": "line"}.get(shape, shape)
            known = "line" if shape == "polyline" and len(units) == 4 else known
            lines.append(f"{sign}{known} {numbers} coord={frame}")
            facts.append((shape, value("label", rest)))
    regions = in_pixels(_parsed("\n".join(lines), "crtf", path, left_out), grid)
    for index, (shape, label) in enumerate(facts):
        if shape == "box":
            line, corners = (
                regions[index],
                np.array([regions[index].start.xy, regions[index].end.xy]),
            )
            sides = np.ptp(corners, axis=0) + 1  # both corners are inside
            regions[index] = RectanglePixelRegion(
                PixCoord(*corners.mean(0)), *sides, meta=line.meta
            )
        regions[index].meta.update(text=label, tag=[OPEN_LINE] * (shape == "polyline"))
    return regions


def in_pixels(regions: list[Any], grid: Grid) -> list[Any]:
    """Return regions of the `regions` package in a grid's pixels."""
    from regions import SkyRegion

    check_limit(len(regions), "shapes")
    if grid.wcs is None and any(isinstance(each, SkyRegion) for each in regions):
        raise InputError(
            "The regions are on the sky, and the map has no WCS. Save them in image coordinates."
        )
    try:
        return [x.to_pixel(grid.wcs) if isinstance(x, SkyRegion) else x for x in regions]
    except ValueError as error:
        raise InputError(
            "A region lies on the far side of the sky from the map. Check its frame."
        ) from error


def read_regions(path: Path, grid: Grid) -> list[Any]:
    """Return the regions of a file in a grid's pixels, with a warning of any that are left out."""
    lines = read_text(path, "MB of regions").replace("\t", " ").splitlines()
    text = "\n".join(map(str.strip, lines))
    check_limit(len(re.findall(r"(?m)(?:^|;)[^\d\n;]*\d", text)) - 10, "shapes", path)
    if "#CRTF" in text[:200] or ".crtf" in path.name.lower():
        return _casa(text, path, grid)
    return in_pixels(_ds9(text, path, grid), grid)
