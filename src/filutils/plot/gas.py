"""Velocities along a crest, and how the magnetic field lies."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from filutils.errors import InputError
from filutils.kinematics import position_velocity
from filutils.physics.measure.columns import plain
from filutils.physics.polarization.orientations import EDGES
from filutils.plot.style import BLUE, GREY, ORANGE, axes_or_new, height_label, labelled
from filutils.polarization import relative_orientations
from filutils.reading.maps.cubes import Cube

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from filutils.extraction.result import Extraction


def _along(result: Extraction, label: int, name: str, ax: Axes, colour: str) -> np.ndarray:
    """Draw one column along a crest, with its error, and return its values."""
    if name not in result.crest_table.colnames:
        way = "kinematics" if name == "velocity" else "polarization"
        raise InputError(f"The result has no {name}. Give it to filutils.{way}.measure first.")
    rows = result.crest_table[np.asarray(result.crest_table["label"]) == label]
    if not len(rows):
        raise InputError(f"There is no filament {label}. Choose a label of filament_table.")
    along = rows["along_pc" if "along_pc" in rows.colnames else "along"]
    values, error = plain(rows[name]), plain(rows[f"{name}_err"])
    ax.fill_between(plain(along), values - error, values + error, color=colour, alpha=0.35, lw=0)
    ax.plot(plain(along), values, color=colour, lw=1.2)
    ax.set(xlabel=labelled("Distance along the crest", along), title=f"Filament {label}")
    ax.set_xlim(0, plain(along).max())
    return values


def plot_position_velocity(
    result: Extraction, label: int, subtract: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw a filament's velocity along its crest, over the spectra if there is a cube.

    Parameters
    ----------
    result : `~filutils.Extraction`
        From `filutils.kinematics.measure`.
    label : int
    subtract : bool
        Subtract the gas beside the filament from the spectra.
    ax : `~matplotlib.axes.Axes`, optional
    """
    cube = result.gas is not None and isinstance(result.gas.data, Cube)
    speeds = _along(result, label, "velocity", ax := axes_or_new(ax), ORANGE if cube else BLUE)
    ax.set_ylabel("Velocity [km/s]")
    if cube:
        hdu = position_velocity(result, label, subtract=subtract)
        ends = hdu.header["CRVAL2"] + hdu.header["CDELT2"] * np.array([-0.5, len(hdu.data) - 0.5])
        style: Any = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
        shown = ax.imshow(
            hdu.data, "gray_r", extent=(0, ax.get_xlim()[1], ends[0], ends[1]), **style
        )
        ax.figure.colorbar(shown, ax=ax, pad=0.02).set_label(hdu.header.get("BUNIT", ""))
        row = result.filament_table[np.asarray(result.filament_table["label"]) == label]
        reach = 10 * plain(row["dispersion"])[0] * np.array([-1, 1])
        near = np.array([np.fmin.reduce(speeds), np.fmax.reduce(speeds)]) + reach
        ax.set_ylim(np.fmax(near[0], ends.min()), np.fmin(near[1], ends.max()))
    return ax


def plot_relative_angle(result: Extraction, label: int, ax: Axes | None = None) -> Axes:
    """Draw the angle between the field and a filament's crest, along the crest."""
    _along(result, label, "relative_angle", ax := axes_or_new(ax), BLUE)
    ax.set(ylabel="Angle of the field to the crest [deg]", ylim=(0, 90), yticks=[0, 30, 60, 90])
    return ax


def plot_orientations(
    result: Extraction, bins: int = 5, histogram: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw the projected Rayleigh statistic against the map's level, or each bin's histogram.

    Parameters
    ----------
    result, bins
        As for `filutils.polarization.relative_orientations`.
    histogram : bool
        Draw the histograms of relative orientations instead.
    ax : `~matplotlib.axes.Axes`, optional
    """
    from matplotlib import colormaps

    table, ax = relative_orientations(result, bins), axes_or_new(ax)
    low, high, median = (plain(table[name]) for name in ("low", "high", "median"))
    if histogram:
        shades = colormaps["plasma"](np.linspace(0.15, 0.85, len(table)))
        for shares, level, shade in zip(table["histogram"], median, shades, strict=True):
            ax.stairs(shares, EDGES, baseline=None, color=shade, lw=1.5, label=f"{level:.2g}")
        ax.axhline(1 / (len(EDGES) - 1), color=GREY, ls=":")
        ax.legend(title=height_label(table["median"]), fontsize="small", frameon=False, ncols=2)
        ax.set(xlabel="Angle of the field to the contours [deg]", ylabel="Share of the beams")
        ax.set(xlim=(0, 90), ylim=(0, None), xticks=[0, 30, 60, 90])
        return ax
    ax.axhspan(-3, 3, color=GREY, alpha=0.2, lw=0)
    low = np.where(median > 0, np.maximum(low, median / 3), low)  # for a logarithmic axis
    spans = median - low, high - median
    ax.errorbar(median, table["rayleigh"], table["rayleigh_err"], spans, "o", color=BLUE, lw=1)
    ax.set(xlabel=height_label(table["median"]), ylabel="Projected Rayleigh Z")
    ax.set(
        title="Parallel above 3, perpendicular below -3",
        xscale="log" if median[0] > 0 else "linear",
    )
    ax.tick_params("x", which="minor", labelsize="x-small", labelrotation=30)  # or they overlap
    return ax
