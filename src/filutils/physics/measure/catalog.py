"""The filaments' label images and tables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.curves import Curves
from filutils.engine.filaments.polyline import resample
from filutils.engine.scope import band_roles
from filutils.errors import InputError
from filutils.physics.measure.band import BandMeasures, measure_band
from filutils.physics.measure.columns import are_cores, as_table, declared, in_unit, plain, scaled
from filutils.physics.measure.contacts import find_junctions, find_networks, nearest_crests
from filutils.physics.measure.flags import Flag
from filutils.physics.measure.footprints import draw_crest, draw_footprints
from filutils.physics.measure.local import crest_scales, rescale
from filutils.physics.measure.physical import (
    parsecs_per_pixel,
    particle_weight,
    position_angles,
    sky_positions,
    surface_density,
)
from filutils.physics.measure.shape import profile_values
from filutils.physics.measure.windows import Box, strips
from filutils.reading.maps.model import Components, Grid, Map
from filutils.reading.maps.sizes import to_pixels
from filutils.runtime.threads import together
from filutils.settings import Settings


@dataclass(frozen=True, eq=False)
class FilamentCatalog:
    """What `catalog_filaments` measures.

    Attributes
    ----------
    skeleton, segments : ndarray of int32
        The crests as lines one pixel wide, and their footprints out to 1.5 FWHM, labelled from 1.
    filament_table, crest_table, junction_table, profile_table : `~astropy.table.QTable`
        One row per filament, per crest point, per filament at a junction, and per radius.
    source_table : `~astropy.table.QTable`
        The sources, with their nearest filaments.
    """

    skeleton: np.ndarray
    segments: np.ndarray
    filament_table: QTable
    crest_table: QTable
    junction_table: QTable
    profile_table: QTable
    source_table: QTable

    @property
    def tables(self) -> dict[str, QTable]:
        """The five tables by name, as `filutils.Extraction` takes them."""
        return {name: value for name, value in vars(self).items() if name.endswith("_table")}


def catalog_filaments(
    crests: list[Crest],
    bands: dict[str, Components],
    significance: np.ndarray,
    sources: QTable,
    settings: Settings,
    *,
    out: tuple[np.ndarray, np.ndarray] | None = None,
) -> FilamentCatalog:
    """Measure filaments on the maps without their sources, each above its own baseline.

    Parameters
    ----------
    crests : list of Crest
        Labelled from 1 in this order, unless they have labels, which must rise. Where two cross,
        the earlier keeps the pixel. One that lies wholly on excluded pixels or on earlier crests
        is left out.
    bands : dict of str to Components
        The bands on one grid, the reference first.
    significance : ndarray
        In how many single scales a pixel lies on a crest.
    sources : `~astropy.table.QTable`
        With ``x_centroid`` and ``y_centroid`` in pixels. It is not changed.
    settings : Settings
        Gives the mean molecular weight and the outer radius.
    out : pair of int32 images of zeros, optional
        Where to draw the skeleton and the footprints. All images are visited in small windows,
        so each may be a `filutils.io.DiskImage`.

    Returns
    -------
    FilamentCatalog
    """
    reference = next(iter(bands.values())).map
    grid, beam = reference.grid, reference.beam.fwhm

    roles = band_roles({name: parts.map for name, parts in bands.items()}, settings)
    traced = [list(bands)[index] for index in roles[1]]

    def usable(box: Box) -> np.ndarray:
        return np.any([np.isfinite(bands[name].map.data[box]) for name in traced], axis=0)

    skeleton, segments = out or (np.zeros(grid.shape, np.int32), np.zeros(grid.shape, np.int32))
    crests = _draw_skeleton(crests, usable, beam, skeleton)
    curves, labels = Curves.of(crests), np.array([0, *(c.label for c in crests)], np.int32)
    measures = _measured(bands, traced, curves, settings)
    reach = np.maximum(next(iter(measures.values())).width / 2, beam)

    def outline() -> None:
        draw_footprints(curves, next(iter(measures.values())).width, segments)
        for box in strips(grid.shape):
            lines = skeleton[box]
            segments[box] = np.where(lines > 0, lines, labels[segments[box]] * usable(box))

    # The tables hold the GIL and the images do not, so they are made side by side.
    _, (junctions, (source_table, hosts), profiles) = together(
        outline,
        lambda: (
            _junction_table(curves, reach, beam, grid),
            _with_filaments(sources, curves, reach, grid),
            _profile_table(measures, bands),
        ),
    )
    per_filament, per_point = _band_columns(measures, curves, bands, settings)
    geometry = _geometry(curves, significance, grid) | {
        "network": find_networks(junctions["junction"], junctions["label"] - 1, len(curves)),
        "n_cores": np.bincount(hosts, minlength=len(curves)),
        "n_junctions": np.bincount(junctions["label"] - 1, minlength=len(curves)),
    }
    per_filament |= declared("filament", {"origin": np.array([c.origin for c in crests], "U5")})
    meta = {"mean_molecular_weight": settings.mean_molecular_weight}
    catalog = FilamentCatalog(
        skeleton,
        segments,
        as_table(declared("filament", geometry) | per_filament, **meta),
        as_table(declared("crest", _points(curves, grid)) | per_point, **meta),
        junctions,
        profiles,
        source_table,
    )
    # So far the filaments were numbered by their rows.
    for table in catalog.filament_table, catalog.crest_table, junctions, catalog.profile_table:
        table["label"][:] = labels[table["label"]]
    if len(crests):
        source_table["filament_label"][:] = labels[source_table["filament_label"]]
    if (scales := crest_scales(catalog.crest_table, grid)) is not None:
        maps = {name: components.map for name, components in bands.items()}
        for table in catalog.filament_table, catalog.crest_table, junctions, catalog.profile_table:
            rescale(table, table["label"], scales, maps)
        rescale(source_table, source_table["filament_label"], scales, maps)
    return catalog


def _measured(
    bands: dict[str, Components], traced: list[str], curves: Curves, settings: Settings
) -> dict[str, BandMeasures]:
    """Measure all bands, to the outer radii of the `traced` one that shows filaments best."""
    reference, radius = next(iter(bands.values())).map, settings.outer_radius
    radius = radius and to_pixels(radius, reference.grid, "outer_radius")

    def measure(name: str, like: BandMeasures | None) -> BandMeasures:
        blur = max(bands[name].map.beam.fwhm ** 2 - reference.beam.fwhm**2, 0)
        return measure_band(bands[name], curves, np.sqrt(curves.width**2 + blur), radius, like)

    def contrast(name: str) -> float:
        pixels = curves.pixels(reference.grid.shape)
        light, rms = (
            np.nansum(x[pixels], dtype=float) for x in (bands[name].filaments, bands[name].rms)
        )
        return abs(light) / rms if rms else 0.0

    leading = max(traced, key=contrast) if len(traced) > 1 else traced[0]
    first = measure(leading, None)
    return {name: first if name == leading else measure(name, first) for name in bands}


def _band_columns(
    measures: dict[str, BandMeasures],
    curves: Curves,
    bands: dict[str, Components],
    settings: Settings,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return what each band gives to the filaments' table and to that of their points."""
    per_filament: dict[str, Any] = {}
    per_point: dict[str, Any] = {}
    for name, found in measures.items():
        band, suffix = bands[name].map, name if len(bands) > 1 else ""
        of_filaments = _filament_values(found, curves, bands[name], settings)
        of_points = {
            "brightness": in_unit(found.brightness, band.unit),
            "background": in_unit(found.background, band.unit),
            "fwhm": found.local_width * band.grid.pixel,
        }
        if suffix and not per_filament:  # the reference also has columns without a suffix
            shared = {key: of_filaments[key].copy() for key in ("fwhm", "flags")}
            per_filament |= declared("filament", shared)
            per_point |= declared("crest", {key: of_points[key].copy() for key in of_points})
        per_filament |= declared("filament", of_filaments, suffix)
        per_point |= declared("crest", of_points, suffix)
    return per_filament, per_point


