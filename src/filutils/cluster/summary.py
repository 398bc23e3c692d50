"""The table that sums up a batch, one row per map."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from filutils.errors import InputError
from filutils.extraction.result import Extraction
from filutils.io.tables import read_table, write_table
from filutils.physics.measure.columns import described, plain

_MARK = "filutils_batch"
_COLUMNS: dict[str, tuple[Any, str]] = {
    "name": (str, "The map's results folder."),
    "status": (str, "done, skipped (finished in an earlier run) or failed."),
    "n_filaments": (int, "Number of filaments."),
    "n_sources": (int, "Number of sources."),
    "n_on_filament": (int, "Number of sources that lie on a filament."),
    "length": (u.arcsec, "Summed length of the filaments."),
    "fwhm": (u.arcsec, "Median width of the filaments, as observed."),
    "beam": (u.arcsec, "FWHM of the round beam of the same area as the reference band's."),
    "area": (u.deg**2, "Area of the pixels that were used."),
    "time": (u.s, "Time that the extraction took."),
    "input": (str, "The map's files."),
    "message": (str, "Why it failed, or its warnings."),
}


def summarise(result: Extraction, seconds: float) -> dict[str, Any]:
    """Return one result's numbers, as JSON holds them. Sizes need a pixel scale."""
    filaments, band = result.filament_table, next(iter(result.bands.values())).map
    row: dict[str, Any] = {
        "n_filaments": len(filaments),
        "n_sources": len(result.source_table),
        "n_on_filament": int(np.sum(result.source_table["on_filament"])),
        "time": round(seconds, 2),
    }
    if result.grid.pixel_scale is not None:
        pixel, widths = result.grid.pixel, plain(filaments["fwhm"])
        row["length"] = float(plain(filaments["length"]).sum())
        row["beam"] = float(band.beam.fwhm * pixel.value)
        row["area"] = float(np.isfinite(band.data).sum() * pixel.to_value(u.deg) ** 2)
        if np.isfinite(widths).any():
            row["fwhm"] = float(np.nanmedian(widths))
    return row


def summary_table(rows: list[dict[str, Any]]) -> QTable:
    """Return the rows as a table, masked where a number is missing."""
    table = QTable(meta={_MARK: True})
    for name, (kind, description) in _COLUMNS.items():
        values: Any
        if kind is str:
            values = np.array([row.get(name, "") for row in rows], str)
        elif kind is int:
            values = np.ma.masked_less([row.get(name, -1) for row in rows], 0)
        else:
            values = [row.get(name, np.nan) for row in rows] * kind
        table[name] = described(values, description)
    return table


def check_summary(path: Path) -> None:
    """Raise an `InputError` if something other than a batch's summary is at `path`."""
    try:
        ours = not os.path.lexists(path) or _MARK in read_table(path).meta
    except Exception:  # the parser has many ways to reject another kind of file
        ours = False
    if not ours:
        raise InputError(
            f"{path} is not the summary of an earlier batch, and is never replaced. "
            "Move it, or choose another folder (--out)."
        )


def write_summary(path: Path, table: QTable, scratch: Path) -> None:
    """Replace the summary all at once."""
    write_table(scratch / path.name, table)
    os.replace(scratch / path.name, path)
