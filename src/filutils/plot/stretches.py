"""Showing faint and bright structure in one picture."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from astropy.visualization import AsinhStretch, ImageNormalize

_SAMPLE = 500_000


def stretch(image: Any, floor: float | None = None) -> ImageNormalize:
    """Return an asinh stretch that suits a map, as the `norm` of matplotlib's ``imshow``.

    It is linear over the typical pixels and logarithmic up to the brightest. Its ``vmin`` and
    ``vmax`` are finite and differ, whatever the image holds.

    Parameters
    ----------
    image : ndarray or Quantity
        NaN is ignored. A large image is sampled.
    floor : float, optional
        The value shown as black, such as 0 for filaments; by default a low percentile.
    """
    pixels = np.atleast_2d(np.asarray(image))
    step = max(math.isqrt(pixels.size // _SAMPLE), 1)
    values = pixels[::step, ::step].astype(float)
    values = values[np.isfinite(values)]
    if floor is None:
        floor = float(np.percentile(values, 0.5)) if values.size else 0.0
    above = values[values > floor] - floor
    typical, bright, top = np.percentile(above if above.size else abs(floor) or 1, [60, 99, 99.9])
    span = min(top, 3 * bright)  # one brilliant source must not darken all the rest
    knee = float(np.clip(typical / span, 0.003, 1))
    return ImageNormalize(vmin=floor, vmax=floor + float(span), stretch=AsinhStretch(knee))
