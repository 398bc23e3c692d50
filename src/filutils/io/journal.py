"""Tables for a journal: machine-readable or LaTeX, with values rounded by their errors."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from io import StringIO
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, Table

from filutils.errors import InputError
from filutils.io.destination import adding_files, check_files
from filutils.physics.measure.columns import plain

_DIGITS = 3  # significant ones, of a value without an error
_FORMATS = (".mrt", ".txt", ".tex")
_LATEX = str.maketrans(
    {c: "\\" + c for c in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}"}
)


def _error_of(name: str, table: Table) -> str | None:
    """Return the name of a column's errors, in which a band's name may follow ``_err``."""
    named = (other for other in table.colnames if other.replace("_err", "", 1) == name != other)
    return next(named, None)


def _decimals(values: np.ndarray, digits: int) -> np.ndarray:
    """Return the decimal places that show so many significant `digits`."""
    size = np.where(np.isfinite(values) & (values != 0), abs(values), 1)
    return digits - 1 - np.floor(np.log10(size)).astype(int)


def _flat(table: Table, names: Sequence[str]) -> Table:
    """Return plain columns: positions in degrees, errors after their values, bool as 0 or 1."""
    flat = Table()
    for name in dict.fromkeys(x for own in names for x in (own, _error_of(own, table)) if x):
        column = table[name]
        if isinstance(column, SkyCoord):
            angles = column.spherical.lon.deg, column.spherical.lat.deg
            for axis, angle in zip(column.representation_component_names, angles, strict=False):
                text = f"{axis} in the frame {column.frame.name}"
                flat[axis] = MaskedColumn(angle, unit=u.deg, description=text, meta={"places": 5})
        elif column.ndim == 1:
            kind = column.dtype.kind
            values = (
                plain(column) if kind == "f" else np.asarray(column, "i1" if kind == "b" else None)
            )
            blank = np.isnan(values) if kind == "f" else np.ma.getmaskarray(column)
            flat[name] = MaskedColumn(values, mask=blank, unit=getattr(column, "unit", None))
            flat[name].description = column.info.description
            if name in ("x", "y", "x_centroid", "y_centroid"):
                flat[name].meta["places"] = 1
    return flat


def _rounded(flat: Table) -> dict[str, np.ndarray]:
    """Round in place, take powers of ten into the units, and return each cell's decimal places."""
    places: dict[str, np.ndarray] = {}
    for name, column in flat.columns.items():
        if column.dtype.kind != "f" or name in places:
            continue
        error = _error_of(name, flat)
        both = [column, flat[error]] if error else [column]
        sizes = abs(column.compressed())
        power = math.floor(math.log10(np.median(sizes[sizes > 0]))) if sizes.any() else 0
        for one in both if column.unit and not -4 < power < 6 else ():
            one[:], one.unit = one / 10.0**power, u.Unit(10.0**power * one.unit)
        own = _decimals(plain(column), _DIGITS)
        if error:
            own = np.where(plain(both[1]) > 0, _decimals(plain(both[1]), 2), own)
        own[:] = column.meta.get("places", own)
        for one in both:
            one.data.data[:] = [round(*pair) for pair in zip(plain(one), own.tolist(), strict=True)]
            places[one.name] = np.where(one.mask, 0, own).clip(0)
    return places


def _latex(flat: Table, places: dict[str, np.ndarray]) -> str:
    def cells(name: str) -> list[str]:
        if name not in places:
            return [" ".join(str(x).split()).translate(_LATEX) for x in flat[name].data.data]
        return [f"{x:.{n}f}" for x, n in zip(flat[name].data.data, places[name], strict=True)]

    errors, shown = {_error_of(name, flat) for name in flat.colnames}, Table()
    for name in (name for name in flat.colnames if name not in errors):
        texts = cells(name)
        if (error := _error_of(name, flat)) is not None:
            pairs = zip(texts, cells(error), flat[error].mask, strict=True)
            texts = [value if blank else rf"{value} \pm {doubt}" for value, doubt, blank in pairs]
        texts = [f"${text}$" for text in texts] if name in places else texts
        column = np.where(flat[name].mask, r"\ldots", texts)
        shown[name.translate(_LATEX)] = MaskedColumn(column, unit=flat[name].unit)
    shown.write(file := StringIO(), format="ascii.latex", latexdict={"header_end": r"\hline"})
    return file.getvalue()


def _machine_readable(flat: Table, places: dict[str, np.ndarray]) -> str:
    for name, column in flat.columns.items():
        if name in places:
            column.format = f".{places[name].max()}f"
        elif column.dtype.kind in "US":  # the format is ASCII, in cells of one line
            texts = [ascii(" ".join(str(x).split()))[1:-1] for x in column.data.data]
            flat[name] = MaskedColumn(texts, mask=column.mask, description=column.description)
        try:
            u.Unit(column.unit or "").to_string("cds")
        except ValueError:
            column.description, column.unit = f"{column.description} In {column.unit}.", None
    for name in flat.colnames:
        if error := _error_of(name, flat):
            flat.rename_column(error, f"e_{name}")
    flat.rename_columns(flat.colnames, ["_".join(ascii(x)[1:-1].split()) for x in flat.colnames])
    flat.write(file := StringIO(), format="ascii.mrt")
    return file.getvalue()


def write_journal_table(
    table: Table,
    path: str | os.PathLike[str],
    columns: Sequence[str] | None = None,
    *,
    overwrite: bool = False,
) -> Path:
    """Write one of a result's tables for a journal, and return the path.

    A value and its error are rounded to the error's second digit, and other values to three digits.
    Sky positions are in degrees.

    Parameters
    ----------
    table : `~astropy.table.QTable`
        Such as ``result.source_table``, or some of its rows.
    path : path
        Ending in ``.mrt`` or ``.txt`` for the AAS journals' machine-readable format, which CDS
        takes too, or in ``.tex`` for LaTeX.
    columns : list of str, optional
        By default all. Each brings its error with it.
    overwrite : bool
        Replace a file that is there.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy.table import QTable
    >>> from filutils.io import write_journal_table
    >>> cores = QTable({"mass": [1.23456] * u.solMass, "mass_err": [0.3141] * u.solMass})
    >>> "1.23 \\\\pm 0.31" in write_journal_table(cores, "cores.tex").read_text()
    True
    """
    path, names = Path(path).expanduser(), list(table.colnames if columns is None else columns)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path.name} names no journal's format. End it in .mrt, .txt or .tex.")
    if unknown := [name for name in names if name not in table.colnames]:
        raise InputError(
            f"There is no column {unknown[0]!r}. Choose from {', '.join(table.colnames)}."
        )
    if not len(table) or not names:
        raise InputError("The table is empty. Give at least one row and one column.")
    places = _rounded(flat := _flat(table, names))
    text = (_latex if path.suffix.lower() == ".tex" else _machine_readable)(flat, places)
    folder = check_files(path.parent, [path.name], overwrite, "table", ())
    with adding_files(folder, [path.name]) as stage:
        (stage / path.name).write_text(text, encoding="utf-8")
    return path
