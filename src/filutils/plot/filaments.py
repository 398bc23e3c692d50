"""Figures of filaments' crests and widths, and of a completeness test.

Each function draws on `ax` and returns it. Pyplot is used only where no axes are given.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from filutils.errors import InputError
from filutils.physics.measure import Flag
from filutils.physics.measure.columns import plain
from filutils.physics.measure.physical import parsecs_per_pixel
from filutils.plot.profiles import plot_profile
from filutils.plot.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    axes_or_new,
    height_label,
    labelled,
    plain_log,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from filutils.extraction.result import Extraction
    from filutils.injection import Completeness

__all__ = ["plot_completeness", "plot_crest", "plot_profile", "plot_widths"]


def _band(result: Extraction, band: str | None) -> tuple[str, u.Quantity]:
    """Return the ending of a band's columns, and its beam."""
    name = next(iter(result.bands)) if band is None else band
    if name not in result.bands:
        known = ", ".join(map(repr, result.bands))
        raise InputError(f"There is no band {name!r}. Choose one of {known}.")
    suffix = f"_{name}" if len(result.bands) > 1 else ""
    return suffix, result.bands[name].map.beam.fwhm * result.grid.pixel


def plot_crest(
    result: Extraction, label: int, band: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a filament's brightness and width along its crest, and mark its cores and junctions.

    Parameters
    ----------
    result : `~filutils.Extraction`
    label : int
        The filament.
    band : str, optional
        By default the reference band.
    ax : `~matplotlib.axes.Axes`, optional
        Takes the brightness. The width has a twin of it, on the right.
    """
    rows = result.crest_table[result.crest_table["label"] == label]
    if not len(rows):
        raise InputError(f"There is no filament {label}. Choose a label of filament_table.")
    suffix, beam = _band(result, band)
    ax, along = axes_or_new(ax), plain(rows["along"])
    brightness, fwhm = rows[f"brightness{suffix}"], rows[f"fwhm{suffix}"]
    twin: Any = ax.twinx()
    ax.plot(along, plain(brightness), color=BLUE)
    twin.plot(along, plain(fwhm), color=ORANGE)
    marks = [twin.axhline(beam.value, color=ORANGE, ls=":", lw=1, label="Beam")]
    sources, junctions = result.source_table, result.junction_table
    cores = (plain(sources["filament_label"]) == label) & np.asarray(sources["on_filament"])
    for name, at, marker, colour in (
        ("Cores", plain(sources["filament_along"])[cores], "v", GREEN),
        ("Junctions", plain(junctions["along"])[junctions["label"] == label], "x", PINK),
    ):
        if len(at):
            style: Any = {"color": colour, "label": name, "transform": ax.get_xaxis_transform()}
            marks += ax.plot(at, np.full(len(at), 0.03), marker, clip_on=False, **style)
    for axes, values in ((ax, plain(brightness)), (twin, np.append(plain(fwhm), beam.value))):
        top = np.fmax.reduce(values, initial=0)
        axes.set_ylim(np.fmin.reduce(values, initial=0), 1.25 * top or 1)
    ax.margins(x=0)
    ax.set(xlabel=labelled("Distance along the crest", rows["along"]), title=f"Filament {label}")
    ax.set_ylabel(height_label(brightness), color=BLUE)
    twin.set_ylabel(labelled("FWHM", fwhm), color=ORANGE)
    twin.legend(handles=marks, fontsize="small", frameon=False, loc="upper center", ncols=3)
    return ax


def plot_widths(
    result: Extraction, band: str | None = None, deconvolved: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw the distribution of the filaments' widths, in parsecs if the distance is known.

    Parameters
    ----------
    result : `~filutils.Extraction`
    band : str, optional
        By default the reference band.
    deconvolved : bool
        Show the widths without the beam, and so only those that it resolves.
    ax : `~matplotlib.axes.Axes`, optional
    """
    from matplotlib.ticker import MaxNLocator

    suffix, beam = _band(result, band)
    ax, table, parsecs = axes_or_new(ax), result.filament_table, parsecs_per_pixel(result.grid)
    name = "fwhm_deconvolved" if deconvolved else "fwhm"
    if parsecs is not None:
        name, beam = f"{name}_pc", beam / result.grid.pixel * parsecs
    widths = plain(table[name + suffix])
    known = np.isfinite(widths)
    if known.any():
        unresolved = (np.asarray(table[f"flags{suffix}"]) & Flag.UNRESOLVED)[known] > 0
        widths, median = widths[known], np.median(widths[known])
        count = int(np.clip(2 * np.sqrt(len(widths)), 5, 40))
        edges = np.geomspace(widths.min() / 1.05, widths.max() * 1.05, count).tolist()
        labels = ["Resolved", "Unresolved" if unresolved.any() else "_"]
        groups = [widths[~unresolved], widths[unresolved]]
        ax.hist(groups, edges, stacked=True, color=[BLUE, GREY], label=labels)
        ax.axvline(median, color=ORANGE, label=f"Median: {median:.3g}")
    else:
        ax.set_xlim(beam.value / 2, beam.value * 10)
    ax.axvline(beam.value, color=GREY, ls="--", label="Beam")
    kind = "Deconvolved" if deconvolved else "Observed"
    ax.set(xscale="log", xlabel=labelled(f"{kind} FWHM", beam), ylabel="Filaments")
    ax.set_title(f"{known.sum()} of {len(table)} filaments")
    plain_log(ax.xaxis, (1, 2, 3, 5))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(fontsize="small", frameon=False)
    return ax


def plot_completeness(
    test: Completeness | QTable, show: str = "completeness", ax: Axes | None = None
) -> Axes:
    """Draw the share of simulated objects recovered, or a bias, against their contrast.

    Parameters
    ----------
    test : `~filutils.injection.Completeness`, or its summary table
    show : {"completeness", "fwhm", "flux", "size"}
        The last is the share of the cores in each range of sizes, and needs the whole test.
        Bars are the 68% interval of the share, or the scatter of single objects about the bias.
    ax : `~matplotlib.axes.Axes`, optional
    """
    from matplotlib.ticker import NullFormatter, PercentFormatter

    titles = {"completeness": "Recovered", "fwhm": "Width bias", "flux": "Flux bias"}
    titles |= {} if isinstance(test, QTable) else {"size": "Cores recovered"}
    if show not in titles:
        raise InputError(f"show is {show!r}. Choose from {', '.join(titles)}.")
    ax, summary = axes_or_new(ax), test if isinstance(test, QTable) else test.summary
    kinds, share = np.asarray(summary["kind"]).astype(str), show in ("completeness", "size")
    curves = {f"{kind.title()}s": summary[kinds == kind] for kind in ("filament", "core")}
    if show == "size":
        groups = test.by_size.group_by("fwhm_low").groups if len(test.cores) else []
        curves = {f"{g['fwhm_low'][0].value:.3g} to {g['fwhm_high'][0]:.3g}": g for g in groups}
    styles = (BLUE, "o", 0.98), (ORANGE, "s", 1.02), (GREY, "^", 1.06)
    for (label, rows), (colour, marker, shift) in zip(curves.items(), styles, strict=False):
        if not len(rows):
            continue
        if share:
            y = plain(rows["completeness"])
            bars = abs(np.array([plain(rows[f"completeness_{e}"]) for e in ("low", "high")]) - y)
        else:
            y, bars = plain(rows[f"{show}_bias"]), plain(rows[f"{show}_scatter"])
        style: Any = {"color": colour, "marker": marker, "ms": 4, "elinewidth": 0.8}
        ax.errorbar(plain(rows["contrast"]) * shift, y, bars, label=label, **style)
    ax.axhline(share, color=GREY, lw=0.5)
    ax.set(xlabel=f"Peak over the local {summary.meta['relative_to']}", ylabel=titles[show])
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    if len(summary):
        levels = np.unique(plain(summary["contrast"]))
        ax.set(xlim=(levels[0] / 1.3, levels[-1] * 1.3), xscale="log")
        ticks = levels[:: 1 + len(levels) // 9]
        ax.set_xticks(ticks, [f"{level:.3g}" for level in ticks])
        ax.xaxis.set_minor_formatter(NullFormatter())
        look: Any = {"fontsize": "small", "title_fontsize": "small", "edgecolor": "none"}
        ax.legend(title="FWHM" if show == "size" else None, framealpha=0.8, **look)
    if share:
        ax.set_ylim(-0.03, 1.03)
    return ax
