"""Measure every filament in one band. Sizes are pixels, and values are in the map's unit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from filutils.engine.filaments.curves import Curves
from filutils.engine.filaments.polyline import left_of
from filutils.physics.measure.cuts import Sampler
from filutils.physics.measure.flags import Flag
from filutils.physics.measure.shape import Shape, measure_filaments
from filutils.physics.measure.stack import local_widths
from filutils.reading.maps.model import Components
from filutils.runtime.threads import serial_blas

_AT_ONCE = 48  # filaments that are fitted together


@dataclass(frozen=True, eq=False)
class BandMeasures:
    """One band's filaments.

    `shapes`, `width` (the FWHM, or its first estimate where there is none), `rms` and `flags` have
    one item per crest. The others have one per crest point.
    """

    shapes: list[Shape]
    width: np.ndarray
    rms: np.ndarray
    flags: np.ndarray
    brightness: np.ndarray
    background: np.ndarray
    local_width: np.ndarray


def measure_band(
    components: Components,
    curves: Curves,
    estimate: np.ndarray,
    outer_radius: float | None,
    like: BandMeasures | None = None,
) -> BandMeasures:
    """Measure the profiles, starting from an `estimate` of each width.

    They are summed `like` those of another band, or else the fluxes would give wrong colours.
    """
    sampler = Sampler(components, curves)
    image, background = sampler.sample(curves.xy, np.zeros_like(curves.xy), 0)[..., 0]
    local = np.empty(len(curves.xy))

    apertures = np.full((len(curves), 2), [outer_radius or np.nan, np.nan])
    for row, shape in zip(apertures, like.shapes if like else (), strict=False):
        row[:] = shape.values.get("outer_radius", row[0]), shape.values.get("sum_weight", np.nan)

    def measure(crests: np.ndarray) -> list[Shape]:
        measured = measure_filaments(sampler, {k: estimate[k] for k in crests}, apertures)
        for index, found in measured.items():
            part = curves.part(index)
            local[part] = np.interp(curves.along[part], found.cuts.along, local_widths(found.cuts))
            background[part] -= found.lift[len(found.lift) // 2]
        return [found.shape for found in measured.values()]

    batches = np.array_split(np.arange(len(curves)), len(curves) // _AT_ONCE + 1)
    with serial_blas():  # and on one thread: several would mostly pass the GIL back and forth
        shapes = [shape for batch in batches for shape in measure(batch)]
    fwhm = np.array([shape.widths[0] for shape in shapes])
    width = np.where(np.isnan(fwhm), estimate, np.maximum(fwhm, sampler.beam))
    flags = np.array([shape.flags for shape in shapes], np.int32)
    flags[_near_edge(components.map.data, curves, width)] |= Flag.EDGE
    flags[_blended(curves, width)] |= Flag.CROWDED
    flags[curves.length < 3 * width] |= Flag.SHORT
    flags[curves.closed] |= Flag.RING
    levels = image - background, components.sign * background
    return BandMeasures(shapes, width, sampler.rms, flags, *levels, local)


def _blended(curves: Curves, width: np.ndarray) -> np.ndarray:
    """Return whether another crest lies within 1.5 FWHM of most of each crest."""
    points = curves.every(width / 2)
    owner = curves.owner[points]
    side = 0.75 * width[owner, None] * left_of(curves.tangent[points])
    nearest = curves.tree.query(curves.xy[points] + np.array([side, -side]))[1]
    shared = (curves.owner[nearest] != owner).any(0)
    return np.bincount(owner, shared - 0.5, len(curves)) > 0


def _near_edge(data: np.ndarray, curves: Curves, width: np.ndarray) -> np.ndarray:
    """Return whether each crest has a blank on it, or half or one FWHM ahead, behind or beside."""
    points = curves.every(width / 4)
    owner = curves.owner[points]
    steps = np.array([0, 1, -1, 1j, -1j, 0.5, -0.5, 0.5j, -0.5j])
    heading = (curves.tangent[points, 0] + 1j * curves.tangent[points, 1]) * width[owner]
    probes = (curves.xy[points, 0] + 1j * curves.xy[points, 1])[:, None] + heading[:, None] * steps
    x, y = np.rint(probes.real).astype(int), np.rint(probes.imag).astype(int)
    rows, columns = y.clip(0, data.shape[0] - 1), x.clip(0, data.shape[1] - 1)
    blank = (rows != y) | (columns != x) | np.isnan(data[rows, columns])
    return np.bincount(owner, blank.any(1), len(curves)) > 0
