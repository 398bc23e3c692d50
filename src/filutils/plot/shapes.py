"""The tables' sources and crests as shapes in pixels, for whatever draws them."""

from __future__ import annotations

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from filutils.maps import Grid, PixelBeam


def _plain(column: Any, unit: u.UnitBase = u.one) -> np.ndarray:
    if hasattr(column, "mask"):
        column = column.astype(float).filled(np.nan)
    return np.asarray(u.Quantity(column, unit).value, float)


def source_ellipses(sources: QTable, grid: Grid, beam: PixelBeam) -> np.ndarray:
    """Return five rows: x, y, major and minor FWHM in pixels, and the angle in radians.

    The angle runs from +x toward +y. A source without a size gets the shape of `beam`.
    """
    x, y = _plain(sources["x_centroid"]), _plain(sources["y_centroid"])
    major, minor = (
        _plain(sources[name], grid.pixel.unit) / grid.pixel.value
        for name in ("fwhm_major", "fwhm_minor")
    )
    angle = np.nan_to_num(np.radians(_plain(sources["orientation"], u.deg)))
    ellipses = np.array([x, y, major, minor, angle])
    ellipses[2:, ~((major > 0) & (minor > 0))] = [[beam.major], [beam.minor], [beam.angle]]
    return ellipses


def crest_lines(crests: QTable) -> dict[int, np.ndarray]:
    """Return the (x, y) points of each crest in pixels, in order, by label."""
    order = np.argsort(np.asarray(crests["label"]), kind="stable")
    labels, starts = np.unique(np.asarray(crests["label"])[order], return_index=True)
    xy = np.column_stack([_plain(crests["x"]), _plain(crests["y"])])[order]
    return dict(zip(labels.tolist(), np.split(xy, starts)[1:], strict=True))
