"""Figures of dust maps, spectra and masses."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from matplotlib.colors import Normalize

from filutils.errors import InputError
from filutils.physics.dust.emission import flux_density, to_surface_brightness
from filutils.physics.dust.maps import DustMaps
from filutils.physics.dust.masses import band_fluxes, spectral_bands
from filutils.physics.dust.spectra import DETECTED, MassFlag
from filutils.physics.dust.stability import bonnor_ebert_mass
from filutils.physics.dust.statistics import mass_function, mass_table
from filutils.physics.measure.columns import plain
from filutils.plot.stages import Picture
from filutils.plot.stretches import stretch
from filutils.plot.style import BLUE, GREY, ORANGE, axes_or_new, plain_log, with_error
from filutils.reading.maps import Map

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from filutils.extraction.result import Extraction

SUN = "M\N{SUN}"


def dust_pictures(dust: DustMaps) -> list[Picture]:
    """Return the column density and the temperature."""
    pictures = []
    for name, colours in (("column_density", "inferno"), ("temperature", "plasma")):
        image = getattr(dust, name)
        band = Map("", image.value, image.unit, dust.beams[name], dust.grid)
        linear = Normalize(*np.nanpercentile(image.value, [0.2, 99.8]) + np.array([-0.01, 0.01]))
        norm = linear if name == "temperature" else stretch(image.value)
        pictures.append(Picture(name.replace("_", " "), "image", band.data, band, norm, colours))
    return pictures


def _log_axes(ax: Axes, **labels: str) -> None:
    ax.set(xscale="log", yscale="log", **labels)
    plain_log(ax.xaxis)
    plain_log(ax.yaxis)


def spectrum_bands(result: Extraction) -> list[Map]:
    """Return the bands that have a place in a spectrum."""
    maps = (band.map for band in result.bands.values())
    return [
        band for band in maps if band.wavelength and band.jansky and to_surface_brightness(band)
    ]


def plot_spectrum(
    result: Extraction, label: int, kind: str = "source", ax: Axes | None = None
) -> Axes:
    """Draw an object's fluxes against wavelength, and the modified blackbody that fits them.

    A flux under twice its error is drawn as a limit of 3 sigma. Hollow points are not fitted.

    Parameters
    ----------
    result : `~filutils.Extraction`
        Of several bands. Without a distance there is no fit.
    label : int
    kind : {"source", "filament"}
    ax : `~matplotlib.axes.Axes`, optional
    """
    table, bands = getattr(result, f"{kind}_table", None), spectrum_bands(result)
    if table is None or label not in table["label"]:
        raise InputError(f"There is no {kind} {label}. Choose a label of a source or a filament.")
    if len(bands) < 2:
        raise InputError("A spectrum needs bands of known wavelengths. Extract several together.")
    ax, rows = axes_or_new(ax), table[np.asarray(table["label"]) == label]
    maps, settings, heights = [band.map for band in result.bands.values()], result.settings, []
    for band in bands:
        (flux,), (error,) = band_fluxes(rows, band, maps)
        style: Any = {
            "color": BLUE,
            "ms": 5,
            "mfc": BLUE if band in spectral_bands(maps) else "none",
        }
        if flux > DETECTED * error:
            error = np.hypot(error, settings.calibration_error * flux)
            ax.errorbar(band.wavelength or 0, flux, error, fmt="o", **style)
        else:
            flux = max(flux, 0) + 3 * error
            ax.plot(band.wavelength or 0, flux, "v", **style)
        heights += [flux] if flux > 0 else []
    microns = np.array([band.wavelength for band in bands], float)
    fine = np.geomspace(microns.min() / 1.4, microns.max() * 1.4, 100)
    row = {
        name: plain(rows[name])[0]
        for name in rows.colnames
        if name.startswith(("mass", "sed", "temp", "chi2"))
    }
    mass, text = row.get("sed_mass", row.get("mass", np.nan)), "No fit without a distance"
    if "mass_flags" in row:
        assumed = int(row["mass_flags"]) & MassFlag.ASSUMED
        kelvin = settings.temperature if assumed else row.get("temperature", np.nan)
        text = "The fit is not constrained" if "chi2" in row else "Too few bands for a fit"
        if mass > 0 and np.isfinite(kelvin):
            ax.plot(
                fine,
                flux_density(fine * u.um, mass, kelvin, result.grid.distance, settings),
                color=ORANGE,
            )
            rounded = f"{float(f'{mass:.2g}'):g}"  # the table holds no error of sed_mass
            weight = rounded if mass != row["mass"] else with_error(mass, row["mass_err"])
            warmth = f"an assumed {kelvin:g} K"
            if not assumed:
                warmth = f"{with_error(kelvin, row['temperature_err'])} K, χ² {row['chi2']:.1f}"
            text = f"{weight} {SUN} at {warmth}"
    elif result.grid.distance is not None:
        text = "Too few bands for a fit"
    ax.set(xlim=(fine[0], fine[-1]), ylim=(min(heights or [1]) / 3, max(heights or [1]) * 4))
    _log_axes(ax, xlabel="Wavelength [µm]", ylabel="Flux [Jy]", title=f"{kind.title()} {label}")
    ax.text(0.5, 0.96, text, ha="center", va="top", transform=ax.transAxes)
    return ax


def plot_mass_function(cores: Any, limit: Any = None, ax: Axes | None = None) -> Axes:
    """Draw a core mass function with its errors, the completeness limit and the slope.

    Parameters
    ----------
    cores, limit
        As for `filutils.dust.mass_function`; or the table that it returned.
    ax : `~matplotlib.axes.Axes`, optional
    """
    table = cores if "per_dex" in getattr(cores, "colnames", ()) else mass_function(cores, limit)
    return draw_counts(axes_or_new(ax), table, "mass", "cores", f"Mass [{SUN}]", "dN / dlog M")


def draw_counts(ax: Axes, table: Any, name: str, objects: str, xlabel: str, ylabel: str) -> Axes:
    """Draw a table like that of `mass_function`, whose bins are of the column `name`."""
    edges = np.append(plain(table[f"{name}_low"]), table[f"{name}_high"][-1].value)
    count, low, high = (plain(table[f"per_dex{ending}"]) for ending in ("", "_low", "_high"))
    filled, meta = count > 0, table.meta
    ax.stairs(count, edges, color=BLUE, label=f"{table['count'].sum()} {objects}")
    bars = np.array([count - low, high - count])[:, filled]
    ax.errorbar(
        np.sqrt(edges[:-1] * edges[1:])[filled], count[filled], bars, fmt="none", color=BLUE
    )
    if "limit" in meta:
        ax.axvspan(edges[0] / 2, meta["limit"], color=GREY, alpha=0.2, lw=0, label="Incomplete")
    if "slope" in meta:
        ends = np.array([meta["slope_from"], edges[-1]])
        line = -meta["slope_count"] * meta["slope"] * np.log(10) * (ends / ends[0]) ** meta["slope"]
        ax.plot(
            ends, line, color=ORANGE, label=f"Slope {with_error(meta['slope'], meta['slope_err'])}"
        )
    ax.set(xlim=(edges[0] / 1.3, edges[-1] * 1.3), ylim=(low[filled].min() * 0.8, high.max() * 8))
    _log_axes(ax, xlabel=xlabel, ylabel=ylabel)
    ax.legend(fontsize="small", frameon=False, loc="upper right")
    return ax


def plot_mass_radius(result: Extraction, ax: Axes | None = None) -> Axes:
    """Draw the cores' masses against their radii, with the critical Bonnor-Ebert mass.

    Parameters
    ----------
    result : `~filutils.Extraction`
        With masses.
    ax : `~matplotlib.axes.Axes`, optional
    """
    table, ax = mass_table(result), axes_or_new(ax)
    mass, radius = plain(table["mass"]), plain(table["radius_pc"])
    known, limit = (
        (mass > 0) & (radius > 0),
        np.asarray(table["mass_flags"]) & MassFlag.UNRESOLVED > 0,
    )
    star = (
        plain(table["point_source_70"]) > 0
        if "point_source_70" in table.colnames
        else known & False
    )
    for rows, marker, colour, name in (
        (~limit & ~star, "o", BLUE, "Resolved"),
        (limit & ~star, "<", GREY, "Unresolved"),
        (star, "*", ORANGE, "Seen at 70 µm"),
    ):
        if (rows := rows & known).any():
            ax.plot(radius[rows], mass[rows], marker, color=colour, ms=4, alpha=0.8, label=name)
    ends = np.array(
        [radius[known].min() / 1.3, radius[known].max() * 1.3] if known.any() else [0.01, 0.1]
    )
    name = f"Critical at {result.settings.gas_temperature:g} K"
    ax.plot(ends, bonnor_ebert_mass(ends, result.settings).value, "--", color=GREY, label=name)
    ax.set(xscale="log", yscale="log", xlim=tuple(ends))
    _log_axes(ax, xlabel="Radius [pc]", ylabel=f"Mass [{SUN}]")
    ax.legend(fontsize="small", frameon=False)
    return ax
