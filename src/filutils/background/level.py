"""The smooth background under filaments and sources, and the rms about it."""

from __future__ import annotations

import numpy as np

from filutils.background.deviation import scale_sigma
from filutils.scales import Prepared, fill_blanks, smooth
from filutils.scales.grids import resample

SMOOTHING = 5.0  # beams


def estimate_background(
    prepared: Prepared, residual: np.ndarray, footprints: np.ndarray, flat: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the background and the local rms about it.

    Parameters
    ----------
    prepared : Prepared
    residual : ndarray
        The prepared map minus filaments and sources.
    footprints : ndarray of bool
        The sources' footprints, across which the background is interpolated.
    flat : ndarray
        From `flattening_map`.

    Returns
    -------
    background, rms : ndarray
        In the unit of the prepared map.
    """
    beam = prepared.beam.major
    clear = prepared.valid & ~footprints
    if not clear.any():
        clear = prepared.valid
    background = smooth(fill_blanks(residual, clear), SMOOTHING * beam)
    step = max(int(beam / 2), 1)
    rest = (residual - background)[step // 2 :: step, step // 2 :: step]
    rms = scale_sigma(rest, flat, clear[step // 2 :: step, step // 2 :: step], 20 * beam / step)
    return background, resample(rms, residual.shape, "linear")
