"""The robust mean of cuts, its half-maximum width, and errors that allow for correlation."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from filutils.physics.measure.cuts import Cuts, running_mean
from filutils.reading.maps.model import FWHM_PER_SIGMA
from filutils.runtime.kernels import inner, kernel

SIDES = ("both", "left", "right")
TRIM = 0.2  # share of the cuts left out at each extreme
FEWEST = 0.1  # share of the cuts that must reach an offset: the last few say little of the whole
_FAINTEST = 0.4  # the least that a cut is taken to have of the mean brightness, or it is all noise
NOISE_LENGTH = 1.5  # noise that the beam has smoothed is independent every so many beams


@inner
def _scatter(series: np.ndarray, least: float) -> float:
    """Return the variance of the mean of a correlated series.

    The autocorrelation is summed up to its first zero, and taken to span at least `least` items.
    """
    count, power, span, lag = len(series), 0.0, 1.0, 1
    for i in range(count):
        power += series[i] * series[i]
    while lag < count and power > 0:
        product = 0.0
        for i in range(count - lag):
            product += series[i] * series[i + lag]
        if product <= 0:
            break
        step = 1 + lag // 4
        span += 2 * step * product / power
        lag += step
    return power / count / max(count / max(span, least) - 1, 1.0)


@kernel
def _errors(
    weights: np.ndarray,
    pull: np.ndarray,
    unit: float,
    noise: np.ndarray,
    correlation: np.ndarray,
    least: float,
) -> np.ndarray:
    """Return the errors of weighted sums of a mean profile; NaN for a row without weights.

    `pull` is that of each cut on each offset, in `unit`. `noise` is each offset's, and has the
    `correlation` at each gap.
    """
    out, series = np.empty(len(weights)), np.empty(pull.shape[1])
    for row in range(len(weights)):
        own, variance, used = weights[row], 0.0, False
        for i in range(len(series)):
            series[i] = 0
        for j in range(len(own)):
            if own[j] == 0:
                continue
            used = True
            for i in range(len(series)):
                series[i] += own[j] * pull[j, i]
            for k in range(len(own)):
                variance += own[j] * own[k] * noise[j] * noise[k] * correlation[abs(j - k)]
        scatter = _scatter(series, least)
        out[row] = unit * math.sqrt(variance if variance > scatter else scatter) if used else np.nan
    return out


@kernel
def half_radius(profiles: np.ndarray) -> np.ndarray:
    """Return the fractional column where each row first falls to half of its first value.

    It is NaN where the row ends before that, or does not start above 0.
    """
    out = np.empty(len(profiles))
    for i in range(len(profiles)):
        row, half, stop = profiles[i], profiles[i, 0] / 2, 0
        while stop < len(row) and row[stop] > half:
            stop += 1
        falls = 0 < stop < len(row)
        out[i] = stop - (half - row[stop]) / (row[stop - 1] - row[stop]) if falls else np.nan
    return out


@kernel
def _trimmed(
    values: np.ndarray, ordered: np.ndarray, count: np.ndarray, lift: np.ndarray, unit: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the trimmed mean of each row of `values`, and how each item pulls it, in `unit`.

    `ordered` has each row's `count` finite values first; a count of 0 leaves the row out. The
    pull is that of Tukey and McLaughlin, with the `lift` that the item gives all means.
    """
    mean, pull = np.empty(len(values)), np.zeros(values.shape)
    for k in range(len(values)):
        mean[k], row, trim = np.nan, values[k], int(TRIM * count[k])
        if count[k] == 0:
            continue
        low, high, kept = ordered[k, trim], ordered[k, count[k] - trim - 1], count[k] - 2 * trim
        total = 0.0
        for i in range(trim, trim + kept):
            total += ordered[k, i]
        mean[k], centre = total / kept, (total + trim * (low + high)) / count[k]
        for i in range(len(row)):
            own = min(max(row[i], low), high) - centre if math.isfinite(row[i]) else 0.0
            pull[k, i] = (own * len(row) / kept + lift[i] * mean[k]) / unit
    return mean, pull


@lru_cache(maxsize=8)
def _folding(middle: int) -> np.ndarray:
    """Return which offsets belong to each radius, for each of `SIDES`."""
    right = np.eye(middle + 1, 2 * middle + 1, middle, bool)
    return np.array([right | right[:, ::-1], right[:, ::-1], right])


