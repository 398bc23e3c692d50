"""Second derivatives of a smoothed image: a single scale, split by direction."""

from __future__ import annotations

import numpy as np

from filutils.engine.scales.grids import Pyramid, over_rows, sample
from filutils.reading.maps.model import FWHM_PER_SIGMA
from filutils.runtime.kernels import kernel

SAMPLES = 2.4  # pixels per FWHM that five-point differences need
FINE_SAMPLES = 3.5  # and those from which a peak's height does not depend on its phase


@kernel
def _differences(start: int, stop: int, padded: np.ndarray, unit: float, out: np.ndarray) -> None:
    near, far, own = np.float32(unit * 2 / 3), np.float32(unit / 24), np.float32(unit * 2.5)
    inner, outer = np.float32(unit / 3), np.float32(unit / 48)
    spare = np.empty(out.shape[2], np.float32)
    for y in range(start, stop):
        a, b, c, d, e = padded[y], padded[y + 1], padded[y + 2], padded[y + 3], padded[y + 4]
        # Without directions, the other two planes are written to one spare row.
        mean, plus, cross = out[0, y], spare, spare
        if len(out) == 3:
            plus, cross = out[1, y], out[2, y]
        for x in range(mean.size):
            xx = far * (c[x] + c[x + 4]) - near * (c[x + 1] + c[x + 3])
            yy = far * (a[x + 2] + e[x + 2]) - near * (b[x + 2] + d[x + 2])
            mean[x] = xx + yy + own * c[x + 2]
            plus[x] = xx - yy
        for x in range(mean.size if len(out) == 3 else 0):
            cross[x] = inner * (b[x + 3] + d[x + 1] - b[x + 1] - d[x + 3]) - outer * (
                a[x + 4] + e[x] - a[x] - e[x + 4]
            )


def curvature(
    pyramid: Pyramid, size: float, beam: float, directions: bool = True, samples: float = SAMPLES
) -> np.ndarray:
    """Return the downward curvature of an image smoothed by `size`, on a grid to suit.

    The three planes are the mean over directions, which is a single scale in the limit of a small
    scale factor, and the parts that vary as cos and sin of twice the direction. They are scaled to
    be comparable with brightness: a round peak of matching size gives about a third of its height.
    """
    width = float(np.hypot(size, beam))
    smoothed = pyramid.smoothed(size, pyramid.level_for(width, samples))
    return curvature_of(smoothed, width, pyramid.shape, directions)


def curvature_of(
    smoothed: np.ndarray, width: float, shape: tuple, directions: bool = True
) -> np.ndarray:
    """Return `curvature` from a map of `shape` that is `smoothed` to `width`, on any grid."""
    out = np.empty((3 if directions else 1, *smoothed.shape), np.float32)
    unit = 0.25 * width**2 * smoothed.size / (shape[0] * shape[1])
    over_rows(_differences, smoothed.shape, np.pad(smoothed, 2, mode="symmetric"), unit, out)
    return out


def curvature_at(smoothed: np.ndarray, width: float, xy: np.ndarray, shape: tuple) -> np.ndarray:
    """Return the three planes of `curvature_of` at positions on the map, and nowhere else."""
    steps = np.divide(shape, smoothed.shape)
    around = np.moveaxis(np.mgrid[-2:3, -2:3][::-1], 0, -1) * steps[::-1]
    # The stamps lie side by side, and the differences are right in the middle of each.
    stamps = sample(smoothed, xy[None, :, None] + around[:, None], shape).reshape(5, -1)
    out = np.empty((3, 1, stamps.shape[1]), np.float32)
    padded = np.pad(stamps, ((0, 0), (2, 2))).astype(np.float32)
    _differences(0, 1, padded, 0.25 * width**2 / steps.prod(), out)
    return out[:, 0, 2::5].astype(float)


def response(
    pyramid: Pyramid, size: float, beam: float, wavenumbers: np.ndarray, samples: float = SAMPLES
) -> np.ndarray:
    """Return the gain of the mean curvature at `wavenumbers`, in radians per pixel."""
    width = float(np.hypot(size, beam))
    step = pyramid.steps(pyramid.level_for(width, samples)).mean()
    # The differences fall short of k^2 on a coarse grid. They are taken in an average direction.
    phase = wavenumbers * step * np.array([[np.cos(np.pi / 8)], [np.sin(np.pi / 8)]])
    squared = (2.5 - 8 / 3 * np.cos(phase) + np.cos(2 * phase) / 6).sum(0) / step**2
    return width**2 / 8 * squared * np.exp(-0.5 * (wavenumbers * size / FWHM_PER_SIGMA) ** 2)
