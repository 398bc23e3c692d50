"""Decomposition into single scales (Sect. 2.3)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from filutils.engine.scales.blanks import fill_blanks
from filutils.engine.scales.grids import Pyramid, resample, smooth

SAMPLES_PER_SCALE = 6.0  # a scale spans 6 to 12 pixels of the grid that it is cleaned on


def scale_sizes(beam: float, largest: float, factor: float = 1.1) -> np.ndarray:
    """Return the sizes of the single scales.

    Parameters
    ----------
    beam : float
        FWHM in pixels. The first scale is half of it, and two pixels at the least.
    largest : float
        The last scale is at most this many pixels.
    factor : float
        The ratio of one scale to the next smaller.

    Returns
    -------
    ndarray
        FWHM in pixels, ascending.

    References
    ----------
    Men'shchikov (2013), A&A 560, A63, Sect. 2.3.
    """
    first = max(2.0, beam / 2)
    return first * factor ** np.arange(max(int(np.log(largest / first) / np.log(factor)), 0) + 1)


def _full(pyramid: Pyramid, size: float) -> np.ndarray:
    level = pyramid.level_for(size, 2 * SAMPLES_PER_SCALE)
    return resample(pyramid.smoothed(size, level), pyramid.shape)


def decompose(image: np.ndarray, sizes: Sequence[float] | np.ndarray) -> Iterator[np.ndarray]:
    """Yield the single scales of an image (Eq. 2), then what is left above the largest.

    The images sum to `image` (Eq. 3). Each is computed when it is asked for.

    Parameters
    ----------
    image : ndarray
        Without blanks; see `fill_blanks`.
    sizes : sequence of float
        Ascending FWHM in pixels; see `scale_sizes`.

    Yields
    ------
    ndarray
        ``len(sizes) + 1`` float32 images in the unit of `image`.

    References
    ----------
    Men'shchikov (2013), A&A 560, A63, Sect. 2.3.
    """
    pyramid = Pyramid(image)
    finer = _full(pyramid, 0)
    for size in sizes:
        coarser = _full(pyramid, size)
        yield finer - coarser
        finer = coarser
    yield finer


def single_scale(image: np.ndarray, sizes: Sequence[float] | np.ndarray, index: int) -> np.ndarray:
    """Return the one image that `decompose` yields at `index`, counted from 0."""
    pyramid = Pyramid(image)
    finer = _full(pyramid, sizes[index - 1] if index else 0)
    return finer - _full(pyramid, sizes[index]) if index < len(sizes) else finer


def structure_up_to(image: np.ndarray, size: float) -> np.ndarray:
    """Return the positive part of the sum of an image's scales up to `size` pixels (FWHM).

    NaN stays NaN, and the result has the unit and type of `image`.
    """
    known = np.isfinite(image)
    top = float(np.max(abs(image), where=known, initial=0)) or 1.0
    filled = fill_blanks(image / top, known)
    fine = np.maximum(filled - smooth(filled, size), 0).astype(image.dtype) * top
    return np.where(known, fine, np.nan)
