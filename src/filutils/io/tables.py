"""Tables as ECSV, whatever text their band names hold."""

from __future__ import annotations

import os
from collections.abc import Iterator
from io import StringIO
from itertools import dropwhile
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np
from astropy.table import QTable, represent_mixins_as_columns
from astropy.utils.data_info import serialize_context_as

_ESCAPED = "filutils_escaped"
_ROWS_AT_ONCE = 20_000  # astropy holds every value that it writes as a Python string


def _is_text(column: object) -> bool:
    return isinstance(column, np.ndarray) and column.dtype.kind == "U"


def _texts(table: QTable) -> Iterator[str]:
    for name, column in table.columns.items():
        yield name
        yield column.info.description or ""
        if _is_text(column):
            yield from np.unique(np.asarray(column)).tolist()


def _substituted(table: QTable, new: dict[str, str]) -> QTable:
    """Return `table` with each name, description and text value in `new` replaced."""
    if not new:
        return table
    table = table.copy()
    for name in table.colnames:
        column = table[name]
        description = column.info.description
        if _is_text(column):
            values = np.array([new.get(text, text) for text in np.asarray(column).tolist()], str)
            table[name] = column.astype(values.dtype)
            np.asarray(table[name])[:] = values
        table[name].info.description = new.get(description, description)
        if name in new:
            table.rename_column(name, new[name])
    return table


def _lines(table: QTable) -> list[str]:
    """Return the lines of a table's rows. Plain numbers take astropy six times as long."""
    with serialize_context_as("ecsv"):
        columns = list(represent_mixins_as_columns(table).itercols())
    if all(column.ndim == 1 and _is_plain(np.asarray(column)) for column in columns):
        words = (['""' if x is None else str(x) for x in column.tolist()] for column in columns)
        return [" ".join(row) + os.linesep for row in zip(*words, strict=True)]
    text = StringIO(newline="")
    table.write(text, format="ascii.ecsv")
    return list(dropwhile(lambda line: line.startswith("#"), text.getvalue().splitlines(True)))[1:]


def _is_plain(values: np.ndarray) -> bool:
    if values.dtype.kind == "U":
        return bool(np.char.isalpha(values).all())
    return values.dtype.kind in "biu" or values.dtype == float


def write_table(path: Path, table: QTable) -> None:
    """Write ECSV. Text with line breaks or outer spaces, which that loses, is percent-encoded."""
    awkward = {x: quote(x) for x in _texts(table) if not x.isprintable() or x != x.strip()}
    if awkward:
        table = _substituted(table, awkward)
        table.meta[_ESCAPED] = sorted(awkward.values())
    with path.open("w", encoding="utf-8", newline="") as file:
        table[:0].write(file, format="ascii.ecsv")
        for start in range(0, len(table), _ROWS_AT_ONCE):
            file.writelines(_lines(table[start : start + _ROWS_AT_ONCE]))


def read_table(path: Path) -> QTable:
    """Return the table that `write_table` wrote."""
    table = QTable.read(path.read_text(encoding="utf-8").splitlines(), format="ascii.ecsv")
    return _substituted(table, {text: unquote(text) for text in table.meta.pop(_ESCAPED, [])})
