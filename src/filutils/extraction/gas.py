"""The columns that velocities and polarization add to a result, and keeping them through edits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from scipy.spatial import KDTree

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.polyline import arc_length
from filutils.extraction.given import OWN_COLUMNS
from filutils.physics.kinematics import motions, virial
from filutils.physics.measure.catalog import listed_crests
from filutils.physics.measure.columns import described, plain
from filutils.physics.measure.outlines import source_ellipses
from filutils.physics.measure.physical import parsecs_per_pixel
from filutils.physics.polarization.field import filament_field, point_fields
from filutils.physics.polarization.orientations import sky_angles
from filutils.reading.maps.companions import Images, pixel_ratio
from filutils.reading.maps.cubes import KMS, Cube
from filutils.reading.maps.grids import pixel_sides
from filutils.reading.maps.messages import warn

if TYPE_CHECKING:
    from filutils.extraction.result import Extraction

Found = dict[str, dict[str, Any]]  # columns by kind of table and by name
#: What each adds. Every one has a column for its error too.
MOTIONS = {
    "velocity": "Velocity of the line's centre.",
    "dispersion": "Gaussian sigma of the line, with its thermal part.",
    "gradient_along": "Slope of the velocity along the crest, from its first point.",
    "gradient_across": "Slope of the velocity from the right flank to the left, as observed.",
    "virial_ratio": "The mass, or mass per length, that the motions could hold up, over its own.",
    "mass_flow": "Mass times the gradient along the crest: the flow at an inclination of 45 deg.",
}
FIELDS = {
    "field_angle": "Direction of the magnetic field, east of north, 0 to 180.",
    "relative_angle": "Angle between the field and the crest, 0 to 90.",
    "polarization": "Debiased polarized intensity over Stokes I.",
}
_KINDS = ("filament", "crest", "junction", "source")


@dataclass(frozen=True, eq=False)
class Gas:
    """The `data` that velocities were measured in; or a cube's file, if that cannot be opened.

    `beam` is a FWHM in the map's pixels, and `tracer` the molecule's mass in atomic units.
    """

    data: Cube | Images | str
    beam: float
    tracer: float


def _all(names: dict[str, str]) -> dict[str, str]:
    pairs = (
        {name: text, f"{name}_err": f"Standard error of {name}."} for name, text in names.items()
    )
    return {name: text for pair in pairs for name, text in pair.items()}


def _with_columns(result: Extraction, found: Found, names: dict[str, str]) -> Extraction:
    tables, texts = {}, _all(names)
    for kind, columns in found.items():
        table = tables[f"{kind}_table"] = getattr(result, f"{kind}_table").copy(False)
        own = list(table.meta.get(OWN_COLUMNS, ()))
        for name in (name for name in texts if name in columns):
            if name in own:  # a user's catalog has one of that name
                own[own.index(name)] = free = "given_" * (1 + (f"given_{name}" in own)) + name
                table.rename_column(name, free)
                table.meta = table.meta | {OWN_COLUMNS: own}
            table[name] = described(columns[name], texts[name])
    return replace(result, **tables)


def without(result: Extraction, names: dict[str, str]) -> Extraction:
    """Return a result less the columns of `MOTIONS` or `FIELDS`."""
    tables = {}
    for name in (f"{kind}_table" for kind in _KINDS):
        table = getattr(result, name)
        ours = set(_all(names)) - set(table.meta.get(OWN_COLUMNS, ()))
        tables[name] = table[[column for column in table.colnames if column not in ours]]
    return replace(result, **tables)


def crests_of(result: Extraction) -> list[Crest]:
    """Return a result's crests, with their observed widths in pixels."""
    return listed_crests(result.filament_table, result.crest_table, result._band().map)


def _cores(result: Extraction) -> np.ndarray:
    """Return rows of x, y, FWHM, and the direction of any filament that the source lies on."""
    table, points, beam = result.source_table, result.crest_table, result._band().map.beam
    x, y, major, minor, _ = source_ellipses(table, result.grid, beam)
    direction, on = np.full(len(x), np.nan), np.asarray(table["on_filament"], bool)
    if on.any():
        nearest = KDTree(np.column_stack([points["x"], points["y"]])).query(np.c_[x, y][on])[1]
        direction[on] = np.radians(plain(points["direction"]))[nearest]
    return np.column_stack([x, y, np.sqrt(major * minor), direction])


def _unchanged(result: Extraction, before: Extraction | None) -> dict[str, tuple[Any, Any]]:
    """Return which rows of each table, now and `before`, are of objects that an edit left alone."""
    rows = {}
    for kind, key in (("filament", "fwhm"), ("source", "x_centroid")):
        now, old = (getattr(x, f"{kind}_table") for x in (result, before or result))
        names = [key, "length" if kind == "filament" else "y_centroid", "label"]
        marks = [
            [row.tobytes() for row in np.column_stack([plain(x[n]) for n in names])]
            for x in (now, old)
        ]
        same = set(marks[0]) & set(marks[1]) if before else set()
        rows[kind] = (
            np.array([x in same for x in marks[0]], bool),
            np.array([x in same for x in marks[1]], bool),
        )
    labels = np.asarray(result.filament_table["label"])[rows["filament"][0]]
    now, old = (np.isin(x.crest_table["label"], labels) for x in (result, before or result))
    return rows | {"crest": (now, old)}


