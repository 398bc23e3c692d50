"""The Plummer cylinders that fit a profile, with their posterior probabilities.

A cylinder of density ``(1 + (r / flat_radius)**2) ** (-index / 2)`` has the column density
``(1 + (x / flat_radius)**2) ** ((1 - index) / 2)``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import special

from filutils.maps.model import FWHM_PER_SIGMA

# The prior is Student's t of 4 degrees of freedom in ln(index - 1), with this median index and this
# scale: two thirds lie from 2.2 to 5, and a clear profile can have any. It is flat in 1 / FWHM.
_PRIOR = (3.2, 0.55)
_BOUNDS = np.log(
    [[0.1, 3.0], [0.15, 50.0]]
)  # of the FWHM in the cuts' widths, and of (index - 1) / 2
_GRID = np.array(np.meshgrid(*[np.linspace(0, 1, 15)] * 2)).reshape(2, -1)
_ZOOMS = 3
_FINE = 1 / 16  # widths between the radii over which the beam is summed
_SUM = np.polynomial.legendre.leggauss(10)


def flat_radius(fwhm: Any, index: Any) -> Any:
    """Return the flat radius of the cylinder whose column density has this FWHM, in its unit."""
    return fwhm / 2 / np.sqrt(2 ** (2 / (index - 1)) - 1)


def column(x: Any, flat: Any, index: Any) -> Any:
    """Return the column density at the distance `x` from the axis, over that on the axis."""
    return np.exp((1 - index) / 2 * np.log1p((x / flat) ** 2))


def _columns(radii: np.ndarray, flat: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Return a row of `column` for each cylinder. Single precision is several times as fast."""
    x, flat, index = (
        values.astype(np.float32) for values in (radii, flat[:, None], index[:, None])
    )
    power = (1 - index) / 2 * np.log(1 + (x / flat) ** 2)
    return np.exp(np.maximum(power, -30)).astype(float)


def area(radius: float, flat: Any, index: Any) -> Any:
    """Return the integral of `column` from ``-radius`` to `radius`."""
    # With x = flat * sinh(t). The closed form, hyp2f1, overflows at some even indices.
    span = np.arcsinh(radius / np.asarray(flat))
    t = span[..., None] * (_SUM[0] + 1) / 2
    return flat * span * (np.cosh(t) ** (2 - np.asarray(index)[..., None]) * _SUM[1]).sum(-1)


def central_density(amplitude: Any, flat: Any, index: Any) -> Any:
    """Return the density on the axis of a cylinder in the sky's plane, from its column density."""
    return amplitude / (flat * special.beta(0.5, (index - 1) / 2))


@lru_cache(maxsize=16)
def nodes(reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the radii up to `reach` at which cylinders are worked out, and a matrix.

    That interpolates them to every `_FINE` step. They lie further apart where profiles are smooth.
    """
    steps = np.arange(round(reach / _FINE) + 1)
    knots = np.unique(
        np.rint(np.geomspace(12, steps[-1] + 12, round(11 * math.log(steps[-1] / 12 + 1)))) - 12
    )
    knots = np.union1d(knots, steps[:12])
    # Lagrange's cubic through the four nearest: scipy.interpolate is slow to import.
    four = (np.searchsorted(knots, steps) - 2).clip(0, len(knots) - 4)[:, None] + np.arange(4)
    matrix = np.zeros((len(steps), len(knots)))
    for k in range(4):
        own, others = knots[four[:, [k]]], knots[np.delete(four, k, axis=1)]
        matrix[steps, four[:, k]] = np.prod((steps[:, None] - others) / (own - others), axis=1)
    return knots * _FINE, matrix


def blurring(x: np.ndarray, reach: int, beam: float) -> np.ndarray:
    """Return the matrix that takes a profile at the `nodes` to how `beam` shows it at `x`."""
    sigma, fine = max(beam / FWHM_PER_SIGMA, 0.4 * _FINE) / _FINE, nodes(reach)[1]
    centres = np.minimum(abs(x) / _FINE, len(fine) - 1)[:, None]
    near = np.rint(centres).astype(int) + np.arange(-int(4 * sigma) - 1, int(4 * sigma) + 2)
    weights = np.exp(-0.5 * ((near - centres) / sigma) ** 2)
    cells = np.minimum(abs(near), len(fine) - 1) + len(fine) * np.arange(len(x))[:, None]
    matrix = np.bincount(
        cells.ravel(), (weights / weights.sum(1, keepdims=True)).ravel(), len(x) * len(fine)
    )
    return matrix.reshape(len(x), -1) @ fine


@dataclass(frozen=True, eq=False)
class Cylinders:
    """Plummer cylinders on a grid of `fwhm` and `index`, and the posterior `weight` of each.

    `amplitude` is the best for each, and `doubt` the relative error of the likeliest one's.
    `variance` is that of the data, in the unit in which they were whitened.
    """

    fwhm: np.ndarray
    index: np.ndarray
    amplitude: np.ndarray
    weight: np.ndarray
    doubt: float
    variance: float

    @classmethod
    def fit(
        cls, radii: np.ndarray, design: np.ndarray, data: np.ndarray, count: float
    ) -> Cylinders:
        """Fit ``design @ column(radii)`` to whitened `data`, which hold `count` independent values.

        Their variance is unknown, so the likelihood is the sum of squares to the power
        ``-count / 2``. The grid closes in on the posterior, however narrow that is.
        """
        bounds, total = _BOUNDS, data @ data + 1e-30
        for _ in range(_ZOOMS):
            logs = bounds[:, :1] + (span := bounds[:, 1:] - bounds[:, :1]) * _GRID
            fwhm, index = np.exp(logs[0]), 2 * np.exp(logs[1]) + 1
            models = _columns(radii, flat_radius(fwhm, index), index) @ design.T
            norm, overlap = (models**2).sum(1) + 1e-30, np.maximum(models @ data, 0)
            squares = np.maximum(total - overlap**2 / norm, 1e-12 * total)
            unusual = np.log((index - 1) / (_PRIOR[0] - 1)) / _PRIOR[1]
            score = -count / 2 * np.log(squares) - 2.5 * np.log1p(unusual**2 / 4) - logs[0]
            weight = np.exp(score - score.max())
            likely, cell = logs[:, weight > 1e-3], 1.5 * span * _GRID[0, 1]
            closer = np.column_stack([likely.min(1), likely.max(1)]) + cell * [-1, 1]
            closer = closer.clip(_BOUNDS[:, :1], _BOUNDS[:, 1:])
            if (np.diff(closer) > 0.6 * span).all():
                break
            bounds = closer
        weight /= weight.sum()
        variance = weight @ squares / count
        doubt = math.sqrt(variance / (weight @ (overlap**2 / norm) + 1e-30))
        return cls(fwhm, index, overlap / norm, weight, doubt, variance)

    @cached_property
    def flat_radius(self) -> np.ndarray:
        """That of each cylinder."""
        return flat_radius(self.fwhm, self.index)

    def profiles(self, radii: np.ndarray) -> np.ndarray:
        """Return each cylinder's column density at `radii`."""
        return self.amplitude[:, None] * _columns(radii, self.flat_radius, self.index)

    def estimate(self, values: np.ndarray) -> tuple[float, float]:
        """Return the posterior's geometric mean of positive `values`, and its relative error."""
        weight = self.weight * (values > 0)
        if not (total := weight.sum()) > 0:
            return 0.0, 1.0
        logs = np.log(np.maximum(values, 1e-300))
        mean = weight @ logs / total
        return total * math.exp(mean), math.sqrt(weight @ (logs - mean) ** 2 / total)
