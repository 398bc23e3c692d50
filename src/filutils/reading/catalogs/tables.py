"""Opening a catalog in any of the usual formats."""

from __future__ import annotations

import io
import os
import re
import warnings
from contextlib import suppress
from pathlib import Path

from astropy.io import fits, votable
from astropy.table import Column, QTable, Table
from astropy.utils.exceptions import AstropyWarning

from filutils.errors import InputError
from filutils.reading.catalogs.angles import FILE, counts_hours
from filutils.reading.catalogs.delimited import TITLE, read_delimited
from filutils.reading.catalogs.names import position_columns
from filutils.reading.maps.fitsfile import check_healpix
from filutils.reading.maps.limits import LIMITS, check_limit
from filutils.reading.maps.textfile import existing, first_bytes, read_text

# What marks the text formats that describe their own columns.
_DESCRIBED = {
    "ecsv": r"\A# %ECSV",
    "cds": r"(?i)^Byte-by-byte Description",
    "ipac": r"^\|.*\|\s*\n\|\s*(double|real|int|long|char|float|[dric])\s*\|",
    "sextractor": r"\A#\s+1 [A-Z_]+ ",
}
_FRAME_KEYS = {"RADESYS", "RADECSYS", "EQUINOX", "EPOCH"}


def is_fits(path: Path) -> bool:
    """Return whether a file is FITS, by its first bytes or else by its name."""
    return path.name.lower().endswith(".fits.zip") or first_bytes(path, 6) == b"SIMPLE"


def _first_table(hdus: fits.HDUList) -> fits.BinTableHDU | None:
    for hdu in hdus:
        if hdu.is_image and len(hdu.shape) > 1:
            break
        if not hdu.is_image and hdu.name != "LDAC_IMHEAD":
            return hdu
    return None


def holds_fits_table(path: Path) -> bool:
    """Return whether a FITS file has a table that is no HEALPix map, and no image before it."""
    with suppress(Exception), warnings.catch_warnings(action="ignore"), fits.open(path) as hdus:
        if (hdu := _first_table(hdus)) is not None:
            check_healpix([hdu], path)
            return True
    return False


def _fits_table(path: Path) -> Table:
    with fits.open(path, memmap=False) as hdus:
        if (hdu := _first_table(hdus)) is None:
            raise InputError(f"{path} holds no table. Give a catalog, or DS9 regions.")
        check_healpix([hdu], path)
        check_limit(hdu.header["NAXIS2"], "rows", path)
        check_limit(hdu.size / 10**6, "MB of table", path)
        table, header = Table.read(hdu), hdu.header
        if not _FRAME_KEYS & set(header):
            table.meta.update(
                {key: hdus[0].header[key] for key in _FRAME_KEYS & set(hdus[0].header)}
            )
    for n, name in enumerate(hdu.columns.names, start=1):
        if isinstance(column := table.columns.get(name), Column):
            said = header.get(f"TCOMM{n}") or header.comments[f"TTYPE{n}"]
            column.description = column.description or said or None
            keys = {"radesys": f"RADE{n}", "equinox": f"EQUI{n}"}
            column.meta.update({key: header[own] for key, own in keys.items() if own in header})
    return table


def _votable(content: bytes) -> Table:
    file = votable.parse(io.BytesIO(content), verify="ignore")
    first, systems = file.get_first_table(), {each.ID: each for each in file.iter_coosys()}
    table = first.to_table(use_names_over_ids=True)
    for field, column in zip(first.fields, table.itercols(), strict=True):
        for own in [systems[field.ref]] if field.ref in systems else systems.values():
            name = (own.system or "").lower().removeprefix("eq_")
            if name in ("icrs", "fk4", "fk5") and (field.ref in systems or len(systems) == 1):
                column.meta.update(radesys=name, equinox=own.equinox)
    table.meta[TITLE] = " ".join(str(each.system) for each in systems.values())
    return table


def _table(path: Path) -> Table:
    if is_fits(path):
        return _fits_table(path)
    start = first_bytes(path, 5000)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a spreadsheet's own file or an archive. Save it as CSV.")
    if b"<VOTABLE" in start.replace(b"\0", b"").upper():
        content = first_bytes(path, LIMITS["MB of text"][0] * 10**6 + 1)
        check_limit(len(content) / 10**6, "MB of text", path)
        return _votable(content)
    text = read_text(path)
    check_limit(max(map(text.count, "\r\n")), "rows", path)
    lines = re.split(r"\r*\n|\r", text)
    check_limit(max(map(len, lines)), "characters in a line", path)
    for name, mark in _DESCRIBED.items():
        if re.search(mark, "\n".join(lines[:300]).lstrip(), re.MULTILINE):
            with suppress(ValueError, TypeError, KeyError):  # a spreadsheet may have saved it since
                table = Table.read([line for line in lines if line.strip()], format=f"ascii.{name}")
                stated = table.meta.get("keywords", {}) if name == "ipac" else {}
                table.meta.update({key: each["value"] for key, each in stated.items()})
                return table
    return read_delimited(lines, path)


def read_positions(path: str | os.PathLike[str]) -> QTable:
    """Return the table in a file of any known format, or raise `InputError`."""
    file = existing(path)
    try:
        with warnings.catch_warnings(action="ignore", category=AstropyWarning):
            table = QTable(_table(file))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the parsers have many ways to reject a damaged file
        raise InputError(f"{file} cannot be read as a table ({error}). Save it again.") from error
    table.meta[FILE] = file.name
    for axes in position_columns(table.colnames)[:1]:
        if axes.kind == "equatorial" and not axes.units[0]:
            counts_hours(table, axes.names[0])
    return table
