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

from filutils.reading.maps.model import FWHM_PER_SIGMA

# The prior is Student's t of 4 degrees of freedom in ln(index - 1), with this median index and this
# scale: two thirds lie from 1.9 to 5, and a clear profile can have any. It is flat in 1 / FWHM.
_PRIOR = (2.9, 0.7)
# Of the FWHM in the cuts' widths, and of (index - 1) / 2.
_BOUNDS = np.log([[0.1, 3.0], [0.15, 50.0]])
_GRID = np.array(np.meshgrid(*[np.linspace(0, 1, 15)] * 2)).reshape(2, -1)
_ZOOMS = 3
FINE = 1 / 16  # widths between the radii over which the beam is summed
PARAMETERS = ("fwhm_deconvolved", "flat_radius", "index", "amplitude", "central_density")
_SUM = np.polynomial.legendre.leggauss(10)


def flat_radius(fwhm: Any, index: Any) -> Any:
    """Return the flat radius of the cylinder whose column density has this FWHM, in its unit."""
    return fwhm / 2 / np.sqrt(2 ** (2 / (index - 1)) - 1)


def column(x: Any, flat: Any, index: Any) -> Any:
    """Return the column density at the distance `x` from the axis, over that on the axis."""
    return np.exp((1 - index) / 2 * np.log1p((x / flat) ** 2))


def _columns(radii: np.ndarray, flat: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Return a row of `column` for each cylinder. Single precision is several times as fast."""
    power = np.multiply(radii**2, flat[..., None] ** -2, dtype=np.float32)
    np.log(np.add(power, 1, out=power), out=power)
    power *= ((1 - index[..., None]) / 2).astype(np.float32)
    return np.exp(np.maximum(power, -30, out=power), out=power).astype(float)


def area(radius: Any, flat: Any, index: Any) -> Any:
    """Return the integral of `column` from ``-radius`` to `radius`."""
    # With x = flat * sinh(t). The closed form, hyp2f1, overflows at some even indices.
    span = np.arcsinh(radius / np.asarray(flat))
    t = span[..., None] * (_SUM[0] + 1) / 2
    return flat * span * (np.exp(np.log(np.cosh(t)) * (2 - np.asarray(index)[..., None])) @ _SUM[1])


def central_density(amplitude: Any, flat: Any, index: Any) -> Any:
    """Return the density on the axis of a cylinder in the sky's plane, from its column density."""
    return amplitude / (flat * special.beta(0.5, (index - 1) / 2))


@lru_cache(maxsize=16)
def nodes(reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the radii up to `reach` at which cylinders are worked out, and a matrix.

    That interpolates them to every `FINE` step. They lie further apart where profiles are smooth.
    """
    steps = np.arange(round(reach / FINE) + 1)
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
    return knots * FINE, matrix


def blurring(reach: int, beams: np.ndarray) -> np.ndarray:
    """Return each beam's matrix from a profile at the `nodes` to its image at `FINE` steps."""
    sigma, fine = np.maximum(beams / FWHM_PER_SIGMA / FINE, 0.4), nodes(reach)[1]
    lags = np.arange(-int(4 * sigma.max()) - 1, int(4 * sigma.max()) + 2)
    weights = np.exp(-0.5 * (lags / sigma) ** 2) * (abs(lags) <= 4 * sigma + 1)
    shifted = fine[np.minimum(abs(np.arange(len(fine)) + lags[:, None]), len(fine) - 1)]
    return np.tensordot(weights / weights.sum(1, keepdims=True), shifted, 1)


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return a column with the sum of products of each row."""
    return np.einsum("...i,...i", first, second)[..., None]


@dataclass(frozen=True, eq=False)
class Cylinders:
    """Plummer cylinders on a grid of `fwhm` and `index`, and the posterior `weight` of each.

    All have a row for each filament. `amplitude` is the best for each cylinder, and `doubt` the
    relative error of the likeliest one's. `variance` is that of the whitened data.
    """

    fwhm: np.ndarray
    index: np.ndarray
    amplitude: np.ndarray
    weight: np.ndarray
    doubt: np.ndarray
    variance: np.ndarray

    @classmethod
    def fit(cls, radii: np.ndarray, normal: np.ndarray, count: np.ndarray) -> Cylinders:
        """Fit ``design @ column(radii)`` to data that hold `count` independent values.

        `normal` has each filament's ``A.T @ inv(C) @ A``, where the columns of A are the data and
        the design. The scale of the covariance C is unknown, so the likelihood is the sum of
        squares to the power ``-count / 2``. The grid closes in on the posterior, however narrow.
        """
        bounds, rows = np.tile(_BOUNDS, (len(count), 1, 1)), np.arange(len(count))
        found = np.empty((6, len(count), _GRID.shape[1]))
        for _ in range(_ZOOMS):
            logs = bounds[..., :1] + (span := np.diff(bounds)) * _GRID
            fwhm, index = np.exp(logs[:, 0]), 2 * np.exp(logs[:, 1]) + 1
            models = _columns(radii, flat_radius(fwhm, index), index)
            products, total = models @ normal[rows, 1:], normal[rows, :1, 0] + 1e-30
            norm = np.maximum(dot(products[..., 1:], models)[..., 0], 1e-30)
            overlap = np.maximum(products[..., 0], 0)
            squares = np.maximum(total - overlap**2 / norm, 1e-12 * total)
            unusual = np.log((index - 1) / (_PRIOR[0] - 1)) / _PRIOR[1]
            score = -count[rows] / 2 * np.log(squares) - 2.5 * np.log1p(unusual**2 / 4) - logs[:, 0]
            weight = np.exp(np.maximum(score - score.max(1, keepdims=True), -200))
            found[:, rows] = fwhm, index, overlap / norm, weight, squares, overlap**2 / norm
            likely = np.where(weight[:, None] > 1e-3, logs, np.nan)
            closer = np.stack([np.fmin.reduce(likely, -1), np.fmax.reduce(likely, -1)], -1)
            closer += 1.5 * span * _GRID[0, 1] * [-1, 1]
            closer = closer.clip(_BOUNDS[:, :1], _BOUNDS[:, 1:])
            narrower = (np.diff(closer) <= 0.6 * span).any((1, 2))
            bounds, rows = closer[narrower], rows[narrower]
        fwhm, index, amplitude, weight, squares, gain = found
        weight /= weight.sum(1, keepdims=True)
        variance = dot(weight, squares) / count
        doubt = np.sqrt(variance / (dot(weight, gain) + 1e-30))
        return cls(fwhm, index, amplitude, weight, doubt, variance)

    @cached_property
    def flat_radius(self) -> np.ndarray:
        """That of each cylinder."""
        return flat_radius(self.fwhm, self.index)

    def profiles(self, radii: np.ndarray) -> np.ndarray:
        """Return each cylinder's column density at `radii`."""
        return self.amplitude[..., None] * _columns(radii, self.flat_radius, self.index)

    def estimate(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the posterior's geometric mean of positive `values`, and its relative error."""
        weight, logs = self.weight * (values > 0), np.log(np.maximum(values, 1e-100))
        total = weight.sum(-1, keepdims=True)
        weight /= total + 1e-300
        mean = dot(weight, logs)
        return total * np.exp(mean), np.sqrt(dot(weight, (logs - mean) ** 2) + (total == 0))

    def parameters(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the `estimate` of each of `PARAMETERS`. The index is given less 1."""
        density = central_density(self.amplitude, self.flat_radius, self.index)
        values = self.fwhm, self.flat_radius, self.index - 1, self.amplitude, density
        return self.estimate(np.array(values))
