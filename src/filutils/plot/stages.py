"""Pictures of the stages, described once for matplotlib and for napari."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from astropy.visualization import AsinhStretch, ImageNormalize
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import ListedColormap, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from filutils.plot.stretches import stretch
from filutils.plot.style import BLUE, GREY, ORANGE, plain_log

if TYPE_CHECKING:
    from astropy.table import QTable
    from matplotlib.axes import Axes

    from filutils.reading.maps import Map

# Cool, and of middling lightness, so that they show on the black and on the yellow of a map.
LABEL_COLOURS = ("#00b0e0", "#12b83c", "#3d7bff", "#00b096", "#6cae00", "#7d8cff")
SOURCE_COLOUR = "#ffffff"
_PANEL = 3.3  # inches


@dataclass(frozen=True, eq=False)
class Picture:
    """An image, or something to draw over one, on the grid of `band`.

    Attributes
    ----------
    name : str
    kind : {"image", "rgb", "labels", "points", "lines"}
    data : ndarray
        The pixels; for points, one row of x, y and FWHM in pixels each; for lines, one row of
        x and y at each end of a stroke, and its label, or its value if there is a `norm`.
    band : Map
    norm : `~matplotlib.colors.Normalize`, optional
        An image's stretch.
    colours : str
        The name of an image's colour map.
    shown : bool
        Whether an overlay is visible at first.
    opacity : float
    in_map_unit : bool
        False for counts and ratios.
    table : QTable, optional
        One row per point.
    like : ndarray, optional
        The pixels that set the stretch, if they are not its own.
    legend : str
        What the colours of lines stand for, if they need a colour bar.
    """

    name: str
    kind: Literal["image", "rgb", "labels", "points", "lines"]
    data: np.ndarray
    band: Map
    norm: Any = None
    colours: str = "inferno"
    shown: bool = True
    opacity: float = 1.0
    in_map_unit: bool = True
    table: QTable | None = None
    like: np.ndarray | None = None
    legend: str = ""

    @property
    def is_overlay(self) -> bool:
        """Whether it lets another picture show through."""
        return self.kind not in ("image", "rgb")

    @property
    def unit(self) -> Any:
        """The unit of the pixels, or None."""
        return self.band.unit if self.kind == "image" and self.in_map_unit else None


def about_zero(image: np.ndarray) -> Normalize:
    """Return a linear stretch that is symmetric about zero, for differences and single scales."""
    top = stretch(abs(image), floor=0)
    reach = float(top.inverse(0.7))
    return Normalize(-reach, reach)


def from_zero(image: np.ndarray) -> Normalize:
    """Return a stretch for filaments or sources alone, which keeps any negative bowls in view."""
    if not np.fmax.reduce(np.asarray(image), axis=None) > 0:  # dark ones, or none at all
        depth = stretch(-np.asarray(image), floor=0).vmax
        if np.fmin.reduce(np.asarray(image), axis=None) < 0:
            return ImageNormalize(vmin=-depth, vmax=0, stretch=AsinhStretch(1))
    norm = stretch(image, floor=0)
    low = stretch(image).vmin
    if low < -0.1 * norm.vmax:
        norm.vmin = low
    norm.stretch = AsinhStretch(max(norm.stretch.a, 0.05))  # or faint wings would fill the picture
    return norm


def composite(red: np.ndarray, green: np.ndarray, blue: np.ndarray) -> np.ndarray:
    """Return three images of filaments as one of RGBA bytes, each with its own stretch."""
    positive = [np.fmax(image, 0) for image in (red, green, blue)]
    channels = [from_zero(image)(image.astype(float), clip=True) for image in positive]
    return (255 * np.stack([*channels, np.isfinite(red)], axis=-1)).astype(np.uint8)


@lru_cache(256)
def unit_text(unit: Any) -> str:
    """Return a unit for a label, or "" for None. Angles are spelled out: their signs are tiny."""
    if unit is None:
        return ""
    return str(unit) if unit.is_equivalent(("deg", "1/deg")) else f"{unit:unicode}"


def _unit(unit: Any) -> str:
    return "" if unit is None else f" [{unit_text(unit)}]"


def plot_sigmas(sizes: Any, sigmas: np.ndarray, unit: Any, chosen: int, ax: Axes) -> None:
    """Draw each single scale's sigma, in `unit`, against its size, a Quantity; mark one."""
    ax.plot(sizes.value, sigmas, ".-", color=BLUE)
    ax.plot(sizes.value[chosen], sigmas[chosen], "o", color=ORANGE, ms=8)
    ax.set(xscale="log", xlabel=f"Scale{_unit(sizes.unit)}", ylabel=f"Sigma{_unit(unit)}")
    if (sigmas > 0).all():
        ax.set_yscale("log")
        plain_log(ax.yaxis)
    plain_log(ax.xaxis, (1, 3))


def plot_survivors(values: np.ndarray, least: float, xlabel: str, ylabel: str, ax: Axes) -> None:
    """Draw how many of `values` a threshold would keep, and mark the threshold `least`."""
    levels, counts = np.unique(values[values > 0], return_counts=True)
    if len(levels):
        kept = np.cumsum(counts[::-1])[::-1]
        ax.step([min(least, levels[0]), *levels], [kept[0], *kept], where="pre", color=BLUE)
        if levels[-1] > 20 * levels[0] and levels.dtype.kind == "f":
            ax.set_xscale("log")
            plain_log(ax.xaxis, (1, 3))
    ax.axvline(least, color=ORANGE, label="Threshold")
    ax.set(xlabel=xlabel, ylabel=ylabel, ylim=(0, 1.2 * max(counts.sum(), 1)))
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.legend(frameon=False, fontsize="small", loc="upper right")


