"""Figures of single sources."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.patches import Ellipse

from filutils.errors import InputError
from filutils.physics.measure.outlines import source_ellipses
from filutils.physics.measure.windows import around
from filutils.plot.stages import unit_text
from filutils.plot.style import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from filutils.extraction.result import Extraction

_REACH = 2.5  # FWHM on each side of a source


def plot_source(
    result: Extraction, label: int, band: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a source's data, the model of it and its neighbours, and what the model leaves.

    The data are the map less its filaments and background. The ellipse is the source's FWHM.

    Parameters
    ----------
    result : `~filutils.Extraction`
    label : int
        The source.
    band : str, optional
        By default the reference band.
    ax : `~matplotlib.axes.Axes`, optional
        Is divided into the three panels.
    """
    rows = result.source_table[np.asarray(result.source_table["label"]) == label]
    if not len(rows):
        raise InputError(f"There is no source {label}. Choose a label of source_table.")
    parts = result._band(band).components
    ax, beam = axes_or_new(ax), parts.map.beam
    x, y, major, minor, angle = source_ellipses(rows, result.grid, beam)[:, 0]
    box, corner = around(
        np.array([[x, y]]), int(_REACH * max(major, beam.major)), result.grid.shape
    )
    data = parts.map.data[box] - parts.filaments[box] - parts.background[box]
    model, centre = parts.sources[box], (x - corner[0], y - corner[1])
    away = np.hypot(*(np.indices(data.shape).T - centre[::-1]).T)
    peak = np.fmax.reduce(abs(model[away <= max(minor / 2, 1)]), initial=0)
    top = float(np.fmax(peak, 3 * np.fmax.reduce(parts.rms[box], axis=None))) or 1.0
    ax.set_axis_off()
    ax.set_title(f"Source {label}")
    panels = {"Data": data, "Model": model, "Residual": data - model}
    for index, (title, image) in enumerate(panels.items()):
        panel = ax.inset_axes((index * 0.34, 0.22, 0.32, 0.68))
        shown = panel.imshow(image.astype(float), "RdBu_r", vmin=-top, vmax=top, origin="lower")
        style: Any = {"angle": np.degrees(angle), "fill": False, "color": "black", "lw": 0.7}
        panel.add_patch(Ellipse(centre, major, minor, **style))
        panel.set(xticks=[], yticks=[], facecolor="0.6")
        panel.set_title(title, fontsize="medium", pad=3)
    bar = ax.figure.colorbar(
        shown, cax=ax.inset_axes((0.1, 0.12, 0.8, 0.05)), orientation="horizontal", format="{x:.3g}"
    )
    bar.locator.set_params(nbins=5)  # type: ignore[call-arg]
    bar.set_label(unit_text(parts.map.unit), parse_math=False)
    return ax
