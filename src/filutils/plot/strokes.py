"""Crests and the magnetic field as short strokes, for matplotlib and for napari."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import Normalize

from filutils.engine.scales.grids import smooth
from filutils.errors import InputError
from filutils.physics.measure.columns import plain
from filutils.physics.polarization.field import field_angles
from filutils.physics.polarization.orientations import sky_angles
from filutils.plot.stages import Picture
from filutils.plot.stretches import stretch
from filutils.plot.style import labelled
from filutils.reading.maps import Map
from filutils.reading.maps.companions import pixel_ratio

if TYPE_CHECKING:
    from filutils.extraction.result import Extraction

_MOST_SEGMENTS = 45  # of the field, along the map's longer side


def colour_columns(result: Extraction) -> list[str]:
    """Return the columns by which crests can be coloured: along each, or else one per filament."""
    columns = (
        item for x in (result.crest_table, result.filament_table) for item in x.columns.items()
    )
    numbers = (name for name, x in columns if isinstance(x, np.ndarray) and x.dtype.kind in "fiu")
    return [name for name in dict.fromkeys(numbers) if name not in ("label", "x", "y")]


def crest_strokes(result: Extraction, band: Map, column: str | None = None) -> Picture:
    """Return the crests, with their labels or with the values of a `column`."""
    points, table = result.crest_table, result.filament_table
    labels, xy = np.asarray(points["label"]), np.column_stack([plain(points[x]) for x in "xy"])
    last = np.diff(labels, append=-1) != 0
    step = (np.arange(len(xy)) - np.searchsorted(labels, labels)) % math.ceil(band.beam.fwhm / 2)
    kept = np.flatnonzero(last | (step == 0))
    start, stop = np.array([kept[:-1], kept[1:]])[:, ~last[kept[:-1]]]
    if not column:
        return Picture("crests", "lines", np.c_[xy[start], xy[stop], labels[start]], band)
    if column not in colour_columns(result):
        raise InputError(f"No numbers are named {column!r}. Give a column of crests or filaments.")
    own = column in points.colnames
    rows = start if own else np.searchsorted(table["label"], labels[start])
    values = plain(source := (points if own else table)[column])[rows]
    known = values[np.isfinite(values)]
    norm, colours = Normalize(*np.percentile(known if len(known) else [0, 1], [2, 98])), "cool"
    if column.startswith(("velocity", "gradient")) and not column.endswith("_err"):
        colours = "RdYlBu_r"
    elif column in ("field_angle", "position_angle", "orientation"):
        norm, colours = Normalize(0, 180), "hsv"
    elif column == "relative_angle":
        norm = Normalize(0, 90)
    data = np.c_[xy[start], xy[stop], values]
    return Picture("crests", "lines", data, band, norm, colours, legend=labelled(column, source))


def field_strokes(result: Extraction, band: Map) -> Picture:
    """Return a segment along the field for about every beam in which polarization is detected."""
    if (field := result.stokes) is None:
        raise InputError("The result has no field. Give it to filutils.polarization.measure first.")
    grid = result.grid
    step = max(field.beam * pixel_ratio(field.grid, grid), max(grid.shape) / _MOST_SEGMENTS)
    x, y = np.meshgrid(*(np.arange(step / 2, side - 1, step) for side in grid.shape[::-1]))
    angle = field_angles(field.at(xy := np.column_stack([x.ravel(), y.ravel()]), grid))
    xy, angle = xy[np.isfinite(angle)], angle[np.isfinite(angle)]
    of_x, aslant = (sky_angles(grid, xy, np.full(len(xy), turn)) for turn in (0, np.pi / 4))
    direction = (angle - of_x) * np.sign(np.sin(2 * (aslant - of_x)))  # a grid may be mirrored
    half = 0.4 * step * np.column_stack([np.cos(direction), np.sin(direction)])
    data = np.c_[xy - half, xy + half, np.ones(len(xy))]
    return Picture("field", "lines", data, band, Normalize(0, 1), "gray")


def strokes_of(curves: Sequence[np.ndarray], values: Sequence[float]) -> np.ndarray:
    """Return the data of a picture of lines, from curves that have one value each."""
    rows = (
        np.c_[xy[:-1], xy[1:], np.full(len(xy) - 1, x)]
        for xy, x in zip(curves, values, strict=True)
    )
    return np.vstack([np.zeros((0, 5)), *rows])


def contour_strokes(band: Map) -> Picture:
    """Return five contours of a map, smoothed by its beam and evenly spaced in its stretch."""
    from skimage.measure import find_contours

    step = max(int(band.beam.fwhm / 2), math.ceil(max(band.grid.shape) / 1000))
    image = np.asarray(band.data[::step, ::step], np.float32)
    seen, size = np.isfinite(image), band.beam.fwhm / step
    image = smooth(np.nan_to_num(image), size) / np.where(seen, smooth(seen, size), np.nan)
    levels = np.asarray(stretch(band.data).inverse(np.linspace(0.35, 0.95, 5)))
    curves = [step * yx[:, ::-1] for level in levels for yx in find_contours(image, level)]
    data = strokes_of(curves, [0.8] * len(curves))
    return Picture("contours", "lines", data, band, Normalize(0, 1), "gray", opacity=0.7)
