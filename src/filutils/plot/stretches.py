"""Showing faint and bright structure in one picture."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from astropy.visualization import (
    AsinhStretch,
    ImageNormalize,
    LinearStretch,
    LogStretch,
    ZScaleInterval,
)

_SAMPLE = 100_000
STRETCHES = ("auto", "linear", "log", "asinh", "zscale")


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


def full_range(image: Any) -> tuple[float, float]:
    """Return an image's least and greatest finite value, which are made to differ."""
    values = np.asarray(image)
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    return low, high if high > low else low + (abs(low) or 1)


def named_stretch(image: Any, name: str) -> ImageNormalize:
    """Return one of `STRETCHES`. All but "auto" and "zscale" span the image's whole range.

    "log" is DS9's, with an exponent of 1000. "asinh" turns logarithmic above the typical pixel.
    """
    usual, (low, high) = stretch(image), full_range(image)
    if name == "zscale" and np.isfinite(image).any():
        first, last = map(float, ZScaleInterval().get_limits(np.asarray(image)))
        low, high = (first, last) if last > first else (low, high)
    typical = usual.vmin - low + usual.stretch.a * (usual.vmax - usual.vmin)
    knee = 10 ** (round(2 * math.log10(np.clip(typical / (high - low), 1e-5, 1))) / 2)
    curve = {"log": LogStretch(1000), "asinh": AsinhStretch(knee)}.get(name, LinearStretch())
    return usual if name == "auto" else ImageNormalize(vmin=low, vmax=high, stretch=curve)
