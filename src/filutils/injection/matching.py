"""Find the simulated objects among those of an extraction."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from astropy.table import QTable
from scipy.spatial import cKDTree

from filutils.injection.objects import Core, Filament, match_radius
from filutils.measure.columns import plain

if TYPE_CHECKING:
    from filutils.result import Extraction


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
    """Return rows of the share traced, and the FWHM (pixels) and flux found, or NaN.

    The share counts only the points at which the map had no crest before.
    """
    rows = np.full((len(filaments), 3), np.nan)
    points, labels = crest_points(result), np.asarray(result.crest_table["label"])
    tree, table = cKDTree(points), result.filament_table
    fwhm = reference_column(result, table, "fwhm") / result.grid.pixel.value
    flux = reference_column(result, table, "flux")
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
            [index] = np.flatnonzero(table["label"] == label)
            row[1:] = fwhm[index], flux[index]
    return rows


def match_cores(cores: list[Core], peaks: list[float], result: Extraction) -> np.ndarray:
    """Return rows of 1 or 0 for found, and the FWHM (pixels) and flux found, or NaN."""
    rows = np.full((len(cores), 3), np.nan)
    tree, sizes = cKDTree(source_points(result)), source_sizes(result)
    flux = reference_column(result, result.source_table, "flux")
    found = reference_column(result, result.source_table, "peak")
    for row, core, peak in zip(rows, cores, peaks, strict=True):
        distance, index = tree.query([core.x, core.y])
        # One that is mostly the map's own light had merely been missed before.
        row[0] = distance <= core.fwhm / 2 and not found[index] > 3 * peak
        if row[0]:
            row[1:] = sizes[index], flux[index]
    return rows
