"""The smooth background under filaments and sources, and the rms about it."""

from __future__ import annotations

import numpy as np

from filutils.engine.background.deviation import scale_sigma
from filutils.engine.scales.blanks import fill_blanks
from filutils.engine.scales.grids import resample, smooth, thinned
from filutils.engine.scales.prepare import Prepared

SMOOTHING = 5.0  # beams
_WINDOW = 20  # beams over which the rms is measured


def _clear(prepared: Prepared, footprints: np.ndarray) -> np.ndarray:
    clear = prepared.valid & ~footprints
    return clear if clear.any() else prepared.valid


def background_level(
    prepared: Prepared, residual: np.ndarray, footprints: np.ndarray
) -> np.ndarray:
    """Return the smoothed `residual`, interpolated across the sources' `footprints`."""
    filled = fill_blanks(residual, _clear(prepared, footprints))
    return smooth(filled, SMOOTHING * prepared.beam.major)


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
    clear = _clear(prepared, footprints)
    background = background_level(prepared, residual, footprints)
    rest = thinned(residual - background, residual.size / max(beam / 2, 1) ** 2)
    weight = thinned(clear, residual.size / max(beam / 2, 1) ** 2)
    rms = scale_sigma(rest, flat, weight, _WINDOW * beam * len(rest) / len(residual))
    return background, resample(rms, residual.shape, "linear")
