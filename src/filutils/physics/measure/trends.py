"""The mean and the slope of values along a crest, whose neighbours are not independent."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

#: Beams along a line to each independent value: the integral of the noise's correlation.
BEAMS_PER_VALUE = 1.5
_OUTLYING = 3.0  # deviations at which a value has half its weight


class Trend(NamedTuple):
    """The `value` at the place `at`, where it is best known, and the `slope`, with errors."""

    value: float = np.nan
    value_err: float = np.nan
    slope: float = np.nan
    slope_err: float = np.nan
    at: float = np.nan


def fit_trend(x: np.ndarray, y: np.ndarray, error: np.ndarray, alike: float = 1.0) -> Trend:
    """Fit a straight line to values in order along a crest, of which `alike` share their noise.

    Each variance is the value's own plus the scatter that those leave unexplained. Where the
    residuals of neighbours are correlated, fewer values count as independent.
    """
    known = np.isfinite(y + error)
    x, y, own = x[known], y[known], error[known] ** 2 + 1e-18
    if len(y) < max(3, 2 * alike):  # too few for a slope
        return (
            Trend(y.mean(), np.sqrt(own.mean() * min(alike / len(y), 1)), at=x.mean())
            if len(y)
            else Trend()
        )
    weight = np.ones(len(y))
    for _ in range(4):
        at, mean = weight @ x / weight.sum(), weight @ y / weight.sum()
        slope = (weight * (x - at)) @ y / (weight @ (x - at) ** 2)
        rest = y - mean - slope * (x - at)
        scatter = weight @ (rest**2 * len(y) / (len(y) - 2) - own) / weight.sum()
        variance = own + max(scatter, 0)
        weight = 1 / variance / (1 + (rest**2 / variance / _OUTLYING**2) ** 2)
    scaled = rest * np.sqrt(weight)
    # The second term makes up for what fitting a line takes from the correlation.
    lagged = min(scaled[1:] @ scaled[:-1] / (scaled @ scaled + 1e-30) + 2 / len(y), 0.98)
    shared = min(max(alike, (1 + lagged) / (1 - lagged)), len(y) / 2)
    errors = np.sqrt(shared / np.array([weight.sum(), weight @ (x - at) ** 2]))
    return Trend(mean, errors[0], slope, errors[1], at)
