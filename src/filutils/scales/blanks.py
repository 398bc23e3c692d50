"""Blank pixels: extending a map over them, and knowing how far away they are."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from filutils.kernels import kernel
from filutils.scales.grids import as_image, resample

_SWEEPS = 8
_KNOWN = 0.999  # the share of a pixel from which it is left as it is


@kernel
def _relax(image: np.ndarray, values: np.ndarray, share: np.ndarray, runs: np.ndarray) -> None:
    """Smooth the `runs` (row, start, stop) of pixels that are not wholly known (Jacobi)."""
    rows, columns = image.shape
    count = 0
    for run in range(len(runs)):
        count += runs[run, 2] - runs[run, 1]
    means = np.empty(count, np.float32)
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
            here, own, known, mean = (
                image[y, start:],
                values[y, start:],
                share[y, start:],
                means[count:],
            )
            for x in range(stop - start):
                here[x] = own[x] + (np.float32(1) - known[x]) * np.float32(0.2) * mean[x]
            count += stop - start


def _open_runs(share: np.ndarray) -> np.ndarray:
    """Return the rows (row, start, stop) of the runs of pixels that are not wholly known."""
    unknown = np.zeros((len(share), share.shape[1] + 2), bool)
    np.less(share, _KNOWN, out=unknown[:, 1:-1])
    edges = np.flatnonzero(unknown.ravel()[1:] != unknown.ravel()[:-1]).reshape(-1, 2)
    return np.column_stack([edges[:, 0] // unknown.shape[1], edges % unknown.shape[1]])


def _fill(values: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Fill coarse grids first. `values` is the image times `share`, the known part of a pixel."""
    if max(values.shape) <= 2:
        image = np.full(values.shape, values.sum() / max(share.sum(), 1e-20), np.float32)
    else:
        half = tuple((side + 1) // 2 for side in values.shape)
        coarse, known = resample(values, half, "mean"), resample(share, half, "mean")
        # A cell that is half known counts as known, so that ragged edges hold their level.
        boost = 1 / np.maximum(known, np.float32(0.5))
        image = resample(_fill(coarse * boost, known * boost), values.shape, "linear")
    image *= 1 - share
    image += values
    _relax(image, values, share, _open_runs(share))
    return image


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
    return _fill(as_image(np.where(known, image, 0)), as_image(known))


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

    Holes smaller than a few beams, such as saturated pixels, are not edges.
    """
    inside = np.array(valid, bool, order="C")
    if not inside.all():
        labels, _ = ndimage.label(~inside)
        small = np.bincount(labels.ravel()) < 16 * beam**2
        for rim in (labels[0], labels[-1], labels[:, 0], labels[:, -1]):
            small[rim] = False
        inside |= small[labels]
    return np.minimum(_chamfer(inside), 65535).astype(np.uint16)
