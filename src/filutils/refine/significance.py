"""On how many single scales each refined crest shows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from filutils.background.fluctuations import FACTOR
from filutils.filaments.crest import Crest
from filutils.filaments.polyline import tangents
from filutils.refine.ridges import RidgeScale


def crest_significance(
    crests: Sequence[Crest],
    scales: Sequence[RidgeScale],
    shape: tuple[int, ...],
    scale_factor: float,
) -> np.ndarray:
    """Return the number of single scales on which a crest is above 1 sigma, three pixels wide.

    The strength is averaged along the crest, and each search scale stands for the single scales,
    `scale_factor` apart, between it and the next.
    """
    image = np.zeros(shape, np.int16)
    if not crests:
        return image
    xy = np.concatenate([crest.xy for crest in crests])
    directions = np.concatenate([tangents(crest.xy, crest.closed) for crest in crests])
    strengths = np.array([scale.across(xy, directions) for scale in scales])
    pieces = np.split(strengths, np.cumsum([len(crest.xy) for crest in crests])[:-1], axis=1)
    counts = [
        np.clip(ndimage.uniform_filter1d(piece, round(6 * crest.width)) - 0.5, 0, 1).sum(0)
        for crest, piece in zip(crests, pieces, strict=True)
    ]
    count = np.maximum(np.concatenate(counts) * np.log(FACTOR) / np.log(scale_factor), 1)
    count = np.rint(count).astype(np.int16)
    pixels, last = np.rint(xy).astype(int), np.array(shape[::-1]) - 1
    for offset in np.ndindex(3, 3):
        column, row = np.clip(pixels + np.array(offset) - 1, 0, last).T
        np.maximum.at(image, (row, column), count)
    return image
