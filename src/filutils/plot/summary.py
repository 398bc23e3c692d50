"""An extraction's summary in a notebook."""

from __future__ import annotations

import base64
import html
import io
import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.image import imsave

from filutils.physics.measure.outlines import crest_lines, source_ellipses
from filutils.plot.stretches import stretch
from filutils.reading.maps import describe_beam

if TYPE_CHECKING:
    from filutils.extraction.result import Extraction

_SIDE = 360  # pixels of the picture


def summary_html(result: Extraction) -> str:
    """Return HTML with the counts, each band's unit and beam, and a small embedded picture."""
    grid = result.grid
    rows = [
        ("Filaments", str(len(result.filament_table))),
        ("Sources", str(len(result.source_table))),
    ]
    if grid.pixel_scale is not None:
        rows.append(("Pixel", f"{grid.pixel:.4g}"))
    if grid.distance is not None:
        rows.append(("Distance", f"{grid.distance:g}"))
    for name, band in result.bands.items():
        of_band = f" of band {name}" if name else ""
        rows.append((f"Beam{of_band}", describe_beam(band.map.beam, grid)))
        rows.append((f"Unit{of_band}", "none" if band.map.unit is None else str(band.map.unit)))
    left = 'style="text-align:left"'
    table = "".join(
        f"<tr><th {left}>{html.escape(key)}</th><td {left}>{html.escape(value)}</td></tr>"
        for key, value in rows
    )
    picture = base64.b64encode(_thumbnail(result)).decode("ascii")
    return (
        '<div style="display:flex;flex-wrap:wrap;gap:1em;align-items:flex-start">'
        f'<img src="data:image/png;base64,{picture}" '
        'alt="The map, with crests in orange and sources in blue">'
        f"<table>{table}</table></div>"
    )


def _thumbnail(result: Extraction) -> bytes:
    band = next(iter(result.bands.values())).map
    zoom = _SIDE / max(band.grid.shape)
    rows, columns = (
        (np.arange(math.ceil(n * zoom - 1e-6)) / zoom).astype(int) for n in band.data.shape
    )
    image = band.data[np.ix_(rows, columns)].astype(float)
    gray = colormaps["gray"].with_extremes(bad="#8c96a0")
    picture = gray(stretch(image)(np.ma.masked_invalid(image)), bytes=True)

    def mark(xy: np.ndarray, colour: tuple[int, int, int]) -> None:
        x, y = ((xy[np.isfinite(xy).all(axis=1)] + 0.5) * zoom).astype(int).T
        picture[y.clip(0, len(rows) - 1), x.clip(0, len(columns) - 1), :3] = colour

    for xy in crest_lines(result.crest_table).values():
        for share in np.arange(0, 1, min(1 / (2 * zoom), 1)):
            mark(xy[:-1] + share * np.diff(xy, axis=0), (255, 150, 0))
    centres = source_ellipses(result.source_table, band.grid, band.beam)[:2].T
    for offset in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)):
        mark(centres + np.array(offset) / zoom, (0, 200, 255))
    file = io.BytesIO()
    imsave(file, picture, format="png", origin="lower")
    return file.getvalue()
