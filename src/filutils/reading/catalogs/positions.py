"""From a table's columns to positions: on the sky, or in pixels from 0."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

from filutils.errors import InputError
from filutils.reading.catalogs.angles import FILE, degrees, mistake, numbers
from filutils.reading.catalogs.delimited import LINES, TITLE
from filutils.reading.catalogs.names import Axes, position_columns
from filutils.reading.maps.messages import warn
from filutils.reading.maps.model import Grid

_FRAMES = {"j2000": "fk5", "b1950": "fk4", "ecliptic": "barycentricmeanecliptic"}
_FRAMES |= {name: name for name in ("icrs", "fk5", "fk4", "galactic")}
_MENTION = (
    r"(?i)icrs|fk[45]|(?<![a-z\d])([bj][12]\d{3}(\.\d+)?|(19[05]0|2000)(\.0+)?)(?![\d.+-]\d|\d)"
)
_FK5_SINCE = 1984  # an earlier equinox means FK4, by the FITS standard


def _stated(meta: Mapping[str, Any] | None, *keys: str) -> str | None:
    values = {str(name).lower(): value for name, value in (meta or {}).items()}
    return next((str(values[key]).lower() for key in keys if values.get(key) is not None), None)


def _how_to_state(table: Table, key: str, value: Any) -> str:
    if FILE not in table.meta:
        return f"set table.meta[{key!r}] = {value!r}"
    call = f"read it with filutils.catalogs.read_catalog(path, {key}={value!r})"
    return (
        f'add the line "# {key} = {value}" above its header, or {call}'
        if LINES in table.meta
        else call
    )


def _equatorial(system: str | None, equinox: str | None) -> dict[str, str]:
    """Return SkyCoord's keywords for a RADESYS and an EQUINOX; none if both are missing."""
    year = re.fullmatch(r"[bj]?(\d{4}(\.\d*)?)", equinox or "")
    if system is None and year:
        system = "fk5" if year[0][0] == "j" or float(year[1]) >= _FK5_SINCE else "fk4"
    if year and system in ("fk4", "fk5"):
        return {"frame": system, "equinox": ("B" if system == "fk4" else "J") + year[1]}
    if system is not None and system not in _FRAMES:
        raise InputError(f"The frame is {system!r}. Choose from {', '.join(_FRAMES)}.")
    return {"frame": _FRAMES[system]} if system else {}


def _mentioned(text: str | None) -> dict[str, str]:
    """Return the first frame that a text names. The epoch of the positions is the last resort."""
    plain = re.sub(r"(?i)\bep(och)?\W*[jb]?[\d.]+", "", text or "")
    words = [x[0].lower() for part in (plain, text or "") for x in re.finditer(_MENTION, part)]
    if not words:
        return {}
    system = words[0] if words[0] in ("icrs", "fk4", "fk5") else None
    years = (x[0].lower() for x in re.finditer(_MENTION, plain if system else words[0]) if x[1])
    return _equatorial(system, next(years, None))


def _frame(table: Table, axes: Axes, grid: Grid | None) -> dict[str, str]:
    if axes.kind == "galactic":
        return {"frame": "galactic"}
    if stated := _stated(table.meta, "frame"):
        return _equatorial(stated, _stated(table.meta, "equinox"))
    own, keys = table[axes.names[0]].info, ("radesys", "radecsys")
    old = grid is not None and grid.wcs is not None and grid.wcs.wcs.radesys.startswith("FK4")
    old |= bool(re.search(r"(?i)B1950|FK4|\(1950|1950\.0", _stated(table.meta, TITLE) or ""))
    if axes.kind == "equatorial" and (
        frame := _mentioned(axes.frame)
        or _equatorial(_stated(own.meta, *keys), _stated(own.meta, "equinox"))
        or _mentioned(own.description)
        or _equatorial(_stated(table.meta, *keys), _stated(table.meta, "equinox"))
        or (_stated(table.meta, "epoch") in ("1950", "1950.0", "b1950") and {"frame": "fk4"})
        or (not old and {"frame": "icrs"})  # within 0.1 arcsec of J2000
    ):
        return frame
    how = _how_to_state(table, "frame", "fk4" if old else "galactic")
    raise InputError(
        f"The columns {' and '.join(axes.names)} of {table.meta.get(FILE, 'the table')} do not say "
        f"which frame they are in. To state it, {how}. The frames are {', '.join(_FRAMES)}."
    )


def _sky(table: Table, axes: Axes, grid: Grid | None) -> SkyCoord:
    frame = _frame(table, axes, grid)
    hours = frame["frame"] in ("icrs", "fk5", "fk4")
    lon, lat = map(degrees, (table, table), axes.names, axes.units, (hours, False))
    for name, values, most in zip(axes.names, (lon, lat), (360, 90), strict=True):
        for row in np.flatnonzero(abs(values) > most)[:1]:
            raise mistake(table, name, row, f"That is beyond {most} degrees: check the columns.")
    return SkyCoord(lon * u.deg, lat * u.deg, **frame)


def _pixels(table: Table, axes: Axes) -> np.ndarray:
    for name in axes.names:
        if (unit := getattr(table[name], "unit", None)) and unit.is_equivalent((u.deg, u.m)):
            raise InputError(
                f"The column {name} is in {unit}, so it is no pixel position. "
                "Name sky positions RA and Dec, or GLON and GLAT."
            )
    origin = _stated(table.meta, "pixel_origin") or axes.origin
    if str(origin) not in ("0", "1", "None"):
        raise InputError(f"pixel_origin is {origin!r}. Give 0 or 1, the number of the first pixel.")
    if origin is None and FILE in table.meta:
        warn(
            f"The pixel origin of {' and '.join(axes.names)} in {table.meta[FILE]} is not stated, "
            "and is taken as 0, as in Python. If they count from 1, as in DS9 and FITS, "
            f"{_how_to_state(table, 'pixel_origin', 1)}. State 0 to confirm it."
        )
    return np.column_stack([numbers(table, name) for name in axes.names]) - int(origin or 0)


def table_positions(table: Table, grid: Grid | None = None) -> SkyCoord | np.ndarray:
    """Return a table's sky positions, or else its pixels from 0; NaN where a row has none.

    Pixels are preferred for a `grid` without a WCS.
    """
    pairs = position_columns(table.colnames)
    pixels = [pair for pair in pairs if pair.kind == "pixel"]
    if pixels and grid is not None and grid.wcs is None:
        return _pixels(table, pixels[0])
    for column in table.itercols():
        if isinstance(column, SkyCoord):
            return column
    if not pairs:
        raise InputError(
            f"No two of the columns {', '.join(table.colnames)} are known as a position. "
            "Name them RA and Dec, GLON and GLAT, or x and y."
        )
    if pixels and pairs[0].kind == "sky" and not _stated(table.meta, "frame"):
        return _pixels(table, pixels[0])
    return _pixels(table, pairs[0]) if pairs[0].kind == "pixel" else _sky(table, pairs[0], grid)


def on_grid(positions: SkyCoord | np.ndarray, grid: Grid) -> np.ndarray:
    """Return positions as rows of x and y, in a grid's pixels from 0."""
    if not isinstance(positions, SkyCoord):
        return positions
    if grid.wcs is None:
        raise InputError(
            "The positions are on the sky, and the map has no WCS. Give pixels, as x and y."
        )
    return np.reshape(grid.wcs.world_to_pixel(positions), (2, -1)).T
