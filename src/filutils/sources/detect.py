"""Finding sources in the single scales of one band or several."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from filutils.background.deviation import scale_sigma
from filutils.background.fluctuations import SOURCES, Fluctuations, search_sizes, sharpest, window
from filutils.runtime import each, kernel
from filutils.scales import Prepared, iterate_sigma
from filutils.scales.curvature import curvature
from filutils.scales.grids import Pyramid, resample, sample

SIZE_PER_FWHM = 0.6  # a source is most significant on a scale smaller than itself
_MOST_UNEVEN = 0.7  # 0 is a round peak and 1 a ridge
# Shares of a subtracted part's brightness that its errors may leave in a single scale.
FILAMENT_DOUBT = 0.004
SOURCE_DOUBT = 0.012


@dataclass(frozen=True, eq=False)
class Candidates:
    """Peaks that may be sources, one per row.

    Attributes
    ----------
    xy : ndarray, shape (n, 2)
        Positions in pixels, from the smallest scale that shows the peak.
    size : ndarray
        A rough FWHM in pixels, from the scale on which the peak is most significant.
    significance : ndarray
        In sigma of that scale.
    lead : ndarray of int
        The sharpest band that shows the peak.
    """

    xy: np.ndarray
    size: np.ndarray
    significance: np.ndarray
    lead: np.ndarray

    @classmethod
    def none(cls) -> Candidates:
        """Return an empty list."""
        return cls(np.zeros((0, 2)), np.zeros(0), np.zeros(0), np.zeros(0, int))

    def __len__(self) -> int:
        return len(self.size)

    def __getitem__(self, rows: np.ndarray) -> Candidates:
        return Candidates(self.xy[rows], self.size[rows], self.significance[rows], self.lead[rows])


@kernel
def _peaks(planes: np.ndarray, sigma: np.ndarray, threshold: float) -> np.ndarray:
    """Return the rows (x, y, significance) of round local maxima."""
    image = planes[0]
    found, count = np.empty((256, 3)), 0
    for y in range(1, image.shape[0] - 1):
        for x in range(1, image.shape[1] - 1):
            value = image[y, x]
            if value < threshold * sigma[y, x]:
                continue
            top = planes[1, y, x] ** 2 + planes[2, y, x] ** 2 < (_MOST_UNEVEN * value) ** 2
            for k in range(9):
                top &= image[y + k // 3 - 1, x + k % 3 - 1] <= value
            if not top:
                continue
            if count == len(found):
                found = np.concatenate((found, found))
            left, right, low, high = (
                image[y, x - 1],
                image[y, x + 1],
                image[y - 1, x],
                image[y + 1, x],
            )
            found[count, 0] = x + 0.5 * (right - left) / (2.000001 * value - left - right)
            found[count, 1] = y + 0.5 * (high - low) / (2.000001 * value - low - high)
            found[count, 2] = value / sigma[y, x]
            count += 1
    return found[:count]


class _Search:
    """One band's part of the search."""

    def __init__(
        self,
        band: Prepared,
        filaments: np.ndarray | None,
        sources: np.ndarray | None,
        noise: Fluctuations | None,
        positive_only: bool,
    ) -> None:
        self.band, self.noise = band, noise
        taken = [part for part in (filaments, sources) if part is not None]
        self.rest = Pyramid(band.detection(band.without(*taken) if taken else None))
        self.whole = Pyramid(band.detection()) if positive_only and taken else None
        doubt = np.zeros_like(band.image)
        for part, share in ((filaments, FILAMENT_DOUBT), (sources, SOURCE_DOUBT)):
            if part is not None:
                doubt += np.float32(share) * np.maximum(part, 0)
        self.doubt = Pyramid(doubt)

    def scale(self, size: float, beam: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the curvature on one scale, and its sigma: infinite where there are no data."""
        planes = curvature(self.rest, size, beam)
        shape = planes.shape[1:]
        step = self.band.image.shape[0] / shape[0]
        if self.noise is None:
            covered = self.band.coverage(shape) > 0.5
            sigma = np.full(shape, iterate_sigma(planes[0], covered), np.float32)
        else:
            sigma = self.noise.sigma(size, SOURCES)
        if self.whole is not None:
            np.minimum(planes[0], curvature(self.whole, size, beam, False)[0], out=planes[0])
        doubt = self.doubt.smoothed(max(size, beam), round(np.log2(step)))
        sigma = np.sqrt(sigma**2 + doubt**2 + np.float32(1e-12))
        if not self.band.valid.all():
            far = resample(self.band.depth, shape, "linear") > 0.5
            sigma[~far] = np.inf
        return planes, sigma


def _scale_peaks(searches: list[_Search], size: float, beam: float, threshold: float) -> np.ndarray:
    """Return the rows (x, y, significance, size, lead) of one scale's peaks in all bands."""
    # A band counts for nothing on scales far below its beam.
    used = [i for i, one in enumerate(searches) if size > 0.4 * one.band.beam.major]
    scales = [searches[i].scale(size, beam) for i in used]
    rows, columns = searches[0].band.image.shape
    shape = scales[0][1].shape
    groups = [_peaks(planes, sigma, threshold) for planes, sigma in scales]
    if len(used) > 1:
        joint = np.add.reduce([planes / sigma for planes, sigma in scales])
        count = np.add.reduce([np.isfinite(sigma) for _, sigma in scales], dtype=np.float32)
        joint /= np.maximum(count, 1)
        box = window(size, beam) * shape[0] / rows
        # The cloud is alike in all bands, so the joint sigma is measured, not derived.
        sigma = scale_sigma(joint[0], np.ones(shape, np.float32), count > 0, box)
        groups.append(_peaks(joint, np.maximum(sigma, np.maximum(count, 1) ** -0.5), threshold))
    found = np.concatenate(groups)
    strength = np.array([sample(planes[0] / sigma, found[:, :2]) for planes, sigma in scales])
    beams = np.array([searches[i].band.beam.major for i in used])
    clear = strength >= np.minimum(threshold, strength.max(0))
    lead = np.array(used)[np.where(clear, beams[:, None], np.inf).argmin(0)]
    xy = (found[:, :2] + 0.5) * [columns / shape[1], rows / shape[0]] - 0.5
    least = np.array([one.band.beam.fwhm for one in searches])[lead]
    return np.column_stack([xy, found[:, 2], np.maximum(1.3 * size, 1.1 * least), lead])


def _follow(peaks: np.ndarray) -> Candidates:
    """Follow peaks from small scales to large: those that stay in place are one source."""
    peaks = peaks[np.lexsort((-peaks[:, 2], peaks[:, 3]))]
    near = KDTree(peaks[:, :2]).query_ball_point(peaks[:, :2], 0.75 * peaks[:, 3])
    first = np.zeros(len(peaks), bool)
    for i, others in enumerate(near):
        earlier = [j for j in others if first[j]]
        first[i] = not earlier
        if len(earlier) == 1 and peaks[i, 2] > peaks[earlier[0], 2]:
            peaks[earlier[0], 2:4] = peaks[i, 2:4]
    peaks = peaks[first]
    return Candidates(peaks[:, :2], peaks[:, 3], peaks[:, 2], peaks[:, 4].astype(int))


def detect_sources(
    bands: Sequence[Prepared],
    filaments: Sequence[np.ndarray] | None = None,
    fluctuations: Sequence[Fluctuations] | None = None,
    *,
    known: Sequence[np.ndarray] | None = None,
    threshold: float = 5.0,
    largest: float | None = None,
    positive_only: bool = True,
) -> Candidates:
    """Find compact peaks in the single scales of filament-subtracted maps.

    Parameters
    ----------
    bands : sequence of Prepared
        One map, or several on one grid. They are searched one by one and jointly.
    filaments : sequence of ndarray, optional
        Each band's filaments, in the unit of the prepared map.
    fluctuations : sequence of Fluctuations, optional
        Each band's local sigma. Without them, each scale has one sigma.
    known : sequence of ndarray, optional
        Each band's image of the sources found already, to look for more.
    threshold : float
        In sigma of a single scale.
    largest : float, optional
        The largest FWHM in pixels; by default four times the widest beam.
    positive_only : bool
        Subtract only the positive part of the filaments on each scale, so that an error in their
        negative flanks cannot make a source.

    Returns
    -------
    Candidates
    """
    beam = sharpest(bands)
    widest = max(band.resolution for band in bands)
    parts = [
        [None] * len(bands) if part is None else part for part in (filaments, known, fluctuations)
    ]
    searches = [
        _Search(band, own, cores, noise, positive_only)
        for band, own, cores, noise in zip(bands, *parts, strict=True)
    ]
    sizes = search_sizes(beam, SIZE_PER_FWHM * max(largest or 4 * widest, widest))
    found = each(lambda size: _scale_peaks(searches, size, beam, threshold), sizes)
    return _follow(np.concatenate(found))