def stroke_colours(picture: Picture) -> np.ndarray:
    """Return the RGBA colour of each stroke of a picture of lines; grey where it has no value."""
    values = picture.data[:, 4]
    if picture.norm is None:
        return to_rgba_array(LABEL_COLOURS)[(values.astype(int) - 1) % len(LABEL_COLOURS)]
    return colormaps[picture.colours].with_extremes(bad=GREY)(picture.norm(values))


def draw_strokes(ax: Axes, picture: Picture, **options: Any) -> LineCollection:
    """Draw a picture of lines over a dark edge, so that they show on any shade."""
    ends, width = picture.data[:, :4].reshape(-1, 2, 2), 1.6 if picture.legend else 0.8
    for colours, extra in (("black", 0.8), (stroke_colours(picture), 0.0)):
        lines = LineCollection(
            list(ends), colors=colours, lw=width + extra, capstyle="round", **options
        )
        ax.add_collection(lines, autolim=False)
    if picture.norm is not None:
        lines.set(cmap=picture.colours, norm=picture.norm)
    return lines


def draw_picture(ax: Axes, picture: Picture, window: tuple[slice, slice] | None = None) -> Any:
    """Draw a picture, or its rows and columns in `window`, and return the artist."""
    shape = picture.band.grid.shape
    rows, columns = window or (slice(0, shape[0]), slice(0, shape[1]))
    extent = (columns.start - 0.5, columns.stop - 0.5, rows.start - 0.5, rows.stop - 0.5)
    ax.set(xlim=extent[:2], ylim=extent[2:], facecolor="0.6")
    ax.tick_params(labelsize=7)
    ax.set_xlabel("x [pixel]", size=8, labelpad=1)
    ax.set_ylabel("y [pixel]", size=8, labelpad=1)
    if picture.kind == "lines":
        return draw_strokes(ax, picture)
    if picture.kind == "points":
        size = 2 * picture.data[:, 2]
        style: Any = {"facecolors": "none", "edgecolors": SOURCE_COLOUR, "linewidths": 0.6}
        where: Any = {"offsets": picture.data[:, :2], "offset_transform": ax.transData}
        circles = EllipseCollection(size, size, 0, units="xy", **where, **style)
        return ax.add_collection(circles, autolim=False)
    data = picture.data[rows, columns]
    options: dict[str, Any] = {}
    if picture.kind == "labels":
        step = math.ceil(max(data.shape) / 400)  # or thin lines would fall between the dots
        data = ndimage.maximum_filter(data, step)[::step, ::step]
        data = np.ma.masked_array((data - 1) % len(LABEL_COLOURS), data == 0)
        options = {"cmap": ListedColormap(LABEL_COLOURS), "interpolation": "nearest"}
        options["norm"] = Normalize(-0.5, len(LABEL_COLOURS) - 0.5)
    else:
        step = math.ceil(max(data.shape[:2]) / 1000)
        data = data[::step, ::step]
    if picture.kind == "image":
        data = data.astype(float)
        options = {"cmap": colormaps[picture.colours], "norm": picture.norm}
        options["interpolation_stage"] = "rgba"
    return ax.imshow(data, origin="lower", extent=extent, alpha=picture.opacity, **options)


def draw_pictures(pictures: Sequence[Picture]) -> Figure:
    """Return a figure with a panel for each image. Overlays go on the first."""
    images = [picture for picture in pictures if not picture.is_overlay]
    columns = 2 if len(images) == 4 else min(len(images), 3)
    rows = math.ceil(len(images) / columns)
    shape = images[0].band.grid.shape
    width = _PANEL * (1 if columns == 3 else 1.25)
    height = width * float(np.clip(shape[0] / shape[1], 0.3, 1.3)) * 0.8 + 0.6
    figure = Figure((width * columns, height * rows), layout="compressed")
    FigureCanvasAgg(figure)
    for index, picture in enumerate(images):
        ax = figure.add_subplot(rows, columns, index + 1)
        shown, names = draw_picture(ax, picture), [picture.name.capitalize()]
        for overlay in pictures if index == 0 else ():
            if overlay.is_overlay and overlay.shown:
                drawn = draw_picture(ax, overlay)
                if overlay.legend:
                    where: Any = {"location": "bottom", "aspect": 30, "pad": 0.02}
                    figure.colorbar(drawn, ax=ax, **where).set_label(overlay.legend, size=8)
                names.append(overlay.name)
        ax.set_title(", ".join(names), fontsize=10)
        if picture.kind == "image":
            marks = np.asarray(picture.norm.inverse(np.linspace(0.05, 0.95, 5)))
            digits = 1 - np.floor(np.log10(np.gradient(marks))).astype(int)
            ticks = [round(float(x), int(n)) + 0.0 for x, n in zip(marks, digits, strict=True)]
            bar = figure.colorbar(shown, ax=ax, ticks=ticks, format="{x:.3g}", pad=0.02, aspect=30)
            bar.ax.tick_params(labelsize=7)
            bar.set_label(unit_text(picture.unit), size=8, parse_math=False)
    return figure
