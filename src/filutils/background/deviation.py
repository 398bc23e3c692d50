"""The local deviation of an image, unmoved by the structures that stand out in it."""

from __future__ import annotations

import numpy as np
from scipy import special

from filutils.kernels import kernel
from filutils.scales import smooth
from filutils.scales.grids import as_image, resample

_CLIP = 2.6
# The variance that a Gaussian keeps when it is clipped there.
_KEPT = 1 - _CLIP * np.sqrt(2 / np.pi) * np.exp(-(_CLIP**2) / 2) / special.erf(_CLIP / np.sqrt(2))
_SOFT_CLIP = 2.5  # sigma at which a value has half its weight
_SOFTLY_KEPT = 0.871  # the variance that a Gaussian keeps under those weights
_PER_LOG_MEAN = 2 * np.exp(np.euler_gamma)  # a Gaussian's variance over its squares' geometric mean
_CELLS = 5  # per window
_UNSEEN = 1e-7  # the weight of a blank, which counts only where nothing else does
LEAST = 1e-4  # of the map's typical brightness: the sigma of a map without noise


def robust_sigma(values: np.ndarray) -> float:
    """Return the deviation from zero of the Gaussian core of `values`."""
    squares = np.square(values, dtype=float).ravel()
    if not squares.size:
        return 0.0
    variance = np.median(squares) / 0.455
    for _ in range(3):
        variance = squares[squares <= _CLIP**2 * variance].mean() / _KEPT
    return float(np.sqrt(variance))


@kernel
def _weighted_squares(values: np.ndarray, weight: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Return `weight`, lowered smoothly where a square passes `limit`, and its squares so."""
    out = np.empty((2, *values.shape), np.float32)
    for y in range(len(values)):
        row, weights, limits, kept, squares = values[y], weight[y], limit[y], out[0, y], out[1, y]
        for x in range(row.size):
            square = row[x] * row[x]
            excess = min(square / limits[x], np.float32(1e4))
            kept[x] = weights[x] / (np.float32(1) + excess * excess * excess)
            squares[x] = kept[x] * square
    return out


def sliding_sigma(values: np.ndarray, weight: np.ndarray, window: float) -> np.ndarray:
    """Return the robust deviation from zero of `values` in a round, sliding window, on their grid.

    `window` is a FWHM in pixels. Outliers lose their weight gradually, so the result is a smooth
    function of the data, and does not depend on where the grid starts or how it is turned.
    """
    values, weight = as_image(values), as_image(weight) + np.float32(_UNSEEN)
    cells = tuple(min(max(round(_CELLS * side / window), 2), side) for side in values.shape)

    def mean(image: np.ndarray) -> np.ndarray:
        coarse = smooth(resample(image, cells, "mean"), window * cells[0] / len(values))
        return coarse.astype(float)

    least = np.float32(LEAST**2 / 100)
    variance = np.exp(mean(weight * np.log(values * values + least)) / mean(weight)) * _PER_LOG_MEAN
    for _ in range(3):
        limit = resample(_SOFT_CLIP**2 * variance + least, values.shape, "linear")
        kept, squares = _weighted_squares(values, weight, limit)
        variance = mean(squares) / (mean(kept) + 1e-30) / _SOFTLY_KEPT
    return resample(np.sqrt(variance), values.shape, "linear")


def scale_sigma(values: np.ndarray, flat: np.ndarray, weight: np.ndarray, box: float) -> np.ndarray:
    """Return the local deviation of one scale, on its grid: the flattening map, rescaled.

    `box` is the FWHM of the window in pixels of `values`, and `weight` is on their grid.
    """
    guide = resample(flat, values.shape, "mean" if flat.size > values.size else "linear")
    guide = guide / np.float32(flat.mean())
    return np.maximum(guide * sliding_sigma(values / guide, weight, box), np.float32(LEAST))
