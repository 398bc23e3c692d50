"""Sizes, fluxes and masses on a wide projection, whose pixels differ from the central one."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from astropy.table import QTable

from filutils.physics.measure.columns import plain
from filutils.reading.maps.grids import local_steps
from filutils.reading.maps.model import Grid, Map
from filutils.reading.maps.units import is_per_pixel

_WIDTHS = ("fwhm", "hwhm", "radius", "flat_radius", "outer_radius", "filament_distance")
_LENGTHS = ("length", "along", "filament_along")


def crest_scales(crests: QTable, grid: Grid) -> np.ndarray | None:
    """Return rows by label of a pixel's length along a filament, across it, and its area.

    They are over the central pixel's. None stands for a map whose pixels are all alike.
    """
    steps = local_steps(grid, np.column_stack([plain(crests[axis]) for axis in "xy"]))
    if steps is None:
        return None
    angle, labels = np.radians(plain(crests["direction"])), np.asarray(crests["label"])
    along = np.hypot(*np.einsum("nij,jn->in", steps, [np.cos(angle), np.sin(angle)]))
    area, even = abs(np.linalg.det(steps)), np.ones(len(labels))
    light = np.fmax(plain(crests["brightness"]), 0) + 1e-300

    def mean(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        total = np.bincount(labels, weight)[1:]  # 0 for a label that is not in use
        return np.bincount(labels, values * weight)[1:] / np.where(total > 0, total, 1)

    means = mean(along, even), mean(area / along, even), mean(area, light)
    return np.hstack([np.ones((3, 1)), means])


def rescale(table: QTable, labels: np.ndarray, scales: np.ndarray, maps: Mapping[str, Map]) -> None:
    """Change the columns of a table, whose rows belong to `labels`, to the local `crest_scales`."""
    along, across, area = scales[:, np.ma.filled(labels, 0)]
    own = "filament_label" in table.colnames  # a source's own sizes are local already
    for name in table.colnames:
        if own and not name.startswith("filament_"):
            continue
        if name.startswith(_WIDTHS):
            table[name] *= across
        elif name.startswith(_LENGTHS):
            table[name] *= along
        elif name == "curvature":
            table[name] /= along
        elif name.startswith("mass"):
            table[name] *= area / along if name.startswith("mass_per_length") else area
        elif name.startswith("flux"):
            band = maps.get(name.removeprefix("flux_").removeprefix("err_")) or next(
                iter(maps.values())
            )
            table[name] *= 1.0 if is_per_pixel(band.unit) else area
