"""Where layers lie: north up, lined up with one another, and what is under the cursor.

Matrices here are 3 x 3, and act on (row, column, 1). The camera has rows running upward, so an
ordinary map needs no transform, and the world's coordinates are its pixels.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs.utils import pixel_to_pixel

from filutils.napari.layers import facts_of
from filutils.reading.maps import Grid
from filutils.reading.maps.grids import area_scale, same_pixels, sky_matrix

_CONVERGENCE = 0.09  # radians that the meridians may lean in a map whose header has no rotation


def to_world(layer: Any) -> np.ndarray:
    """Return the matrix from a layer's last two axes to the world's."""
    before = (0,) * (layer.ndim - 2)
    origin, down, along = (
        np.array(layer.data_to_world((*before, *point))[-2:]) for point in ((0, 0), (1, 0), (0, 1))
    )
    return np.vstack([np.column_stack([down - origin, along - origin, origin]), [0, 0, 1]])


def pixel_at(matrix: np.ndarray, position: Any) -> tuple[float, float]:
    """Return x and y, in the pixels that `matrix` places, of a position in the world."""
    row, column, _ = np.linalg.solve(matrix, [*position[-2:], 1])
    return float(column), float(row)


def place(layer: Any, matrix: np.ndarray) -> None:
    """Give a layer's last two axes a place in the world."""
    zoom = area_scale(matrix[:2, :2])  # as the scale, since that is what sizes points
    affine = np.eye(layer.ndim + 1)
    affine[-3:, -3:] = matrix @ np.diag([1 / zoom, 1 / zoom, 1])
    if not np.allclose(to_world(layer), matrix, atol=1e-7):
        layer.scale = (*layer.scale[:-2], zoom, zoom)
        layer.affine = affine


def north_up(grid: Grid) -> np.ndarray:
    """Return the matrix that turns a map about its centre until north is up and east is left."""
    (east_x, east_y), (north_x, north_y) = sky_matrix(grid)
    turn = np.array([[north_y, north_x], [-east_y, -east_x]])
    turn /= area_scale(turn)
    stated = np.eye(2) if grid.wcs is None else grid.wcs.pixel_scale_matrix
    upright = np.count_nonzero(abs(stated) > 1e-3 * abs(stated).max()) == 2
    if upright and np.allclose(turn, np.rint(turn), atol=_CONVERGENCE):
        turn = np.rint(turn)
    matrix, centre = np.eye(3), (np.array(grid.shape) - 1) / 2
    matrix[:2, :2], matrix[:2, 2] = turn, centre - turn @ centre
    return matrix


def between(grid: Grid, other: Grid) -> np.ndarray | None:
    """Return the matrix from one grid's pixels to another's, or None if they do not overlap."""
    if grid.wcs is None or other.wcs is None:
        return None
    if same_pixels(grid, other):
        return np.eye(3)
    # Fitted where the two overlap, whichever is the smaller.
    for first, second, back in ((grid, other, False), (other, grid, True)):
        y, x = np.reshape(np.meshgrid(*(np.linspace(0, n - 1, 15) for n in first.shape)), (2, -1))
        there = np.array(pixel_to_pixel(first.wcs, second.wcs, x, y))[::-1].T
        inside = ((there > -1) & (there < second.shape)).all(axis=1)
        here = np.column_stack([y, x, np.ones_like(x)])[inside]
        if inside.sum() >= 3 and np.linalg.matrix_rank(here) == 3:
            matrix = np.vstack([np.linalg.lstsq(here, there[inside])[0].T, [0, 0, 1]])
            return np.linalg.inv(matrix) if back else matrix
    return None


def placement(grid: Grid, layers: Iterable[Any]) -> np.ndarray:
    """Return a grid's place: on the first of `layers` that shows the same sky, or else north up."""
    for layer in layers:
        if (facts := facts_of(layer)) and (way := between(grid, facts.grid)) is not None:
            return to_world(layer) @ way
    return north_up(grid)


def _sky_text(where: Any) -> str:
    if not isinstance(where, SkyCoord) or not np.isfinite(where.spherical.lat.deg):
        return ""
    frame, lon, lat = where.frame.name, where.spherical.lon, where.spherical.lat
    if "ra" not in where.representation_component_names:
        return f"{frame.capitalize()}  {lon.deg:.5f}  {lat.deg:+.5f}"
    ra = lon.to_string("hourangle", sep=":", precision=3, pad=True)
    dec = lat.to_string(sep=":", precision=2, pad=True, alwayssign=True)
    return f"{frame.upper()}  {ra}  {dec}"


def readout(layers: Iterable[Any], position: Any) -> str:
    """Return the sky position, pixel and value at `position` in the topmost map that is visible."""
    for layer in reversed(list(layers)):
        facts = facts_of(layer)
        if facts is None or not layer.visible or not hasattr(layer, "rgb"):
            continue
        x, y = pixel_at(to_world(layer), position)
        if not (-0.5 <= y < facts.grid.shape[0] - 0.5 and -0.5 <= x < facts.grid.shape[1] - 0.5):
            continue
        pixel = f"x {x:.1f}  y {y:.1f}"
        value = None if layer.rgb else layer.get_value(position, world=True)
        value = value[1] if isinstance(value, tuple) else value  # a pyramid gives its level too
        if value is not None:
            unit = "" if facts.unit is None else f" {str(facts.unit).removeprefix('1 ')}"
            pixel += f"    {value:.4g}{unit}" if np.isfinite(value) else "    blank"
        sky = "" if facts.grid.wcs is None else _sky_text(facts.grid.wcs.pixel_to_world(x, y))
        return f"{sky}\n{pixel}".strip()
    return ""
