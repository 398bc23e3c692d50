"""Where a map is noisy: the pattern N(x) of the noise model, on a grid of one cell per beam."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from filutils.engine.background.deviation import LEAST
from filutils.engine.scales.grids import as_image, resample, smooth, thinned
from filutils.engine.scales.prepare import Prepared
from filutils.runtime.kernels import kernel

_PATCH = 3  # beams: the radius of the smallest noisy patch that is noticed
_RANK = 30  # percent of a patch that may be calm: a source or a filament is narrower
_RANKED = 0.9  # what that percentile, dilated, gives for white noise of unit sigma
_ISLAND = 0.3  # share of data nearby, below which a place is an island of emission among blanks
_DISK = np.hypot(*np.mgrid[-_PATCH : _PATCH + 1, -_PATCH : _PATCH + 1]) <= _PATCH


@kernel
def _fourth_differences(image: np.ndarray) -> np.ndarray:
    """Return the product of second differences along x and y, scaled to keep white noise."""
    out = np.zeros(image.shape, np.float32)
    bend = np.empty(image.shape[1], np.float32)
    for y in range(1, len(out) - 1):
        below, here, above, row = image[y - 1], image[y], image[y + 1], out[y, 1:]
        for x in range(bend.size):
            bend[x] = below[x] + above[x] - here[x] - here[x]
        for x in range(bend.size - 2):
            row[x] = (bend[x] + bend[x + 2] - bend[x + 1] - bend[x + 1]) * np.float32(1 / 6)
    return out


def dilated(image: np.ndarray) -> np.ndarray:
    """Return the greatest value within a patch of each cell."""
    return ndimage.maximum_filter(image, footprint=_DISK)


def roughness(band: Prepared) -> np.ndarray:
    """Return the scatter from pixel to pixel, to which nothing as wide as the beam adds much.

    It is a low percentile of each patch, dilated: that keeps the sharp edge of a noisy rim.
    """
    grid, whole = band.beam_grid, band.valid.copy()
    whole[[0, -1]] = whole[:, [0, -1]] = False
    for view in (whole, whole.T) if not band.valid.all() else ():
        view[1:-1] &= view[:-2] & view[2:]
    squares = np.square(_fourth_differences(as_image(band.image)))
    squares *= whole
    covered = resample(whole, grid, "mean")
    cells = np.sqrt(resample(squares, grid, "mean") / (covered + 1e-9))
    inside = covered >= covered.max() / 2
    # An island holds only emission, which is rough by itself.
    field = smooth(covered, 4 * _PATCH) > _ISLAND
    cells = np.where(field, cells, np.minimum(cells, np.median(cells[inside])))
    if not inside.all():
        cells = cells[tuple(ndimage.distance_transform_edt(~inside, None, False, True))]
    return dilated(ndimage.percentile_filter(cells, _RANK, footprint=_DISK)) / _RANKED + LEAST / 100


def stated_errors(band: Prepared) -> np.ndarray | None:
    """Return the pixels' errors: the band's own, or Poisson's for a map of sparse counts."""
    if band.error is not None:
        variance = ndimage.grey_dilation(resample(band.error**2, band.beam_grid, "mean"), 3)
    elif _is_sparse(band):
        variance = resample(band.image / abs(band.scale), band.beam_grid, "mean")
        # One count in a beam is always possible: few counts have a long tail (Gehrels 1986).
        variance = smooth(variance, 1.2) + variance.mean()
        variance += np.float32(1 / band.beam.area / band.scale**2)
    else:
        return None
    return np.sqrt(variance) + np.float32(LEAST / 100)


def _is_sparse(band: Prepared) -> bool:
    if band.zero != 0:
        return False
    counts = thinned(band.image)[thinned(band.valid)] * band.scale
    return bool(np.all(abs(counts - np.rint(counts).clip(0)) < 1e-3))
