"""Two means of the cuts across a filament, both taken of their slopes.

A mean of the values themselves jumps wherever a cut stops or enters another part of the cloud.
The slopes do not depend on a cut's level, and their running sum is the profile.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from filutils.engine.filaments.polyline import middle as median
from filutils.physics.measure.cuts import STEPS_PER_WIDTH, Cuts, running_mean
from filutils.physics.measure.stack import FEWEST, TRIM
from filutils.runtime.kernels import kernel

_OWN = 0.3  # share of a sample's variance that is its own residual, and not its surroundings'
_CALMEST = 0.03  # the least variance of a sample, over the median
_LOCAL = 0.75  # widths to either side within which that variance is taken
_EVEN = 3.0  # widths to either side within which the ridge's height is taken
_TURNS = 3


class Slopes(NamedTuple):
    """The rise of the map from each offset of the cuts to the next.

    Attributes
    ----------
    weighted, error : ndarray
        The mean with weights of one over the local variance, and its standard error if the cuts
        were independent. Cores, other filaments and rough cloud count for little in it.
    trimmed, scatter : ndarray
        The mean of the middle cuts, and their robust standard deviation. It is noisier, but does
        not prefer the calm, faint stretches of a filament.
    seen : ndarray of bool
        Where enough cuts reach. All else is 0 beyond.
    power : float
        That of the distance with which the variance of a single cut's residuals grows: 0 for
        noise, and about 1 for a cloud.
    unit : float
        That of the slopes, in the map's. It brings them near 1.
    """

    weighted: np.ndarray
    error: np.ndarray
    trimmed: np.ndarray
    scatter: np.ndarray
    seen: np.ndarray
    power: Any
    unit: Any


@kernel
def _of_middle(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean, sigma = np.zeros(len(ordered)), np.zeros(len(ordered))
    for k in range(len(ordered)):
        row, count = ordered[k], 0
        while count < len(row) and math.isfinite(row[count]):
            count += 1
        for i in range(count):  # the items at the limits count in part, so that nothing jumps
            weight = min(max(min(i + 1, count - i) - TRIM * count, 0), 1)
            mean[k] += weight * row[i] / (count * (1 - 2 * TRIM) if count > 1 else 1 - TRIM)
        if count:
            sigma[k] = (row[3 * count // 4] - row[count // 4]) / 1.349
    return mean, sigma


@kernel
def _weighted(
    slopes: np.ndarray, heights: np.ndarray, squares: np.ndarray, local: np.ndarray, least: float
) -> np.ndarray:
    """Return the weighted mean of each column for a height of 1, and its variance."""
    out = np.zeros((2, slopes.shape[1]))
    for k in range(slopes.shape[1]):
        total, norm, scatter, count = 0.0, 1e-30, 0.0, 1
        for i in range(len(slopes)):
            if math.isfinite(slopes[i, k]):
                weight = 1 / ((1 - _OWN) * local[k, i] + _OWN * squares[i, k] + least)
                total, norm = total + weight * slopes[i, k], norm + weight * heights[i, 0]
                scatter, count = scatter + weight * weight * squares[i, k], count + 1
        # Where few cuts reach, their scatter says less than the weights do.
        out[0, k], out[1, k] = total / norm, (scatter / norm + 1 / count) / norm
    return out


def trimmed_mean(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's trimmed mean, and the sigma that its quartiles stand for."""
    ordered = np.array(values.T, order="C")
    ordered.sort()
    return _of_middle(ordered)


def _heights(slopes: np.ndarray, mean: np.ndarray, reach: int) -> np.ndarray:
    """Return a column of how high the ridge is at each cut, over its trimmed mean."""
    body = slice(len(mean) // 2 - STEPS_PER_WIDTH // 2, len(mean) // 2 + STEPS_PER_WIDTH // 2)
    ridge = (mean - mean[::-1])[body]
    heights = running_mean((slopes[:, body] * ridge).sum(1, keepdims=True), reach)
    heights = np.fmin(np.fmax(heights / (ridge @ mean[body] + 1e-30), 0.2), 5)
    return heights / trimmed_mean(heights)[0]


def _power(cuts: Cuts, residuals: np.ndarray) -> float:
    """Return the power of the residuals' structure function, from 1.5 beams to 4 times that."""
    near = min(math.ceil(1.5 * STEPS_PER_WIDTH * cuts.beam / cuts.width), 2 * STEPS_PER_WIDTH)
    lost, rest = np.cumsum(np.isnan(residuals), axis=1), np.nancumsum(residuals, axis=1)
    sizes = [
        median(np.append(abs(rest[:, lag:] - rest[:, :-lag])[lost[:, lag:] == lost[:, :-lag]], 0))
        for lag in (near, 4 * near)
    ]
    return math.log2((sizes[1] + 1e-3) / (sizes[0] + 1e-3))


def mean_slopes(cuts: Cuts) -> Slopes | None:
    """Return the slopes of cuts, or None if they hold too little."""
    slopes, middle = np.diff(cuts.values), len(cuts.offsets) // 2
    unit = float(np.fmax.reduce(abs(slopes), None, initial=0))
    known, along = np.isfinite(slopes), cuts.width / cuts.spacing
    count = known.sum(0)
    seen, crossed = count > FEWEST * count[middle], known[:, middle - 1] & known[:, middle]
    if not (unit > 0 and crossed.any() and seen.sum() >= STEPS_PER_WIDTH // 2):
        return None
    slopes /= unit
    robust = list(trimmed_mean(slopes))
    mean = robust[0]
    heights, across = _heights(slopes, mean, int(_EVEN * along)), int(_LOCAL * STEPS_PER_WIDTH)
    for _ in range(_TURNS):
        squares = (slopes - heights * mean) ** 2
        local = running_mean(running_mean(squares, int(_LOCAL * along)).T.copy(), across)
        least = _CALMEST * median(local[known.T][::7]) + 1e-12
        mean, variance = _weighted(slopes, heights, squares, local, least)
    variance = running_mean(np.where(seen, variance, np.nan)[:, None], across)[:, 0]
    mean, error, *robust = np.where(seen, [mean, np.sqrt(abs(variance)), *robust], 0)
    power = _power(cuts, slopes[::3] - heights[::3] * mean)
    return Slopes(mean, error, robust[0], robust[1], seen, power, unit)
