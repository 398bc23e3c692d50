"""Measure every filament in one band. Sizes are pixels, and values are in the map's unit."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from filutils.filaments.curves import Curves
from filutils.maps.model import Components, Grid
from filutils.measure.columns import scaled
from filutils.measure.cuts import Cuts, Sampler
from filutils.measure.flags import Flag, deconvolve
from filutils.measure.physical import parsecs_per_pixel
from filutils.measure.stack import SIDES, Stack, local_widths
from filutils.threads import each

_BATCH = 16  # crests in a task: one thread can cut them while another, holding the GIL, stacks


@dataclass(frozen=True, eq=False)
class Shape:
    """The mean profile of one filament, and what follows from it.

    `widths`, and the rows of `profiles`, `errors` and `counts`, are in the order of `SIDES`.
    """

    radii: np.ndarray
    profiles: np.ndarray
    errors: np.ndarray
    counts: np.ndarray
    widths: np.ndarray
    width_error: float
    deconvolved: tuple[float, float]
    flags: int

    @classmethod
    def of(cls, stack: Stack) -> Shape:
        """Measure a stack of cuts."""
        folds = stack.folds()
        weights = folds.reshape(-1, len(stack.count))
        profiles = stack.value(weights).reshape(len(SIDES), -1)
        errors = stack.error(weights).reshape(len(SIDES), -1)
        counts = ((weights > 0) @ stack.count).reshape(len(SIDES), -1)
        widths, error = stack.widths(profiles), stack.width_error(folds[0])
        intrinsic, spread, doubt = deconvolve(widths[0], error, stack.cuts.beam)
        flags = Flag.CROWDED if stack.cuts.crowded else Flag(0)
        flags |= Flag.NO_WIDTH if np.isnan(widths[0]) else doubt
        deconvolved = intrinsic, spread
        if widths[1] > 2 * widths[2] or widths[2] > 2 * widths[1]:
            flags |= Flag.ASYMMETRIC
        return cls(stack.radii, profiles, errors, counts, widths, error, deconvolved, int(flags))


def profile_values(shapes: list[Shape], labels: Any, grid: Grid) -> dict[str, Any]:
    """Return the rows of profiles that some cut reaches. Brightnesses have no unit yet."""

    def joined(parts: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(parts, axis=None) if parts else np.zeros(0)

    counts = joined([shape.counts for shape in shapes]).astype(np.int32)
    sizes = np.array([len(shape.radii) for shape in shapes], int)
    reached = counts > 0
    radius = joined([shape.radii for shape in shapes for _ in SIDES])[reached]
    return {
        "label": np.repeat(np.asarray(labels, np.int32), len(SIDES) * sizes)[reached],
        "side": np.repeat(np.tile(SIDES, len(shapes)), np.repeat(sizes, len(SIDES)))[reached],
        "radius": radius * grid.pixel,
        "radius_pc": scaled(radius, parsecs_per_pixel(grid)),
        "brightness": joined([shape.profiles for shape in shapes])[reached],
        "brightness_err": joined([shape.errors for shape in shapes])[reached],
        "n_cuts": counts[reached],
    }


@dataclass(frozen=True, eq=False)
class BandMeasures:
    """One band's filaments.

    `shapes`, `width` (the FWHM, or its first estimate where there is none), `peak`, `rms` and
    `flags` have one item per crest. The others have one per crest point.
    """

    shapes: list[Shape]
    width: np.ndarray
    peak: np.ndarray
    rms: np.ndarray
    flags: np.ndarray
    brightness: np.ndarray
    background: np.ndarray
    local_width: np.ndarray


def measure_band(components: Components, curves: Curves, estimate: np.ndarray) -> BandMeasures:
    """Measure the profiles, starting from an `estimate` of each width."""
    sampler = Sampler(components, curves, estimate)
    local, stacking = np.empty(len(curves.xy)), threading.Lock()

    def measure(index: int, cuts: Cuts) -> Shape:
        part = curves.part(index)
        local[part] = np.interp(curves.along[part], cuts.along, local_widths(cuts))
        shape = Shape.of(Stack(cuts))
        if shape.flags & Flag.NO_WIDTH and shape.profiles[0, -1] > 0:  # wider than the cuts
            wider = Shape.of(Stack(sampler.cuts([index], [4 * shape.radii[1]])[0]))
            return shape if wider.flags & Flag.NO_WIDTH else wider
        return shape

    def measure_all(crests: np.ndarray) -> list[Shape]:
        cuts = sampler.cuts(crests)
        with stacking:  # two threads at it would only hand the GIL back and forth
            return list(map(measure, crests.tolist(), cuts))

    shapes: dict[int, Shape] = {}
    width, todo = estimate.copy(), np.arange(len(curves))
    for _ in range(3):
        batches = [todo[start : start + _BATCH] for start in range(0, len(todo), _BATCH)]
        for index, shape in zip(todo.tolist(), chain(*each(measure_all, batches)), strict=True):
            if index not in shapes or np.isfinite(shape.widths[0]):
                shapes[index] = shape
        fwhm = np.array([shapes[index].widths[0] for index in range(len(curves))])
        width = np.where(np.isnan(fwhm), estimate, np.maximum(fwhm, sampler.beam))
        # Cuts laid out for quite another width sample the profile badly.
        todo = np.flatnonzero(abs(np.log(width / sampler.width)) > np.log(1.5))
        if not len(todo):
            break
        sampler.set_widths(width)
    ordered = [shapes[index] for index in range(len(curves))]
    flags = np.array([shape.flags for shape in ordered], np.int32)
    flags[_near_edge(components.map.data, curves, width)] |= Flag.EDGE
    flags[curves.length < 3 * width] |= Flag.SHORT
    flags[curves.closed] |= Flag.RING
    background = components.background[curves.pixels(components.background.shape)].astype(float)
    return BandMeasures(
        ordered, width, sampler.peak, sampler.rms, flags, sampler.on_crest, background, local
    )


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
