"""How strongly a map fluctuates from place to place: the flattening (Sect. 2.7)."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import ndimage

from filutils.background.deviation import LEAST, robust_sigma, sliding_sigma
from filutils.background.noise import Noise, raise_sigmas
from filutils.scales import Prepared, smooth
from filutils.scales.curvature import curvature, least_curvature
from filutils.scales.grids import Pyramid, as_image, resample, thinned
from filutils.threads import each, together

_SAMPLES = 1.2e5
_ROUND = 1.5  # the FWHM of a round window over the side of a box that is about as noisy
_RIMS = (1, 2, 3.5, 6, 10)  # beams from the edge
_IN_FILAMENTS = 0.1  # weight of a footprint's pixels, which count only where no others are near
_NARROW, _CLOUD = 7, 4.0  # beams: structures that are not the cloud's, and its smoothing
_TAIL, _MOST_RISE = 0.85, 10  # the quantile that measures a rim, and the most that it may rise
_CALMEST = 0.2  # share of the typical fluctuation that every place is taken to have
_PER_LEVEL, _LEVELS = 2000, 12  # samples that a level of brightness needs, and the most levels
_PER_RIM = 100  # and those that a rim needs
_CLEAR = 0.1  # share of a map that must be clear of footprints, or they are measured too


def _trend(
    values: np.ndarray, weight: np.ndarray, brightness: np.ndarray, cloud: np.ndarray
) -> np.ndarray:
    """Return the deviation that goes with each brightness of `cloud`, as measured on a sample."""
    used = weight > 0.5 if (weight > 0.5).mean() > _CLEAR else weight > 0
    order = np.argsort(brightness[used])
    parts = int(np.clip(order.size // _PER_LEVEL, 1, _LEVELS))
    if parts < 3:
        return np.ones_like(cloud)
    levels = [float(np.median(part)) for part in np.array_split(brightness[used][order], parts)]
    sigmas = each(robust_sigma, np.array_split(values[used][order], parts))
    # Faint parts with a high sigma are noisy edges, which the local estimate deals with.
    rising = np.maximum(np.minimum.accumulate(sigmas[::-1])[::-1], LEAST)
    slope = (rising[-1] - rising[-3]) / max(levels[-1] - levels[-3], 1e-6)
    above = np.minimum(slope * np.maximum(cloud - levels[-1], 0), 3 * rising[-1])
    return (np.interp(cloud, levels, rising) + above).astype(np.float32)


def _edge_rise(values: np.ndarray, weight: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Return by how much the deviation rises toward the edge, too fast for a window to follow.

    `depth` is the distance from the edge in beams.
    """
    near = (depth < _RIMS[-1]) & (weight > 0.5)
    values, rim = values[near], np.digitize(depth[near], _RIMS)
    if np.bincount(rim, minlength=len(_RIMS)).min() < _PER_RIM:
        return np.ones_like(depth)
    # The edge is not equally noisy all round, so its wide tails count too.
    sigmas = (
        np.array([np.quantile(abs(values[rim == k]), _TAIL) for k in range(len(_RIMS))]) + 1e-12
    )
    rise = np.clip(np.maximum.accumulate(sigmas[::-1])[::-1] / sigmas[-1], 1, _MOST_RISE)
    centres = np.convolve([0, *_RIMS], [0.5, 0.5], "valid")
    out = np.ones_like(depth)
    out[depth < _RIMS[-1]] = np.interp(depth[depth < _RIMS[-1]], centres, rise)
    return out


def cloud_brightness(prepared: Prepared) -> np.ndarray:
    """Return the map without its narrow structures, on a grid of one pixel per beam."""
    coarse = resample(prepared.image, prepared.beam_grid, "gaussian")
    return smooth(ndimage.grey_opening(coarse, _NARROW), _CLOUD)


def flattening_map(
    prepared: Prepared,
    residual: np.ndarray | None = None,
    sources: np.ndarray | None = None,
    filaments: np.ndarray | None = None,
    window: float = 10.0,
) -> np.ndarray:
    """Map the fluctuations of noise and background on the scale of the beam.

    A cloud fluctuates more where it is brighter. That trend is measured on the map itself, so it
    holds for any zero level and levels off at the noise. What it leaves, such as noise that rises
    toward an edge, is measured in a sliding window.

    Parameters
    ----------
    prepared : Prepared
    residual : ndarray, optional
        The prepared map minus the filaments and sources known so far; by default the map.
    sources, filaments : ndarray of bool, optional
        Their footprints, which are left out.
    window : float
        The side of the sliding window, in beams.

    Returns
    -------
    ndarray
        Positive, in the unit of the prepared map, on a coarser grid that covers the same area.

    References
    ----------
    Men'shchikov (2013), A&A 560, A63, Sect. 2.7.
    """
    beam = prepared.resolution
    values, cloud = together(
        lambda: least_curvature(curvature(Pyramid(prepared.detection(residual)), beam, beam)),
        partial(cloud_brightness, prepared),
    )
    weight = as_image(prepared.valid)
    if filaments is not None:
        weight[filaments] *= _IN_FILAMENTS
    if sources is not None:
        weight[sources] *= _IN_FILAMENTS**2
    weight = resample(weight, values.shape, "mean")
    step = prepared.image.shape[0] / values.shape[0]

    few = thinned(weight, _SAMPLES)
    trend = _trend(
        thinned(values, _SAMPLES),
        few,
        thinned(resample(cloud, values.shape, "linear"), _SAMPLES),
        cloud,
    )
    trend = resample(trend, values.shape, "linear")

    depth = resample(prepared.depth, values.shape, "linear") / np.float32(beam)
    trend *= _edge_rise(values / trend, weight, depth)
    flat = trend * sliding_sigma(values / trend, weight, _ROUND * window * beam / step)
    raise_sigmas([flat], Noise(prepared, [flat], [beam], beam).stated(1.0))
    # Empty regions of a map without noise must not make every ripple significant.
    typical = np.median(thinned(flat, _SAMPLES)[few > 0]) if few.any() else 0
    return np.maximum(flat, np.float32(max(_CALMEST * typical, LEAST)))