def _draw_skeleton(
    crests: list[Crest], usable: Callable[[Box], np.ndarray], beam: float, skeleton: np.ndarray
) -> list[Crest]:
    kept: list[Crest] = []
    for crest in crests:
        xy, closed = np.asarray(crest.xy, float), bool(crest.closed)
        if xy.ndim != 2 or len(xy) < 2 or xy.shape[1] != 2 or not np.isfinite(xy).all():
            raise InputError("A crest is not a curve. Give at least two finite points (x, y).")
        steps = np.hypot(*np.diff(xy, axis=0).T)
        if not 0.9 < steps.min() <= steps.max() < 1.001:  # or a crest would creep at every edit
            xy = resample(xy, closed)
        label = crest.label or (kept[-1].label if kept else 0) + 1
        if draw_crest(xy, closed, label, usable, skeleton):
            width = crest.width if beam < crest.width < np.inf else beam
            kept.append(Crest(xy, width, closed, crest.margin, label, crest.origin))
    return kept


def listed_crests(filaments: QTable, points: QTable, band: Map) -> list[Crest]:
    """Return the crests that a `filament_table` and its `crest_table` describe."""
    xy = np.column_stack([plain(points["x"]), plain(points["y"])])
    widths = np.nan_to_num(plain(filaments["fwhm"]) / band.grid.pixel.value, nan=2 * band.beam.fwhm)
    known = "margin" in filaments.colnames  # the first format has none
    columns = (
        [xy[np.asarray(points["label"]) == label] for label in filaments["label"]],
        np.maximum(widths, band.beam.fwhm).tolist(),
        (np.asarray(filaments["flags"]) & Flag.RING > 0).tolist(),
        plain(filaments["margin"]).tolist() if known else [np.nan] * len(filaments),
        filaments["label"].tolist(),
        filaments["origin"].tolist(),
    )
    return list(map(Crest, *columns))


