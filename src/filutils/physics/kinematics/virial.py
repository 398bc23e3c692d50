"""What follows from the velocities and the masses: virial ratios, flows, and junctions' arms."""

from __future__ import annotations

import re
from typing import Any

import astropy.units as u
import numpy as np
from astropy import constants
from astropy.table import QTable

from filutils.errors import InputError
from filutils.physics.dust.stability import critical_mass_per_length
from filutils.physics.measure.columns import plain
from filutils.physics.measure.trends import BEAMS_PER_VALUE, fit_trend
from filutils.reading.maps.cubes import KMS
from filutils.settings import Settings

# Each tracer's mass in atomic units, and its lowest line in GHz; a rotor's others are multiples.
_TRACERS = {
    "CO": (28, 115.2712),
    "13CO": (29, 110.2014),
    "C18O": (30, 109.7822),
    "C17O": (29, 112.3593),
    "HCO+": (29, 89.1885),
    "H13CO+": (30, 86.7543),
    "DCO+": (30, 72.0393),
    "CS": (44, 48.9910),
    "HCN": (27, 88.6316),
    "HNC": (27, 90.6636),
    "N2H+": (29, 93.1734),
    "N2D+": (30, 77.1092),
    "NH3": (17, 23.6945, 23.7226, 23.8701),
    "HI": (1, 1.4204),
}
HYPERFINE = ("C17O", "HCN", "N2H+", "N2D+", "NH3")
USUAL_MASS = 29.0
_ARM = (0.75, 4.0)  # widths from a junction, between which an arm is by itself and still near


def tracer_of(rest: float | None) -> str | None:
    """Return the tracer that has a line at a frequency in Hz, if it is a common one."""
    for name, (_, *lowest) in _TRACERS.items():
        multiples = np.outer(np.arange(1, 2 if name in ("NH3", "HI") else 8), lowest) * 1e9
        if rest and (abs(rest / multiples - 1) < 4e-4).any():
            return name
    return None


def tracer_mass(tracer: Any) -> float:
    """Return the mass in atomic units of a tracer, given by that or by its name."""
    if (name := str(tracer).upper().replace("12CO", "CO")) in _TRACERS:
        return float(_TRACERS[name][0])
    if not re.fullmatch(r"[1-9]\d{0,2}(\.\d*)?", name):
        raise InputError(
            f"tracer is {tracer!r}. Give its mass in atomic units, or one of {', '.join(_TRACERS)}."
        )
    return float(name)


def _virial(
    table: QTable, mass: str, factor: Any, tracer: float, settings: Settings
) -> dict[str, Any]:
    """Return `factor` times the mean particle's squared dispersion, over G and the `mass`."""
    sound = (critical_mass_per_length(settings) * constants.G / 2).to_value(KMS**2)
    thermal = (constants.k_B * settings.gas_temperature * u.K / (tracer * u.u)).to_value(KMS**2)
    sigma, error = plain(table["dispersion"]), plain(table["dispersion_err"])
    total, weight = np.maximum(sigma**2 - thermal, 0) + sound, plain(table[mass])
    weight[~(weight > 0)] = np.nan
    ratio = (factor * total * KMS**2 / constants.G / (weight * table[mass].unit)).to_value(u.one)
    doubt = np.hypot(2 * sigma * error / total, plain(table[f"{mass}_err"]) / weight)
    return {"virial_ratio": ratio, "virial_ratio_err": ratio * doubt}


def filament_balance(table: QTable, tracer: float, settings: Settings) -> dict[str, Any]:
    """Return the virial ratio (Fiege & Pudritz 2000) and the flow along (Kirk et al. 2013)."""
    if "mass_per_length_err" not in table.colnames:
        return {}
    mass, mass_err, slope, slope_err = (
        plain(table[name + ending])
        for name in ("mass", "gradient_along")
        for ending in ("", "_err")
    )
    unit = (table["mass"].unit * table["gradient_along"].unit).to(rate := u.solMass / u.Myr) * rate
    return _virial(table, "mass_per_length", 2, tracer, settings) | {
        "mass_flow": np.where(mass > 0, mass * abs(slope), np.nan) * unit,
        "mass_flow_err": np.hypot(mass * slope_err, mass_err * slope) * unit,
    }


def core_balance(table: QTable, tracer: float, settings: Settings) -> dict[str, Any]:
    """Return the virial ratio of a uniform sphere (Bertoldi & McKee 1992)."""
    if "radius_pc" not in table.colnames:
        return {}
    return _virial(table, "mass", 5 * plain(table["radius_pc"]) * u.pc, tracer, settings)


def arm_velocities(
    junctions: QTable, points: QTable, widths: dict[int, float], beam: float
) -> dict[str, Any]:
    """Return each filament's velocity at a junction, from a straight line through its arms.

    `widths`, by label, and `beam` are in the unit of the tables' ``along``.
    """
    labels, found = np.asarray(points["label"]), np.full((2, len(junctions)), np.nan)
    along, *line = (plain(points[name]) for name in ("along", "velocity", "velocity_err"))
    for row, (label, at) in enumerate(
        zip(junctions["label"], plain(junctions["along"]), strict=True)
    ):
        own = slice(*np.searchsorted(labels, [label, label + 1]))
        x, speed, error = along[own] - at, line[0][own], line[1][own]
        away = np.where(np.isfinite(speed), abs(x) / max(widths[label], beam), np.inf)
        near = away < _ARM[1]
        near &= (away > _ARM[0]) | (away[near].max(initial=0) < 2 * _ARM[0])
        trend = fit_trend(
            x[near], speed[near], error[near], BEAMS_PER_VALUE * beam * len(x) / np.ptp(x)
        )
        shift, doubt = np.nan_to_num(np.multiply(trend[2:4], trend.at))
        found[:, row] = trend.value - shift, np.hypot(trend.value_err, doubt)
    return {"velocity": found[0] * KMS, "velocity_err": found[1] * KMS}
