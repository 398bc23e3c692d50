"""The local sigma of a map's curvature, from the eigenvalue of its Hessian that is nearer to zero.

Ridges and steps do not show in that eigenvalue. Cores do, but not in the hollows, where the map
curves upward in every direction. Noise and cirrus have as many hollows as peaks.
"""

from __future__ import annotations

import numpy as np

from filutils.engine.background.deviation import LEAST, calm_sigma, sliding_sigma
from filutils.engine.scales.curvature import FINE_SAMPLES, curvature_of
from filutils.engine.scales.grids import over_strips, resample, thinned
from filutils.runtime.kernels import kernel

# The rms of that eigenvalue over the rms of the mean of both, in an isotropic Gaussian field.
_LESSER = np.float32(0.75)
_FAINT = 0.52  # brightness of a cloud's faintest tenth over its median, if it is lognormal
_DARKEST = 0.1  # of a cloud's median brightness: below it, the log turns into a straight line


@kernel
def _lesser(start: int, stop: int, planes: np.ndarray, out: np.ndarray) -> None:
    for y in range(start, stop):
        mean, plus, cross, row = planes[0, y], planes[1, y], planes[2, y], out[y]
        for x in range(row.size):
            part = np.sqrt(plus[x] * plus[x] + cross[x] * cross[x])
            size = abs(abs(mean[x]) - part) / _LESSER
            row[x] = -size if mean[x] + part <= 0 else size


def lesser_curvature(smoothed: np.ndarray, resolution: float, area: float) -> np.ndarray:
    """Return the size of the lesser eigenvalue in the scale of `curvature`; negative in hollows.

    `smoothed` has this `resolution`, and pixels of this `area`; both in pixels of the map.
    """
    out = np.empty_like(smoothed)

    def strip(rows: slice) -> None:
        first = max(rows.start - 2, 0)  # the differences reach two rows
        part = smoothed[first : rows.stop + 2]
        planes = curvature_of(part, resolution, (len(part) * area, part.shape[1]))
        _lesser(rows.start - first, rows.stop - first, planes, out[first:])

    over_strips(strip, out.shape)
    return out


def local_sigma(
    lesser: np.ndarray, seen: np.ndarray, guide: np.ndarray, window: float, length: float
) -> np.ndarray:
    """Return the sigma g(x) W(x) of the mean curvature, on the grid of the `guide` g.

    W is the rms of `lesser` / g in the calm patches of a `window`. That and the `length` over which
    values are correlated are FWHM in pixels of `lesser`.
    """
    guide = guide / guide.mean()
    scaled = lesser / resample(guide, lesser.shape, "linear")
    return np.maximum(guide * calm_sigma(scaled, seen, window, length, guide.shape), LEAST)


def brightness(cloud: np.ndarray, seen: np.ndarray) -> tuple[float, float]:
    """Return a cloud's median, and how far that is above zero if the cloud is lognormal."""
    some = thinned(cloud, 1e4)[thinned(seen, 1e4) >= seen.max() / 2]
    faint, median = np.quantile(some, [0.1, 0.5]).tolist() if some.size else (0, 0)
    return median, max(median - faint, LEAST) / (1 - _FAINT)


def _log_brightness(cloud: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return the log of the cloud's brightness over its median, whatever the map's zero level."""
    median, above = brightness(cloud, seen)
    ratio = 1 + (cloud - np.float32(median)) / np.float32(above)
    return np.log(np.float32(_DARKEST)) + np.arcsinh(0.5 / _DARKEST * ratio)


def cirrus_sigma(
    lesser: np.ndarray, seen: np.ndarray, cloud: np.ndarray, window: float, length: float
) -> np.ndarray:
    """Return the sigma B(x)^p W(x) of the mean curvature, on the grid of `cloud`.

    B is the brightness of the `cloud` over its median, and W the clipped rms of the hollows over
    B^p in a `window`. The fitted p is 0 for noise and 1 for cirrus. What rises faster in the bright
    parts is structure, such as cores, so there p is at most 1. `length` is the resolution in
    pixels of `lesser`, and the window is so many of those.
    """
    count = lesser.size * (FINE_SAMPLES / length) ** 2  # more pixels would tell no more
    lesser, seen, side = thinned(lesser, count), thinned(seen, count), len(lesser)
    grid, weight = lesser.shape, seen * (lesser < 0)
    level = _log_brightness(cloud, resample(seen, cloud.shape, "mean"))
    w, x, y = (thinned(one, 1e5) for one in (weight, resample(level, grid, "linear"), lesser))
    w, x, y = w.astype(float), x.astype(float), np.log(np.float32(LEAST) + abs(y))
    x -= np.sum(w * x) / (w.sum() + 1e-9)
    power = np.float32(np.clip(np.sum(w * x * y) / (np.sum(w * x * x) + 1e-9), 0, 2))
    scaled = lesser * resample(np.exp(-power * level), grid, "linear")
    sigma = sliding_sigma(scaled, weight, window * length * grid[0] / side, cloud.shape)
    return np.maximum(sigma * np.exp(np.minimum(power * level, np.maximum(level, 0))), LEAST)


def joint_sigma(planes: np.ndarray, count: np.ndarray, window: float) -> np.ndarray:
    """Return the sigma of the mean of `count` bands' curvatures, each in units of its own sigma.

    Their noise is independent but their cloud is alike, so it is measured, not derived.
    """
    lesser = np.empty_like(count)
    _lesser(0, len(count), planes, lesser)
    weight = (count >= count.max() - 0.5) & (lesser < 0)
    return np.clip(sliding_sigma(lesser, weight, window), np.maximum(count, 1) ** -0.5, 1)
