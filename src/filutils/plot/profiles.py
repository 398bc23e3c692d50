"""The figure of a filament's radial profile."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from filutils.physics.measure import Flag, Profile, ProfileFit
from filutils.physics.measure.columns import plain
from filutils.physics.measure.physical import parsecs_per_pixel
from filutils.plot.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    axes_or_new,
    height_label,
    labelled,
    with_error,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _width(fwhm: Any, error: Any, scale: u.Quantity) -> str:
    text = with_error(plain(fwhm) * scale.value, plain(error) * scale.value)
    return f"FWHM {text}{'″' if scale.unit == u.arcsec else f' {scale.unit}'}"


def _fit_label(fit: ProfileFit, scale: u.Quantity) -> str:
    name = fit.model.capitalize() + ("" if fit.side == "both" else f", {fit.side}")
    if not fit.success:
        return f"{name}: failed"
    if fit.flags & Flag.UNRESOLVED:
        return f"{name}: unresolved"
    if fit.flags & Flag.NO_INDEX:
        return f"{name}: no index"
    if fit.model == "plummer":
        return f"{name}: p = {with_error(fit['index'], fit['index_err'])}"
    return f"{name}: {_width(fit['fwhm'], fit['fwhm_err'], scale)}"


def _unfolded(profile: Profile) -> np.ndarray:
    """Return the mean, its error and the baseline at each of a profile's offsets."""
    x, table = profile.offsets.value, profile.table
    values = np.full((3, len(x)), np.nan)
    for side, sign in (("left", -1), ("right", 1)):
        rows = table[table["side"] == side]
        at = len(x) // 2 + sign * np.rint(plain(rows["radius"]) / (x[1] - x[0])).astype(int)
        values[:, at] = [plain(rows[name]) for name in ("brightness", "brightness_err", "baseline")]
    return values


def plot_profile(
    profile: Profile,
    fits: ProfileFit | str | Iterable[ProfileFit | str] = (),
    ax: Axes | None = None,
    log: bool = False,
) -> Axes:
    """Draw a filament's mean profile on its baseline, with the outer radius, the beam and fits.

    Distances are in parsecs if the cloud's distance is known.

    Parameters
    ----------
    profile : `~filutils.measure.Profile`
    fits : `~filutils.measure.ProfileFit`, str, or several
        "gaussian" and "plummer" stand for those fits with their defaults. A fit is drawn
        dotted beyond its range.
    ax : `~matplotlib.axes.Axes`, optional
    log : bool
        Draw both sides against the radius on logarithmic axes, without the baseline under them.
        A Plummer cylinder's wings are then a line of slope 1 - p.
    """
    chosen = [fits] if isinstance(fits, (str, ProfileFit)) else fits
    made = [profile.fit(fit) if isinstance(fit, str) else fit for fit in chosen]
    ax, offsets, grid = axes_or_new(ax), profile.offsets, profile._map.grid
    parsecs = parsecs_per_pixel(grid)
    scale = 1.0 * offsets.unit if parsecs is None else parsecs / grid.pixel.value
    x, (mean, error, baseline) = offsets.value * scale.value, _unfolded(profile)
    seen, middle = np.isfinite(mean), len(x) // 2

    def drawn(at: np.ndarray, height: np.ndarray) -> np.ndarray:
        if log or not seen.any():
            return height
        return np.interp(at, x[seen], baseline[seen]) + profile._sign * height

    width = "no width"
    if not profile.flags & Flag.NO_WIDTH:
        width = _width(profile.fwhm, profile.fwhm_err, scale)
    dots: Any = {"ms": 2.5, "lw": 0.8, "color": BLUE}
    if log:
        left, right = np.s_[middle - 1 :: -1], np.s_[middle + 1 :]
        ax.errorbar(-x[left], mean[left], error[left], fmt="o", label=f"Left; {width}", **dots)
        ax.errorbar(x[right], mean[right], error[right], fmt="s", mfc="none", label="Right", **dots)
        ax.plot(-x[left], baseline[left], color=GREY)
    else:
        if len(profile) > 2 and seen.any():
            cuts, spread = plain(profile.cuts), np.full((2, len(x)), np.nan)
            some = seen & np.isfinite(cuts).any(0)
            spread[:, some] = np.nanpercentile(cuts[:, some], [16, 84], axis=0)
            band: Any = {"color": BLUE, "alpha": 0.15, "lw": 0, "label": "68% of the cuts"}
            ax.fill_between(x, *drawn(x, spread), **band)
        ax.errorbar(x, drawn(x, mean), error, fmt="o", label=f"Mean: {width}", **dots)
    start = x[middle + 1] / 1.2 if log else x[0]
    ax.plot(x[x >= start], baseline[x >= start], color=GREY, label="Baseline")
    fine, beam = np.linspace(start, x[-1], 401), profile.beam.value * scale.value
    near = np.linspace(max(-1.5 * beam, start), 1.5 * beam, 61)
    point = drawn(near, mean[middle] * 16.0 ** -((near / beam) ** 2))
    ax.plot(near, point, "--", color=GREY, label="Beam")
    for index, fit in enumerate(made):
        sides = -1 if log and fit.side == "left" else 1
        radii, colour = sides * fine / scale.value * offsets.unit, (ORANGE, GREEN, PINK)[index % 3]
        curve, inside = (
            drawn(fine, plain(fit(radii))),
            (radii >= fit.range[0]) & (radii <= fit.range[1]),
        )
        ax.plot(fine, curve, ":", color=colour, lw=1)
        ax.plot(fine[inside], curve[inside], color=colour, label=_fit_label(fit, scale), zorder=3)
    if np.isfinite(outer := float(plain(profile.outer_radius)) * scale.value):
        marks: Any = {"colors": GREY, "linestyles": ":", "transform": ax.get_xaxis_transform()}
        ax.vlines([outer] if log else [-outer, outer], 0, 0.75, label="Outer radius", **marks)
    height = height_label(profile.cuts)
    across = "Distance from the crest" if log else "Distance from the crest, left to right"
    ax.set(xlabel=labelled(across, scale), ylabel=height, title=f"Filament {profile.label}")
    room = 0.07 * (len(made) // 2 + 3)  # for the legend
    if log and mean[middle] > 0:
        top = np.fmax(mean[middle], np.fmax.reduce(baseline))
        ax.set(xscale="log", yscale="log", ylim=(mean[middle] / 200, top * 400**room))
    else:
        bottom, top = ax.get_ylim()
        ax.set_ylim(bottom, top + room * (top - bottom))
    ax.set_xlim(start, x[-1])
    style: Any = {"handlelength": 1.2, "mode": "expand", "ncols": 2}
    ax.legend(fontsize="small", frameon=False, loc="upper center", **style)
    return ax
