"""The paper's measurement: sums and moments above a background interpolated under each footprint.

It follows getsources (Men'shchikov et al. 2012). No shape is assumed, so a filament that is left in
the map stretches a source, and a trough that the subtraction has dug is bridged.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from filutils.engine.scales.grids import sample
from filutils.engine.scales.prepare import Prepared
from filutils.engine.sources.deblend import Sources
from filutils.engine.sources.photometry import Photometry
from filutils.engine.sources.shapes import (
    FLUX,
    FOOTPRINT,
    WINGS,
    XX,
    XY,
    YY,
    X,
    Y,
    axes,
    draw_sources,
)
from filutils.reading.maps.model import FWHM_PER_SIGMA

_DIRECTIONS = np.array([[1.0, 0], [0, 1], [1, 1], [1, -1]])
_TURNS = 6  # of measuring a source and fitting its footprint to it
_GROWTH = 2.0  # the most that a footprint may grow beyond the fitted source's, in radius
_KEPT = 0.956  # of a Gaussian's second moments, within its footprint


def _above_background(stamp: np.ndarray, centre: np.ndarray, moments: np.ndarray) -> tuple:
    """Return a footprint's pixels, from its centre, and their excess over the interpolated rim."""
    form = np.linalg.inv(moments) / (FOOTPRINT * FWHM_PER_SIGMA) ** 2
    offsets = np.argwhere(np.ones(stamp.shape, bool))[:, ::-1] - centre
    radii = np.einsum("ni,ij,nj->n", offsets, form, offsets)
    inside, level = radii < 1, 0.0
    offsets, radii = offsets[inside], radii[inside]
    for way in _DIRECTIONS:
        steep = way @ form @ way
        middle = -offsets @ form @ way / steep
        half = np.sqrt(middle**2 + (1 - radii) / steep)
        low, high = (
            sample(stamp, centre + offsets + np.outer(middle + side * half, way))
            for side in (-1, 1)
        )
        level = level + ((low + high) - (high - low) * middle / half) / (2 * len(_DIRECTIONS))
    return offsets, stamp.ravel()[inside] - level


def _measured(shape: np.ndarray, rest: np.ndarray, band: Prepared) -> tuple[np.ndarray, float]:
    """Return the Gaussian with a source's sum and moments, and its peak. `rest` lacks all fits."""
    largest = _GROWTH**2 * (shape[XX] + shape[YY]) / 2
    reach = FOOTPRINT * FWHM_PER_SIGMA * np.sqrt(largest) + 2
    corner = np.maximum(shape[X : Y + 1] - reach, 0).astype(int)
    stamp = rest[corner[1] : int(shape[Y] + reach) + 1, corner[0] : int(shape[X] + reach) + 1]
    own = shape.copy()
    own[X : Y + 1] -= corner
    stamp = stamp + draw_sources(own[None], band.beam, stamp.shape)
    moments = shape[[XX, XY, XY, YY]].reshape(2, 2)
    for _ in range(_TURNS):
        offsets, excess = _above_background(stamp, own[X : Y + 1], moments)
        if excess.sum() <= 0:
            break
        variances, turn = np.linalg.eigh((offsets.T * excess) @ offsets / excess.sum() / _KEPT)
        moments = turn * variances.clip((band.beam.minor / FWHM_PER_SIGMA) ** 2, largest) @ turn.T
    found = shape.copy()
    found[[FLUX, XX, XY, YY, WINGS]] = excess.sum(), *moments.ravel()[[0, 1, 3]], 0
    return found, float(excess[np.hypot(*offsets.T).argmin()]) if len(excess) else 0.0


def measure_moments(
    sources: Sources, index: int, band: Prepared, filaments: np.ndarray, fitted: Photometry
) -> Photometry:
    """Return one band's photometry by the paper's method. The errors stay those of the fits."""
    rest = band.without(filaments, sources.image(index, band))
    shapes, peak = sources.shapes[:, index].copy(), fitted.peak.copy()
    covered = np.isfinite(fitted.flux)
    for row in np.flatnonzero(covered):
        shapes[row], peak[row] = _measured(shapes[row], rest, band)
    flux, major, minor, angle = np.where(
        covered, [shapes[:, FLUX], *axes(shapes, band.beam)], np.nan
    )
    return replace(fitted, peak=peak, flux=flux, major=major, minor=minor, angle=angle)
