"""The least sigma that a map's noise allows, where it changes too fast for a window to follow.

Noise is told from the sky by its roughness from pixel to pixel, to which no source as wide as the
beam adds much. A floor is a pattern of that, times what each scale is seen to keep of it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from skimage.morphology import disk

from filutils.background.deviation import LEAST, sliding_sigma
from filutils.background.spectrum import WAVENUMBERS, white_deviation
from filutils.kernels import kernel
from filutils.maps.model import FWHM_PER_SIGMA
from filutils.scales import Prepared, smooth
from filutils.scales.curvature import response
from filutils.scales.grids import Pyramid, as_image, pixelwise, ramp, resample, thinned
from filutils.threads import each

_WINDOW = 8.0  # beams over which the usual noise is measured
_PATCH = 3  # beams: the radius of the smallest noisy patch that is noticed
_RANK = 30  # percent of it that may be calm: a source or a filament is narrower
_RANKED = 1.5  # the most that even noise is above that rank
_DEEPEST = 1.7  # sigma that the deepest hollow in a patch of noise has at least
_ISLAND = (0.25, 0.4)  # shares of data nearby, from an island to the corner of a field
_RIM = (14.0, 9.0)  # beams from the edge, between which a patch comes to count
_NOISIER = (1.5, 2.5)  # and its roughness over the usual one
_CALM = 0.3  # share of a map that is taken to show the noise alone
_WHITE = 0.8  # share of the pixels' own scatter that no sigma is below
_SPIKE = 0.7  # sizes within which a spike counts against a peak
_COUNTED = 0.8  # share of their Poisson error that is held against sparse counts
_SHARP = (1.5, 3.5)  # pixels of a beam, between which a spike comes to differ from a point source
_WHOLE = 0.9  # share of a cell that must hold data
_EMPTIEST = 0.1  # the quantile of a map of sparse counts that is taken for its background
_TINY = np.float32(LEAST / 100)  # the roughness of a map without noise
Images = Sequence[np.ndarray]


@kernel
def _roughness(image: np.ndarray) -> np.ndarray:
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


def deepest(hollows: np.ndarray, band: Prepared) -> np.ndarray:
    """Return the greatest depth of the `hollows` in each beam of a band."""
    grid = band.beam_grid
    return resample(ndimage.maximum_filter(hollows, -(-len(hollows) // grid[0])), grid, "linear")


def raise_sigmas(sigmas: Images, *kinds: Iterable[np.ndarray]) -> None:
    """Raise `sigmas` in place to each of several `kinds` of floors."""
    for floors in kinds:
        for sigma, floor in zip(sigmas, floors, strict=True):
            if floor.any():
                np.maximum(sigma, resample(floor, sigma.shape, "linear"), out=sigma)


def _calm_ratio(sigma: np.ndarray, usual: np.ndarray) -> float:
    """Return `sigma` over the `usual` noise, where the map is calm."""
    usual, sigma = thinned(resample(usual, sigma.shape, "linear")), thinned(sigma)
    if not (seen := np.isfinite(sigma)).any():
        return 0.0
    seen &= usual <= 2 * np.quantile(usual[seen], _CALM)  # a noisy patch is blurred in `sigma`
    return float(np.quantile((sigma / usual)[seen], _CALM))


@dataclass(frozen=True, eq=False)
class Noise:
    """A band's noise, as the scales `sizes` see it whose mean curvatures have `sigmas`.

    Those were measured in wide windows. `beam` is the sharpest band's, in pixels. Each method
    returns a floor for each scale, on a grid of its own, for `raise_sigmas`.
    """

    band: Prepared
    sigmas: Images
    sizes: Sequence[float]
    beam: float

    def even(self, wary: float) -> list[np.ndarray]:
        """Return the floors from noise that changes slowly, raised by the factor `wary`."""
        return self._floors(self._usual, _widened(self._usual), wary)

    def stated(self, wary: float) -> list[np.ndarray]:
        """Return those from the band's errors; zeros if it has none."""
        if self.band.error is None:
            return [np.zeros((1, 1), np.float32)] * len(self.sigmas)
        error = np.sqrt(resample(self.band.error**2, self._grid, "mean")) + np.float32(1e-12)
        most = 1 / float(white_deviation(self._blurred))
        return self._floors(error, ndimage.grey_dilation(error, 3), wary, most)

    def patchy(self, wary: float, hollows: np.ndarray) -> list[np.ndarray]:
        """Return those of a noisy rim, which has deep `hollows`, as from `deepest`."""
        # A rank keeps the sharp edge, which a window blurs.
        ranked = ndimage.percentile_filter(self._cells, _RANK, footprint=disk(_PATCH))
        usual = np.minimum(self._usual, _RANKED * ranked + _TINY)
        floors = self._floors(usual, smooth(_widened(ranked), 1.0), wary)
        # Bright structure is rough too, but has shallower hollows and lies anywhere.
        share = np.minimum(_widened(hollows) / np.float32(_DEEPEST) / (floors[0] + 1e-20), 1)
        depth = resample(self.band.depth, self._grid, "linear") / np.float32(self.band.resolution)
        typical = np.quantile(usual[self._field[0]], _CALM)
        share *= ramp(depth, *_RIM) * ramp(_widened(ranked) / typical, *_NOISIER)
        return [floor * share for floor in floors]

    def spiky(self) -> Iterator[np.ndarray]:
        """Return those that single counts and hot pixels give themselves."""
        band, whites = self.band, white_deviation(self._gains)
        squares, usual = Pyramid(self._rough**2), 3 * self._usual**2  # noise seldom has more
        weight = ramp(band.beam.minor, *_SHARP)
        if self.sparse:
            squares, usual, weight = Pyramid(band.image / abs(band.scale)), 0 * usual, _COUNTED

        def floor(index: int) -> np.ndarray:
            window = _SPIKE * self.sizes[index]
            near = squares.smoothed(window, squares.level_for(window, 2))
            factor, level = float(weight * whites[index]), resample(usual, near.shape, "linear")
            return pixelwise(lambda a, b: factor * np.sqrt(np.maximum(a - b, 0)), near, level)

        return map(floor, range(len(self.sizes)))

    def _floors(
        self, usual: np.ndarray, high: np.ndarray, wary: float, most: float = np.inf
    ) -> list[np.ndarray]:
        # No noise has more on large scales than one that the beam has smoothed: the rest is cloud.
        smoothest = white_deviation(self._gains * self._blurred)
        ratios = each(lambda sigma: _calm_ratio(sigma, usual), self.sigmas) / smoothest
        kept = smoothest * np.minimum(np.minimum.accumulate(ratios), most)
        factors = np.maximum(wary * kept, _WHITE * white_deviation(self._gains)).tolist()
        return [high * factor for factor in factors]

    @cached_property
    def sparse(self) -> bool:
        """Whether the map holds whole counts, and none in most of its pixels."""
        band = self.band
        if band.zero != 0:
            return False
        counts = thinned(band.image)[thinned(band.valid)] * band.scale
        return bool(np.all(abs(counts - np.rint(counts).clip(0)) < 1e-3))

    @property
    def _grid(self) -> tuple[int, ...]:
        return self.band.beam_grid

    @cached_property
    def _gains(self) -> np.ndarray:
        grids = Pyramid(self.band.image)
        gains = np.array([response(grids, size, self.beam, WAVENUMBERS) for size in self.sizes])
        return gains * self.band.blur(WAVENUMBERS)

    @cached_property
    def _blurred(self) -> np.ndarray:
        return np.exp(-0.5 * (self.band.beam.fwhm / FWHM_PER_SIGMA * WAVENUMBERS) ** 2)

    @cached_property
    def _whole(self) -> np.ndarray:
        """The pixels that have all their neighbours."""
        valid = self.band.valid
        return valid if valid.all() else ndimage.minimum_filter(valid, 3)

    @cached_property
    def _rough(self) -> np.ndarray:
        return np.pad(_roughness(as_image(self.band.image)), 1, mode="edge") * self._whole

    @cached_property
    def _field(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells with data, and a weight that is 0 in islands, where the emission is rough."""
        covered = self.band.coverage(self._grid)
        return covered >= _WHOLE * covered.max(), as_image(
            ramp(smooth(covered, 4 * _PATCH), *_ISLAND)
        )

    @cached_property
    def _cells(self) -> np.ndarray:
        """The roughness of each beam, carried on beyond the edge."""
        inside, field = self._field
        cells = np.sqrt(resample(self._rough**2, self._grid, "mean")) * field
        if inside.all():
            return cells
        return cells[tuple(ndimage.distance_transform_edt(~inside, None, False, True))]

    @cached_property
    def _usual(self) -> np.ndarray:
        """The robust deviation of the roughness."""
        inside, field = self._field
        rough, whole = (thinned(image, image.size / 4) for image in (self._rough, self._whole))
        usual = sliding_sigma(rough, whole, _WINDOW * self.band.resolution)
        usual = resample(usual, self._grid, "mean")
        usual += (1 - field) * np.minimum(np.median(usual[inside]) - usual, 0)
        if self.sparse:  # they have no Gaussian core to measure
            plain = np.sqrt(smooth(self._cells**2, _WINDOW))[inside]
            usual = np.maximum(usual, np.float32(np.quantile(plain, _EMPTIEST)))
        return usual + _TINY


def _widened(image: np.ndarray) -> np.ndarray:
    return ndimage.maximum_filter(image, footprint=disk(_PATCH))
