"""Giving the filaments the detail that their smooth model lacks."""

from __future__ import annotations

import numpy as np

from filutils.background.deviation import scale_sigma
from filutils.refine.bowls import fill_bowls, lowest_background
from filutils.runtime import each
from filutils.scales import Prepared, fill_blanks
from filutils.scales.grids import Pyramid, resample, smooth, thinned

_EXCESS = 2.5  # local variance over the background's, below which all of it is the background's
_MODEL_DOUBT = 0.4  # share of its brightness by which a model may be too faint on one scale
_UNDER = 3.0  # flattening maps: a brighter filament hides the background


def _clear(band: Prepared, filaments: np.ndarray, faint: np.ndarray | float) -> np.ndarray:
    """Return where the filaments are `faint` or, if their wings cover the map, faintest."""
    clear = band.valid & (filaments < faint)
    if clear.sum() < 0.1 * band.valid.sum():
        clear = band.valid & (filaments <= np.quantile(filaments[band.valid], 0.1))
    return clear


def add_detail(
    band: Prepared, filaments: np.ndarray, sources: np.ndarray, flat: np.ndarray, widest: float
) -> np.ndarray:
    """Return `filaments` with the ridges and troughs that they leave in the residual.

    The residual under the filaments is compared with the background interpolated from beside
    them. Each octave of the difference is shared out as by a Wiener filter: where the model is
    right, as on a smooth filament in noise, the filament takes none of it.
    """
    if not filaments.any():
        return filaments
    usual, beam, model = float(np.median(thinned(flat))), band.beam.fwhm, Pyramid(filaments)
    faint = resample(_UNDER * np.minimum(flat, usual), filaments.shape, "linear")
    clear = _clear(band, filaments, faint)
    # What a bright source's fit leaves is no detail of the filament under it.
    known = band.valid & (sources < 0.5 * filaments + 4 * faint)
    rest = fill_blanks(band.image - filaments - sources, known)
    # A wide, shallow bowl shows only once the noise is smoothed away.
    wide = _clear(band, filaments, usual / 2)
    margin = np.max(filaments, where=wide, initial=usual / 2)
    lowered = fill_bowls(filaments, rest, lowest_background(band.image, wide, 4 * beam) - margin)
    lowest = lowest_background(band.image, clear, beam) - _UNDER * usual
    lowered = fill_bowls(lowered, rest + (filaments - lowered), lowest)
    rest = rest + (filaments - lowered)
    del faint, known, wide
    around, under = Pyramid(rest), Pyramid(rest - fill_blanks(rest, clear))
    flat = fill_blanks(flat, resample(clear, flat.shape, "mean") > min(0.5, clear.mean()))
    edges = [0, *(beam * 2.0 ** np.arange(max(int(np.log2(4 * widest / beam)), 1) + 1))]

    def correction(index: int) -> np.ndarray:
        size, next_size = edges[index : index + 2]
        level = around.level_for(size, 2.0)
        step = around.steps(level).mean()
        cloud, octave = (
            image.smoothed(size, level) - image.smoothed(next_size, level)
            for image in (around, under)
        )
        weight = resample(clear, octave.shape, "mean")
        sigma = scale_sigma(cloud, flat, weight, max(50 * beam, 30 * size) / step)
        variance = smooth(octave**2, 2 * next_size / step) + np.float32(1e-20)
        allowed = (_MODEL_DOUBT * model.smoothed(next_size, level)) ** 2
        return (
            np.clip(1 - _EXCESS * sigma**2 / variance, 0, 1)
            * allowed
            / (allowed + variance)
            * octave
        )

    detail = np.zeros((1, 1), np.float32)
    for part in each(correction, range(len(edges) - 1))[::-1]:
        detail = resample(detail, part.shape) + part
    detailed = np.maximum(lowered + detail, 0)
    return fill_bowls(detailed, rest + lowered - detailed, lowest)
