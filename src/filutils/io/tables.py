"""Tables as ECSV, whatever text their band names hold."""

from __future__ import annotations

from collections.abc import Iterator
from io import StringIO
from itertools import dropwhile
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np
from astropy.table import QTable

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


def write_table(path: Path, table: QTable) -> None:
    """Write ECSV. Text with line breaks or outer spaces, which that loses, is percent-encoded."""
    awkward = {x: quote(x) for x in _texts(table) if not x.isprintable() or x != x.strip()}
    if awkward:
        table = _substituted(table, awkward)
        table.meta[_ESCAPED] = sorted(awkward.values())
    with path.open("w", encoding="utf-8", newline="") as file:
        table[:_ROWS_AT_ONCE].write(file, format="ascii.ecsv")
        for start in range(_ROWS_AT_ONCE, len(table), _ROWS_AT_ONCE):
            text = StringIO(newline="")
            table[start : start + _ROWS_AT_ONCE].write(text, format="ascii.ecsv")
            lines = dropwhile(lambda line: line.startswith("#"), text.getvalue().splitlines(True))
            file.writelines(list(lines)[1:])  # without the columns' names


def read_table(path: Path) -> QTable:
    """Return the table that `write_table` wrote."""
    table = QTable.read(path.read_text(encoding="utf-8").splitlines(), format="ascii.ecsv")
    return _substituted(table, {text: unquote(text) for text in table.meta.pop(_ESCAPED, [])})
