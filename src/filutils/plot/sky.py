"""One image of a result with its objects, as a figure for a paper."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import QTable
from matplotlib.figure import Figure

from filutils.errors import InputError
from filutils.physics.measure.outlines import crest_lines, source_ellipses
from filutils.plot.stretches import stretch
from filutils.plot.strokes import crest_strokes, field_strokes
from filutils.plot.view import Scene, draw_scene

if TYPE_CHECKING:
    from filutils.extraction.result import Extraction

_IMAGES = ("image", "filaments", "residual", "source_image")
_CREST, _SOURCE = "#ff2a2a", "#00b4ff"


def sky_figure(
    result: Extraction,
    image: str = "image",
    *,
    crests: Any = True,
    sources: Any = True,
    band: str | None = None,
    colours: str = "gray",
    colour_by: str | None = None,
    field: bool = False,
) -> Figure:
    """Return a figure of one image with sky axes, its objects, a scale bar and the beam.

    The figure is not registered with pyplot; save it with ``savefig``. Its first axes take pixels.

    Parameters
    ----------
    result : `~filutils.Extraction`
    image : {"image", "filaments", "residual", "source_image"}
    crests, sources : bool or list of int
        Whether to draw them, or the labels of those to draw. Ellipses are twice the FWHM.
    band : str, optional
        By default the reference band.
    colours : str
        The name of a matplotlib colour map.
    colour_by : str, optional
        A column of ``crest_table`` or of ``filament_table``, whose values colour the crests.
    field : bool
        Draw the magnetic field of `filutils.polarization.measure` as segments.
    """
    if image not in _IMAGES:
        raise InputError(f"There is no image {image!r}. Choose one of {', '.join(_IMAGES)}.")
    chosen = result._band(band)
    points, table = _rows(result.crest_table, crests), _rows(result.source_table, sources)
    lines = [] if colour_by else [(xy, _CREST) for xy in crest_lines(points).values()]
    strokes = [field_strokes(result, chosen.map)] if field else []
    if colour_by:
        strokes.append(crest_strokes(replace(result, crest_table=points), chosen.map, colour_by))
    turn = np.linspace(0, 2 * np.pi, 33)
    for x, y, major, minor, angle in source_ellipses(table, result.grid, chosen.map.beam).T:
        ring = (major * np.cos(turn) + 1j * minor * np.sin(turn)) * np.exp(1j * angle)
        lines.append((np.column_stack([x + ring.real, y + ring.imag]), _SOURCE))
    pixels, whole = np.asarray(getattr(chosen, image)), np.array([[-np.inf] * 2, [np.inf] * 2])
    norm = stretch(chosen.map.data if image == "residual" else pixels)
    facts = chosen.map.unit, chosen.map.beam
    scene = Scene(pixels, result.grid, norm, colours, np.eye(3), whole, *facts, lines)
    return draw_scene(replace(scene, strokes=strokes))


def _rows(table: QTable, labels: Any) -> QTable:
    if isinstance(labels, bool):
        return table if labels else table[:0]
    return table[np.isin(table["label"], labels)]
