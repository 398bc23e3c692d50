"""The level of noise and background fluctuation on a single scale."""

from __future__ import annotations

import numpy as np

from filutils.kernels import kernel
from filutils.scales.grids import as_image

_DYNAMIC_RANGE = 1e4  # without noise the iteration would sink to rounding errors


@kernel
def _deviation(image: np.ndarray, valid: np.ndarray, limit: np.float32) -> float:
    count, total, squares = 0.0, 0.0, 0.0
    for y in range(image.shape[0]):
        row, use = image[y], valid[y]
        n, first, second = np.float32(0), np.float32(0), np.float32(0)
        for x in range(row.size):
            taken = np.float32(use[x] & (abs(row[x]) < limit))
            n += taken
            first += taken * row[x]
            second += taken * row[x] * row[x]
        count, total, squares = count + float(n), total + float(first), squares + float(second)
    return np.sqrt(max(squares / count - (total / count) ** 2, 0.0)) if count else 0.0


def iterate_sigma(scale: np.ndarray, valid: np.ndarray | None = None, clip: float = 6.0) -> float:
    """Return the deviation of a single scale outside its peaks and hollows (Sect. 2.4.1).

    Parameters
    ----------
    scale : ndarray
        A single scale.
    valid : ndarray of bool, optional
        The pixels to use; by default all.
    clip : float
        Pixels beyond this many sigma are left out, until sigma changes by under 1%. At 3, sigma
        would collapse on the large scales.

    Returns
    -------
    float
        In the unit of `scale`, and at least 1/10,000 of its largest value.

    References
    ----------
    Men'shchikov (2013), A&A 560, A63, Sect. 2.4.1.
    """
    top = max(float(scale.max()), -float(scale.min()))
    if top and not 1e-12 < top < 1e12:  # the squares would not fit in float32
        return top * iterate_sigma(scale / top, valid, clip)
    scale = as_image(scale)
    use = np.ones(scale.shape, bool) if valid is None else np.ascontiguousarray(valid)
    sigma, floor = np.inf, top / _DYNAMIC_RANGE
    while sigma > floor:
        sigma, before = _deviation(scale, use, np.float32(clip * sigma)), sigma
        if sigma > 0.99 * before:
            break
    return max(sigma, floor)
