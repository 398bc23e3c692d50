"""The arguments `sources` and `crests`, in any of their forms, as positions and curves."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import QTable, Table
from astropy.wcs.utils import pixel_to_pixel
from scipy.spatial import KDTree

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.polyline import arc_length
from filutils.engine.filaments.splitting import split_skeleton
from filutils.errors import InputError
from filutils.extraction.layout import TABLES, is_results_folder
from filutils.reading.catalogs.angles import FILE
from filutils.reading.catalogs.names import plain_name
from filutils.reading.catalogs.positions import on_grid, table_positions
from filutils.reading.catalogs.tables import holds_fits_table, is_fits, read_positions
from filutils.reading.maps import Grid, open_fits
from filutils.reading.maps.limits import check_limit
from filutils.reading.maps.messages import warn
from filutils.reading.maps.outlines import (
    are_regions,
    chosen,
    has_area,
    marks_an_object,
    pixel_regions,
)
from filutils.reading.maps.regionfile import is_region_file
from filutils.reading.maps.textfile import existing

_GROUPS = ("label", "filament", "filamentid", "filid", "crest", "spine", "branch", "id", "name")
_JUMP = 5.0  # pixels between the neighbouring points of a list, beyond which it is in no order
_DISORDER = 4.0  # and how many times as far as from the nearest of all points
_FULLEST = 0.3  # the largest share of an image that lines can cover


def read_catalog(
    path: str | os.PathLike[str], *, frame: str | None = None, pixel_origin: int | None = None
) -> QTable:
    """Open a table of positions, ready to be given as `sources` or `crests`.

    Those arguments take a path too. Call this to state what a file leaves open, or to choose rows.

    Parameters
    ----------
    path : path
        ECSV, FITS, VOTable, IPAC, CDS, SExtractor or getsf; text with any separator, whose
        header names the positions; or a results folder, for its sources.
    frame : {"icrs", "fk5", "fk4", "galactic", "ecliptic"}, optional
        That of sky positions whose columns do not name one.
    pixel_origin : {0, 1}, optional
        The number of the first pixel: 0 in Python, and 1 in DS9 and FITS.

    Returns
    -------
    `~astropy.table.QTable`
        With the file's own columns.

    Raises
    ------
    InputError
        If the file is no such table.
    """
    if is_results_folder(os.path.expanduser(path)):
        path = Path(path, TABLES["source_table"])
    table, stated = read_positions(path), {"frame": frame, "pixel_origin": pixel_origin}
    table.meta.update({name: value for name, value in stated.items() if value is not None})
    return table


def _is_table(given: Any) -> bool:
    names = getattr(getattr(given, "dtype", None), "names", None)
    return bool(names) or isinstance(given, dict) or hasattr(given, "iloc")


def _opened(given: Any, grid: Grid, table: str) -> Any:
    """Return a table or regions for what stands for one, and anything else as it is."""
    if isinstance(given, str | os.PathLike):
        if is_results_folder(os.path.expanduser(given)):
            given = Path(given, TABLES[table])
        path = existing(given)
        if table == "crest_table" and is_fits(path) and not holds_fits_table(path):
            return path
        found = pixel_regions(path, grid) if is_region_file(path) else read_catalog(path)
        if not len(found) and not is_results_folder(path.parent):
            raise InputError(f"{path} lists nothing. Save it again with its rows or regions.")
        return found
    if are_regions(given):
        return pixel_regions(given, grid)
    if _is_table(given) and not isinstance(given, Table):
        return Table.from_pandas(given) if hasattr(given, "iloc") else Table(given)
    return given


def opened_sources(sources: Any, grid: Grid) -> Any:
    """Return `sources` with any file read, and only those regions that mark one."""
    if not are_regions(given := _opened(sources, grid, "source_table")):
        return given
    cure = "Mark sources by points, circles or ellipses, not as labels, exclusions or background."
    return chosen(
        given, lambda x: marks_an_object(x) and hasattr(x, "center"), "marks a source", cure
    )


def opened_crests(crests: Any, grid: Grid) -> Any:
    """Return `crests` with any table or regions read, and only those regions that mark one."""
    if not are_regions(given := _opened(crests, grid, "crest_table")):
        return given
    cure = "Mark crests by segments, lines or polygons, not as exclusions or background."
    return chosen(
        given, lambda x: marks_an_object(x) and not hasattr(x, "center"), "is a line", cure
    )


def _points(given: Any, grid: Grid, what: str) -> np.ndarray:
    if isinstance(given, Table):
        given = table_positions(given, grid)
    elif isinstance(given, list | tuple) and given and isinstance(given[0], SkyCoord):
        given = SkyCoord(given)
    if isinstance(given, SkyCoord):
        return on_grid(given, grid)
    try:
        xy = np.array(given, float, ndmin=2)
    except (TypeError, ValueError):
        xy = np.zeros((1, 1))
    if xy.size and (xy.shape[1:] != (2,) or getattr(given, "unit", "pix") != "pix"):
        raise InputError(
            f"{what} are not positions. Give rows of pixel x and y, of shape (n, 2), a SkyCoord, "
            "a table, DS9 regions, or the path of a file that holds them."
        )
    return xy.reshape(-1, 2)


def source_positions(sources: Any, grid: Grid) -> np.ndarray:
    """Return the positions of a user's sources on a map.

    Parameters
    ----------
    sources : array, `~astropy.coordinates.SkyCoord`, table, regions or path
        An array has rows of pixel x and y, from 0. Regions give their centres.
    grid : `filutils.maps.Grid`

    Returns
    -------
    ndarray, shape (n, 2)
        x and y in pixels from 0, in the given order. Some may be off the map, or NaN.
    """
    if are_regions(given := opened_sources(sources, grid)):
        given = [region.center.xy for region in given]
    return _points(given, grid, "The sources")


def source_columns(given: Any) -> Table:
    """Return what `opened_sources` have besides a place: a table's columns, or regions' names."""
    if are_regions(given):
        names = [str(x.meta.get("text", "")) for x in given]
        return Table({"name": names} if any(names) else None)
    return given if isinstance(given, Table) else Table()


def crest_columns(given: Any, curves: list[Crest]) -> Table:
    """Return the names of the `curves`' regions, or the columns that are constant along each."""
    first = [c.rows[0] for c in curves if len(c.rows)]
    if are_regions(given):
        names = [str(given[row].meta.get("text", "")) for row in first]
        return Table({"name": names} if any(names) else None)
    if not first:
        return Table()
    rows = np.concatenate([c.rows for c in curves])
    firsts = np.repeat(first, [len(c.rows) for c in curves])
    plain = (n for n, x in given.columns.items() if isinstance(x, np.ndarray))
    names = [n for n in plain if np.array_equal(given[n][rows], given[n][firsts])]
    return given[names][first] if names else Table()


