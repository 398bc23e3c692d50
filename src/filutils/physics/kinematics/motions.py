"""The velocities of crests, filaments and cores, in km/s, and their gradients per pixel."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.polyline import arc_length, left_of, tangents
from filutils.physics.kinematics import lines
from filutils.physics.kinematics.spectra import (
    LEFT,
    OFF_LEFT,
    OFF_RIGHT,
    OFFSETS,
    ON,
    RIGHT,
    Cuts,
    less_the_cloud,
    mean_spectra,
    observed_width,
)
from filutils.physics.measure.trends import BEAMS_PER_VALUE, fit_trend
from filutils.reading.maps import Grid
from filutils.reading.maps.companions import Images, on_other
from filutils.reading.maps.cubes import Cube

Values = dict[str, np.ndarray]
LINE = ("velocity", "velocity_err", "dispersion", "dispersion_err")
_BINS = (1, 3, 9)  # beams over which a crest's spectra are averaged, the fainter its line is
_ENOUGH = 0.7  # share of a crest with a line, or of the most that longer bins give, that suffices
_FLANK = 3.0  # sigma that a line needs where the crest beside it has one
_CLEAR = 0.75  # FWHM from another crest, within which its gas is not the cloud's
_MOST_NULLS = 40
_CORES_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class Run:
    """What one crest gave `along` it: the `LINE`, and the gradient `across` with its error.

    `alike` successive values share their noise. Without the beam, the gradient across would be
    higher by the share `dilution`.
    """

    along: np.ndarray
    line: np.ndarray
    across: np.ndarray
    alike: float
    dilution: float = 0.0

    def filament(self) -> dict[str, float]:
        """Return the values of the whole filament."""
        pairs = (*self.line.reshape(2, 2, -1), self.across)
        speed, width, across = (fit_trend(self.along, y, error, self.alike) for y, error in pairs)
        # The mean velocity is by length. Weights would move it along the gradient.
        count, error = max(np.isfinite(self.line[:2].sum(0)).sum(), 1), self.line[1]
        mean = np.nansum(self.line[0] + 0 * error) / count + 0 * speed.value
        mean_err = math.sqrt(np.nansum(error**2) * min(self.alike, count)) / count + 0 * mean
        across_err = math.hypot(across.value_err, self.dilution * across.value)
        values = mean, mean_err, *width[:2], *speed[2:4], across.value, across_err
        names = (
            f"gradient_{way}{ending}" for way in ("along", "across") for ending in ("", "_err")
        )
        return dict(zip((*LINE, *names), values, strict=True))

    def at(self, along: np.ndarray) -> Values:
        """Return the line at other places: interpolated, but not into a gap or across a jump."""
        place = np.interp(along, self.along, np.arange(len(self.along)))
        low, high, nearest = (
            self.line[:, f(place).astype(int)] for f in (np.floor, np.ceil, np.rint)
        )
        joined = abs(high[0] - low[0]) < np.fmax(low[2], high[2])
        return dict(
            zip(LINE, np.where(joined, low + place % 1 * (high - low), nearest), strict=True)
        )


def _in_kms(cube: Cube, fitted: np.ndarray, errors: np.ndarray, smear: float = 0.0) -> np.ndarray:
    """Return the `LINE`, less the boxes of a channel and of a `smear`, in channels."""
    channels = np.arange(len(cube.velocities))
    step = np.interp(fitted[:, 0], channels, abs(np.gradient(cube.velocities)))
    sigma = np.sqrt(np.maximum(fitted[:, 1] ** 2 - (1 + smear**2) / 12, fitted[:, 1] ** 2 / 4))
    speed = np.interp(fitted[:, 0], channels, cube.velocities)
    return np.array(
        [speed, *(step * x for x in (errors[:, 0], sigma, errors[:, 1] * fitted[:, 1] / sigma))]
    )


def _nulls(strips: np.ndarray) -> np.ndarray:
    return (strips[..., OFF_LEFT, :] - strips[..., OFF_RIGHT, :]) * np.float32(
        lines.NULL_VARIANCE**0.5
    )


def _binned(values: np.ndarray, size: int) -> np.ndarray:
    starts = np.linspace(0, len(values), max(len(values) // size, 1) + 1).astype(int)
    sums = np.add.reduceat(values, starts[:-1]) if size > 1 else values
    return (sums.T / np.diff(starts).astype(values.dtype)).T


def _scatter(nulls: np.ndarray) -> np.ndarray:
    """Return some of the `nulls`, less what all share: the cloud's slope, which was taken off."""
    known = nulls[np.isfinite(nulls).any(1)]
    some = np.nan_to_num(known[:: len(known) // _MOST_NULLS + 1] if len(known) else nulls[:1])
    return (some - some.mean(0)) * math.sqrt(len(some) / (len(some) - 1)) if len(some) > 2 else some


def _run(cube: Cube, cuts: Cuts, own: np.ndarray, nulls: np.ndarray, size: int) -> Run:
    """Return the line of a crest whose `own` spectra are averaged in bins of `size`."""
    # A few long bins can agree by chance, but the cloud averages out no faster than noise does.
    least = _scatter(nulls) / math.sqrt(max(min(size, len(own)) / cuts.alike, 1))
    own, nulls, along = (_binned(values, size) for values in (own, nulls, cuts.along))
    seen, nulls = np.isfinite(own[:, ON]).any(1), _scatter(nulls)
    noise, own = lines.channel_noise(own[:, ON]), np.nan_to_num(own)
    start, alike = np.full((len(own), 2), np.nan), max(cuts.alike / size, 1)
    if seen.any():
        start[seen] = lines.follow_line(own[seen, ON], (nulls, least), noise[seen], alike)
    fitted = lines.fit_lines(own[:, ON], start, noise, lines.DETECTED)
    errors = lines.line_errors(fitted, nulls[None])
    smear = 0.0 if size == 1 else np.nan_to_num(fit_trend(along, fitted[:, 0], errors[:, 0]).slope)
    line = _in_kms(cube, fitted, errors, smear * size * cuts.length)
    left, right = (
        lines.fit_lines(own[:, side], fitted[:, :2], noise, _FLANK) for side in (LEFT, RIGHT)
    )
    per_pixel = np.mean(np.diff(cube.velocities)) / (2 * OFFSETS[LEFT] * cuts.width)
    doubt = np.hypot(left[:, 1] / left[:, 3], right[:, 1] / right[:, 3]) * math.sqrt(2)
    across = np.array([(left[:, 0] - right[:, 0]) * per_pixel, doubt * abs(per_pixel)])
    return Run(along, line, across, max(BEAMS_PER_VALUE / size, 1))


def _dilution(crest: Crest, beams: tuple[float, float]) -> float:
    """Return the square of the line's beam over the filament's own width, as for Gaussians."""
    return beams[1] ** 2 / max(crest.width**2 - beams[0] ** 2, beams[0] ** 2)


def cube_runs(
    cube: Cube,
    crests: Sequence[Crest],
    others: Sequence[Crest],
    grid: Grid,
    beams: tuple[float, float],
) -> list[Run]:
    """Return each crest's own line. `beams` are the map's and the cube's, in pixels of `grid`."""
    if not crests:
        return []
    cuts = [Cuts.of(c, max(beams), beams) for c in crests]
    points = [each.points(beams[1]) for each in cuts]
    flat = on_other(np.concatenate([xy.reshape(-1, 2) for xy in points]), grid, cube.grid)
    moved = np.split(flat, np.cumsum([xy.size // 2 for xy in points])[:-1])
    tree, runs = KDTree(np.concatenate([c.xy for c in others])), []
    labels, widths = np.repeat(
        [(c.label, c.width) for c in others], [len(c.xy) for c in others], 0
    ).T
    for crest, each, xy, there in zip(crests, cuts, points, moved, strict=True):
        away, nearest = tree.query(xy[:, OFF_LEFT:].mean(2))
        clear = (labels[nearest] == crest.label) | (away > _CLEAR * widths[nearest])
        strips = mean_spectra(cube, there.reshape(xy.shape))
        own, nulls, both = less_the_cloud(strips, clear), _nulls(strips), clear.all(1)
        nulls[~both & (both.sum() > 2)] = np.nan
        tried, shares = [], [0.0]
        for size in (size for size in _BINS if shares[-1] < _ENOUGH):
            tried.append(_run(cube, each, own, nulls, size))
            shares.append(np.isfinite(tried[-1].line[0]).mean())
        run = tried[int(np.argmax(np.array(shares[1:]) >= _ENOUGH * max(shares)))]
        runs.append(replace(run, dilution=_dilution(crest, beams)))
    return runs


def cube_cores(cube: Cube, cores: np.ndarray, grid: Grid, beams: tuple[float, float]) -> Values:
    """Return the `LINE` of `cores`: rows of x, y, FWHM, and any direction of a filament there.

    The gas beside a core is taken along its filament, or else on four sides.
    """
    found = np.full((len(LINE), len(cores)), np.nan)
    ways = np.exp(1j * np.nan_to_num(cores[:, 3]))[:, None] * (1j, 1)  # the strips lie across these
    model = Cuts(np.zeros((1, 2)), np.array([[1.0, 0.0]]), np.zeros(1), 0.5, 1.0).points(1 / 3)[0]
    offsets = np.multiply.outer(ways * observed_width(cores[:, [2]], *beams), model @ (1, 1j))
    xy = on_other(cores[:, None, None, None, :2] + offsets[..., None].view(float), grid, cube.grid)
    for start in range(0, len(cores), _CORES_AT_ONCE):
        part = slice(start, start + _CORES_AT_ONCE)
        strips = mean_spectra(cube, xy[part])
        clear = np.ones((len(strips), 2), bool)
        first, second = (less_the_cloud(strips[:, way], clear)[:, ON] for way in (0, 1))
        own = np.where(np.isfinite(cores[part, 3:]) | np.isnan(second), first, (first + second) / 2)
        noise, own = lines.channel_noise(own), np.nan_to_num(own)
        fitted = lines.fit_lines(own, lines.strongest_lines(own), noise, lines.DETECTED)
        found[:, part] = _in_kms(
            cube, fitted, lines.line_errors(fitted, np.nan_to_num(_nulls(strips)))
        )
    return dict(zip(LINE, found, strict=True))


def map_lines(images: Images, xy: np.ndarray, grid: Grid) -> Values:
    """Return the `LINE` that fitted maps have at positions of `grid`."""
    found = images.at(xy, grid)
    return {name: found.get(name, np.full(xy.shape[:-1], np.nan)) for name in LINE}


def map_runs(
    images: Images, crests: Sequence[Crest], grid: Grid, beams: tuple[float, float]
) -> list[Run]:
    """Return what fitted maps have along each crest and on its flanks, at each of its points."""
    if not crests:
        return []
    spans = [OFFSETS[LEFT] * observed_width(crest.width, *beams) for crest in crests]
    steps = [
        span * left_of(tangents(c.xy, c.closed)) for c, span in zip(crests, spans, strict=True)
    ]
    xy, step = np.concatenate([c.xy for c in crests]), np.concatenate(steps)
    found = np.array(list(map_lines(images, np.array([xy, xy + step, xy - step]), grid).values()))
    parts, runs = np.split(found, np.cumsum([len(c.xy) for c in crests])[:-1], axis=2), []
    for crest, span, part in zip(crests, spans, parts, strict=True):
        across = np.array([part[0, LEFT] - part[0, RIGHT], np.hypot(*part[1, LEFT:])]) / (2 * span)
        shared = BEAMS_PER_VALUE * beams[1], _dilution(crest, beams)
        runs.append(Run(arc_length(crest.xy), part[:, ON], across, *shared))
    return runs
