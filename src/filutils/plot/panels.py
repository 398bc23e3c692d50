"""The overview of an extraction."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import Colormap, LinearSegmentedColormap
from matplotlib.figure import Figure

from filutils.engine.scope import band_roles
from filutils.physics.measure.outlines import crest_lines, source_ellipses
from filutils.plot.stretches import stretch

if TYPE_CHECKING:
    from filutils.extraction.result import Extraction
    from filutils.reading.maps import Grid, Map

_MOST_PIXELS = 1600  # along a side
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
    reference = next(iter(result.bands.values())).components
    band, grid = reference.map, result.grid
    step = panel_step(grid)
    image, filaments = (x[::step, ::step].astype(float) for x in (band.data, reference.filaments))
    residual, combined = image - filaments, ""
    maps = {name: one.map for name, one in result.bands.items()}
    if (count := len(band_roles(maps, result.settings)[1])) > 1:
        filaments, combined = np.asarray(result.filaments)[::step, ::step], f" of {count} bands"
    name = "".join(c if c.isprintable() and ord(c) < 0x500 else "?" for c in band.name[:40])
    of_band = f", band {name}" if name else ""
    counts = f"{len(result.filament_table)} filaments, {len(result.source_table)} sources"

    figure, (first, second, third, fourth) = panel_grid(grid, 4)
    show_image(first, f"Map{of_band}", image, band, step, like=image)
    what, filaments = "Filaments" if reference.sign > 0 else "Depth", reference.sign * filaments
    show_image(second, f"{what}{combined}, with sources", filaments, band, step, filaments, floor=0)
    show_image(third, f"Residual{of_band}: map minus filaments", residual, band, step, like=image)
    show_image(fourth, f"Skeleton: {counts}", image, band, step, like=image, colours=_DIM)
    lines = list(crest_lines(result.crest_table).values())
    thin = 1.0 if min(grid.shape) < 400 * band.beam.fwhm else 0.5
    fourth.add_collection(
        LineCollection(lines, colors=_CRESTS, linewidths=thin, zorder=3), autolim=False
    )
    x, y, major, minor, angle = source_ellipses(result.source_table, grid, band.beam)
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


def panel_step(grid: Grid) -> int:
    """Return the pixels of a map from one pixel of a panel to the next."""
    return math.ceil(max(grid.shape) / _MOST_PIXELS)


def panel_grid(grid: Grid, count: int) -> tuple[Figure, list[Any]]:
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


def label_axes(axes: Any, grid: Grid) -> None:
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
    band: Map,
    step: int,
    like: np.ndarray,
    floor: float | None = None,
    colours: Colormap = colormaps["inferno"],
) -> None:
    """Draw `image` with the stretch of `like`, and a colour bar whose numbers are short."""
    norm = stretch(like, floor)
    power = math.floor(math.log10(max(abs(norm.vmin), abs(norm.vmax))))
    power = 0 if -2 <= power <= 4 else power
    norm.vmin, norm.vmax = norm.vmin / 10.0**power, norm.vmax / 10.0**power
    (rows, columns), start = image.shape, -step / 2
    shown = axes.imshow(
        image / 10.0**power,
        norm=norm,
        cmap=colours.with_extremes(bad=_BLANK),
        origin="lower",
        extent=(start, start + columns * step, start, start + rows * step),
        interpolation_stage="rgba",
    )
    axes.set(xlim=(-0.5, band.grid.shape[1] - 0.5), ylim=(-0.5, band.grid.shape[0] - 0.5))
    axes.set_title(title, fontsize=11, parse_math=False)
    box, inch = axes.get_position(original=True), 1 / axes.figure.get_figwidth()
    bar_axes = axes.figure.add_axes((box.x1 + 0.08 * inch, box.y0, 0.14 * inch, box.height))
    bar = axes.figure.colorbar(shown, cax=bar_axes, ticks=colour_bar_ticks(norm), format="{x:g}")
    factor = f"10{str(power).translate(_SUPERSCRIPT)} " if power else ""
    unit = "" if band.unit is None else band.unit.to_string("unicode")
    bar.set_label(f"{factor}{unit}".strip(), parse_math=False)
    bar_axes.tick_params(labelsize=8)


def colour_bar_ticks(norm: Any) -> list[float]:
    """Return round values that lie about evenly along a stretched colour bar."""
    marks = np.asarray(norm.inverse(np.linspace(0, 1, 7)))
    digits = -np.floor(np.log10(np.gradient(marks))).astype(int)
    rounded = {round(float(mark), int(n)) + 0.0 for mark, n in zip(marks, digits, strict=True)}
    return sorted(tick for tick in rounded if norm.vmin <= tick <= norm.vmax)
