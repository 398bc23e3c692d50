"""The level of noise and background fluctuation on a single scale."""

from __future__ import annotations

import numpy as np

from filutils.engine.scales.grids import as_image
from filutils.runtime.kernels import kernel

_DYNAMIC_RANGE = 1e4  # without noise the iteration would sink to rounding errors
_CLIPS = (6.0, 5.0, 4.0, 3.5, 3.0, 2.5)  # the paper's range of the variable factor n
_GAUSSIAN = 4.0  # the greatest kurtosis of what passes for noise, whose own is 3


@kernel
def _moments(image: np.ndarray, valid: np.ndarray, limit: np.float32) -> tuple[float, float]:
    """Return the standard deviation of the values within `limit`, and their kurtosis about 0."""
    count, total, squares, fourths = 0.0, 0.0, 0.0, 0.0
    for y in range(image.shape[0]):
        row, use = image[y], valid[y]
        n, first, second, fourth = np.float32(0), np.float32(0), np.float32(0), np.float32(0)
        for x in range(row.size):
            taken = np.float32(use[x] & (abs(row[x]) < limit))
            square = taken * row[x] * row[x]
            n += taken
            first += taken * row[x]
            second += square
            fourth += square * square
        count, total = count + float(n), total + float(first)
        squares, fourths = squares + float(second), fourths + float(fourth)
    if not squares:
        return 0.0, 0.0
    return np.sqrt(max(squares / count - (total / count) ** 2, 0.0)), count * fourths / squares**2


def iterate_sigma(
    scale: np.ndarray, valid: np.ndarray | None = None, clip: float | None = 6.0
) -> float:
    """Return the deviation of a single scale outside its peaks and hollows (Sect. 2.4.1).

    Parameters
    ----------
    scale : ndarray
        A single scale.
    valid : ndarray of bool, optional
        The pixels to use; by default all.
    clip : float or None
        Pixels beyond this many sigma are left out, until sigma changes by under 1%. With None it
        falls from 6 toward 2.5 until the pixels that remain are about Gaussian, since on a crowded
        map the structures would set their own threshold.

    Returns
    -------
    float
        In the unit of `scale`, and at least 1/10,000 of its largest value.

    References
    ----------
    Men'shchikov (2013), A&A 560, A63, Sect. 2.4.1.
    """
    top = max(float(scale.max()), -float(scale.min()))
    if top and not 1e-4 < top < 1e6:  # the fourth powers would not fit in float32
        return top * iterate_sigma(scale / top, valid, clip)
    scale = as_image(scale)
    use = np.ones(scale.shape, bool) if valid is None else np.ascontiguousarray(valid)
    sigma, floor = np.inf, top / _DYNAMIC_RANGE
    for factor in _CLIPS if clip is None else (clip,):
        while sigma > floor:
            before = sigma
            sigma, kurtosis = _moments(scale, use, np.float32(factor * sigma))
            if sigma > 0.99 * before:
                break
        if sigma <= floor or kurtosis < _GAUSSIAN:
            break
    return max(sigma, floor)
