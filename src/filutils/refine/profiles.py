"""The family of radial profiles, and choosing among them against a correlated background."""

from __future__ import annotations

from functools import cache

import numpy as np

from filutils.refine.ribbon import RADII
from filutils.runtime import kernel

# Where a cut is sampled, in widths: evenly over the body, and ever more thinly in the wings.
_SIDE = np.concatenate([np.arange(1, 9) / 6, 4 / 3 * 1.33 ** np.arange(1, 15)])
OFFSETS = np.concatenate([-_SIDE[::-1], [0], _SIDE])
CENTRE = _SIDE.size
BODY = slice(CENTRE - 10, CENTRE + 11)  # out to 2.4 widths
GAPS = abs(OFFSETS[:, None] - OFFSETS)

_WIDTHS = 1.06 ** np.arange(-7, 8)
_WIDTH_SPREAD = 0.25  # of the logarithm, about the width that the search suggests
_INDICES = np.array([0.35, 0.42, 0.5, 0.6, 0.75, 1, 1.4, 2, 3, 6, 30])
_REACHES = np.array([3, 6, 12, 24, 48, 96])


def moffat(radius: np.ndarray, index: np.ndarray | float, reach: np.ndarray | float) -> np.ndarray:
    """Return Eq. 1 for a FWHM of 1, brought smoothly to zero at `reach`."""
    fade = np.sin(np.pi / 2 * np.clip(1.5 - 1.5 * radius / reach, 0, 1)) ** 2
    return (1 + (2 ** (1 / index) - 1) * 4 * radius**2) ** -index * fade


def _departures(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the covariance of a true profile's smooth, symmetric departures from the formula."""
    a, b = first[:, None], second
    alike = np.exp(-0.5 * ((a - b) / 0.3) ** 2) + np.exp(-0.5 * ((a + b) / 0.3) ** 2)
    return alike * np.exp(-0.5 * (a**2 + b**2) / 0.9**2)


_NEAR = int(np.searchsorted(RADII, 4))
_DEPARTURES, _DEPARTURES_FINE = _departures(OFFSETS, OFFSETS), _departures(RADII[:_NEAR], OFFSETS)
START = moffat(RADII, 1.5, 4)


@cache
def _family() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the profiles at `OFFSETS` for each width and at `RADII` for one, and their costs."""
    index, reach = _INDICES[:, None, None], _REACHES[:, None]
    sampled = moffat(abs(OFFSETS) / _WIDTHS[:, None, None, None], index, reach)
    # Wings that the data do not ask for would dig a bowl, so short and steep ones cost least.
    cost = 1.0 * np.log2(_REACHES / 3) + 0.5 * (np.log(_INDICES[:, None] / 2) / 1.0) ** 2
    fine = moffat(RADII, index, reach).reshape(-1, RADII.size)
    return np.ascontiguousarray(sampled.reshape(-1, OFFSETS.size).T), fine, cost.ravel()


@kernel
def _matches(factor: np.ndarray, mean: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """Return the log-likelihood of each column of `sampled`, given a covariance's Cholesky factor.

    A matrix product would wake the BLAS threads, which costs more than the sum on a busy machine.
    """
    size, count = sampled.shape
    white, data = np.empty((size, count)), np.empty(size)
    match, norm = np.zeros(count), np.zeros(count)
    for i in range(size):
        row, given, data[i] = white[i], sampled[i], mean[i]
        for n in range(count):
            row[n] = given[n]
        for j in range(i):
            weight, earlier = factor[i, j], white[j]
            data[i] -= weight * data[j]
            for n in range(count):
                row[n] -= weight * earlier[n]
        scale = 1 / factor[i, i]
        data[i] *= scale
        for n in range(count):
            row[n] *= scale
            match[n] += row[n] * data[i]
            norm[n] += row[n] * row[n]
    for n in range(count):
        match[n] = max(match[n], 0.0) ** 2 / (2 * norm[n])
    return match


def best_profile(
    mean: np.ndarray,
    covariance: np.ndarray,
    doubt: float,
    narrowest: float,
    likely: float,
    length: float,
) -> tuple[np.ndarray, float]:
    """Return the likeliest profile for a mean cut at `OFFSETS`, and its width in the cut's.

    `doubt` is how far the true profile may lie from any of the family, in the unit of `mean`.
    `narrowest` is the least width allowed and `likely` the one expected, in the same unit as the
    filament's `length`.
    """
    sampled, fine, cost = _family()
    covariance = covariance + doubt**2 * _DEPARTURES
    evidence = (
        _matches(np.linalg.cholesky(covariance), mean, sampled).reshape(len(_WIDTHS), -1) - cost
    )
    evidence -= 0.5 * (np.log(_WIDTHS[:, None] / likely) / _WIDTH_SPREAD) ** 2
    evidence[min(narrowest, _WIDTHS[-1]) > _WIDTHS] = -np.inf
    # The far wings of a short filament cannot be told from a cloud around it.
    farthest = max(1.6 * length * min(length / 12, 1) ** 2, _REACHES[0])
    evidence[:, np.tile(_REACHES, len(_INDICES)) > farthest] = -np.inf
    chance = np.exp(evidence - evidence.max())
    chance /= chance.sum()
    stretch = float(np.exp(chance.sum(1) @ np.log(_WIDTHS)))
    profile = np.einsum("i,ij->j", chance.sum(0), fine)

    # Where the data are good enough, the profile departs from the formula to follow them.
    formula = np.interp(abs(OFFSETS) / stretch, RADII, profile)
    weighted = np.linalg.solve(covariance, np.column_stack([formula, mean]))
    height = weighted[:, 0] @ mean / (weighted[:, 0] @ formula)
    if height > 0:
        pull = (weighted[:, 1] / height - weighted[:, 0]) * doubt**2
        departure = np.interp(RADII * stretch, RADII[:_NEAR], _DEPARTURES_FINE @ pull, right=0)
        profile = np.maximum(profile + np.clip(departure, -0.3 * profile, 0.3 * profile), 0)
    # Leaving out the last thousandth spares drawing what cannot be seen.
    return np.maximum(profile / profile[0] - 0.001, 0) / 0.999, stretch


def is_step(mean: np.ndarray, profile: np.ndarray, stretch: float) -> bool:
    """Return whether a mean cut is far more like a step's shoulder than a ridge on a slope."""
    u = OFFSETS[BODY]
    steps = np.tanh((u - np.linspace(-1.5, 1.5, 16)[:, None, None]) / np.array([[0.3], [0.6], [1]]))
    rows = np.vstack([mean[BODY], np.interp(abs(u) / stretch, RADII, profile), *steps])
    rows -= rows.mean(1, keepdims=True) + np.outer(rows @ u, u) / (u @ u)
    explained = (rows[1:] @ rows[0]) ** 2 / (rows[1:] ** 2).sum(1)
    total = rows[0] @ rows[0]
    return bool(total - explained[1:].max() < 0.1 * (total - explained[0]))
