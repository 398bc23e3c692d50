"""The robust mean of cuts, its half-maximum width, and errors that allow for correlation."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from filutils.kernels import kernel
from filutils.maps.model import FWHM_PER_SIGMA
from filutils.measure.cuts import Cuts

SIDES = ("both", "left", "right")
_TRIM = 0.2  # share of the cuts left out at each extreme
_NOISE_LENGTH = 1.5  # noise that the beam has smoothed is independent every so many beams


@kernel
def _scatter(weights: np.ndarray, pull: np.ndarray, least: float, out: np.ndarray) -> None:
    """Find the variance of the mean of each row of ``weights @ pull``, a correlated series.

    The autocorrelation is summed up to its first zero, and taken to span at least `least` items.
    """
    count = pull.shape[1]
    for row in range(len(weights)):
        series = np.zeros(count)
        for k in range(len(pull)):
            if weights[row, k] != 0:
                for i in range(count):
                    series[i] += weights[row, k] * pull[k, i]
        power, span, lag = 0.0, 1.0, 1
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
        out[row] = power / count / max(count / max(span, least) - 1, 1.0)


@kernel
def _noise(weights: np.ndarray, correlation: np.ndarray, out: np.ndarray) -> None:
    """Find the variance of weighted sums of unit noise, given its correlation at each gap."""
    for row in range(len(weights)):
        out[row] = 0.0
        for j in range(len(correlation)):
            if weights[row, j] != 0:
                for k in range(len(correlation)):
                    out[row] += weights[row, j] * weights[row, k] * correlation[abs(j - k)]


def _running_mean(values: np.ndarray, size: float) -> np.ndarray:
    """Return the mean of the finite values among `size` rows; NaN where there is none."""
    seen, rows = np.isfinite(values), 2 * int(size / 2) + 1
    total = ndimage.uniform_filter1d(np.where(seen, values, 0), rows, axis=0, mode="constant")
    count = ndimage.uniform_filter1d(seen, rows, axis=0, output=float, mode="constant")
    return total / np.where(count > 0.5 / rows, count, np.nan)


def half_radius(profiles: np.ndarray) -> np.ndarray:
    """Return the fractional column where each row first falls to half of its first value.

    It is NaN where the row ends before that, or does not start above 0.
    """
    half, rows = profiles[:, 0] / 2, np.arange(len(profiles))
    stop = np.argmin(profiles > half[:, None], axis=1)
    inner, outer = profiles[rows, stop - 1], profiles[rows, stop]
    return stop - (half - outer) / np.where(stop > 0, inner - outer, np.nan)


def local_widths(cuts: Cuts) -> np.ndarray:
    """Return the FWHM at each cut in pixels, from the cuts within one width of it."""
    middle = len(cuts.offsets) // 2
    mean = _running_mean(cuts.values, 2 * cuts.width / cuts.spacing)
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
        values = cuts.values / scale[:, None]
        seen = np.isfinite(values)
        count = seen.sum(0)
        # The last few cuts that reach far out say little about the whole filament.
        self.count = np.where(count >= 0.1 * count[self.middle], count, 0)
        ordered, columns = np.sort(values, axis=0), np.arange(values.shape[1])
        trim = (_TRIM * count).astype(int)
        kept = np.where(self.count > 0, count - 2 * trim, np.nan)
        low, high = ordered[trim, columns], ordered[count - trim - 1, columns]
        clipped = np.where(seen, np.minimum(np.maximum(values, low), high), 0)
        total = clipped.sum(0)
        self.mean = (total - trim * (low + high)) / kept
        # How each cut pulls a trimmed mean (Tukey and McLaughlin), in units that square safely.
        self._unit = float(abs(clipped).max()) or 1.0
        pull = (clipped - total / np.maximum(count, 1)) * (len(values) / self._unit / kept)
        # Each cut also pulls the brightness that all were scaled to.
        lift = (scale - 1) * seen[:, self.middle] * (len(values) / max(count[self.middle], 1))
        pull = np.where(seen, pull, 0) + lift[:, None] * (self.mean / self._unit)
        self._pull = np.where(self.count > 0, pull, 0).T.copy()

    def _scale(self) -> np.ndarray:
        crest = self.cuts.values[:, self.middle]
        seen = np.isfinite(crest)
        if not crest[seen].sum() > 0:
            return np.ones(len(crest))
        level = _running_mean(crest, 2 * self.cuts.width / self.cuts.spacing)
        scale = np.fmax(level / crest[seen].mean(), 0.4)  # faint cuts would be all noise
        return scale / scale[seen].mean()

    def fold(self, side: str) -> np.ndarray:
        """Return the weights, one row per radius, that make the profile of `side`."""
        rows = np.arange(len(self.radii))
        weights = np.zeros((len(rows), len(self.mean)))
        for name, columns in (("left", self.middle - rows), ("right", self.middle + rows)):
            if side in (name, "both"):
                weights[rows, columns] = self.count[columns]
        return weights / np.maximum(weights.sum(1), 1)[:, None]

    def value(self, weights: np.ndarray) -> np.ndarray:
        """Return the weighted sums of the mean profile; NaN for a row without weights."""
        total = weights @ np.where(self.count > 0, self.mean, 0)
        return np.where(weights.any(1), total, np.nan)

    def error(self, weights: np.ndarray) -> np.ndarray:
        """Return the standard errors of `value`: from the cuts' scatter, or the noise if larger."""
        cuts = self.cuts
        least = max(_NOISE_LENGTH * cuts.beam / cuts.spacing, 1.0)
        scatter, noise = np.empty((2, len(weights)))
        _scatter(np.ascontiguousarray(weights), self._pull, least, scatter)
        gaps = (cuts.offsets - cuts.offsets[0]) * (FWHM_PER_SIGMA / 2 / cuts.beam)
        per_beam = np.divide(weights, np.sqrt(np.maximum(self.count / least, 1)), order="C")
        _noise(per_beam, np.exp(-np.minimum(gaps * gaps, 50)), noise)
        error = np.fmax(self._unit * np.sqrt(scatter), cuts.rms * np.sqrt(abs(noise)))
        return np.where(weights.any(1), error, np.nan)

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
