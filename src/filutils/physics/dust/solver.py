"""Least-squares fits of a modified blackbody to many spectra at once, and their errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from filutils.physics.dust.emission import emissivity, steepness
from filutils.runtime.kernels import inner, kernel
from filutils.runtime.threads import in_parts
from filutils.settings import Settings

COLDEST, HOTTEST = 4.0, 150.0  # K
#: The greatest error of the temperature, as a share of it, that counts as a measurement.
LOOSEST = 0.3
_STRIDE = 32  # steps of the table between the temperatures that are tried first
_LOG_T = np.linspace(np.log(COLDEST), np.log(HOTTEST), 24 * _STRIDE + 1)
# In the logarithm: too weak to bias a fit, and enough to hold one that is all noise.
_PRIOR = 0.5


@inner
def _misfit(values: np.ndarray, weights: np.ndarray, shapes: np.ndarray, step: int) -> float:
    """Return chi squared for the best amplitude above 0, less a constant."""
    match, norm = 0.0, 0.0
    for band in range(len(values)):
        match += weights[band] * shapes[step, band] * values[band]
        norm += weights[band] * shapes[step, band] ** 2
    return -(max(match, 0.0) ** 2) / norm


@kernel
def _search(
    start: int,
    stop: int,
    values: np.ndarray,
    weights: np.ndarray,
    shapes: np.ndarray,
    expected: np.ndarray,
    stiffness: float,
    out: np.ndarray,
) -> None:
    """Find the best row of `shapes` for each spectrum, by halving steps and then a parabola."""
    last = len(shapes) - 1
    y, w = np.empty(len(values)), np.empty(len(values))
    for n in range(start, stop):
        for band in range(len(y)):
            y[band], w[band] = values[band, n], weights[band, n]
        best, least = 0, np.inf
        for step in range(0, last + 1, _STRIDE):
            cost = _misfit(y, w, shapes, step) + stiffness * (step - expected[n]) ** 2
            if cost < least:
                best, least = step, cost
        reach, shift = _STRIDE // 2, 0.0
        while reach:
            low, high = max(best - reach, 0), min(best + reach, last)
            below = _misfit(y, w, shapes, low) + stiffness * (low - expected[n]) ** 2
            above = _misfit(y, w, shapes, high) + stiffness * (high - expected[n]) ** 2
            if min(below, above) < least:
                best, least = (low, below) if below < above else (high, above)
                continue
            if reach == 1 and high - low == 2 and below + above > 2 * least:
                shift = (below - above) / (2 * (below + above - 2 * least))
            reach //= 2
        out[n] = best + shift


@dataclass(frozen=True, eq=False)
class Fit:
    """The `amount` of matter, in g/cm2 for values in MJy/sr, and the temperature of each spectrum.

    `by_amount` and `by_kelvin` have a row per band: how each changes with that band's value.
    """

    amount: np.ndarray
    kelvin: np.ndarray
    chi2: np.ndarray
    by_amount: np.ndarray
    by_kelvin: np.ndarray

    def errors(self, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors of the amount and the temperature, for independent bands."""
        amount, kelvin = (
            np.sqrt((x**2 * variances).sum(0)) for x in (self.by_amount, self.by_kelvin)
        )
        return amount, kelvin

    def constrained(self, variances: np.ndarray) -> np.ndarray:
        """Return which fits have found matter, at a temperature that the data fix."""
        inside = (self.kelvin > 1.01 * COLDEST) & (self.kelvin < HOTTEST / 1.01)
        return inside & (self.amount > 0) & (self.errors(variances)[1] < LOOSEST * self.kelvin)


def _tabulated(table: np.ndarray, steps: np.ndarray, dtype: np.dtype) -> np.ndarray:
    below = np.clip(steps.astype(np.intp), 0, len(table) - 2)
    part, table = (steps - below).astype(dtype), table.T.astype(dtype)
    return table.take(below, 1) + part * np.diff(table).take(below, 1)


def solve(
    microns: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    settings: Settings,
    near: np.ndarray | None = None,
) -> Fit:
    """Fit finite `values`, of shape (bands, n), with `weights` that are 0 where a band is missing.

    The fits stay `near` given temperatures as far as the data leave them free.
    """
    kelvins, spacing = np.exp(_LOG_T)[:, None], _LOG_T[1] - _LOG_T[0]
    shapes, steps = emissivity(microns, kelvins, settings), np.empty(values.shape[1])
    values, weights = np.ascontiguousarray(values), np.ascontiguousarray(weights, values.dtype)
    pull = 0.0 if near is None else _PRIOR**-2
    expected = np.zeros(len(steps)) if near is None else (np.log(near) - _LOG_T[0]) / spacing
    arguments = values, weights, shapes, expected.astype(float), pull * spacing**2, steps
    in_parts(_search, len(steps), *arguments, least=4096)
    kelvin = np.exp(_LOG_T[0] + spacing * steps).astype(values.dtype)
    shape = np.exp(_tabulated(np.log(shapes), steps, values.dtype))
    power = _tabulated(steepness(microns, kelvins), steps, values.dtype)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        share = weights * shape**2
        total = share.sum(0)
        gain = weights * shape / total  # of the amount, at a fixed temperature
        amount, mean = (gain * values).sum(0), (share * power).sum(0) / total
        power -= mean
        by_log = amount * weights * shape * power / (amount**2 * (share * power**2).sum(0) + pull)
        chi2 = (weights * (values - amount * shape) ** 2).sum(0)
        return Fit(amount, kelvin, chi2, gain - amount * mean * by_log, kelvin * by_log)
