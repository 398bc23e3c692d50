"""From a table's columns to positions: on the sky, or in pixels from 0."""

from __future__ import annotations

import re
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import Angle, SkyCoord
from astropy.table import Table

from filutils.catalogs.delimited import LINES
from filutils.catalogs.names import Axes, position_columns
from filutils.errors import InputError
from filutils.maps.messages import warn
from filutils.maps.model import Grid

_FRAMES = {"j2000": "fk5", "b1950": "fk4", "ecliptic": "barycentricmeanecliptic"}
_FRAMES |= {name: name for name in ("icrs", "fk5", "fk4", "galactic")}
_PARTS = (("RAh", "RAm", "RAs"), ("DE-", "DEd", "DEm", "DEs"))  # as the CDS writes them
_DEGREES = {"deg": 1.0, "hourangle": 15.0, "rad": 180 / np.pi, "arcmin": 1 / 60, "arcsec": 1 / 3600}
#: The entry of a table's `meta` that names the file that it came from.
FILE = "file"


def _stated(table: Table, key: str) -> str | None:
    values = {str(name).lower(): value for name, value in table.meta.items()}
    return None if values.get(key) is None else str(values[key]).lower()


def _how_to_state(table: Table, key: str, value: Any) -> str:
    if FILE not in table.meta:
        return f"set table.meta[{key!r}] = {value!r}"
    call = f"read it with filutils.catalogs.read_catalog(path, {key}={value!r})"
    return (
        f'add the line "# {key} = {value}" above its header, or {call}'
        if LINES in table.meta
        else call
    )


def _mistake(table: Table, name: str, row: int, cause: str) -> InputError:
    place = f"line {table.meta[LINES][row]}" if LINES in table.meta else f"row {row + 1}"
    value = str(table[name][row])
    return InputError(
        f"{name} is {value!r} in {place} of {table.meta.get(FILE, 'the table')}. {cause}"
    )


def _texts(column: Any) -> list[str]:
    """Return a column's cells as text; empty where they are masked."""
    values = np.asarray(getattr(column, "unmasked", column)).astype(str).tolist()
    blank = np.broadcast_to(getattr(column, "mask", False), len(values))
    return ["" if gone else text.strip() for text, gone in zip(values, blank, strict=True)]


def _numbers(table: Table, name: str) -> np.ndarray:
    values = np.full(len(table), np.nan)
    for row, text in enumerate(_texts(table[name])):
        try:
            values[row] = float(text or "nan")
        except ValueError:
            raise _mistake(table, name, row, "Write a number.") from None
    return values


def _degrees(table: Table, name: str, unit: Any, hours: bool) -> np.ndarray:
    """Return a column of angles. Sexagesimal ones without a unit are `hours`, or else degrees."""
    own = getattr(table[name], "unit", None)
    unit = "hourangle" if own == u.h else own if own and own.is_equivalent(u.deg) else unit
    if table[name].dtype.kind in "iuf":
        return u.Quantity(_numbers(table, name), unit or "deg").to_value(u.deg)
    texts = [text.lower().replace(",", ".") for text in _texts(table[name])]
    parts = [re.findall(r"\d+\.?\d*(?:e[-+]?\d+)?|\.\d+", text) for text in texts]
    hours = hours and all(float(each[0]) < 24 for each in parts if len(each) > 1)
    values = np.full(len(table), np.nan)
    for row, (text, numbers) in enumerate(zip(texts, parts, strict=True)):
        marked = (
            "hourangle" if re.search("[hʰ]", text) else "deg" if re.search("[d°]", text) else None
        )
        if len(numbers) == 4:  # the point stands after the sign of the seconds
            numbers = [*numbers[:2], f"{numbers[2].rstrip('.')}.{numbers[3].lstrip('.')}"]
        usual = "hourangle" if hours and len(numbers) > 1 else "deg"
        valid = re.fullmatch(
            r"[-+]? ?\.?\d([\d.:hdms°ʰᵐˢ'\"\u2032\u2033\u2019\u201d ]|e[-+]?\d|eg)*", text
        )
        if text and not (valid and len(numbers) < 4 and all(float(x) <= 60 for x in numbers[1:])):
            raise _mistake(table, name, row, "Write degrees, or sexagesimal as 18:30:04.1.")
        if text:
            size = sum(float(number) / 60**place for place, number in enumerate(numbers))
            values[row] = (
                size * (-1 if text[0] == "-" else 1) * _DEGREES[str(marked or unit or usual)]
            )
    return values


