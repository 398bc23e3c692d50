"""Whether a point source lies within a core, as at 70 um one does in a protostar's."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from filutils.physics.dust.emission import to_surface_brightness
from filutils.reading.maps import Map
from filutils.reading.maps.model import FWHM_PER_SIGMA

_REACH = 6  # beams round a core, in which the fluctuations are measured
_SMOOTHINGS = (0.6, 1.5, 3.0)  # beams. Their differences are the fine and the coarse structure
_SIGNIFICANT = 5.0
_COARSE_OVER_FINE = 1.0  # 0.5 for the beam, and 1 for a Gaussian of 1.75 beams
_ROUNDNESS = 0.3  # the least ratio of a peak's two curvatures, which a ridge lacks
_BATCH = 256


def _stamps(band: Map, xy: np.ndarray, half: int) -> np.ndarray:
    stamps = np.full((len(xy), 2 * half + 1, 2 * half + 1), np.nan)
    for stamp, (x, y) in zip(stamps, np.rint(xy).astype(int) - half, strict=True):
        top, left = max(y, 0), max(x, 0)
        part = band.data[top : max(y + len(stamp), 0), left : max(x + len(stamp), 0)]
        stamp[top - y : top - y + len(part), left - x : left - x + part.shape[1]] = part
    return stamps


def _show_points(stamps: np.ndarray, radius: np.ndarray, beam: float) -> np.ndarray:
    half = stamps.shape[1] // 2
    known = np.isfinite(stamps)
    within = np.hypot(*np.mgrid[-half : half + 1, -half : half + 1]) <= radius[:, None, None]
    covered, found = (known & within).any((1, 2)), np.full(len(stamps), np.nan)
    if not covered.any():
        return found
    stamps, known, within = stamps[covered], known[covered], within[covered]
    # A blank in the core may be a saturated star, and those further out are the map's edge.
    fill = np.where(
        within,
        np.nanmax(stamps, (1, 2), keepdims=True),
        np.nanmedian(stamps, (1, 2), keepdims=True),
    )
    modes = fft.dctn(np.where(known, stamps, fill), axes=(1, 2))
    k = np.pi * np.arange(2 * half + 1) / (2 * half + 1)
    sharp, middle, wide = (
        fft.idctn(modes * np.exp(-0.5 * (k**2 + k[:, None] ** 2) * sigma**2), axes=(1, 2))
        for sigma in np.array(_SMOOTHINGS) * beam / FWHM_PER_SIGMA
    )
    fine, coarse = sharp - middle, middle - wide
    sigma = 1.4826 * np.nanmedian(np.where(known, abs(fine), np.nan), (1, 2), keepdims=True)
    down, across = np.gradient(fine, axis=(1, 2))
    (yy, xy), xx = np.gradient(down, axis=(1, 2)), np.gradient(across, axis=2)
    mean, spread = -(xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    steps = [np.roll(fine, step, axis) for step in (1, -1) for axis in (1, 2)]
    peak = within & (fine >= np.max(steps, 0)) & (mean - spread > _ROUNDNESS * (mean + spread))
    peak &= (fine > _SIGNIFICANT * sigma) & (coarse < _COARSE_OVER_FINE * fine)
    found[covered] = peak.any((1, 2))
    return found


def shows_protostars(band: Map) -> bool:
    """Return whether a band is a brightness at about 70 um."""
    return abs((band.wavelength or 0) - 70) < 8 and bool(to_surface_brightness(band))


def holds_point_source(band: Map, xy: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Return 1 where a point source lies within `radius` pixels of `xy`, 0, or NaN off the band."""
    beam = band.beam.fwhm
    half, radius = math.ceil(_REACH * beam), np.clip(radius, 0.7 * beam, _REACH / 2 * beam)
    parts = [slice(start, start + _BATCH) for start in range(0, len(xy), _BATCH)]
    found = [_show_points(_stamps(band, xy[x], half), radius[x], beam) for x in parts]
    return np.concatenate([[], *found])
