"""Tables in plain text, as people and spreadsheets save them.

`csv` parts the cells. Ours is to find the header among titles and comments, and the rows below it.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Column, MaskedColumn, Table

from filutils.errors import InputError
from filutils.reading.catalogs.names import position_columns
from filutils.reading.maps.limits import check_limit
from filutils.reading.maps.messages import warn

#: The entry of a table's `meta` that gives each row's line in the file.
LINES = "lines"
#: And the one with the titles and comments above the rows.
TITLE = "title"
_SEPARATORS = "\t;,|& "
_PREAMBLE = 500_000  # characters, within which the header must stand
_COMMENT = re.compile(r"\s*(#(?!N/A|REF!|NAME\?|VALUE!|DIV/0!)|[%!\\])")  # no spreadsheet's error
_STATED = re.compile(r"(?i)\W*(frame|pixel[_ ]origin|radesys|equinox)\s*[=:]\s*(\w+(\.\d+)?)")
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][-+]?\d+)?")
_WHOLE = re.compile(r"(?!-0)[-+]?\d{1,18}")  # the sign of -00 degrees must not be lost
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_BEGINS_A_NUMBER = re.compile(r"[-+]? ?[.,]?\d")
_WORD, _DIGIT = re.compile(r"[^\W_]"), re.compile(r"\d")
_AS_PYTHON = str.maketrans(",dD", ".ee")
_EMPTY = {"", "-", "--", "...", "nan", "na", "n/a", "#n/a", "null", "none"}
_UNIT = re.compile(r"(?i)[\[(]?(deg|degrees?|rad|h|hours?|hourangle)[\])]?")


def _reader(lines: Iterable[str], separator: str) -> Any:
    tidy = (line.strip(" ").removesuffix("\\\\") for line in lines)
    tidy = (" ".join(line.split()) for line in tidy) if separator == " " else tidy
    return csv.reader(tidy, delimiter=separator, skipinitialspace=True)


def _plain(cells: list[str]) -> list[str]:
    return [cell.strip().removeprefix('="').strip("\"' ") for cell in cells]


@dataclass(frozen=True)
class _Header:
    """A line that names positions: the first pair at `where`, and any on the sky at `angles`."""

    line: int
    separator: str
    names: list[str]
    where: list[int]
    angles: list[int]
    commented: bool

    @classmethod
    def of(cls, number: int, line: str) -> _Header | None:
        for separator in (each for each in _SEPARATORS if each in line or each == " "):
            # A unit in brackets belongs to the name before it.
            text = re.sub(r"(?<! ) +(?=[\[(])", "", line) if separator == " " else line
            names = _plain(next(_reader([text.lstrip("#%! ")], separator), []))
            if pairs := position_columns(names):
                sky = {names.index(n) for pair in pairs if pair.kind != "pixel" for n in pair.names}
                where = [names.index(name) for name in pairs[0].names]
                return cls(number, separator, names, where, sorted(sky), bool(_COMMENT.match(line)))
        return None

    def fitted(self, cells: list[str]) -> list[str]:
        """Return a row with each sexagesimal angle in one cell, and no empty ones past the end."""
        cells = _plain(cells)
        for at in self.angles:
            spaced = self.separator == " " and len(cells) >= len(self.names) + 2
            merged = self.names[at + 1 : at + 3] == ["", ""]  # one name over three cells
            if (spaced or merged) and re.match(r"[-+]?\d+ \d+ \d", " ".join(cells[at : at + 3])):
                cells[at : at + 3] = [" ".join(cells[at : at + 3]), *[""] * (0 if spaced else 2)]
        while len(cells) > len(self.names) and not cells[-1]:
            cells.pop()
        return cells

    def row(self, line: str) -> list[str]:
        """Return the cells of a line that has a position, or else none."""
        cells = self.fitted(next(_reader([line], self.separator), []))
        found = all(at < len(cells) and _BEGINS_A_NUMBER.match(cells[at]) for at in self.where)
        return cells if found else []

    def merit(self, line: str) -> tuple[bool, bool, bool, int]:
        """Return how surely this is the header of a first row, and no title or comment."""
        cells = self.row(line)
        fits = len(cells) == len(self.names)
        return bool(cells), not self.commented and (fits or self.separator != " "), fits, self.line


def _header(lines: list[str], path: Path) -> _Header:
    found: list[_Header] = []
    first, size = "", 0
    for number, line in enumerate(lines):
        if not _COMMENT.match(line) and any(header.row(line) for header in found[-9:]):
            first = line
            break
        if (size := size + len(line)) > _PREAMBLE:
            break
        if re.search(r"[^\W\d]", line) and (header := _Header.of(number, line)):
            found.append(header)
    if not found:
        raise InputError(
            f"{path} has no header that names two columns of positions. Add a line above the "
            "rows with names such as RA and Dec, GLON and GLAT, or x and y."
        )
    return max(found, key=lambda header: header.merit(first))


def _rows(lines: list[str], header: _Header, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the cells of each line below the header that is no comment."""
    numbers = [n for n in range(header.line + 1, len(lines)) if not _COMMENT.match(lines[n])]
    reader, start = _reader((lines[n] for n in numbers), header.separator), 0
    for cells in reader:
        taken = numbers[start : reader.line_num]
        if len(taken) > 1 and sum(bool(header.row(lines[n].replace('"', ""))) for n in taken) > 1:
            raise InputError(
                f"Line {numbers[start] + 1} of {path} opens a quotation that takes in the next "
                "rows. Close it, or take the quotation mark out."
            )
        yield numbers[start] + 1, header.fitted(cells)
        start = reader.line_num


