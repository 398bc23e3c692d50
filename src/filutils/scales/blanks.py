"""Blank pixels: extending a map over them, and knowing how far away they are."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from filutils.kernels import kernel
from filutils.scales.grids import as_image, resample

_SWEEPS = 8


@kernel
def _relax(image: np.ndarray, values: np.ndarray, share: np.ndarray) -> None:
    """Mix the known share of each pixel into `image`, and smooth the rest (Jacobi)."""
    rows, columns = image.shape
    above, here = np.empty(columns + 2, np.float32), np.empty(columns + 2, np.float32)
    for y in range(rows):
        for x in range(columns):
            image[y, x] = values[y, x] + (np.float32(1) - share[y, x]) * image[y, x]
    for _ in range(_SWEEPS):
        for y in range(rows):
            above, here, row, own, known = here, above, image[y], values[y], share[y]
            for x in range(columns):
                here[x + 1] = row[x]
            here[0], here[columns + 1] = row[0], row[columns - 1]
            up, down = above[1:] if y else here[1:], image[y + 1] if y + 1 < rows else here[1:]
            for x in range(columns):
                mean = np.float32(0.2) * (up[x] + down[x] + here[x] + here[x + 1] + here[x + 2])
                row[x] = own[x] + (np.float32(1) - known[x]) * mean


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
    _relax(image, values, share)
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
