"""DS9 region files. They hold only numbers, so no text of a user's can break them.

The lines are formatted here because one `regions` object per source takes milliseconds to make.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import QTable

from filutils.physics.measure.outlines import crest_lines, source_ellipses
from filutils.reading.maps import Grid, PixelBeam
from filutils.reading.maps.grids import pixel_sides

_CREST_TOLERANCE = 0.25  # pixels by which a line may turn aside, so it stays within half of one


def _simplified(xy: np.ndarray) -> np.ndarray:
    """Return fewer points of a curve. scikit-image's function takes half a second to import."""
    from matplotlib.path import Path as Polyline

    line = Polyline(xy)
    line.should_simplify, line.simplify_threshold = True, _CREST_TOLERANCE
    return np.array([point for point, _ in line.iter_segments()])


def _sky(grid: Grid, x: np.ndarray, y: np.ndarray) -> Any:
    assert grid.wcs is not None
    position = grid.wcs.pixel_to_world(x, y)
    return position if position.frame.name == "galactic" else position.icrs


def _positions(grid: Grid, x: np.ndarray, y: np.ndarray) -> tuple[str, list[str]]:
    """Return DS9's name for the frame, and each position as text."""
    if grid.wcs is None:
        return "image", [f"{a + 1:.3f},{b + 1:.3f}" for a, b in zip(x, y, strict=True)]
    sky = _sky(grid, x, y)
    pairs = zip(sky.spherical.lon.deg, sky.spherical.lat.deg, strict=True)
    return sky.frame.name, [f"{lon:.9f},{lat:.9f}" for lon, lat in pairs]


def _save(path: str | os.PathLike[str], colour: str, frame: str, lines: list[str]) -> None:
    head = ["# Region file format: DS9 version 4.1", f"global color={colour}", frame]
    shapes = [line for line in lines if "nan" not in line]  # off the sky
    Path(path).write_text("\n".join([*head, *shapes, ""]), encoding="ascii")


def write_source_regions(
    path: str | os.PathLike[str], sources: QTable, grid: Grid, beam: PixelBeam
) -> None:
    """Write each source's half-maximum ellipse and label as a DS9 region.

    Parameters
    ----------
    path : path
    sources : QTable
        A `source_table`.
    grid : Grid
        Regions are on the sky if it has a WCS, and else in pixels.
    beam : PixelBeam
        Drawn for a source without a size.
    """
    x, y, major, minor, turn = source_ellipses(sources, grid, beam)
    frame, centres = _positions(grid, x, y)
    angle, scale, mark = np.degrees(turn), np.full(len(x), 0.5), ""
    if grid.wcs is not None and len(x):
        ahead = _sky(grid, x + np.cos(turn), y + np.sin(turn))
        angle = _sky(grid, x, y).position_angle(ahead).deg + 90  # DS9 counts from west
        scale, mark = 0.5 * grid.pixel.value * pixel_sides(grid, x, y), '"'
    rows = zip(centres, major * scale, minor * scale, angle % 180, sources["label"], strict=True)
    lines = [
        f"ellipse({centre},{a:.6f}{mark},{b:.6f}{mark},{degrees:.2f}) # text={{{int(label)}}}"
        for centre, a, b, degrees, label in rows
    ]
    _save(path, "green", frame, lines)


def write_crest_regions(path: str | os.PathLike[str], crests: QTable, grid: Grid) -> None:
    """Write each crest as DS9 lines, true to half a pixel and tagged with the filament's label.

    Parameters
    ----------
    path : path
    crests : QTable
        A `crest_table`.
    grid : Grid
        Regions are on the sky if it has a WCS, and else in pixels.
    """
    corners = {n: _simplified(xy) for n, xy in crest_lines(crests).items()}
    x, y = np.concatenate([np.zeros((0, 2)), *corners.values()]).T
    frame, points = _positions(grid, x, y)
    lines, start = [], 0
    for label, xy in corners.items():
        for step in range(len(xy) - 1):
            text = f" text={{{label}}}" if step == (len(xy) - 1) // 2 else ""
            ends = ",".join(points[start + step : start + step + 2])
            lines.append(f"line({ends}) # tag={{filament {label}}}{text}")
        start += len(xy)
    _save(path, "cyan", frame, lines)
