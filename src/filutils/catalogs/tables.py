"""Opening a catalog in any of the usual formats."""

from __future__ import annotations

import io
import os
import re
import warnings
from contextlib import suppress
from pathlib import Path

from astropy.io import fits, votable
from astropy.table import QTable, Table
from astropy.utils.exceptions import AstropyWarning

from filutils.catalogs.delimited import read_delimited
from filutils.catalogs.positions import FILE
from filutils.errors import InputError
from filutils.io.layout import TABLES, is_results_folder
from filutils.maps.textfile import existing, read_bytes, read_text

# What marks the text formats that describe their own columns.
_DESCRIBED = {
    "ecsv": r"\A# %ECSV",
    "cds": r"(?i)^Byte-by-byte Description",
    "ipac": r"^\|.*\|\s*\n\|\s*(double|real|int|long|char|float|[dric])\s*\|",
    "sextractor": r"\A#\s+1 [A-Z_]+ ",
}


def is_fits(path: Path) -> bool:
    """Return whether a file is FITS, by its first bytes or else by its name."""
    with existing(path).open("rb") as file:
        plain = file.read(6) == b"SIMPLE"
    return plain or bool(re.search(r"(?i)\.(fits?|fts)\.(gz|bz2|xz|fz|zip)$", path.name))


def holds_fits_table(path: Path) -> bool:
    """Return whether a FITS file has a table, and no image before it."""
    with suppress(Exception), warnings.catch_warnings(action="ignore"), fits.open(path) as hdus:
        for hdu in hdus:
            if hdu.is_image and len(hdu.shape) > 1:
                return False
            if not hdu.is_image and hdu.name != "LDAC_IMHEAD":
                return True
    return False


def _votable(content: bytes) -> Table:
    file = votable.parse(io.BytesIO(content), verify="ignore")
    table = file.get_first_table().to_table(use_names_over_ids=True)
    systems = {each.system.lower() for each in file.iter_coosys() if each.system}
    if systems == {"eq_fk4"}:
        table.meta["radesys"] = "fk4"
    return table


def _table(path: Path) -> Table:
    if is_fits(path):
        if not holds_fits_table(path):
            raise InputError(f"{path} holds no table. Give a catalog, or DS9 regions.")
        with fits.open(path, memmap=False) as hdus:
            return Table.read(next(x for x in hdus if not x.is_image and x.name != "LDAC_IMHEAD"))
    content = read_bytes(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a spreadsheet's own file or an archive. Save it as CSV.")
    if b"<VOTABLE" in content[:5000].replace(b"\0", b"").upper():
        return _votable(content)
    lines = read_text(path).splitlines()
    start = "\n".join(lines[:300]).lstrip()
    for name, mark in _DESCRIBED.items():
        if re.search(mark, start, re.MULTILINE):
            with suppress(ValueError, TypeError, KeyError):  # a spreadsheet may have saved it since
                return Table.read([line for line in lines if line.strip()], format=f"ascii.{name}")
    return read_delimited(lines, path)


def read_catalog(
    path: str | os.PathLike[str], *, frame: str | None = None, pixel_origin: int | None = None
) -> QTable:
    """Open a table of positions, ready to be given as `sources` or `crests`.

    Those arguments take a path too. Call this to state what a file leaves open, or to choose rows.

    Parameters
    ----------
    path : path
        ECSV, FITS, VOTable, IPAC, CDS or SExtractor; text with any separator and encoding, whose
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
    file = existing(path)
    try:
        with warnings.catch_warnings(action="ignore", category=AstropyWarning):
            table = QTable(_table(file))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the parsers have many ways to reject a damaged file
        raise InputError(f"{file} cannot be read as a table ({error}). Save it again.") from error
    stated = {"frame": frame, "pixel_origin": pixel_origin, FILE: file.name}
    table.meta.update({name: value for name, value in stated.items() if value is not None})
    return table
