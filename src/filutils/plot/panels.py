"""The overview of an extraction."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.visualization.wcsaxes  # noqa: F401 (a process that waits to draw imports it ahead)
import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import Colormap, LinearSegmentedColormap
from matplotlib.figure import Figure
from PIL import Image

from filutils.plot.contents import QUICK_PNG, Frame, Overview, panel_step
from filutils.plot.stretches import stretch

if TYPE_CHECKING:
    from filutils.extraction.result import Extraction
    from filutils.reading.maps import Grid

_BLANK = "#8ca0b4"
_DIM = LinearSegmentedColormap.from_list("dim", ["black", "0.7"])  # so that lines stand out
_CRESTS = ("#ff5c5c", "#ffb000", "#ffee58", "#ff7ad9", "#7dff6b", "#c9a0ff")
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_AXIS_NAMES = {
    "RA": "Right ascension",
    "DEC": "Declination",
    "ELON": "Ecliptic longitude",
    "ELAT": "Ecliptic latitude",
    "GLON": "Galactic longitude",
    "GLAT": "Galactic latitude",
}


def overview(result: Extraction) -> Figure:
    """Return a figure of the map, its filaments, the residual and the skeleton.

    Sources are drawn over the filaments and the skeleton, as ellipses of twice their FWHM. The
    figure is not registered with pyplot, so it can be made on any thread; save it with ``savefig``.
    """
    return _drawn(Overview.of(result))


def save_overview(shown: Overview, path: Path) -> None:
    """Write a PNG file, of images that are first averaged to its pixels to save time."""
    canvas: Any = _drawn(shown, averaged=True).canvas
    canvas.draw()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(path, "PNG", **QUICK_PNG)


def _drawn(shown: Overview, averaged: bool = False) -> Figure:
    (image, filaments, residual), grid = shown.images, shown.grid
    figure, (first, second, third, fourth) = panel_grid(grid, 4)
    show = partial(show_image, grid=grid, unit=shown.unit, averaged=averaged)
    show(first, shown.titles[0], image)
    show(second, shown.titles[1], filaments, floor=0)
    show(third, shown.titles[2], residual, like=image)
    show(fourth, shown.titles[3], image, colours=_DIM)
    thin = 1.0 if min(grid.shape) < 400 * shown.beam else 0.5
    fourth.add_collection(
        LineCollection(shown.lines, colors=_CRESTS, linewidths=thin, zorder=3), autolim=False
    )
    x, y, major, minor, angle = shown.ellipses
    for axes in (second, fourth) if len(x) else ():
        ellipses = EllipseCollection(
            2 * major,
            2 * minor,
            np.degrees(angle),
            units="xy",
            offsets=np.column_stack([x, y]),
            offset_transform=axes.transData,
            facecolors="none",
            edgecolors="#00e5ff",
            linewidths=0.7 if len(x) < 200 else 0.35,
        )
        axes.add_collection(ellipses, autolim=False)
    return figure


def panel_grid(grid: Grid | Frame, count: int) -> tuple[Figure, list[Any]]:
    """Return `count` axes, placed by hand: layout engines draw sky axes several times over."""
    aspect = grid.shape[0] / grid.shape[1]
    rows, columns = (count, 1) if aspect < 0.4 else (1, count) if aspect > 2.5 else (2, count // 2)
    longest = 5.5 if rows == 2 else 11.0
    width, height = max(longest / max(aspect, 1), 0.5), max(longest * min(aspect, 1), 0.5)
    left, right, below, above = 1.15, max(1.1, 2.6 - width), 0.65, 0.4  # inches
    cell = np.array([left + width + right, below + height + above])
    size = cell * [columns, rows]
    figure = Figure(figsize=tuple(size), dpi=120)
    FigureCanvasAgg(figure)
    panels = []
    for index in range(count):
        corner = cell * [index % columns, rows - 1 - index // columns] + [left, below]
        box = (*(corner / size), width / size[0], height / size[1])
        panels.append(figure.add_axes(box, projection=grid.wcs))
        label_axes(panels[-1], grid)
    return figure, panels


def label_axes(axes: Any, grid: Grid | Frame) -> None:
    """Name a map's axes, on the sky or in pixels."""
    if grid.wcs is None:
        axes.set(xlabel="x (pixels)", ylabel="y (pixels)")
        return
    for coordinate, kind in zip(axes.coords, grid.wcs.wcs.ctype, strict=True):
        short = kind[:4].rstrip("-")
        coordinate.set_axislabel(_AXIS_NAMES.get(short, short), parse_math=False)
        coordinate.set_ticklabel(size=8, exclude_overlapping=True)
        if short == "RA":  # the default needs mathtext, whose parser is not thread-safe
            coordinate.set_separator(("h", "m", "s"))


def show_image(
    axes: Any,
    title: str,
    image: np.ndarray,
    *,
    grid: Grid | Frame,
    unit: Any,
    like: np.ndarray | None = None,
    floor: float | None = None,
    colours: Colormap = colormaps["inferno"],
    averaged: bool = False,
) -> None:
    """Draw `image` with its stretch or that of `like`, and a colour bar whose numbers are short.

    The image has one pixel for each `panel_step`, and may be `averaged` to those of the figure.
    """
    norm, step = stretch(image if like is None else like, floor), panel_step(grid)
    power = math.floor(math.log10(max(abs(norm.vmin), abs(norm.vmax))))
    power = 0 if -2 <= power <= 4 else power
    norm.vmin, norm.vmax = norm.vmin / 10.0**power, norm.vmax / 10.0**power
    (rows, columns), start = image.shape, -step / 2
    image, size = image / np.float64(10.0**power), np.ceil(axes.bbox.size).astype(int)
    colours = colours.with_extremes(bad=_BLANK)
    if averaged := averaged and size[0] < columns:
        image = np.asarray(Image.fromarray(image).resize(tuple(size), Image.Resampling.BILINEAR))
        image = colours(norm(image), bytes=True)  # matplotlib would resample floats
    shown = axes.imshow(
        image,
        interpolation="nearest" if averaged else None,
        norm=norm,
        cmap=colours,
        origin="lower",
        extent=(start, start + columns * step, start, start + rows * step),
        interpolation_stage="rgba",
    )
    axes.set(xlim=(-0.5, grid.shape[1] - 0.5), ylim=(-0.5, grid.shape[0] - 0.5))
    axes.set_title(title, fontsize=11, parse_math=False)
    box, inch = axes.get_position(original=True), 1 / axes.figure.get_figwidth()
    bar_axes = axes.figure.add_axes((box.x1 + 0.08 * inch, box.y0, 0.14 * inch, box.height))
    bar = axes.figure.colorbar(shown, cax=bar_axes, ticks=colour_bar_ticks(norm), format="{x:g}")
    factor = f"10{str(power).translate(_SUPERSCRIPT)} " if power else ""
    name = "" if unit is None else unit.to_string("unicode")
    bar.set_label(f"{factor}{name}".strip(), parse_math=False)
    bar_axes.tick_params(labelsize=8)


def colour_bar_ticks(norm: Any) -> list[float]:
    """Return round values that lie about evenly along a stretched colour bar."""
    marks = np.asarray(norm.inverse(np.linspace(0, 1, 7)))
    digits = -np.floor(np.log10(np.gradient(marks))).astype(int)
    rounded = {round(float(mark), int(n)) + 0.0 for mark, n in zip(marks, digits, strict=True)}
    return sorted(tick for tick in rounded if norm.vmin <= tick <= norm.vmax)
