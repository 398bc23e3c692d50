"""The tables' sources and crests as shapes in pixels, for whatever draws them."""

from __future__ import annotations

import numpy as np
from astropy.table import QTable

from filutils.physics.measure.columns import plain
from filutils.reading.maps import Grid, PixelBeam
from filutils.reading.maps.grids import pixel_sides


def source_ellipses(sources: QTable, grid: Grid, beam: PixelBeam) -> np.ndarray:
    """Return five rows: x, y, major and minor FWHM in pixels, and the angle in radians.

    The angle runs from +x toward +y. A source without a size gets the shape of `beam`.
    """
    x, y = plain(sources["x_centroid"]), plain(sources["y_centroid"])
    major, minor = (
        plain(sources[name].to(grid.pixel.unit)) / grid.pixel.value / pixel_sides(grid, x, y)
        for name in ("fwhm_major", "fwhm_minor")
    )
    angle = np.nan_to_num(plain(sources["orientation"].to("rad")))
    ellipses = np.array([x, y, major, minor, angle])
    ellipses[2:, ~((major > 0) & (minor > 0))] = [[beam.major], [beam.minor], [beam.angle]]
    return ellipses


def crest_lines(crests: QTable) -> dict[int, np.ndarray]:
    """Return the (x, y) points of each crest in pixels, in order, by label."""
    order = np.argsort(np.asarray(crests["label"]), kind="stable")
    labels, starts = np.unique(np.asarray(crests["label"])[order], return_index=True)
    xy = np.column_stack([plain(crests["x"]), plain(crests["y"])])[order]
    return dict(zip(labels.tolist(), np.split(xy, starts)[1:], strict=True))
