"""Tables in plain text, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from astropy.table import Column, MaskedColumn, Table

from filutils.catalogs.names import Axes, plain_name, position_columns
from filutils.errors import InputError
from filutils.maps.messages import warn

#: The entry of a table's `meta` that gives each row's line in the file.
LINES = "lines"
_SEPARATORS = ("\t", ";", ",", "|", "&", " ")
_STATED = re.compile(r"(?i)^\W*(frame|pixel[_ ]origin)\s*[=:]\s*(\w+)")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
_EMPTY = ("", "-", "--", "...", "nan", "na", "n/a", "#n/a", "null", "none")
_UNIT = re.compile(r"(?i)[\[(]?(deg|degrees?|rad|h|hours?|hourangle)[\])]?")


def _cells(line: str, separator: str) -> list[str]:
    line = line.strip(" ").removesuffix("\\\\")
    if separator == " ":
        line = re.sub(r"\s+", " ", line.strip())
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip().removeprefix('="').strip("\"'").strip() for cell in cells]


def _header(lines: list[str], path: Path) -> tuple[int, str, list[str], list[Axes]]:
    """Return the last line before the rows that names positions, and how it is parted."""
    found = None
    for number, line in enumerate(lines):
        for separator in (each for each in _SEPARATORS if each in line or each == " "):
            # A unit in brackets belongs to the name before it.
            text = re.sub(r" +(?=[\[(])", "", line) if separator == " " else line
            names = _cells(text.lstrip("#%! "), separator)
            if pairs := position_columns(names):
                found = number, separator, names, pairs
                break
        else:
            if found and re.match(r"[^#]*\d", line):
                cells = _cells(line, found[1])[found[2].index(found[3][0].names[0]) :]
                if cells and re.match(r"[-+.]?\d", cells[0]):
                    break
    if found is None:
        raise InputError(
            f"{path} has no header that names two columns of positions. Add a line above the "
            "rows with names such as RA and Dec, GLON and GLAT, or x and y."
        )
    return found


def _rejoined(cells: list[str], names: list[str], pairs: list[Axes]) -> list[str]:
    """Put together sexagesimal angles that spaces have parted, as they do the columns."""
    sky = [name for pair in pairs if pair.kind != "pixel" for name in pair.names]
    for index in sorted(map(names.index, sky)):
        whole = all(re.fullmatch(r"[-+]?\d+", cell) for cell in cells[index : index + 2])
        if len(cells) >= len(names) + 2 and whole:
            cells = [*cells[:index], " ".join(cells[index : index + 3]), *cells[index + 3 :]]
    return cells


def _records(lines: list[str], start: int) -> Iterator[tuple[int, str]]:
    """Yield the number and text of each row. A quoted cell may go on over several lines."""
    open_row: list[str] = []
    for number, line in enumerate(lines[start:], start=start + 1):
        if open_row or not line.lstrip().startswith(("#", "%", "\\")):
            open_row.append(line)
            text = " ".join(open_row)
            if not (re.search(r'(^|[,;\t|])"[^",;\t|]', text) and text.count('"') % 2):
                yield number - len(open_row) + 1, text
                open_row = []
    yield from enumerate(open_row, start=len(lines) - len(open_row) + 1)


def _column(cells: list[str]) -> Column:
    empty = np.array([cell.lower() in _EMPTY for cell in cells], bool)
    if all(blank or _NUMBER.fullmatch(cell) for cell, blank in zip(cells, empty, strict=True)):
        plain = str.maketrans(",dD", ".ee")
        texts = np.where(empty, "0", np.array([cell.translate(plain) for cell in cells], str))
        # The sign of -00 degrees must not be lost.
        whole = all(re.fullmatch(r"(?!-0)[-+]?\d{1,18}", text) for text in texts)
        values = texts.astype(int if whole else float)
    else:
        values = np.array(cells, str)
    return MaskedColumn(values, mask=empty) if empty.any() else Column(values)


def read_delimited(lines: list[str], path: Path) -> Table:
    """Return the table under the line that names its positions, whatever parts its columns."""
    start, separator, names, pairs = _header(lines, path)
    where = [names.index(name) for name in pairs[0].names]
    rows: list[list[str]] = []
    numbers, units, skipped = [], [""] * len(names), []
    for number, line in _records(lines, start + 1):
        cells = _cells(line, separator)
        cells = _rejoined(cells, names, pairs) if separator == " " else cells
        if not any(map(plain_name, cells)) or cells == names:  # a gap or a rule
            continue
        while len(cells) > len(names) and not cells[-1]:
            cells.pop()
        too_many = len(cells) > len(names)
        cells += [""] * (len(names) - len(cells))
        if not any(re.search(r"\d", cells[index]) for index in where):
            if rows or all(cells[index].lower() in _EMPTY for index in where):
                skipped.append(number)
            elif any(map(_UNIT.fullmatch, cells)):
                units = cells
        elif too_many:
            raise InputError(
                f"Line {number} of {path} has {len(cells)} cells, and the header {len(names)}. "
                "Put quotes round text that holds the separator, and write numbers with a point."
            )
        else:
            rows.append(cells)
            numbers.append(number)
    if skipped:
        warn(f"{path.name} has no position on {len(skipped)} of its lines, first on {skipped[0]}.")
    stated = filter(None, map(_STATED.match, lines[:start]))
    table = Table(meta={each[1].lower().replace(" ", "_"): each[2] for each in stated})
    table.meta[LINES] = numbers
    for index, name in enumerate(names):
        if name and name not in table.colnames:
            table[name] = _column([row[index] for row in rows])
            if unit := _UNIT.fullmatch(units[index]):
                table[name].unit = {"d": "deg", "r": "rad", "h": "hourangle"}[unit[1].lower()[0]]
    return table
