"""A map's roughness from pixel to pixel, which tells its noise from the sky.

No source as wide as the beam adds much to it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.morphology import disk

from filutils.background.deviation import LEAST, sliding_sigma
from filutils.kernels import kernel
from filutils.scales import Prepared, smooth
from filutils.scales.grids import as_image, ramp, resample, thinned

_WINDOW = 8.0  # beams over which the usual noise is measured
_PATCH = 3  # beams: the radius of the smallest noisy patch that is noticed
_RANK = 30  # percent of it that may be calm: a source or a filament is narrower
_RANKED = 1.5  # the most that even noise is above that rank
_RIM = (14.0, 9.0)  # beams from the edge, between which a patch comes to count
_NOISIER = (1.5, 2.5)  # and its roughness over the usual one
_MIDDLE = 0.9  # the quantile of the inner patches' roughness that still is usual
CALM = 0.3  # share of a map that is taken to show the noise alone
_ISLAND = (0.25, 0.4)  # shares of data nearby, from an island to the corner of a field
_WHOLE = 0.9  # share of a cell that must hold data
_EMPTIEST = 0.1  # the quantile of a map of sparse counts that is taken for its background
_SMOOTHEST = np.float32(LEAST / 100)  # the roughness of a map without noise


@kernel
def _bends(image: np.ndarray) -> np.ndarray:
    """Return the product of second differences along x and y, scaled to keep white noise."""
    out = np.empty((image.shape[0] - 2, image.shape[1] - 2), np.float32)
    bend = np.empty(image.shape[1], np.float32)
    for y in range(len(out)):
        below, here, above, row = image[y], image[y + 1], image[y + 2], out[y]
        for x in range(bend.size):
            bend[x] = below[x] + above[x] - here[x] - here[x]
        for x in range(row.size):
            row[x] = (bend[x] + bend[x + 2] - bend[x + 1] - bend[x + 1]) * np.float32(1 / 6)
    return out


def _is_sparse(band: Prepared) -> bool:
    if band.zero != 0:
        return False
    counts = thinned(band.image)[thinned(band.valid)] * band.scale
    return bool(np.all(abs(counts - np.rint(counts).clip(0)) < 1e-3))


def widened(image: np.ndarray) -> np.ndarray:
    """Return the greatest value within a patch of each cell of a band's `beam_grid`."""
    return ndimage.maximum_filter(image, footprint=disk(_PATCH))


@dataclass(frozen=True, eq=False)
class Roughness:
    """A band's roughness, in the unit of the prepared map.

    Attributes
    ----------
    squares : ndarray
        Its square at each pixel. The other images have one cell for each beam.
    usual : ndarray
        Its robust deviation in a window.
    patches, calm : ndarray
        What each patch has throughout, with the sharp edge that a window blurs; and the `usual`
        roughness without that blur.
    rim : ndarray
        From 0 to 1, how far a cell is in a patch at the edge that is noisier than the map.
    sparse : bool
        Whether the map holds whole counts, and none in most of its pixels.
    """

    squares: np.ndarray
    usual: np.ndarray
    patches: np.ndarray
    calm: np.ndarray
    rim: np.ndarray
    sparse: bool

    @classmethod
    def of(cls, band: Prepared) -> Roughness:
        """Measure a band."""
        grid, sparse = band.beam_grid, _is_sparse(band)
        whole = band.valid if band.valid.all() else ndimage.minimum_filter(band.valid, 3)
        pixels = np.pad(_bends(as_image(band.image)), 1, mode="edge") * whole
        covered = band.coverage(grid)
        inside = covered >= _WHOLE * covered.max()
        # An island holds only emission, which is rough by itself.
        field = as_image(ramp(smooth(covered, 4 * _PATCH), *_ISLAND))
        some, seen = (thinned(image, image.size / 4) for image in (pixels, whole))
        squares = np.square(pixels, out=pixels)
        cells = np.sqrt(resample(squares, grid, "mean")) * field
        if not inside.all():  # they are carried on beyond the edge
            cells = cells[tuple(ndimage.distance_transform_edt(~inside, None, False, True))]
        usual = resample(sliding_sigma(some, seen, _WINDOW * band.resolution), grid, "mean")
        usual += (1 - field) * np.minimum(np.median(usual[inside]) - usual, 0)
        if sparse:  # counts have no Gaussian core to measure
            plain = np.sqrt(smooth(cells**2, _WINDOW))[inside]
            usual = np.maximum(usual, np.float32(np.quantile(plain, _EMPTIEST)))
        ranked = ndimage.percentile_filter(cells, _RANK, footprint=disk(_PATCH))
        calm, patches = np.minimum(usual, _RANKED * ranked) + _SMOOTHEST, widened(ranked)
        depth = resample(band.depth, grid, "linear") / np.float32(band.resolution)
        # A cloud that is as rough in the middle of the map has no noisy rim.
        middle = ranked[inside & (depth >= _RIM[0])]
        rough = np.quantile(middle, _MIDDLE) if middle.size else 0
        level = max(np.quantile(calm[inside], CALM), rough)
        rim = ramp(depth, *_RIM) * ramp(patches / level, *_NOISIER)
        return cls(squares, usual + _SMOOTHEST, patches, calm, rim * (not sparse), sparse)