def _column(cells: list[str], path: Path) -> Column:
    check_limit(4 * len(cells) * max(map(len, cells), default=0) / 10**6, "MB of table", path)
    if set(cells) <= {"+", "-", ""} and any(cells):  # the signs of declinations
        return Column(cells, dtype=str)
    empty = np.array([cell.lower() in _EMPTY for cell in cells], bool)
    full = [cell for cell, blank in zip(cells, empty, strict=True) if not blank]
    commas = [cell for cell in full if "," in cell]
    # Beside 2.5 or 998, the comma of 1,234 may part thousands, and the column stays text.
    doubtful = 0 < len(commas) < len(full) and (
        any("." in cell for cell in full) or all(map(_THOUSANDS.fullmatch, commas))
    )
    if doubtful or not all(map(_NUMBER.fullmatch, full)):
        values = np.array(cells, str)
    else:
        kind = int if all(map(_WHOLE.fullmatch, full)) else float
        values = np.zeros(len(cells), kind)
        values[~empty] = list(map(kind, " ".join(full).translate(_AS_PYTHON).split()))
    return MaskedColumn(values, mask=empty) if empty.any() else Column(values)


def read_delimited(lines: list[str], path: Path) -> Table:
    """Return the table under the line that names its positions, whatever parts its columns."""
    header = _header(lines, path)
    names, rows, units, skipped, short = header.names, dict[int, list[str]](), [], [], []
    check_limit(len(lines) * len(names), "cells", path)
    for number, cells in _rows(lines, header, path):
        missing = len(names) - len(cells)
        if cells == names or not _WORD.search("".join(cells)):  # a gap or a rule
            continue
        cells += [""] * missing
        position = [cells[at] for at in header.where]
        if not _DIGIT.search("".join(position)):
            if not rows and any(map(_UNIT.fullmatch, cells)):
                units = cells
            elif not _COMMENT.match(cells[0]) and (rows or set(map(str.lower, position)) <= _EMPTY):
                skipped.append(number)
        elif missing < 0:
            raise InputError(
                f"Line {number} of {path} has {len(cells)} cells, and the header {len(names)}. "
                "Put quotes round text that holds the separator, and write numbers with a point."
            )
        else:
            rows[number] = cells
            short += [number] * (missing > 0 and header.separator == " ")
    if skipped:
        warn(f"{path.name} has no position on {len(skipped)} of its lines, first on {skipped[0]}.")
    if short:
        warn(
            f"{path.name} has too few cells on {len(short)} of its lines, first on {short[0]}. "
            "The last ones are taken as empty. If others are, write - or nan there."
        )
    above = lines[: next(iter(rows), 1) - 1]
    stated = filter(None, map(_STATED.match, above))
    table = Table(meta={each[1].lower().replace(" ", "_"): each[2] for each in stated})
    table.meta.update({LINES: list(rows), TITLE: "\n".join(above)})
    for at, name in enumerate(names):
        if name and name not in table.columns:
            table[name] = _column([row[at] for row in rows.values()], path)
            if units and (unit := _UNIT.fullmatch(units[at])):
                table[name].unit = {"d": "deg", "r": "rad", "h": "hourangle"}[unit[1].lower()[0]]
    return table
