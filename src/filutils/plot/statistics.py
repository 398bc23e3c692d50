"""Figures of the checks in `filutils.statistics`. Each takes a result, or that check's table."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from filutils.errors import InputError
from filutils.physics.measure.columns import plain
from filutils.plot.dust import SUN, draw_counts
from filutils.plot.style import BLUE, GREY, ORANGE, axes_or_new, labelled
from filutils.statistics import core_spacings, line_mass_function, resolution_test

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_resolution_test(test: Any, show: str = "fwhm_deconvolved", ax: Axes | None = None) -> Axes:
    """Draw each filament's width, or another column, against the beam that it was measured with.

    Parameters
    ----------
    test : `~filutils.Extraction`, or the table of `filutils.statistics.resolution_test`
    show : str
        A column of that table, such as "index" or "mass_per_length". Sizes are in pc if they can.
    ax : `~matplotlib.axes.Axes`, optional
    """
    table = test if hasattr(test, "colnames") else resolution_test(test)
    if not len(table):
        raise InputError("There is no filament, so there is nothing to measure again.")
    if show not in table.colnames:
        raise InputError(f"show is {show!r}. Choose from {', '.join(table.colnames)}.")
    beam, values = (table.columns.get(f"{name}_pc", table[name]) for name in ("beam", show))
    ax, beams, labels = axes_or_new(ax), np.unique(plain(beam)), np.unique(table["label"])
    rows = np.full((len(beams), len(labels)), np.nan)
    rows[np.searchsorted(beams, plain(beam)), np.searchsorted(labels, table["label"])] = plain(
        values
    )
    ax.plot(beams, rows, ".-", color=BLUE, lw=0.6, alpha=0.5)
    if (always := np.isfinite(rows).all(0)).any():  # or the narrow ones would drop out of it
        text = f"Median of the {always.sum()} with a value at every beam"
        ax.plot(beams, np.median(rows[:, always], axis=1), "o-", color=ORANGE, label=text)
    if show.startswith("fwhm"):
        ax.plot(beams, beams, "--", color=GREY, label="Beam")
    titles = {"fwhm": "Observed FWHM", "fwhm_deconvolved": "Deconvolved FWHM"}
    title = titles.get(show, show.replace("_", " ").capitalize())
    ax.set(xlabel=labelled("Beam", beam), ylabel=labelled(title, values), ylim=(0, None))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", frameon=False)
    return ax


def plot_core_spacings(spacings: Any, ax: Axes | None = None) -> Axes:
    """Draw the cumulative distribution of core spacings, beside that of random placement.

    Parameters
    ----------
    spacings : `~filutils.Extraction`, or the table of `filutils.statistics.core_spacings`
    ax : `~matplotlib.axes.Axes`, optional
    """
    table = spacings if hasattr(spacings, "colnames") else core_spacings(spacings)
    ax, share = axes_or_new(ax), np.arange(len(table) + 1) / len(table)
    names = "spacing", "random", "random_low", "random_high"
    found, random, low, high = (np.append(x[0], x) for x in (plain(table[n]) for n in names))
    ax.fill_betweenx(share, low, high, step="pre", color=GREY, alpha=0.3, lw=0)
    ax.step(random, share, where="post", color=GREY, label="Placed at random, 68%")
    ax.step(found, share, where="post", color=BLUE, label=f"{len(table)} pairs of cores")
    ax.set(xlabel=labelled("Spacing along the crest", table["spacing"]), xlim=(0, None))
    ax.set(ylabel="Cumulative share", ylim=(0, 1), title=f"p = {table.meta['p_value']:.2g}")
    ax.legend(fontsize="small", frameon=False, loc="lower right")
    return ax


def plot_line_masses(filaments: Any, ax: Axes | None = None) -> Axes:
    """Draw the distribution of the masses per length, with the critical value and the slope.

    Parameters
    ----------
    filaments
        As for `filutils.statistics.line_mass_function`; or the table that it returned.
    ax : `~matplotlib.axes.Axes`, optional
    """
    counted = "per_dex" in getattr(filaments, "colnames", ())
    table, ax = filaments if counted else line_mass_function(filaments), axes_or_new(ax)
    ax.axvline(table.meta["critical"], color=GREY, ls="--", label="Critical")
    labels = f"Mass per length [{SUN} / pc]", "dN / dlog (M/L)"
    return draw_counts(ax, table, "mass_per_length", "filaments", *labels)


def plot_mean_profiles(result: Any, band: str, ax: Axes) -> None:
    """Draw every filament's mean profile in one `band`, over its own peak."""
    table = result.profile_table
    rows = np.asarray(table["side"]) == "both"
    rows &= np.asarray(table["band"]) == band if "band" in table.colnames else True
    starts = np.flatnonzero(np.diff(np.asarray(table["label"])[rows])) + 1
    radii, heights = (np.split(plain(table[x])[rows], starts) for x in ("radius", "brightness"))
    for radius, height in zip(radii, heights, strict=True):
        if len(height) and height[0] > 0:
            ax.plot(radius, height / height[0], color=BLUE, lw=0.7, alpha=0.5)
    ax.set(xlabel=labelled("Radius", table["radius"]), ylabel="Over the peak", ylim=(-0.2, 1.1))
    ax.set_xlim(0, np.median([radius.max(initial=1) for radius in radii]))