def _crest(xy: np.ndarray, beam: float, closed: bool = False) -> Crest:
    """Return a curve as a crest: a ring if it ends where it began."""
    check_limit(len(xy := xy[np.isfinite(xy).all(1)]), "crest points", "A crest")
    step = np.median(np.hypot(*np.diff(xy, axis=0).T)) if len(xy) > 20 else 0
    if step > _JUMP and step > _DISORDER * _spacing(xy):
        raise InputError(
            f"The {len(xy):,} points of a crest are in no order: each lies {step:.0f} pixels from "
            "the last, with others much nearer. List them along the crest, and tell crests apart "
            "by a column named label."
        )
    if len(xy) > 3 and np.hypot(*(xy[0] - xy[-1])) < 1.5 and arc_length(xy)[-1] > 4 * beam:
        closed = True
    return Crest(xy, 2 * beam, closed)


def _from_regions(regions: list[Any], beam: float) -> list[Crest]:
    """Return polygons as rings, and lines that follow on from each other as one crest."""
    curves: list[tuple[list, bool, Any, int]] = []
    for row, region in enumerate(regions):
        tag = region.meta.get("tag")
        if hasattr(region, "vertices"):
            curves.append((np.transpose(region.vertices.xy).tolist(), has_area(region), False, row))
        elif hasattr(region, "start"):
            start, end = region.start.xy, region.end.xy
            if (
                curves
                and curves[-1][2] == tag
                and np.allclose(curves[-1][0][-1], start, 0, beam / 2)
            ):
                curves[-1][0].append(end)
            else:
                curves.append(([start, end], False, tag, row))
    return [
        replace(_crest(np.array(xy, float), beam, closed), rows=[row])
        for xy, closed, _, row in curves
    ]


def _from_skeleton(image: np.ndarray, beam: float) -> list[Crest]:
    lines = np.nan_to_num(image) != 0
    if lines.mean() > _FULLEST:
        raise InputError(
            f"{lines.mean():.0%} of the skeleton's pixels are set. Give an image that is 0 "
            "everywhere but on thin lines."
        )
    check_limit(int(lines.sum()), "crest points", "The skeleton")
    return split_skeleton(lines, beam)


def _from_fits(source: Any, grid: Grid, beam: float) -> list[Crest]:
    image = open_fits(source)
    if image.grid.wcs is None or grid.wcs is None:
        return _from_array(image.read(), grid, beam)
    crests = _from_skeleton(image.read(), beam * grid.pixel.value / image.grid.pixel.value)
    moved = (np.transpose(pixel_to_pixel(image.grid.wcs, grid.wcs, *c.xy.T)) for c in crests)
    return [_crest(xy, beam, crest.closed) for xy, crest in zip(moved, crests, strict=True)]


def _from_array(image: np.ndarray, grid: Grid, beam: float) -> list[Crest]:
    if image.shape != grid.shape:
        raise InputError(
            f"The skeleton has the shape {image.shape} and the map {grid.shape}. Give an image of "
            "the map's shape or with a WCS, or curves as rows of x and y, of shape (n, 2)."
        )
    return _from_skeleton(image, beam)


