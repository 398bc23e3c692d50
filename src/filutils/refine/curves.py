"""Weighted smoothing along a curve."""

from __future__ import annotations

import math

import numpy as np

from filutils.filaments.polyline import respace
from filutils.runtime import kernel


@kernel
def whittaker(values: np.ndarray, weights: np.ndarray, period: float, order: int) -> np.ndarray:
    """Smooth a weighted series, halving waves of `period` samples where the weight is one.

    Polynomials below `order` (2 or 3) pass unchanged, and gaps of low weight are bridged.
    """
    n = values.size
    stiffness = (period / (2 * math.pi)) ** (2 * order)
    stencil = (1.0, -2.0, 1.0, 0.0) if order == 2 else (1.0, -3.0, 3.0, -1.0)
    bands, out = np.zeros((n, 4)), np.empty(n)
    for i in range(n):
        bands[i, 0] += weights[i] + 1e-6
        out[i] = (weights[i] + 1e-6) * values[i]
        if i + order < n:
            for a in range(order + 1):
                for b in range(a, order + 1):
                    bands[i + a, b - a] += stiffness * stencil[a] * stencil[b]
    for i in range(n):
        for a in range(1, min(order + 1, n - i)):
            factor = bands[i, a] / bands[i, 0]
            out[i + a] -= factor * out[i]
            for b in range(a, order + 1):
                bands[i + a, b - a] -= factor * bands[i, b]
    for i in range(n - 1, -1, -1):
        for a in range(1, min(order + 1, n - i)):
            out[i] -= bands[i, a] * out[i + a]
        out[i] /= bands[i, 0]
    return out


def smooth_along(
    values: np.ndarray, weights: np.ndarray, period: float, order: int = 2, closed: bool = False
) -> np.ndarray:
    """Apply `whittaker`, going round if the curve is `closed`."""
    if not closed:
        return whittaker(np.ascontiguousarray(values), weights, float(period), order)
    n = len(values)
    return whittaker(np.tile(values, 3), np.tile(weights, 3), float(period), order)[n : 2 * n]


def median(values: np.ndarray) -> float:
    """Return the middle one of `values`: on short arrays `numpy.median` is ten times slower."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def smooth_curve(xy: np.ndarray, spacing: float, period: float, closed: bool = False) -> np.ndarray:
    """Return a curve at even `spacing`, without its kinks shorter than `period` pixels."""
    xy = respace(xy, spacing, closed)
    ones = np.ones(len(xy))
    return np.column_stack([smooth_along(axis, ones, period / spacing, 3, closed) for axis in xy.T])
