"""The family of radial profiles, and choosing among them against a correlated background."""

from __future__ import annotations

from functools import cache

import numpy as np

from filutils.refine.ribbon import RADII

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


START = moffat(RADII, 1.5, 4)


@cache
def _family() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the profiles at `OFFSETS` for each width and at `RADII` for one, and their costs."""
    index, reach = _INDICES[:, None, None], _REACHES[:, None]
    sampled = moffat(abs(OFFSETS) / _WIDTHS[:, None, None, None], index, reach)
    # Wings that the data do not ask for would dig a bowl, so short and steep ones cost least.
    cost = 1.0 * np.log2(_REACHES / 3) + 0.5 * (np.log(_INDICES[:, None] / 2) / 1.0) ** 2
    fine = moffat(RADII, index, reach).reshape(-1, RADII.size)
    return sampled.reshape(-1, OFFSETS.size), fine, cost.ravel()


def best_profile(
    mean: np.ndarray, covariance: np.ndarray, narrowest: float, likely: float
) -> tuple[np.ndarray, float]:
    """Return the likeliest profile for a mean cut at `OFFSETS`, and its width in the cut's.

    `narrowest` is the least width allowed and `likely` the one expected, in the same unit.
    """
    sampled, fine, cost = _family()
    weighted = sampled @ np.linalg.inv(covariance)
    norm = np.einsum("ij,ij->i", weighted, sampled)
    evidence = (np.maximum(weighted @ mean, 0) ** 2 / (2 * norm)).reshape(len(_WIDTHS), -1) - cost
    evidence -= 0.5 * (np.log(_WIDTHS[:, None] / likely) / _WIDTH_SPREAD) ** 2
    evidence[min(narrowest, _WIDTHS[-1]) > _WIDTHS] = -np.inf
    chance = np.exp(evidence - evidence.max())
    chance /= chance.sum()
    profile = chance.sum(0) @ fine
    profile = np.maximum(profile - 0.001, 0) / 0.999  # spares drawing what cannot be seen
    return profile, float(np.exp(chance.sum(1) @ np.log(_WIDTHS)))