def _from_points(xy: np.ndarray, grid: Grid, beam: float) -> list[Crest]:
    """Return the curve through points; or, if they are a skeleton's pixels, its crests."""
    xy = xy[np.isfinite(xy).all(1)]
    steps = np.hypot(*np.diff(xy, axis=0).T)
    if len(steps) > 10 and steps.max() > _JUMP:
        inside = xy[((xy > -0.5) & (xy < np.array(grid.shape[::-1]) - 0.5)).all(1)]
        if len(inside) > 1 and _spacing(at := np.round(inside).astype(int)) < 1.5:
            corner = np.maximum(at.min(0) - 2, 0)
            pixels = np.zeros((at.max(0) - corner + 3)[::-1], bool)
            pixels[tuple((at - corner).T[::-1])] = True
            near = KDTree(at := np.argwhere(pixels)).query_ball_point(at, 1.5, return_length=True)
            # Most pixels of lines have two neighbours, and few of a scatter do.
            crests = split_skeleton(pixels, beam) if np.isin(near - 1, (2, 3)).mean() > 0.6 else []
            if sum(len(crest.xy) for crest in crests) > len(xy) / 2:
                return [replace(crest, xy=crest.xy + corner) for crest in crests]
    return [_crest(xy, beam)]


def _spacing(xy: np.ndarray) -> float:
    """Return the median distance from a point to the nearest other one."""
    xy = np.unique(xy @ (1, 1j)).view(float).reshape(-1, 2)
    return float(
        np.median(KDTree(xy, balanced_tree=False).query(xy[:: len(xy) // 999 + 1], 2)[0][:, 1])
    )


def _from_table(table: Table, grid: Grid, beam: float) -> list[Crest]:
    check_limit(len(table), "crest points", table.meta.get(FILE, "The table"))
    xy, names = _points(table, grid, "The crests"), {plain_name(n): n for n in table.colnames}
    if len(blank := np.flatnonzero(~np.isfinite(xy).all(1))):
        warn(f"{len(blank)} of the crests' points have no position, first in row {blank[0] + 1}.")
    for name in (names[group] for group in _GROUPS if group in names):
        _, first, group, counts = np.unique(np.asarray(table[name]), True, True, True)
        if len(first) < len(xy):  # or it only numbers the rows
            check_limit(len(first), "crests", table.meta.get(FILE, "The table"))
            rows = np.split(np.argsort(group, kind="stable"), np.cumsum(counts)[:-1])
            groups = (rows[k] for k in np.argsort(first))
            return [
                replace(c, rows=k.tolist()) for k in groups for c in _from_points(xy[k], grid, beam)
            ]
    return _from_points(xy, grid, beam) if len(xy) else []


def _is_curve(item: Any) -> bool:
    """Return whether an item of a list is a whole curve, rather than one point."""
    if isinstance(item, SkyCoord):
        return not item.isscalar
    if isinstance(item, list | tuple):
        return not item or not np.isscalar(item[0])
    return isinstance(item, Crest | Table) or np.ndim(item) == 2


def crest_curves(crests: Any, grid: Grid, beam: float) -> list[Crest]:
    """Return a user's crests on a map.

    Parameters
    ----------
    crests : list of curves, table, image, regions or path
        A curve has rows of pixel x and y from 0, or is a `~astropy.coordinates.SkyCoord`. A table
        has a row per point, and a column such as ``label`` or ``filament`` that groups them. A
        skeleton image is not 0 on the crests, and is split into filaments at its junctions.
    grid : `filutils.maps.Grid`
    beam : float
        The FWHM in pixels.

    Returns
    -------
    list of `filutils.filaments.Crest`
        In pixels from 0, with the points as they were given. Some may be off the map.
    """
    given = opened_crests(crests, grid)
    given = given.data if hasattr(given, "labels") else given  # as of a SegmentationImage
    if are_regions(given):
        return _from_regions(given, beam)
    if isinstance(given, Table):
        return _from_table(given, grid, beam)
    if isinstance(given, Path | fits.HDUList | fits.PrimaryHDU | fits.ImageHDU):
        return _from_fits(given, grid, beam)
    if isinstance(given, np.ndarray) and given.ndim == 2 and given.shape[1] > 2:
        return _from_array(np.asarray(given), grid, beam)
    several = isinstance(given, list | tuple | np.ndarray) and all(map(_is_curve, given))
    found = []
    check_limit(len(given) if several else 1, "crests")
    for number, curve in enumerate(given if several else [given], start=1):
        if isinstance(curve, Crest):
            found.append(Crest(np.asarray(curve.xy, float), 2 * beam, curve.closed))
        else:
            found.append(_crest(_points(curve, grid, f"The points of crest {number}"), beam))
        if len(found[-1].xy) < 2:
            raise InputError(f"Crest {number} is no curve. Give at least two points (x, y).")
    return found
