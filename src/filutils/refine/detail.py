"""Giving the filaments the detail that their smooth model lacks."""

from __future__ import annotations

import numpy as np

from filutils.background.deviation import scale_sigma
from filutils.scales import Prepared
from filutils.scales.grids import Pyramid, resample, smooth

_EXCESS = 2.5  # local variance over the background's, below which all of it is the background's
_MODEL_DOUBT = 0.3  # share of its brightness by which a model may be wrong on one scale


def add_detail(
    band: Prepared, filaments: np.ndarray, sources: np.ndarray, flat: np.ndarray, widest: float
) -> np.ndarray:
    """Return `filaments` with the part of the residual under them that is too strong to be cloud.

    Each octave of the residual is shared out as by a Wiener filter. Where the model is right, as
    on a smooth filament in noise, the filament takes none of it.
    """
    if not filaments.any():
        return filaments
    rest, model = Pyramid(band.without(filaments, sources)), Pyramid(filaments)
    detail = np.zeros((1, 1), np.float32)
    beam = band.beam.fwhm
    edges = 0.5 * beam * 2.0 ** np.arange(max(int(np.log2(2 * widest / beam)), 1) + 1)
    for size in edges[-2::-1]:
        level = rest.level_for(size, 2.0)
        step = rest.steps(level).mean()
        octave = rest.smoothed(size if size > edges[0] else 2.0 * bool(level) * step, level)
        octave = octave - rest.smoothed(2 * size, level)
        weight = resample(band.valid, octave.shape, "mean")
        sigma = scale_sigma(octave, flat, weight, max(25 * beam, 20 * size) / step)
        variance = smooth(octave**2, 4 * max(size, beam) / step) + np.float32(1e-20)
        allowed = (_MODEL_DOUBT * model.smoothed(2 * size, level)) ** 2
        share = np.clip(1 - _EXCESS * sigma**2 / variance, 0, 1) * allowed / (allowed + variance)
        detail = resample(detail, octave.shape) + share * octave
    return np.maximum(filaments + resample(detail, filaments.shape), 0)
