"""What the overview of an extraction shows, as plain data that another process can draw.

One process has no matplotlib loaded and the other no engine, so each imports its own.
"""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import astropy.units as u
    from astropy.wcs import WCS

    from filutils.extraction.result import Extraction
    from filutils.reading.maps import Grid

_MOST_PIXELS = 1600  # along a side
QUICK_PNG = {"compress_type": zlib.Z_RLE}  # about as small, in a quarter of the time


class Frame(NamedTuple):
    """What axes need of a `Grid`."""

    shape: tuple[int, int]
    wcs: WCS | None


def panel_step(grid: Grid | Frame) -> int:
    """Return the pixels of a map from one pixel of a panel to the next."""
    return math.ceil(max(grid.shape) / _MOST_PIXELS)


@dataclass(frozen=True, eq=False)
class Overview:
    """The `images` of the map, its filaments and the residual, and the `titles` of four panels.

    The `lines` of the crests, the sources' `ellipses` and the FWHM of the `beam` are in pixels.
    """

    grid: Frame
    unit: u.UnitBase | None
    beam: float
    images: tuple[np.ndarray, ...]
    titles: tuple[str, ...]
    lines: list[np.ndarray]
    ellipses: np.ndarray

    @classmethod
    def of(cls, result: Extraction) -> Overview:
        """Return that of a result's reference band."""
        from filutils.engine.scope import band_roles
        from filutils.physics.measure.outlines import crest_lines, source_ellipses

        reference = next(iter(result.bands.values())).components
        band, grid, step = reference.map, result.grid, panel_step(result.grid)
        image, filaments = (np.array(x[::step, ::step]) for x in (band.data, reference.filaments))
        residual, combined = image - filaments, ""
        maps = {name: one.map for name, one in result.bands.items()}
        if (count := len(band_roles(maps, result.settings)[1])) > 1:
            filaments, combined = np.asarray(result.filaments)[::step, ::step], f" of {count} bands"
        name = "".join(c if c.isprintable() and ord(c) < 0x500 else "?" for c in band.name[:40])
        of_band = f", band {name}" if name else ""
        titles = (
            f"Map{of_band}",
            f"{'Filaments' if reference.sign > 0 else 'Depth'}{combined}, with sources",
            f"Residual{of_band}: map minus filaments",
            f"Skeleton: {len(result.filament_table)} filaments, {len(result.source_table)} sources",
        )
        images = image, reference.sign * filaments, residual
        lines = list(crest_lines(result.crest_table).values())
        ellipses = source_ellipses(result.source_table, grid, band.beam)
        return cls(
            Frame(grid.shape, grid.wcs), band.unit, band.beam.fwhm, images, titles, lines, ellipses
        )

    def save(self, path: Path) -> None:
        """Draw it into a PNG file."""
        from filutils.plot.panels import save_overview

        save_overview(self, path)
