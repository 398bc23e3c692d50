"""Starting the fits of sources whose positions are given."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from filutils.engine.background.noise import NoiseModel
from filutils.engine.scales.grids import nearest_pixels
from filutils.engine.sources.detect import Candidates, SearchScales, first_size, peaks_on

_LEAST = 3.0  # sigma of a peak that a position may move to
_REACH = 0.5  # resolutions that a position may move, or else one beam
_UNSEEN = -1e9  # the sigma where a band shows nothing


def place_candidates(
    noises: Sequence[NoiseModel], xy: np.ndarray, largest: float, snap: bool, others: np.ndarray
) -> Candidates:
    """Return a candidate for each position; with `snap`, on the peak that it is the nearest to.

    The positions `others` are those of further sources, whose peaks are not to be taken.
    """
    if not len(xy):
        return Candidates.none()
    searched = SearchScales.of(noises, largest)
    bands = searched.bands
    sizes, beams = searched.sizes, np.array([band.beam.major for band in bands])
    tree, shape = KDTree(np.vstack([xy, others])), (len(xy), len(sizes), len(bands))
    places = np.broadcast_to(xy[:, None, None], (*shape, 2)).copy()
    sigma, on_peak = np.full(shape, _UNSEEN), np.zeros(shape, bool)
    for scale, size in enumerate(sizes.tolist()):
        for band, peaks in peaks_on(size, searched.own).items():
            covered = bands[band].depth[nearest_pixels(xy, peaks.shape)] > 0
            sigma[covered, scale, band] = peaks.significance(xy[covered])
            tops, height, *_ = peaks.maxima(_LEAST)
            away, row = tree.query(tops)
            near = (away < max(_REACH * peaks.resolution, beams[band])) & (row < len(xy))
            for top in np.flatnonzero(near)[np.argsort(-away[near])]:  # the nearest comes last
                at = row[top], scale, band
                places[at], on_peak[at] = tops[top], True
                sigma[at] = height[top] if snap else sigma[at]
    # Where there is a peak, the flank of something else does not count.
    sigma[on_peak.any((1, 2), keepdims=True) & ~on_peak] = _UNSEEN
    best = sigma.max((1, 2))
    clear = sigma.max(1) >= np.minimum(_LEAST, best)[:, None]
    rows, lead = np.arange(len(xy)), np.where(clear, beams, np.inf).argmin(1)
    scale = sigma[rows, :, lead].argmax(1)
    found = places[rows, scale, lead] if snap else xy
    return Candidates(found, first_size(sizes[scale], beams[lead]), best, lead)
