"""The paper's filament pass: clean each single scale, and add up what is left (Sect. 2.4)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from filutils.engine.published.clusters import filament_mask, least_area
from filutils.engine.published.decompose import SAMPLES_PER_SCALE
from filutils.engine.published.levels import reconstruct_levels
from filutils.engine.published.sigma import iterate_sigma
from filutils.engine.published.skeletons import scale_skeleton
from filutils.engine.scales.grids import Pyramid, resample, smooth
from filutils.engine.scales.prepare import Prepared
from filutils.runtime.threads import each, threads

_MOST_AT_ONCE = 4  # scales in memory together, however many cores there are
_LARGEST_CLEANING = 1.8  # beams: the scale beyond which a level's least area grows no more
_FEW_BEAMS = 10  # beams: from this scale on, a lower clip would leave too little of a map
# A filament's negative areas are at most so many times its positive ones, smoothed by so many times
# the scale. A filament is at least two beams wide for that.
_FLANKS, _FLANK_REACH = 3.0, 2.0
_FINAL_BLUR = 0.1  # of a scale, to smooth the steps between its levels
_TRACE = 0.01  # share of a scale that is added to its filaments to place their crests
_RIM = 0.75  # sizes from the edge, within which a slope meets its mirror image in a false ridge


@dataclass(eq=False)
class CleanScale:
    """One single scale and its filaments, on a grid that is coarser for larger scales.

    Attributes
    ----------
    index : int
        The place of the scale among the sizes, from 0.
    size : float
        FWHM in pixels of the map.
    image : ndarray
        The single scale, divided by the flattening map if there is one.
    sigma : float
        Its deviation outside peaks and hollows.
    masks : list of ndarray
        The clusters kept at the base level: the positive ones, then the negative.
    filaments : ndarray
        The reconstructed positive part minus the negative (Eq. 10), no longer flattened.
    """

    index: int
    size: float
    image: np.ndarray
    sigma: float
    masks: list[np.ndarray] = field(default_factory=list)
    filaments: np.ndarray = field(init=False)


@dataclass(frozen=True, eq=False)
class FilamentPass:
    """The outcome of `find_filaments`, in the unit of the prepared map.

    Attributes
    ----------
    filaments : ndarray
        The reconstructed filaments (Eq. 11).
    significance : ndarray
        In how many scales each pixel lies on a crest.
    sizes, sigmas : ndarray
        Each scale's FWHM in pixels, and its sigma.
    """

    filaments: np.ndarray
    significance: np.ndarray
    sizes: np.ndarray
    sigmas: np.ndarray


class _Cleaner:
    """Cleans the scales that share one grid, smallest first."""

    def __init__(
        self, prepared: Prepared, shape: tuple[int, int], flattening: np.ndarray | None
    ) -> None:
        self.beam = prepared.beam.major
        self.valid = prepared.valid
        if shape != self.valid.shape:
            self.valid = resample(self.valid, shape, "mean") > 0.5
        self.pixel_area = prepared.valid.size / self.valid.size
        self.flat = None if flattening is None else resample(flattening, shape, "mean")
        self.weight = self.valid if self.flat is None else self.valid / self.flat

    def measure(self, index: int, size: float, image: np.ndarray) -> CleanScale:
        image *= self.weight
        clip = None if size < _FEW_BEAMS * self.beam else 6
        return CleanScale(index, size, image, iterate_sigma(image, self.valid, clip))

    def select(
        self, batch: list[CleanScale], sign: int, mask: np.ndarray, level: float, beams: float
    ) -> list[np.ndarray]:
        if mask.shape != self.valid.shape:
            mask = resample(mask, self.valid.shape, "mean") > 0.499
        masks = []
        for scale in batch:
            area = least_area(self.beam, scale.size, beams) / self.pixel_area
            image = scale.image if sign > 0 else -scale.image
            masks.append(mask := filament_mask(image, level * scale.sigma, area, mask))
        return masks

    def rebuild(self, scale: CleanScale, level: float, beams: float) -> None:
        area = (
            least_area(self.beam, min(scale.size, _LARGEST_CLEANING * self.beam), beams)
            / self.pixel_area
        )
        clean = reconstruct_levels(scale.image, scale.masks[0], level * scale.sigma, area)
        if scale.masks[1].any():
            # The ring round a source is long and thin too, but has no filament beside it.
            below = reconstruct_levels(-scale.image, scale.masks[1], level * scale.sigma, area)
            reach = _FLANK_REACH * np.hypot(scale.size, 2 * self.beam) / np.sqrt(self.pixel_area)
            clean -= np.minimum(below, _FLANKS * smooth(clean, reach).clip(0))
        if self.flat is not None:
            clean *= self.flat
        scale.filaments = smooth(clean, _FINAL_BLUR * scale.size / np.sqrt(self.pixel_area))


def _batches(
    prepared: Prepared, sizes: np.ndarray, level: float, beams: float, flat: np.ndarray | None
) -> Iterator[list[CleanScale]]:
    pyramid = Pyramid(prepared.detection())
    edges = np.concatenate([[0], sizes])
    grids = np.array([pyramid.level_for(size, SAMPLES_PER_SCALE) for size in edges[:-1]])
    previous = [np.zeros(pyramid.shape, bool)] * 2
    at_once = min(threads(), _MOST_AT_ONCE)

    def clean(cleaner: _Cleaner, grid: int, indices: np.ndarray, finer: list) -> list[CleanScale]:
        finer[:] = finer[-1:] + each(lambda j: pyramid.smoothed(sizes[j], grid), indices)
        batch = each(
            lambda k: cleaner.measure(indices[k], sizes[indices[k]], finer[k] - finer[k + 1]),
            range(len(indices)),
        )
        del finer[:-1]
        masks = each(lambda k: cleaner.select(batch, 1 - 2 * k, previous[k], level, beams), (0, 1))
        for scale, *pair in zip(batch, *masks, strict=True):
            scale.masks = previous[:] = pair
        each(lambda scale: cleaner.rebuild(scale, level, beams), batch)
        return batch

    for grid in np.unique(grids).tolist():
        cleaner = _Cleaner(prepared, pyramid.shape_at(grid), flat)
        indices = np.flatnonzero(grids == grid)
        finer = [pyramid.smoothed(edges[indices[0]], grid)]
        for start in range(0, len(indices), at_once):
            yield clean(cleaner, grid, indices[start : start + at_once], finer)


def clean_scales(
    prepared: Prepared,
    sizes: np.ndarray,
    *,
    threshold: float = 1.0,
    min_area: float = 30.0,
    flattening: np.ndarray | None = None,
) -> Iterator[CleanScale]:
    """Yield the cleaned single scales of a map one by one, smallest first.

    Parameters
    ----------
    prepared : Prepared
        From `filutils.scales.prepare`.
    sizes : ndarray
        From `filutils.scales.scale_sizes`.
    threshold : float
        The base level, in sigma.
    min_area : float
        The least area of a cluster, in beams of its own scale (Eq. 4).
    flattening : ndarray, optional
        A positive map of the local fluctuations, by which each scale is divided.

    Yields
    ------
    CleanScale

    References
    ----------
    Men'shchikov (2013), A&A 560, A63, Sect. 2.4.
    """
    for batch in _batches(prepared, np.asarray(sizes), threshold, min_area, flattening):
        yield from batch


def _crests(scale: CleanScale, depth: np.ndarray) -> np.ndarray:
    # Where a source was cut off, the top is flat: a trace of the scale itself places the crest.
    relief = scale.filaments + _TRACE * scale.filaments.max() / scale.image.max() * scale.image
    marks = scale_skeleton(relief * scale.masks[0], scale.size, depth.shape)
    marks &= depth > int(_RIM * scale.size)
    return marks


def find_filaments(
    prepared: Prepared,
    sizes: np.ndarray,
    *,
    threshold: float = 1.0,
    min_area: float = 30.0,
    flattening: np.ndarray | None = None,
    up_to: float | None = None,
    widest_crest: float = np.inf,
) -> FilamentPass:
    """Run the published filament extraction once.

    Parameters
    ----------
    prepared, sizes, threshold, min_area, flattening
        As for `clean_scales`.
    up_to : float, optional
        Reconstruct only the scales up to this FWHM in pixels, without the large-scale term.
    widest_crest : float
        Scales above this FWHM in pixels add no skeleton.

    Returns
    -------
    FilamentPass

    References
    ----------
    Men'shchikov (2013), A&A 560, A63, Sect. 2.4.
    """
    sizes = np.asarray(sizes)
    if up_to is not None:
        sizes = sizes[sizes <= up_to]
    significance = np.zeros(prepared.image.shape, np.int16)
    sums: dict[tuple[int, ...], np.ndarray] = {}
    sigmas = []
    for batch in _batches(prepared, sizes, threshold, min_area, flattening):
        crested = [s for s in batch if s.size <= widest_crest and s.masks[0].any()]
        for marks in each(lambda scale: _crests(scale, prepared.depth), crested):
            significance += marks
        for scale in batch:
            sigmas.append(scale.sigma)
            if (
                total := sums.setdefault(scale.image.shape, scale.filaments)
            ) is not scale.filaments:
                total += scale.filaments
        batch.clear()  # or it would stay in memory while the next is made
        del crested, scale
    filaments = np.zeros((1, 1), np.float32)
    for shape in reversed(sums):
        filaments = sums[shape] + resample(filaments, shape)
    filaments = resample(filaments, significance.shape)
    if up_to is None:
        filaments += smooth(filaments, sizes[-1])
    significance *= prepared.valid
    return FilamentPass(filaments, significance, sizes, np.array(sigmas))