def local_widths(cuts: Cuts) -> np.ndarray:
    """Return the FWHM at each cut in pixels, from the cuts within one width of it."""
    middle = len(cuts.offsets) // 2
    mean = running_mean(cuts.values, int(cuts.width / cuts.spacing))
    left, right = mean[:, middle::-1], mean[:, middle:]
    both = (np.fmin(left, right) + np.fmax(left, right)) / 2  # either, if the other is blank
    widths = 2 * half_radius(both) * cuts.offsets[middle + 1]
    return np.where(np.isfinite(cuts.values[:, middle]), widths, np.nan)


class Stack:
    """The mean of cuts at each offset. Every result is a weighted sum of `mean`.

    Each cut is first scaled to the mean crest brightness, so that the profile keeps its shape
    where some cuts stop short. `count` is the number of cuts at each offset.
    """

    def __init__(self, cuts: Cuts) -> None:
        self.cuts = cuts
        self.middle = len(cuts.offsets) // 2
        self.radii = cuts.offsets[self.middle :]
        scale = self._scale()
        values = np.divide(cuts.values.T, scale, order="C")
        seen = np.isfinite(values)
        count = np.count_nonzero(seen, axis=1)
        self.count = count * (count >= FEWEST * count[self.middle])
        self._unit = float(np.fmax.reduce(abs(values), None, initial=0)) or 1.0  # squares safely
        # Each cut also pulls the brightness that all were scaled to.
        lift = (scale - 1) * seen[self.middle] * (len(scale) / max(count[self.middle], 1))
        self.mean, self._pull = _trimmed(values, np.sort(values), self.count, lift, self._unit)

    def _scale(self) -> np.ndarray:
        cuts = self.cuts
        crest = cuts.values[:, [self.middle]].copy()
        seen = np.isfinite(crest[:, 0])
        if not (total := crest[seen].sum()) > 0:
            return np.ones(len(crest))
        level, count = running_mean(crest, int(cuts.width / cuts.spacing)), np.count_nonzero(seen)
        scale = np.fmax(level[:, 0] * (count / total), _FAINTEST)
        return scale * (count / scale[seen].sum())

    def folds(self) -> np.ndarray:
        """Return the weights, one row per radius, that make the profile of each of `SIDES`."""
        weights = _folding(self.middle) * self.count.astype(float)
        return weights / np.maximum(weights.sum(2, keepdims=True), 1)

    def value(self, weights: np.ndarray) -> np.ndarray:
        """Return the weighted sums of the mean profile; NaN for a row without weights."""
        total = weights @ np.where(self.count > 0, self.mean, 0)
        return np.where(weights.any(1), total, np.nan)

    def error(self, weights: np.ndarray) -> np.ndarray:
        """Return the standard errors of `value`: from the cuts' scatter, or the noise if larger."""
        cuts = self.cuts
        least = max(NOISE_LENGTH * cuts.beam / cuts.spacing, 1.0)
        gaps = (cuts.offsets - cuts.offsets[0]) * (FWHM_PER_SIGMA / 2 / cuts.beam)
        noise = cuts.rms / self._unit / np.sqrt(np.maximum(self.count / least, 1))
        weights, correlation = np.ascontiguousarray(weights), np.exp(-np.minimum(gaps * gaps, 50))
        return _errors(weights, self._pull, self._unit, noise, correlation, least)

    def widths(self, profiles: np.ndarray) -> np.ndarray:
        """Return twice the radius at half maximum of each profile, in pixels."""
        return 2 * self.radii[1] * half_radius(profiles)

    def width_error(self, weights: np.ndarray) -> float:
        """Return the standard error of the width of the profile that `weights` make."""
        profile = self.value(weights)
        at = half_radius(profile[None])[0]
        if np.isnan(at):
            return np.nan
        inner = min(int(at), len(profile) - 2)
        part = at - inner
        excess = (1 - part) * weights[inner] + part * weights[inner + 1] - weights[0] / 2
        # Noise steepens the slope at a first crossing, so it is taken over a longer stretch.
        start = inner // 2
        slope = (profile[start] - profile[0] / 2) / (at - start)
        slope = min(slope, profile[inner] - profile[inner + 1])
        return float(2 * self.radii[1] * self.error(excess[None])[0] / slope)