def _joined(table: Table) -> Table:
    """Return a table with one column for each angle that it gives in several."""
    if not all(name in table.colnames for names in _PARTS for name in names):
        return table
    ra, dec = ([_texts(table[name]) for name in names] for names in _PARTS)
    if LINES in table.meta:  # where a lone minus sign is an empty cell
        dec[0] = [sign or "-" for sign in dec[0]]
    columns = {
        "RA": [":".join(filter(None, row)) for row in zip(*ra, strict=True)],
        "Dec": [row[1] and row[0] + ":".join(row[1:]) for row in zip(*dec, strict=True)],
    }
    return Table(columns, meta=table.meta)


def _frame(table: Table, axes: Axes, grid: Grid | None) -> str:
    stated = _stated(table, "frame")
    if stated is None and axes.kind == "equatorial":
        stated = axes.frame or _stated(table, "radesys")
    if axes.kind == "galactic" or stated in _FRAMES:
        return "galactic" if axes.kind == "galactic" else _FRAMES[str(stated)]
    if stated is not None:
        raise InputError(f"The frame is {stated!r}. Choose from {', '.join(_FRAMES)}.")
    old = grid is not None and grid.wcs is not None and grid.wcs.wcs.radesys.startswith("FK4")
    if axes.kind == "equatorial" and not old:
        return "icrs"  # within 0.1 arcsec of J2000
    how = _how_to_state(table, "frame", "fk4" if old else "galactic")
    raise InputError(
        f"The columns {' and '.join(axes.names)} of {table.meta.get(FILE, 'the table')} do not say "
        f"which frame they are in. To state it, {how}. The frames are {', '.join(_FRAMES)}."
    )


def _sky(table: Table, axes: Axes, grid: Grid | None) -> SkyCoord:
    frame = _frame(table, axes, grid)
    lon = _degrees(table, axes.names[0], axes.units[0], frame in ("icrs", "fk5", "fk4"))
    lat = _degrees(table, axes.names[1], axes.units[1], False)
    for name, values, most in zip(axes.names, (lon, lat), (360, 90), strict=True):
        for row in np.flatnonzero(abs(values) > most)[:1]:
            raise _mistake(table, name, row, f"That is beyond {most} degrees: check the columns.")
    return SkyCoord(Angle(lon, u.deg), Angle(lat, u.deg), frame=frame)


def _pixels(table: Table, axes: Axes) -> np.ndarray:
    for name in axes.names:
        if (unit := getattr(table[name], "unit", None)) and unit.is_equivalent((u.deg, u.m)):
            raise InputError(
                f"The column {name} is in {unit}, so it is no pixel position. "
                "Name sky positions RA and Dec, or GLON and GLAT."
            )
    origin = _stated(table, "pixel_origin") or axes.origin
    if str(origin) not in ("0", "1", "None"):
        raise InputError(f"pixel_origin is {origin!r}. Give 0 or 1, the number of the first pixel.")
    if origin is None and FILE in table.meta:
        warn(
            f"The pixel origin of {' and '.join(axes.names)} in {table.meta[FILE]} is not stated, "
            "and is taken as 0, as in Python. If they count from 1, as in DS9 and FITS, "
            f"{_how_to_state(table, 'pixel_origin', 1)}. State 0 to confirm it."
        )
    return np.column_stack([_numbers(table, name) for name in axes.names]) - int(origin or 0)


def table_positions(table: Table, grid: Grid | None = None) -> SkyCoord | np.ndarray:
    """Return a table's sky positions, or else its pixels from 0; NaN where a row has none.

    Pixels are preferred for a `grid` without a WCS.
    """
    table = _joined(table)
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
    if pixels and pairs[0].kind == "sky" and not _stated(table, "frame"):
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
