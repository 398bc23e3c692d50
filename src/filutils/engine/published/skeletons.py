"""Single-scale skeletons, their significance, and the one-pixel skeleton (Sect. 2.4.4)."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage
from skimage.morphology import skeletonize

from filutils.engine.scales.grids import as_image
from filutils.runtime.kernels import inner, kernel

_NEAR_TOP = 0.7  # the least share that a crest has of the highest value within its scale
_DIRECTIONS = ((0, 1), (1, 1), (1, 0), (1, -1))


@inner
def _half_width(image: np.ndarray, y: int, x: int, dy: int, dx: int, limit: float) -> float:
    """Return how far the image stays above half of its value at (y, x), up to `limit`."""
    half, before, length = image[y, x] / 2, image[y, x], math.sqrt(dy * dy + dx * dx)
    steps = 0
    while steps * length < limit:
        y, x = y + dy, x + dx
        if not (0 <= y < image.shape[0] and 0 <= x < image.shape[1]):
            break
        if image[y, x] < half:
            return (steps + (before - half) / (before - image[y, x])) * length
        before = image[y, x]
        steps += 1
    return limit


@kernel
def _crest_points(image: np.ndarray, limit: float) -> np.ndarray:
    """Return the rows (x, y, along x, along y) of pixels that top their narrowest profile."""
    points, count = np.empty((1024, 4), np.float32), 0
    for y in range(1, image.shape[0] - 1):
        for x in range(1, image.shape[1] - 1):
            value = image[y, x]
            if value <= 0:
                continue
            tops = 0
            for k in range(4):
                dy, dx = _DIRECTIONS[k]
                tops |= int(value > max(image[y - dy, x - dx], image[y + dy, x + dx])) << k
            if not tops:
                continue
            best, narrowest = -1, limit
            for k in range(4):
                dy, dx = _DIRECTIONS[k]
                width = _half_width(image, y, x, dy, dx, narrowest)
                width += _half_width(image, y, x, -dy, -dx, narrowest - width)
                if width < narrowest * 0.9999:
                    best, narrowest = k, width
            if best < 0 or not tops >> best & 1:
                continue
            dy, dx = _DIRECTIONS[best]
            before, after = image[y - dy, x - dx], image[y + dy, x + dx]
            shift = 0.5 * (after - before) / (2 * value - before - after)
            if count == len(points):
                points = np.concatenate((points, points))
            points[count, 0], points[count, 1] = x + shift * dx, y + shift * dy
            points[count, 2], points[count, 3] = -dy, dx
            count += 1
    return points[:count]


@kernel
def _stamp(
    points: np.ndarray, step_y: float, step_x: float, radius: float, marks: np.ndarray
) -> None:
    """Draw crest points of a coarser grid as short strokes on the full grid."""
    pieces = math.ceil(max(step_x, step_y) / radius) if step_x > 1 else 1
    for i in range(len(points)):
        for piece in range(pieces):
            t = (piece + 0.5) / pieces - 0.5
            cx = (points[i, 0] + t * points[i, 2] + 0.5) * step_x - 0.5
            cy = (points[i, 1] + t * points[i, 3] + 0.5) * step_y - 0.5
            left, right = max(math.ceil(cx - radius), 0), math.floor(cx + radius) + 1
            marks[max(math.ceil(cy - radius), 0) : math.floor(cy + radius) + 1, left:right] = True


def scale_skeleton(
    filaments: np.ndarray, size: float, shape: tuple[int, ...] | None = None
) -> np.ndarray:
    """Mark the crests of one scale: the brightest pixel of each narrowest profile.

    Parameters
    ----------
    filaments : ndarray
        The clean filaments of one scale.
    size : float
        That scale's FWHM, in pixels of the result.
    shape : tuple of int, optional
        The shape of the result, if `filaments` is on a coarser grid.

    Returns
    -------
    ndarray of bool
        Crests three pixels wide. Those far below a peak within `size` are left out.

    References
    ----------
    Men'shchikov (2013), A&A 560, A63, Sect. 2.4.4.
    """
    marks = np.zeros(shape or filaments.shape, bool)
    step_y, step_x = np.divide(marks.shape, filaments.shape)
    points = _crest_points(image := as_image(filaments), float(max(filaments.shape)))
    # Down the side of any peak run lines that top their narrowest profile.
    x, y = np.rint(points[:, :2]).astype(int).T
    highest = ndimage.maximum_filter(image, 2 * int(size / step_x) + 1)[y, x]
    _stamp(points[image[y, x] > _NEAR_TOP * highest], step_y, step_x, 1.5, marks)
    return marks


def thin_skeleton(significance: np.ndarray, least: int, beam: float) -> np.ndarray:
    """Reduce the accumulated skeletons to lines one pixel wide.

    Parameters
    ----------
    significance : ndarray
        In how many scales each pixel lies on a crest.
    least : int
        The number of scales that a crest needs.
    beam : float
        FWHM in pixels. Holes under a beam across are closed, and pieces under four are dropped.

    Returns
    -------
    ndarray of bool

    References
    ----------
    Men'shchikov (2013), A&A 560, A63, Sect. 2.4.4.
    """

    gaps, _ = ndimage.label(significance < least)
    hole = np.bincount(gaps.ravel()) < beam**2
    hole[0] = True
    lines = hole[gaps]
    # Thinning favours a direction, so it is done in a posture that flips do not change.
    offsets = [
        np.mean(at) - (side - 1) / 2 if at.size else 0
        for at, side in zip(lines.nonzero(), lines.shape, strict=True)
    ]
    flips = tuple(axis for axis in (0, 1) if offsets[axis] < 0)
    order = (0, 1) if abs(offsets[0]) >= abs(offsets[1]) else (1, 0)
    skeleton = np.flip(
        skeletonize(np.flip(lines, flips).transpose(order).copy()).transpose(order), flips
    )
    pieces, _ = ndimage.label(skeleton, np.ones((3, 3)))
    return skeleton & (np.bincount(pieces.ravel()) >= 4 * beam)[pieces]
