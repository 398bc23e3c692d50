"""A part of a map as a figure with sky axes, a scale bar and the beam."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy.wcs import WCS
from matplotlib import patheffects
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from matplotlib.transforms import Affine2D

from filutils.physics.measure.physical import parsecs_per_pixel
from filutils.plot.panels import colour_bar_ticks, label_axes
from filutils.plot.stages import Picture, draw_strokes, unit_text
from filutils.reading.maps import Grid, PixelBeam

_WIDTH = 6.0  # inches
_MOST_PIXELS = 3000  # along a side
_CASED = [patheffects.withStroke(linewidth=3, foreground="black")]


def _round_below(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return power * max(step for step in (1, 2, 5) if step <= value / power + 1e-9)


def _angle_text(arcsec: float) -> tuple[float, str]:
    """Return an angle in the unit that suits it."""
    if arcsec >= 3600:
        return arcsec / 3600, "°"
    return (arcsec / 60, "\N{PRIME}") if arcsec >= 60 else (arcsec, "\N{DOUBLE PRIME}")


def scale_bar(grid: Grid, most: float) -> tuple[float, str]:
    """Return a round length of at most `most` pixels, and its name: in pc if that is known."""
    if grid.pixel_scale is None:
        return (length := _round_below(most)), f"{length:g} pixels"
    arcsec, parsecs = grid.pixel.value, parsecs_per_pixel(grid)
    if parsecs is None:
        value, sign = _angle_text(most * arcsec)
        return most * _round_below(value) / value, f"{_round_below(value):g}{sign}"
    length = _round_below(most * parsecs.value)
    value, sign = _angle_text(length / parsecs.value * arcsec)
    return length / parsecs.value, f"{length:g} pc = {value:.3g}{sign}"


@dataclass(frozen=True, eq=False)
class Scene:
    """An image on a `grid`, and the `lines` over it: rows of pixel x and y, each with a colour.

    `turn` is the 3 x 3 matrix from (x, y, 1) to the picture's right and up, in which `limits` gives
    the lower left and the upper right corner. `strokes` are pictures of lines in the same pixels.
    """

    image: Any
    grid: Grid
    norm: Any
    colours: Any
    turn: np.ndarray
    limits: np.ndarray
    unit: Any = None
    beam: PixelBeam | None = None
    lines: Sequence[tuple[np.ndarray, Any]] = field(default_factory=list)
    scale: bool = True
    strokes: Sequence[Picture] = ()
    labels: Sequence[tuple[np.ndarray, str]] = ()


def _turned(wcs: WCS, turn: np.ndarray) -> WCS:
    """Return the WCS of the coordinates that `turn` makes of pixels, without any distortion."""
    new, matrix = wcs.deepcopy(), wcs.pixel_scale_matrix @ np.linalg.inv(turn[:2, :2])
    new.sip = None
    del new.wcs.cd
    new.wcs.crpix = (turn @ [*(wcs.wcs.crpix - 1), 1])[:2] + 1
    new.wcs.cdelt, new.wcs.pc = [1, 1], matrix
    return new


def _draw_scale(ax: Any, scene: Scene, limits: np.ndarray, pixels: Any) -> None:
    zoom, span = math.sqrt(abs(np.linalg.det(scene.turn[:2, :2]))), limits[1] - limits[0]
    length, text = scale_bar(scene.grid, span[0] / zoom / 4)
    margin = 0.04 * span.min()
    right, y = limits[1, 0] - margin, limits[0, 1] + margin
    style: Any = {"color": "white", "path_effects": _CASED}
    ax.plot([right - length * zoom, right], [y, y], lw=1.8, solid_capstyle="butt", **style)
    ax.text(right, y + margin / 3, text, ha="right", va="bottom", size=9, **style)
    if (beam := scene.beam) is not None:
        centre = np.linalg.solve(scene.turn, [*(limits[0] + margin + beam.major * zoom / 2), 1])
        style = {"angle": math.degrees(beam.angle), "fc": "white", "ec": "black", "zorder": 4}
        ax.add_patch(Ellipse(tuple(centre[:2]), beam.major, beam.minor, transform=pixels, **style))


def draw_scene(scene: Scene) -> Figure:
    """Return the figure of a scene, cut to the part that holds the map."""
    grid, (rows, columns) = scene.grid, scene.grid.shape
    forth = Affine2D(scene.turn)
    edges = forth.transform([(x - 0.5, y - 0.5) for x in (0, columns) for y in (0, rows)])
    limits = np.clip(scene.limits, edges.min(0), edges.max(0))
    limits = limits if (limits[1] > limits[0]).all() else np.array([edges.min(0), edges.max(0)])
    seen = forth.inverted().transform([(x, y) for x in limits[:, 0] for y in limits[:, 1]])
    x0, y0 = np.maximum(np.floor(seen.min(0)), 0).astype(int)
    x1, y1 = np.ceil(seen.max(0)).astype(int) + 1
    step = math.ceil(max(x1 - x0, y1 - y0) / _MOST_PIXELS)
    image = np.asarray(scene.image[y0:y1:step, x0:x1:step], float)

    width, height = _WIDTH * (span := limits[1] - limits[0]) / span.max()
    legends = [picture for picture in scene.strokes if picture.legend]
    size = np.array([width + 2.4 + len(legends), height + 0.9])
    figure = Figure(tuple(size), dpi=200)
    FigureCanvasAgg(figure)
    wcs = grid.wcs and _turned(grid.wcs, scene.turn)
    ax: Any = figure.add_axes((*([1.2, 0.7] / size), *([width, height] / size)), projection=wcs)
    label_axes(ax, grid)
    pixels = forth + ax.transData
    left, bottom = x0 - step / 2, y0 - step / 2
    shown = ax.imshow(
        image,
        scene.colours,
        scene.norm,
        origin="lower",
        extent=(left, left + image.shape[1] * step, bottom, bottom + image.shape[0] * step),
        interpolation_stage="rgba",
        transform=pixels,
    )
    for xy, colour in scene.lines:
        ax.plot(*xy.T, color=colour, lw=0.8, zorder=3, transform=pixels)
    for picture in scene.strokes:
        drawn = draw_strokes(ax, picture, transform=pixels)
        if picture.legend:
            place = figure.add_axes((*([2.45 + width, 0.7] / size), *([0.15, height] / size)))
            figure.colorbar(drawn, cax=place).set_label(picture.legend, parse_math=False)
            place.tick_params(labelsize=8)
    for xy, text in scene.labels:
        style: Any = {"color": "white", "path_effects": _CASED, "size": 7, "clip_on": True}
        ax.annotate(text, xy, (3, 3), pixels, "offset points", parse_math=False, **style)
    if scene.scale:
        _draw_scale(ax, scene, limits, pixels)
    ax.set(xlim=limits[:, 0], ylim=limits[:, 1], facecolor="0.6")
    beside = figure.add_axes((*([1.3 + width, 0.7] / size), *([0.15, height] / size)))
    bar = figure.colorbar(shown, cax=beside, ticks=colour_bar_ticks(scene.norm), format="{x:.3g}")
    bar.set_label(unit_text(scene.unit), parse_math=False)
    beside.tick_params(labelsize=8)
    return figure
