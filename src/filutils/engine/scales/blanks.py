"""Blank pixels: extending a map over them, and knowing how far away they are."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from filutils.engine.scales.grids import as_image, bilinear, resample
from filutils.runtime.kernels import kernel

_SWEEPS = 8  # of smoothing on each grid: the coarser grids have done the rest
_KNOWN = 0.999  # the share of a pixel from which it is left as it is


@kernel
def _relax(image: np.ndarray, guess: np.ndarray, runs: np.ndarray, unknown: np.ndarray) -> None:
    """Give the `runs` their `unknown` share of a coarse `guess`, and smooth that (Jacobi).

    `image` holds the known part of every pixel.
    """
    rows, columns = image.shape
    known, means, count = np.empty_like(unknown), np.empty_like(unknown), 0
    for run in range(len(runs)):
        y = runs[run, 0]
        place, across = (y + 0.5) * len(guess) / rows - 0.5, guess.shape[1] / columns
        for x in range(runs[run, 1], runs[run, 2]):
            known[count] = image[y, x]
            image[y, x] += unknown[count] * bilinear(guess, (x + 0.5) * across - 0.5, place)
            count += 1
    for _ in range(_SWEEPS):
        count = 0
        for run in range(len(runs)):
            y, start, stop = runs[run, 0], runs[run, 1], runs[run, 2]
            up, down = image[max(y - 1, 0), start:], image[min(y + 1, rows - 1), start:]
            here, mean, last = image[y, start:], means[count:], stop - start - 1
            for x in range(last + 1):
                mean[x] = up[x] + down[x] + here[x]
            for x in range(last):
                mean[x] += here[x + 1]
            for x in range(last):
                mean[x + 1] += here[x]
            mean[0] += image[y, max(start - 1, 0)]
            mean[last] += image[y, min(stop, columns - 1)]
            count += last + 1
        count = 0
        for run in range(len(runs)):
            y, start, stop = runs[run, 0], runs[run, 1], runs[run, 2]
            here, own, share, mean = image[y, start:], known[count:], unknown[count:], means[count:]
            for x in range(stop - start):
                here[x] = own[x] + share[x] * np.float32(0.2) * mean[x]
            count += stop - start


def _runs(mask: np.ndarray) -> np.ndarray:
    """Return the rows (row, start, stop) of the runs of pixels that are True."""
    padded = np.zeros((len(mask), mask.shape[1] + 2), bool)
    padded[:, 1:-1] = mask
    edges = np.flatnonzero(padded.ravel()[1:] != padded.ravel()[:-1]).reshape(-1, 2)
    return np.column_stack([edges[:, 0] // padded.shape[1], edges % padded.shape[1]])


class Blanks:
    """What filling needs to know of a mask, on its grid and on all coarser ones.

    `share` is the known part of each pixel. Many images can be filled with one of these.
    """

    def __init__(self, share: np.ndarray) -> None:
        blank = share < _KNOWN
        self._runs, self._unknown = _runs(blank), 1 - share[blank]
        self._total, self._coarser = max(share.sum(), 1e-20), None
        if max(share.shape) > 2:
            known = resample(share, tuple((side + 1) // 2 for side in share.shape), "mean")
            # A cell that is half known counts as known, so that ragged edges hold their level.
            self._boost = 1 / np.maximum(known, np.float32(0.5))
            self._coarser = Blanks(known * self._boost)

    def fill(self, values: np.ndarray) -> np.ndarray:
        """Fill in place, coarse grids first. `values` is a float32 image times the known share."""
        if self._coarser is None:
            guess = np.full((2, 2), values.sum() / self._total, np.float32)
        else:
            coarse = resample(values, self._boost.shape, "mean") * self._boost
            guess = self._coarser.fill(coarse)
            guess = resample(guess, tuple(max(side, 2) for side in guess.shape))  # for `bilinear`
        _relax(values, guess, self._runs, self._unknown)
        return values


def fill_blanks(image: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
    """Extend an image smoothly over its holes and beyond its ragged edges.

    The fill approximates a solution of Laplace's equation, so it adds no peak and no ridge.

    Parameters
    ----------
    image : ndarray
    known : ndarray of bool, optional
        The pixels to keep. By default, the finite ones.

    Returns
    -------
    ndarray
        float32, equal to `image` on the known pixels.
    """
    if known is None:
        known = np.isfinite(image)
    if known.all():
        return as_image(image)
    return Blanks(as_image(known)).fill(as_image(np.where(known, image, 0)))


@kernel
def _chamfer(inside: np.ndarray) -> np.ndarray:
    """Return the distance from the outside, to 7%.

    scipy's exact transform takes six times as long, and 33 bytes for each pixel.
    """
    rows, columns = inside.shape
    depth = np.zeros((rows + 2, columns + 2), np.float32)
    for y in range(1, rows + 1):
        for x in range(1, columns + 1):
            if inside[y - 1, x - 1]:
                corner = min(depth[y - 1, x - 1], depth[y - 1, x + 1]) + 1.375
                depth[y, x] = min(min(depth[y - 1, x], depth[y, x - 1]) + 1, corner)
    for y in range(rows, 0, -1):
        for x in range(columns, 0, -1):
            corner = min(depth[y + 1, x - 1], depth[y + 1, x + 1]) + 1.375
            depth[y, x] = min(depth[y, x], min(depth[y + 1, x], depth[y, x + 1]) + 1, corner)
    return depth[1:-1, 1:-1]


def edge_distance(valid: np.ndarray, beam: float) -> np.ndarray:
    """Return each pixel's distance from the map's edge, in whole pixels up to 65535.

    Holes smaller than a few beams, such as saturated pixels, are not edges. Nor are gaps
    of up to a beam and a half, such as a bad column.
    """
    inside = np.array(valid, bool, order="C")
    if inside.all():
        steps = (np.arange(1, side + 1).clip(max=65535).astype(np.uint16) for side in inside.shape)
        return np.minimum.outer(*(np.minimum(one, one[::-1]) for one in steps))
    side = 2 * int(0.8 * beam) + 1
    inside |= ndimage.grey_closing(inside, side, mode="constant")
    labels = ndimage.label(~inside)[0]
    holes = labels[~inside]
    small = np.bincount(holes, minlength=1) < 16 * beam**2
    for rim in (labels[0], labels[-1], labels[:, 0], labels[:, -1]):
        small[rim] = False
    inside[~inside] = small[holes]
    return np.minimum(_chamfer(inside), 65535).astype(np.uint16)
