"""The table of sources."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import MaskedColumn, QTable
from astropy.utils.masked import Masked

from filutils.engine.scales.prepare import Prepared
from filutils.engine.sources.deblend import Sources
from filutils.engine.sources.detect import Candidates
from filutils.engine.sources.photometry import Photometry
from filutils.engine.sources.shapes import PARAMETERS, WINGS
from filutils.physics.measure.columns import plain
from filutils.reading.maps.grids import local_steps, pixel_sides
from filutils.reading.maps.model import FWHM_PER_SIGMA, Map
from filutils.reading.maps.units import is_per_pixel

DESCRIPTIONS = {
    "label": "The source's number, as in source_segments",
    "x_centroid": "Column of the centre, in pixels from 0",
    "y_centroid": "Row of the centre, in pixels from 0",
    "sky_centroid": "Position of the centre on the sky",
    "band": "The sharpest band that shows the source, which fixes its position and shape",
    "peak": "Central brightness above filament and background",
    "peak_err": "Error of the peak (1 sigma)",
    "flux": "Total flux above filament and background: in Jy, or else the sum of pixel values",
    "flux_err": "Error of the flux (1 sigma) from noise, background and the fitted shape",
    "fwhm_major": "FWHM along the major axis, beam included",
    "fwhm_minor": "FWHM along the minor axis, beam included",
    "fwhm_err": "Error of the mean FWHM (1 sigma)",
    "orientation": "Direction of the major axis, from +x toward +y",
    "significance": "Height above the local fluctuations of noise and background, in sigma",
    "flags": "Sum of 1: the footprint crosses the image's edge; 2: it holds blank pixels; "
    "4: it is blended with another source; 8: it is a broad maximum of a ridge, of uncertain flux; "
    "16: its flux is not positive, so it counts as no core",
    "origin": '"found" by the search, or "user" if it was given or added',
}


def _on_sky(found: Photometry, band: Map, xy: np.ndarray) -> tuple[Photometry, Any]:
    """Return the sizes in central pixels, and the factor on the fluxes, for a wide projection."""
    steps = local_steps(band.grid, xy)
    if steps is None:
        return found, 1.0
    area, turn = abs(np.linalg.det(steps)), np.nan_to_num(found.angle)
    axes = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    axes = (axes * np.nan_to_num([found.major, found.minor])).transpose(2, 0, 1)
    directions, sizes, _ = np.linalg.svd(steps @ axes)
    x, y = np.linalg.solve(steps, directions[..., :1])[..., 0].T
    major, minor, angle = np.where(np.isnan(found.major), np.nan, [*sizes.T, np.arctan2(y, x)])
    shape = {"major": major, "minor": minor, "angle": (angle + np.pi / 2) % np.pi - np.pi / 2}
    local = replace(found, fwhm_err=found.fwhm_err * np.sqrt(area), **shape)
    return local, 1.0 if is_per_pixel(band.unit) else area


def _measured(
    band: Map, prepared: Prepared, found: Photometry, xy: np.ndarray
) -> dict[str, tuple[Any, Any]]:
    """Return one band's columns as values and unit."""
    pixel, scale, flux_unit = band.grid.pixel, abs(prepared.scale), band.flux_unit
    found, area = _on_sky(found, band, xy)
    # The wings of the beam hold flux that the fit of a small source does not see.
    small = np.minimum(band.beam.fwhm / np.sqrt(found.major * found.minor), 1)
    to_flux = scale * area * (band.jansky or 1.0) * (1 + (band.beam.area_ratio - 1) * small)
    return {
        "peak": (found.peak * scale, band.unit),
        "peak_err": (found.peak_err * scale, band.unit),
        "flux": (found.flux * to_flux, flux_unit),
        "flux_err": (found.flux_err * to_flux, flux_unit),
        "fwhm_major": (found.major * pixel.value, pixel.unit),
        "fwhm_minor": (found.minor * pixel.value, pixel.unit),
        "fwhm_err": (found.fwhm_err * pixel.value, pixel.unit),
        "orientation": (np.degrees(found.angle), u.deg),
        "significance": (found.significance, None),
        "flags": (found.flags, None),
    }


def _column(values: np.ndarray, unit: u.UnitBase | None, missing: np.ndarray) -> Any:
    if unit is None:
        return MaskedColumn(values, mask=missing) if missing.any() else values
    return Masked(values * unit, mask=missing) if missing.any() else values * unit


def source_table(
    sources: Sources,
    maps: Sequence[Map],
    bands: Sequence[Prepared],
    photometry: Sequence[Photometry],
) -> QTable:
    """Return one row per source, with units and described columns.

    With several bands, the columns measured in each end in its name, and are masked where the
    band does not cover the source.
    """
    table = QTable()

    def add(name: str, column: Any, band: str | None = None) -> None:
        key = name if band is None else f"{name}_{band}"
        table[key] = column
        table[key].info.description = DESCRIPTIONS[name] + (f"; band {band}" if band else "")

    add("label", np.arange(1, len(sources) + 1))
    add("x_centroid", sources.xy[:, 0])
    add("y_centroid", sources.xy[:, 1])
    if (wcs := maps[0].grid.wcs) is not None:
        add("sky_centroid", wcs.pixel_to_world(*sources.xy.T))
    measured = [_measured(*one, sources.xy) for one in zip(maps, bands, photometry, strict=True)]
    several = len(maps) > 1
    if not several:
        measured[0]["significance"] = sources.significance, None
    else:
        add("band", np.array([band.name for band in maps])[sources.lead])
        for name in ("fwhm_major", "fwhm_minor", "orientation", "flags"):
            values = np.array([columns[name][0] for columns in measured])
            leading = values[sources.lead, np.arange(len(sources))]
            add(name, _column(leading, measured[0][name][1], np.zeros(0, bool)))
        add("significance", sources.significance)
    for band, found, columns in zip(maps, photometry, measured, strict=True):
        for name, (values, unit) in columns.items():
            column = _column(values, unit, np.isnan(found.significance))
            add(name, column, band.name if several else None)
    add("origin", np.full(len(sources), "found"))
    return table


def listed_sources(table: QTable, maps: Sequence[Map]) -> Sources:
    """Return a table's sources as Gaussians of their peaks and sizes, in the maps' own units."""
    xy = np.column_stack([plain(table[f"{axis}_centroid"]) for axis in "xy"])
    names, several = [band.name for band in maps], len(maps) > 1
    lead = np.array(
        [names.index(name) for name in table["band"]] if several else [0] * len(xy), int
    )
    beams = np.array([band.beam.fwhm for band in maps])
    found = Candidates(xy, beams[lead], plain(table["significance"]), lead)
    shapes, side = np.zeros((len(xy), len(maps), PARAMETERS)), pixel_sides(maps[0].grid, *xy.T)
    for index, band in enumerate(maps):
        peak, major, minor, angle = (
            plain(table[f"{name}_{band.name}" if several else name])
            for name in ("peak", "fwhm_major", "fwhm_minor", "orientation")
        )
        a, b = (
            np.nan_to_num(size / side / band.grid.pixel.value, nan=beams[index]) ** 2
            / FWHM_PER_SIGMA**2
            for size in (major, minor)
        )
        cos, sin = np.cos(turn := np.radians(np.nan_to_num(angle))), np.sin(turn)
        flux = 2 * np.pi * np.sqrt(a * b) * np.nan_to_num(peak)
        moments = a * cos**2 + b * sin**2, (a - b) * cos * sin, a * sin**2 + b * cos**2
        shapes[:, index, :WINGS] = np.column_stack([flux, xy, *moments])
    return Sources.of_shapes(shapes, found)
