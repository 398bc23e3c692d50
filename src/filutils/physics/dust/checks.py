"""What can be measured of bands before they are fitted: their noise, and whether they line up."""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from filutils.engine.scales.grids import smooth, thinned

# Cycles per beam. Bright sky leaks into the first, and a turned grid lacks the second.
_BEYOND = (1.0, 1.25)
_WINDOW = 4.0  # beams to each side, over which that frequency is picked out
_MOST_KEPT = 0.85  # of the noise, along one axis: more would mean that it is smoother than the sky
_ENOUGH = 1e6  # pixels, beyond which a sample stands for all
_DETAIL = (1.15, 3.0)  # beams between which the structure of two bands is compared
_ALIKE = 0.7  # the least correlation of that structure, from which an offset means anything


def _deviation(image: np.ndarray) -> float:
    values = abs(image[np.isfinite(image)])
    return 1.4826 * float(np.median(values)) if len(values) else 0.0


def pixel_noise(data: np.ndarray, beam: float) -> tuple[float, float]:
    """Return the deviation of a band's noise, and the FWHM by which it is smoothed, in pixels.

    A filter along x that passes no sky leaves the noise with its correlation along y. Regridding
    and smoothing act on each axis alike, so that tells how much of the noise the filter took.
    """
    # Either frequency can only make it too high.
    return min(
        (_noise_at(data, beam, min(cycles / beam, 0.5)) for cycles in _BEYOND), key=math.prod
    )


def _noise_at(data: np.ndarray, beam: float, frequency: float) -> tuple[float, float]:
    reach = min(round(_WINDOW * beam), (min(data.shape) - 1) // 2)
    x = np.arange(-reach, reach + 1)
    fine = np.hanning(len(x) + 2)[1:-1] ** 2 * np.cos(2 * np.pi * frequency * x)
    wide = 16.0 ** -((x / beam) ** 2)

    def filtered(image: np.ndarray, weights: np.ndarray, every: int) -> np.ndarray:
        return (sliding_window_view(image, len(x), axis=1)[:, ::every] @ weights).T

    step = max(round(beam), 1)
    noise = filtered(data, fine, step * math.ceil(data.size / _ENOUGH))
    once = _deviation(noise)
    twice, smoothed = (_deviation(filtered(noise, w, step)) for w in (fine, wide / wide.sum()))
    if not twice > 0:
        return 0.0, 0.0
    kept = min(smoothed / once, _MOST_KEPT) ** 2
    return once**2 / twice, beam * kept / math.sqrt(1 - kept**2)


def offset(first: np.ndarray, second: np.ndarray, beam: float, covered: np.ndarray) -> np.ndarray:
    """Return by how many pixels in x and y the `second` image lies from the `first`.

    Both have the same `beam`. It is 0 if they have too little structure in common to tell.
    """
    low, high = (beam * math.sqrt(size**2 - 1) for size in _DETAIL)
    a, b = (smooth(image, low) - smooth(image, high) for image in (first, second))
    inside = thinned(smooth(covered, high), 2e5) > 0.99
    a, b, *slopes = (thinned(x, 2e5)[inside].astype(float) for x in (a, b, *np.gradient(a + b)))
    if not (a @ a) * (b @ b) > 0:
        return np.zeros(2)
    terms = np.column_stack([a, *slopes[::-1]])
    (gain, *shift), left = np.linalg.lstsq(terms, b)[:2]
    if not (gain > 0 and left.sum() < (1 - _ALIKE**2) * (b @ b)):
        return np.zeros(2)
    # With b = g a(x - d), the slopes of a + b give the mean of both places.
    return -np.array(shift) * (1 + gain) / gain
