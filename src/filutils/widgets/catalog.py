"""The tables of a result, as a GUI shows them and points at them."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntFlag
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import QTable

from filutils.engine.sources.photometry import FLAGS as SOURCE_FLAGS
from filutils.extraction.result import Extraction
from filutils.physics.dust.assumptions import column_band, spectral_bands
from filutils.physics.dust.spectra import MassFlag
from filutils.physics.measure import Flag
from filutils.physics.measure.columns import plain
from filutils.plot import (
    crest_lines,
    plot_crest,
    plot_position_velocity,
    plot_profile,
    plot_relative_angle,
    plot_source,
    source_ellipses,
)
from filutils.plot.dust import plot_mass_function, plot_mass_radius, plot_spectrum, spectrum_bands
from filutils.plot.stages import unit_text
from filutils.plot.style import BLUE, ORANGE

KINDS = ("filament", "source")
GROUPS = ("network", "hub")  # which follow from the filaments, and are not edited themselves
PLOTS = ("Profile", "Log profile", "Along the crest")
_TURN = np.linspace(0, 2 * np.pi, 49)
_LEADING = {
    "filament": (
        *(
            "label",
            "velocity",
            "relative_angle",
            "length_pc",
            "fwhm_deconvolved_pc",
            "mass_per_length",
            "mass_per_length_err",
        ),
        *("mass", "criticality", "temperature", "index", "fwhm_pc"),
        *(
            "length",
            "fwhm",
            "brightness",
            "margin",
            "n_cores",
            "flux",
            "flags",
            "origin",
            "network",
        ),
    ),
    "source": (
        *(
            "label",
            "mass",
            "velocity",
            "core_class",
            "radius_pc",
            "criticality",
            "temperature",
            "point_source_70",
        ),
        *("peak", "flux", "fwhm_major", "significance", "filament_label", "flags", "origin"),
    ),
    "network": ("network", "length_pc", "mass", "n_filaments", "n_hubs", "n_cores", "length"),
    "hub": ("hub", "network", "n_arms", "radius_pc", "mass", "n_cores", "radius", "flux"),
}


class Choice(NamedTuple):
    """One filament, source, network or hub."""

    kind: str
    label: int


@dataclass(frozen=True, eq=False)
class Column:
    """A table's column as plain values, with NaN for masked numbers."""

    name: str
    unit: str
    description: str
    values: np.ndarray
    format: str = ".4g"
    flags: tuple[str, ...] = ()  # the name of each bit

    def text(self, row: int) -> str:
        """Return one cell."""
        value = self.values[row]
        if self.flags:
            bits = int(np.nan_to_num(value))
            return ", ".join(name for bit, name in enumerate(self.flags) if bits >> bit & 1)
        if self.values.dtype.kind == "b":
            return "yes" if value else "no"
        if self.values.dtype.kind != "f":
            return str(value)
        return format(value, self.format) if np.isfinite(value) else ""

    def order(self, descending: bool = False) -> np.ndarray:
        """Return the rows in sorted order, with empty cells last."""
        if self.values.dtype.kind == "f":
            return np.argsort(-self.values if descending else self.values, kind="stable")
        return np.argsort(self.values, kind="stable")[:: -1 if descending else 1]


def _names(kind: type[IntFlag]) -> tuple[str, ...]:
    return tuple(str(flag.name).lower() for flag in kind)


def columns(table: QTable) -> list[Column]:
    """Return a table's columns, with a sky position as two of them."""
    found = []
    for name, column in table.columns.items():
        description = column.info.description or ""
        if isinstance(column, SkyCoord):
            axes = list(column.representation_component_names)[:2]
            for axis, angle in zip(axes, ("lon", "lat"), strict=True):
                degrees = getattr(column.spherical, angle).deg
                found.append(Column(axis, "deg", description, degrees, ".5f"))
            continue
        kind, unit = column.dtype.kind, getattr(column, "unit", None)
        numbers = kind == "f" or (kind in "iu" and np.any(getattr(column, "mask", False)))
        values = plain(column) if numbers else np.asarray(column)
        if kind == "U":
            values = np.where(getattr(column, "mask", False), "", values)
        text = "" if unit in (None, u.one) else unit_text(unit)
        bits = SOURCE_FLAGS if "x_centroid" in table.columns else _names(Flag)
        bits = (
            _names(MassFlag) if name == "mass_flags" else bits if name.startswith("flags") else ()
        )
        form, bits = (".4g", ()) if kind == "f" else (".0f", bits if kind in "iu" else ())
        found.append(Column(name, text, description, values, form, bits))
    return found


def listing(result: Extraction, kind: str, band: str = "") -> list[Column]:
    """Return the columns of the table of a `kind` of object, those most asked for first."""
    band = band if band in result.bands else next(iter(result.bands))
    first = [name + ending for name in _LEADING[kind] for ending in ("", f"_{band}")]
    found = columns(getattr(result, f"{kind}_table"))
    return sorted(found, key=lambda c: first.index(c.name) if c.name in first else len(first))


def _ellipses(result: Extraction, rows: Any = slice(None)) -> np.ndarray:
    beam = next(iter(result.bands.values())).map.beam
    return source_ellipses(result.source_table[rows], result.grid, beam)