def _gradient_unit(result: Extraction) -> u.Quantity:
    """Return a pixel's side, in the unit that gradients are per."""
    side, parsecs = result.grid.pixel, parsecs_per_pixel(result.grid)
    return parsecs if parsecs is not None else side if side.unit == u.pix else side.to(u.arcmin)


def _stacked(rows: list[dict[str, Any]], names: Any) -> dict[str, np.ndarray]:
    return {name: np.hstack([[], *(row.get(name, np.nan) for row in rows)]) for name in names}


def with_motions(result: Extraction, before: Extraction | None = None) -> Extraction:
    """Return a result with the `MOTIONS`. Objects that were the same `before` keep their values."""
    gas, grid, crests, kept = result.gas, result.grid, crests_of(result), _unchanged(result, before)
    assert gas is not None
    fresh = [crest for crest, same in zip(crests, kept["filament"][0], strict=True) if not same]
    cores, beams = _cores(result)[~kept["source"][0]], (result._band().map.beam.fwhm, gas.beam)
    if isinstance(gas.data, Cube):
        runs = motions.cube_runs(gas.data, fresh, crests, grid, beams)
        of_cores = motions.cube_cores(gas.data, cores, grid, beams)
    elif isinstance(gas.data, Images):
        runs = motions.map_runs(gas.data, fresh, grid, beams)
        of_cores = motions.map_lines(gas.data, cores[:, :2], grid)
    else:
        if fresh or len(cores):
            warn(f"{gas.data} cannot be read, so edited objects have no velocities. Measure again.")
        nothing = motions.Run(np.zeros(1), np.full((4, 1), np.nan), np.full((2, 1), np.nan), 1)
        runs, of_cores = [nothing] * len(fresh), dict.fromkeys(motions.LINE, np.nan)  # type: ignore[arg-type]
    new = {
        "filament": _stacked([run.filament() for run in runs], list(_all(MOTIONS))[:8]),
        "crest": _stacked(
            [r.at(arc_length(c.xy)) for r, c in zip(runs, fresh, strict=True)], motions.LINE
        ),
        "source": of_cores,
    }
    side, found = _gradient_unit(result), dict[str, dict[str, Any]]()
    local = side.value * pixel_sides(grid, *(plain(result.filament_table[x]) for x in "xy"))
    for kind, columns in new.items():
        found[kind], (now, old) = {}, kept[kind]
        for name, values in columns.items():
            slope, whole = name.startswith("gradient"), np.empty(len(now))
            whole[~now] = values / local[~now] if slope else values
            if before is not None:
                whole[now] = plain(getattr(before, f"{kind}_table")[name])[old]
                whole[now] *= _gradient_unit(before).value / side.value if slope else 1
            found[kind][name] = whole * (KMS / side.unit if slope else KMS)
    return with_balance(_with_columns(result, found, MOTIONS))


def with_balance(result: Extraction) -> Extraction:
    """Return a result with what follows from any velocities that it has, and from its masses."""
    if (gas := result.gas) is None:
        return result
    table, pixel = result.filament_table, result.grid.pixel.value
    widths = dict(zip(table["label"], np.nan_to_num(plain(table["fwhm"])), strict=True))
    beam = max(gas.beam, result._band().map.beam.fwhm) * pixel
    found = {
        "filament": virial.filament_balance(table, gas.tracer, result.settings),
        "source": virial.core_balance(result.source_table, gas.tracer, result.settings),
        "junction": virial.arm_velocities(result.junction_table, result.crest_table, widths, beam),
    }
    return _with_columns(result, found, MOTIONS)


def with_fields(result: Extraction) -> Extraction:
    """Return a result with the `FIELDS` of its Stokes maps. Each crest's are its own alone."""
    assert result.stokes is not None
    grid, points, table = result.grid, result.crest_table, result.filament_table
    xy = np.column_stack([plain(points["x"]), plain(points["y"])])
    samples, row = result.stokes.at(xy, grid), np.searchsorted(table["label"], points["label"])
    crest = sky_angles(grid, xy, np.radians(plain(points["direction"])))
    snr = plain(table["snr" if "snr" in table.colnames else f"snr_{next(iter(result.bands))}"])
    along, beam = (
        point_fields(samples, crest, snr[row]),
        result.stokes.beam * pixel_ratio(result.stokes.grid, grid),
    )
    edges = np.searchsorted(row, np.arange(len(table) + 1))
    parts = map(slice, edges[:-1], edges[1:])
    rows = [
        filament_field({n: x[own] for n, x in samples.items()}, crest[own], beam) for own in parts
    ]
    found = {"crest": along, "filament": _stacked(rows, along)}
    angles = {k: {n: x * u.deg if "angle" in n else x for n, x in found[k].items()} for k in found}
    return _with_columns(result, angles, FIELDS)


def carried(before: Extraction, edited: Extraction) -> Extraction:
    """Return an `edited` result with the velocities and the field that it had `before`."""
    edited = edited if before.gas is None else with_motions(edited, before)
    return edited if before.stokes is None else with_fields(edited)
