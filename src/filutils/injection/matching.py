"""Find the simulated objects among those of an extraction."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from astropy.table import QTable
from scipy.spatial import cKDTree

from filutils.injection.objects import Core, Filament, cylinder_of, match_radius
from filutils.physics.measure.columns import plain
from filutils.physics.measure.plummer import area, flat_radius

if TYPE_CHECKING:
    from filutils.extraction.result import Extraction

CORE_COLUMNS = ("recovered", "fwhm_found", "flux_found", "mass_found", "mass_err")


def reference_column(result: Extraction, table: QTable, name: str) -> np.ndarray:
    """Return a column measured in the reference band, as plain values."""
    return plain(table[f"{name}_{next(iter(result.bands))}" if len(result.bands) > 1 else name])


def crest_points(result: Extraction) -> np.ndarray:
    """Return the positions (x, y) of all crest points."""
    return np.column_stack([plain(result.crest_table[axis]) for axis in "xy"])


def source_points(result: Extraction) -> np.ndarray:
    """Return the positions (x, y) of all sources."""
    return np.column_stack([plain(result.source_table[f"{axis}_centroid"]) for axis in "xy"])


def source_sizes(result: Extraction) -> np.ndarray:
    """Return the mean FWHM of each source in the reference band, in pixels."""
    major, minor = (
        reference_column(result, result.source_table, f"fwhm_{axis}") for axis in ("major", "minor")
    )
    return np.sqrt(major * minor) / result.grid.pixel.value


def match_filaments(filaments: list[Filament], result: Extraction, beam: float) -> np.ndarray:
    """Return rows of the share traced, and the row of the filament that matches, or -1.

    The share counts only the points at which the map had no crest before.
    """
    rows = np.full((len(filaments), 2), -1.0)
    points, labels = crest_points(result), np.asarray(result.crest_table["label"])
    tree, table = cKDTree(points), result.filament_table
    for row, filament in zip(rows, filaments, strict=True):
        reach = match_radius(filament.fwhm, beam)
        distance, nearest = tree.query(filament.xy[filament.new])
        row[0] = np.mean(distance <= reach)
        counts = np.bincount(labels[nearest[distance <= reach]], minlength=1)
        if counts.max() < 0.5 * len(distance):
            continue
        label = counts.argmax()
        # A label that runs on along something else has that thing's width and flux too.
        if np.mean(cKDTree(filament.xy).query(points[labels == label])[0] <= reach) >= 0.7:
            [row[1]] = np.flatnonzero(table["label"] == label)
    return rows


def measured_cylinder(filament: Filament, peak: float, result: Extraction, row: int) -> dict:
    """Return a filament's true shape and flux per length, and what a `row` of a result has.

    Sizes are pixels. Fluxes are in the table's unit, and count within the row's outer radius.
    """
    band, table, pixel = (
        next(iter(result.bands.values())).map,
        result.filament_table,
        result.grid.pixel.value,
    )

    def cell(name: str) -> float:
        return reference_column(result, table, name)[row] if row >= 0 else np.nan

    width, lowered = cylinder_of(filament, band.beam)
    radius = np.nan_to_num(cell("outer_radius") / pixel, nan=2.5 * width)
    integral = peak / lowered * area(radius, flat_radius(width, filament.index), filament.index)
    length = plain(table["length"])[row] / pixel if row >= 0 else np.nan
    values = {"fwhm_found": cell("fwhm") / pixel, "flux_found": cell("flux")}
    for name, column, true, unit in (
        ("fwhm_deconvolved", "fwhm_deconvolved", width, pixel),
        ("index", "index", filament.index, 1),
        ("flux_per_length", "flux", integral * (band.jansky or 1.0), length),
    ):
        values |= {name: true, f"{name}_found": cell(column) / unit}
        values[f"{name}_err"] = cell(f"{column}_err") / unit
    return values


def match_cores(cores: list[Core], peaks: list[float], result: Extraction) -> np.ndarray:
    """Return rows of `CORE_COLUMNS`, with sizes in pixels and NaN for what is not known."""
    rows, table = np.full((len(cores), len(CORE_COLUMNS)), np.nan), result.source_table
    masses = [
        plain(table.columns.get(name, np.full(len(table), np.nan))) for name in ("mass", "mass_err")
    ]
    tree, sizes = cKDTree(source_points(result)), source_sizes(result)
    flux = reference_column(result, result.source_table, "flux")
    found = reference_column(result, result.source_table, "peak")
    for row, core, peak in zip(rows, cores, peaks, strict=True):
        distance, index = tree.query([core.x, core.y])
        # One that is mostly the map's own light had merely been missed before.
        row[0] = distance <= core.fwhm / 2 and not found[index] > 3 * peak
        if row[0]:
            row[1:] = [values[index] for values in (sizes, flux, *masses)]
    return rows