def outlines(result: Extraction, choice: Choice) -> list[np.ndarray]:
    """Return (x, y) along crests, round a hub, or round a source at three times its FWHM."""
    table = getattr(result, f"{choice.kind}_table")
    rows = np.asarray(table[choice.kind if choice.kind in GROUPS else "label"]) == choice.label
    if choice.kind in ("filament", "network"):
        labels = table["members"][rows][0].split() if choice.kind == "network" else [choice.label]
        crests = result.crest_table["label", "x", "y"]
        return list(crest_lines(crests[np.isin(crests["label"], list(map(int, labels)))]).values())
    if choice.kind == "hub":
        x, y, radius = (plain(table[name])[rows][0] for name in ("x", "y", "radius"))
        ring = radius / result.grid.pixel.value * np.exp(1j * _TURN)
    else:
        x, y, major, minor, angle = _ellipses(result, rows)[:, 0]
        ring = 1.5 * (major * np.cos(_TURN) + 1j * minor * np.sin(_TURN)) * np.exp(1j * angle)
    return [np.column_stack([x + ring.real, y + ring.imag])]


def object_at(
    result: Extraction, x: float, y: float, reach: float, sources: bool = True
) -> Choice | None:
    """Return the source under a pixel position, or else the crest within `reach` pixels."""
    if sources and len(result.source_table):
        columns, rows, major, minor, _ = _ellipses(result)
        away = np.hypot(columns - x, rows - y)
        away[away > np.maximum(np.sqrt(major * minor), reach)] = np.inf
        if np.isfinite(away.min()):
            return Choice("source", int(result.source_table["label"][away.argmin()]))
    if len(crests := result.crest_table):
        away = np.hypot(plain(crests["x"]) - x, plain(crests["y"]) - y)
        if away.min() <= max(reach, next(iter(result.bands.values())).map.beam.fwhm):
            return Choice("filament", int(crests["label"][away.argmin()]))
    return None


def filament_plots(result: Extraction, label: int, band: str) -> dict[str, Any]:
    """Fit a filament's profile, and return functions of `ax` that draw each of `PLOTS`."""
    name = band if band in result.bands else None
    profile = result.profile(label, name)
    fits = [profile.fit("gaussian"), profile.fit("plummer")]
    drawers = (
        lambda ax: plot_profile(profile, fits, ax),
        lambda ax: plot_profile(profile, fits, ax, log=True),
        lambda ax: plot_crest(result, label, name, ax),
    )
    return dict(zip(PLOTS, drawers, strict=True))


def object_plots(result: Extraction, choice: Choice, band: str) -> dict[str, Any]:
    """Return the functions of `ax` that draw a filament or a source, by their titles."""
    name, (kind, label) = band if band in result.bands else None, choice
    plots: dict[str, Any] = {}
    if kind == "filament":
        if result.gas is not None:
            plots["Velocity"] = lambda ax: plot_position_velocity(result, label, ax=ax)
        if result.stokes is not None:
            plots["Field"] = lambda ax: plot_relative_angle(result, label, ax)
        plots |= filament_plots(result, label, band)
    if kind in KINDS and len(spectrum_bands(result)) > 1:
        plots["Spectrum"] = lambda ax: plot_spectrum(result, label, kind, ax)
    if kind == "source":
        plots["Close-up"] = lambda ax: plot_source(result, label, name, ax)
    return plots


def mass_plots(result: Extraction | None, limit: Any = None) -> dict[str, Any]:
    """Return the functions of `ax` that draw the masses of all sources, if there are any."""
    if result is None or not (plain(result.source_table.columns.get("mass", [])) > 0).any():
        return {}
    return {
        "Mass function": lambda ax: plot_mass_function(result, limit, ax),
        "Mass and radius": lambda ax: plot_mass_radius(result, ax),
    }


def as_text(shown: list[Column], rows: Any) -> str:
    """Return rows with their header, parted by tabs, for a spreadsheet."""

    def cell(column: Column, row: int) -> str:
        if column.values.dtype.kind == "f" and not column.flags:
            return f"{column.values[row]:.9g}" if np.isfinite(column.values[row]) else ""
        text = " ".join(column.text(row).split())
        formula = column.values.dtype.kind == "U" and text.startswith(("=", "+", "-", "@"))
        return "'" * formula + text

    head = [" ".join(f"{x.name} {x.unit and f'[{x.unit}]'}".split()).lstrip("=+-@") for x in shown]
    return "".join(
        "\t".join(line) + "\n" for line in (head, *([cell(x, n) for x in shown] for n in rows))
    )


def plot_scatter(pair: tuple[Column, Column], marked: np.ndarray, ax: Any) -> None:
    """Draw one column against another, with the rows that are `marked` on top."""
    for rows, colour, size in ((slice(None), BLUE, 3), (marked, ORANGE, 7)):
        ax.plot(pair[0].values[rows], pair[1].values[rows], "o", color=colour, ms=size)
    for axis, column in zip("xy", pair, strict=True):
        known = column.values[np.isfinite(column.values)]
        wide = len(known) > 1 and known.max() > 100 * known.min() > 0
        ax.set(**{f"{axis}scale": "log" if wide else "linear"})
        getattr(ax, f"set_{axis}label")(
            f"{column.name} {column.unit and f'[{column.unit}]'}", parse_math=False
        )


def why_no_masses(result: Extraction | None) -> str:
    """Return what a result lacks for masses, or "" if it has them."""
    if result is None or "mass" in result.source_table.colnames:
        return ""
    maps, lacks = [band.map for band in result.bands.values()], []
    if any(band.unit is None for band in maps):
        lacks.append("the map states no unit, so give one under Prepare, such as H2/cm2")
    elif column_band(maps) is None and not spectral_bands(maps):
        lacks.append("the map is no column density, nor a brightness of known wavelength")
    elif (
        column_band(maps) is None
        and len(spectral_bands(maps)) < 3
        and not result.settings.temperature
    ):
        lacks.append("under three bands need a temperature, under Measure")
    lacks += ["the pixel scale is not known"] * (result.grid.pixel_scale is None)
    lacks += ["no distance is given"] * (result.grid.distance is None)
    return f"No masses: {'; '.join(lacks) or 'dark objects have none'}."
