"""A table's cells as numbers and as angles, with the place of any that is mistyped."""

from __future__ import annotations

import re
import warnings
from contextlib import suppress
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import Angle
from astropy.table import Table

from filutils.errors import InputError
from filutils.reading.catalogs.delimited import LINES
from filutils.reading.catalogs.names import angle_parts
from filutils.reading.maps.messages import warn

#: The entry of a table's `meta` that names the file that it came from.
FILE = "file"
_UNMARKED = re.compile(r"\+?(\d+)[: ]+\d[\d: .,]*")  # sexagesimal, without h or d
_TYPOGRAPHY = str.maketrans(",\u2019\u201d\u00ba", ".'\"\u00b0")


def mistake(table: Table, name: str, row: int, cause: str) -> InputError:
    """Return the error about one cell."""
    lines = table.meta.get(LINES, ())
    place = f"line {lines[row]}" if len(lines) == len(table) else f"row {row + 1}"
    value = str(table[name][row])[:80]
    return InputError(
        f"{name} is {value!r} in {place} of {table.meta.get(FILE, 'the table')}. {cause}"
    )


def _texts(column: Any) -> list[str]:
    """Return a column's cells as text; empty where they are masked."""
    values = np.asarray(getattr(column, "unmasked", column)).astype(str).tolist()
    blank = np.broadcast_to(getattr(column, "mask", False), len(values))
    return ["" if gone else text.strip() for text, gone in zip(values, blank, strict=True)]


def numbers(table: Table, name: str) -> np.ndarray:
    """Return a column as plain numbers, with NaN where it is empty."""
    if (column := table[name]).ndim > 1:
        raise mistake(table, name, 0, "Give one number in each row.")
    if column.dtype.kind in "iuf":
        values = np.asarray(getattr(column, "unmasked", column), float)
        return np.where(getattr(column, "mask", False), np.nan, values)
    values = np.full(len(table), np.nan)
    for row, text in enumerate(_texts(column)):
        try:
            values[row] = float(text or "nan")
        except ValueError:
            cure = "Write a number, with a decimal point and no mark between thousands."
            raise mistake(table, name, row, cure) from None
    return values


def parse_angle(text: str, unit: Any) -> float:
    """Return an angle in degrees; `unit` is its own unless it is marked. Raises ValueError."""
    text = text.lower().translate(_TYPOGRAPHY).replace("''", '"')
    text = re.sub(r"^([-+]?\d+)\.(\d+)\.(?=\d)", r"\1:\2:", text)  # as CASA writes declinations
    text = re.sub(r"([s\u02e2\"\u2033])(\.\d+)$", r"\2\1", text)  # 04s.1, as in print
    with warnings.catch_warnings(action="ignore"):  # of 60 seconds, which rounding gives
        try:
            return float(Angle(text, unit).degree)
        except (u.UnitsError, TypeError) as error:
            raise ValueError(text) from error


def counts_hours(table: Table, name: str) -> bool:
    """Return whether unmarked sexagesimal right ascensions are hours: unless none is below 24."""
    if table[name].dtype.kind not in "SUO" or getattr(table[name], "unit", None):
        return True
    found = enumerate(map(_UNMARKED.fullmatch, _texts(table[name])))
    beyond = {
        row: float(each[1]) >= 24 and not each[0].startswith("24:00") for row, each in found if each
    }
    if any(beyond.values()) and not all(beyond.values()):
        cure = "That is beyond 24 hours. Correct it, or name the column RA_deg if all are degrees."
        raise mistake(table, name, max(beyond, key=beyond.__getitem__), cure)
    return not any(beyond.values())


def _joined(table: Table, name: str, parts: dict[str, float], sign: str | None) -> np.ndarray:
    """Return an angle whose sign, minutes and seconds have columns of their own."""
    whole = numbers(table, name)
    south, size = np.signbit(whole), abs(whole)
    for part, share in parts.items():
        values = numbers(table, part)
        for row in np.flatnonzero(abs(values) * share > (1 if share > 1 / 3600 else 1 / 60))[:1]:
            raise mistake(table, part, row, "That is beyond 60 minutes or seconds.")
        size += share * (abs(values) if share == 1 / 60 else np.nan_to_num(abs(values)))
        south |= values < 0
    for row, text in enumerate(_texts(table[sign]) if sign else ()):
        if text.upper() not in ("", "+", "-", "N", "S", "1", "+1", "-1", "1.0", "-1.0"):
            raise mistake(table, str(sign), row, "Write + or -.")
        south[row] |= text.upper().startswith(("-", "S"))
    return np.where(south, -size, size)


def degrees(table: Table, name: str, unit: Any, hours: bool) -> np.ndarray:
    """Return a column of angles. Sexagesimal ones without a unit are `hours`, or else degrees."""
    own = getattr(table[name], "unit", None)
    unit = "hourangle" if own == u.h else own if own and own.is_equivalent(u.deg) else unit
    if table[name].dtype.kind in "iuf":
        values, (parts, sign) = numbers(table, name), angle_parts(name, table.colnames)
        if (parts or sign) and not np.nansum(values % 1):
            if not (hours or sign or table[name].dtype.kind == "f" or values.all()):
                warn(f"{name} is 0 in places, and taken as north. A spreadsheet saves -00 as 0.")
            values = _joined(table, name, parts, sign)
            unit = unit or ("hourangle" if hours else "deg")
        return u.Quantity(values, unit or "deg").to_value(u.deg)
    if hours and not unit and not (hours := counts_hours(table, name)):
        warn(f"{name} is 24 or more in every row, so it is taken as degrees, and not as hours.")
    values = np.full(len(table), np.nan)
    for row, text in enumerate(_texts(table[name])):
        usual = "hourangle" if hours and _UNMARKED.fullmatch(text) else "deg"
        with suppress(ValueError):
            values[row] = parse_angle(text, unit or usual)
        if text and np.isnan(values[row]) and text.lower() != "nan":
            raise mistake(table, name, row, "Write degrees, or sexagesimal as 18:30:04.1.")
    return values