def _geometry(curves: Curves, significance: np.ndarray, grid: Grid) -> dict[str, Any]:
    twice = curves.starts[:-1] + curves.starts[1:] - 1
    middle = (curves.xy[twice // 2] + curves.xy[(twice + 1) // 2]) / 2
    axes = np.where(curves.closed, np.nan, curves.axes())
    # A smooth crest may pass a pixel away from those that were counted.
    rows, columns = curves.pixels(grid.shape)
    around = [
        significance[
            (rows + dy).clip(0, grid.shape[0] - 1), (columns + dx).clip(0, grid.shape[1] - 1)
        ]
        for dy in (-1, 0, 1)
        for dx in (-1, 0, 1)
    ]
    return {
        "label": np.arange(1, len(curves) + 1, dtype=np.int32),
        "x": middle[:, 0].copy(),
        "y": middle[:, 1].copy(),
        "sky": sky_positions(grid, middle),
        "length": curves.length * grid.pixel,
        "length_pc": scaled(curves.length, parsecs_per_pixel(grid)),
        "orientation": np.degrees(axes) % 180 * u.deg,
        "position_angle": position_angles(grid, middle, axes),
        "curvature": curves.curvature() / grid.pixel,
        "margin": curves.margin,
        "significance": curves.mean(np.fmax.reduce(around).astype(float)),
    }


def _filament_values(
    found: BandMeasures, curves: Curves, parts: Components, settings: Settings
) -> dict[str, Any]:
    band = parts.map

    def fitted(name: str) -> np.ndarray:
        pairs = [[x.get(name, np.nan) for x in (s.values, s.uncertainties)] for s in found.shapes]
        return np.array(pairs).reshape(-1, 2).T

    rows = [
        (*s.widths[1:], s.profiles[0, 0], s.errors[0, 0], s.baselines[0, 0]) for s in found.shapes
    ]
    left, right, peak, peak_error, background = np.array(rows).reshape(-1, 5).T.copy()
    pixel, parsecs = band.grid.pixel, parsecs_per_pixel(band.grid)
    background, radius = parts.sign * background, fitted("outer_radius")[0]
    values = {
        "hwhm_left": left / 2 * pixel,
        "hwhm_right": right / 2 * pixel,
        "outer_radius": radius * pixel,
        "outer_radius_pc": scaled(radius, parsecs),
        "sum_weight": fitted("sum_weight")[0],
        "brightness": in_unit(peak, band.unit),
        "brightness_err": in_unit(peak_error, band.unit),
        "background": in_unit(background, band.unit),
        "contrast": peak / np.where(background > 0, background, np.nan),
        "snr": peak / np.where(found.rms > 0, found.rms, np.nan),
        "flags": found.flags,
    }
    density = surface_density(band.unit, particle_weight(band, settings))
    for row, ending in enumerate(("", "_err")):
        for name in ("fwhm", "fwhm_deconvolved", "flat_radius"):
            values[name + ending] = fitted(name)[row] * pixel
            values[f"{name}_pc{ending}"] = scaled(fitted(name)[row], parsecs)
        values["index" + ending], integral = fitted("index")[row], fitted("integral")[row]
        total = integral * curves.length
        values["flux" + ending] = in_unit(total * (band.jansky or 1.0), band.flux_unit)
        if parsecs is not None and density is not None:
            values["mass" + ending] = total * density * parsecs**2
            values["mass_per_length" + ending] = integral * density * parsecs
    return values


def _directions(tangent: np.ndarray) -> np.ndarray:
    return np.arctan2(tangent[:, 1], tangent[:, 0]) % (2 * np.pi)


def _points(curves: Curves, grid: Grid) -> dict[str, Any]:
    direction = _directions(curves.tangent)
    return {
        "label": curves.owner.astype(np.int32) + 1,
        "x": curves.xy[:, 0].copy(),
        "y": curves.xy[:, 1].copy(),
        "sky": sky_positions(grid, curves.xy),
        "along": curves.along * grid.pixel,
        "along_pc": scaled(curves.along, parsecs_per_pixel(grid)),
        "direction": np.degrees(direction) * u.deg,
        "position_angle": position_angles(grid, curves.xy, direction),
    }


def _junction_table(curves: Curves, reach: np.ndarray, beam: float, grid: Grid) -> QTable:
    junction, xy, points, ends = find_junctions(curves, reach, beam)
    values = {
        "junction": junction.astype(np.int32),
        "label": curves.owner[points].astype(np.int32) + 1,
        "x": xy[:, 0].copy(),
        "y": xy[:, 1].copy(),
        "sky": sky_positions(grid, xy),
        "along": curves.along[points] * grid.pixel,
        "direction": np.degrees(_directions(curves.tangent[points])) * u.deg,
        "ends": ends,
    }
    return as_table(declared("junction", values))


def _with_filaments(
    sources: QTable, curves: Curves, reach: np.ndarray, grid: Grid
) -> tuple[QTable, np.ndarray]:
    """Return the sources with their nearest filaments, and the crests of those that lie on one."""
    xy = np.column_stack([plain(sources["x_centroid"]), plain(sources["y_centroid"])])
    index, distance, along = nearest_crests(curves, xy)
    on_filament = (distance <= np.append(reach, 0)[index]) & are_cores(sources)
    values = {
        "filament_label": np.ma.masked_equal(index.astype(np.int32) + 1, 0),
        "filament_distance": distance * grid.pixel,
        "filament_distance_pc": scaled(distance, parsecs_per_pixel(grid)),
        "filament_along": along * grid.pixel,
        "filament_along_pc": scaled(along, parsecs_per_pixel(grid)),
        "on_filament": on_filament,
    }
    table = QTable(sources, copy=True)
    for name, column in declared("source", values).items():
        table[name] = column
    return table, index[on_filament]


def _profile_table(measures: dict[str, BandMeasures], bands: dict[str, Components]) -> QTable:
    shapes = [shape for found in measures.values() for shape in found.shapes]
    first = next(iter(bands.values()))
    reference = first.map
    labels = np.tile(np.arange(len(shapes) // len(bands)) + 1, len(bands))
    values = profile_values(shapes, labels, reference.grid, first.sign)
    brightness = {key: values.pop(key) for key in ("brightness", "brightness_err", "baseline")}
    if len(bands) > 1:
        sizes = [sum(np.count_nonzero(s.counts) for s in m.shapes) for m in measures.values()]
        values["band"] = np.repeat(list(bands), np.array(sizes))
    if len({components.map.unit for components in bands.values()}) == 1:
        values |= {key: in_unit(column, reference.unit) for key, column in brightness.items()}
        return as_table(declared("profile", values))
    columns = declared("profile", values)
    for name, components in bands.items():  # a column has one unit
        own, unit = values["band"] == name, components.map.unit
        parts = {key: in_unit(np.where(own, v, np.nan), unit) for key, v in brightness.items()}
        columns |= declared("profile", parts, name)
    return as_table(columns)
