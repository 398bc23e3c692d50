"""The least sigma that a map's noise allows, where it changes too fast for a window to follow.

A floor is a pattern of the map's `Roughness`, times what each scale is seen to keep of it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from filutils.background.roughness import CALM, Roughness, widened
from filutils.background.spectrum import WAVENUMBERS, white_deviation
from filutils.maps.model import FWHM_PER_SIGMA
from filutils.scales import Prepared, smooth
from filutils.scales.curvature import response
from filutils.scales.grids import Pyramid, pixelwise, ramp, resample, thinned
from filutils.threads import each

_DEEPEST = 1.7  # sigma that the deepest hollow in a patch of noise has at least
_WHITE = 0.8  # share of the pixels' own scatter that no sigma is below
_SPIKE = 0.7  # sizes within which a spike counts against a peak
_COUNTED = 0.8  # share of their Poisson error that is held against sparse counts
_SHARP = (1.5, 3.5)  # pixels of a beam, between which a spike comes to differ from a point source
Images = Sequence[np.ndarray]


def deepest(hollows: np.ndarray, band: Prepared) -> np.ndarray:
    """Return the greatest depth of the `hollows` in each beam of a band."""
    grid = band.beam_grid
    return resample(ndimage.maximum_filter(hollows, -(-len(hollows) // grid[0])), grid, "linear")


def raise_sigmas(sigmas: Images, *kinds: Iterable[np.ndarray]) -> None:
    """Raise `sigmas` in place to each of several `kinds` of floors."""
    for floors in kinds:
        rest = iter(floors)  # zip would keep each floor until the next is made
        for sigma in sigmas:
            if (floor := next(rest)).any():
                np.maximum(sigma, resample(floor, sigma.shape, "linear"), out=sigma)
            del floor


def _calm_ratio(sigma: np.ndarray, usual: np.ndarray) -> float:
    """Return `sigma` over the `usual` noise, where the map is calm."""
    usual, sigma = thinned(resample(usual, sigma.shape, "linear")), thinned(sigma)
    if not (seen := np.isfinite(sigma)).any():
        return 0.0
    seen &= usual <= 2 * np.quantile(usual[seen], CALM)  # a noisy patch is blurred in `sigma`
    return float(np.quantile((sigma / usual)[seen], CALM))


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

    def even(self, rough: Roughness, wary: float) -> list[np.ndarray]:
        """Return the floors from noise that changes slowly, raised by the factor `wary`."""
        return self._floors(rough.usual, widened(rough.usual), wary)

    def stated(self, wary: float) -> list[np.ndarray]:
        """Return those from the band's errors; zeros if it has none."""
        if self.band.error is None:
            return [np.zeros((1, 1), np.float32)] * len(self.sigmas)
        variance = resample(self.band.error**2, self.band.beam_grid, "mean")
        error = np.sqrt(variance) + np.float32(1e-12)
        most = 1 / float(white_deviation(self._blurred))
        return self._floors(error, ndimage.grey_dilation(error, 3), wary, most)

    def patchy(self, rough: Roughness, wary: float, hollows: np.ndarray) -> list[np.ndarray]:
        """Return those of a noisy rim, which has deep `hollows`, as from `deepest`."""
        floors = self._floors(rough.calm, smooth(rough.patches, 1.0), wary)
        # Bright structure is rough too, but has shallower hollows and lies anywhere.
        share = np.minimum(widened(hollows) / np.float32(_DEEPEST) / (floors[0] + 1e-20), 1)
        return [floor * share * rough.rim for floor in floors]

    def spiky(self, rough: Roughness) -> Iterator[np.ndarray]:
        """Return those that single counts and hot pixels give themselves."""
        band, whites = self.band, white_deviation(self._gains)
        squares, usual = Pyramid(rough.squares), 3 * rough.usual**2  # noise seldom has more
        weight = ramp(band.beam.minor, *_SHARP)
        if rough.sparse:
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
    def _gains(self) -> np.ndarray:
        grids = Pyramid(self.band.image)
        gains = np.array([response(grids, size, self.beam, WAVENUMBERS) for size in self.sizes])
        return gains * self.band.blur(WAVENUMBERS)

    @cached_property
    def _blurred(self) -> np.ndarray:
        return np.exp(-0.5 * (self.band.beam.fwhm / FWHM_PER_SIGMA * WAVENUMBERS) ** 2)
