"""Gaussian smoothing, and moving images between grids of different fineness.

Every grid covers the same area with cell-centred pixels, and edges are mirrored, so that flipping
an image flips every result.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from filutils.reading.maps.model import FWHM_PER_SIGMA
from filutils.runtime.kernels import inner, kernel
from filutils.runtime.threads import each, in_parts

Shape = tuple[int, ...]

KEPT_SIGMAS = 4.0  # of a Gaussian that smooths
_BASE_BLUR = 2.0  # FWHM of a pyramid level, in its own pixels: enough to prevent aliasing
_SMALLEST_SIDE = 8  # pixels of the coarsest level, which the differences need
_WORTH_SHARING = 120_000  # pixels: fewer are done before another thread wakes
POINTS_WORTH_SHARING = 20_000  # and interpolated values


@inner
def _mirrored(index: int, size: int) -> int:
    index %= 2 * size
    return index if index < size else 2 * size - 1 - index


@kernel
def _blur_rows(
    start: int, stop: int, image: np.ndarray, out: np.ndarray, down: np.ndarray, along: np.ndarray
) -> None:
    rows, columns = image.shape
    reach = along.size - 1
    padded = np.empty(columns + 2 * reach, np.float32)
    line = padded[reach : reach + columns]
    for y in range(start, stop):
        middle, target = image[y], out[y]
        for x in range(columns):
            line[x] = down[0] * middle[x]
        for k in range(1, down.size, 2):
            a, b = image[_mirrored(y - k, rows)], image[_mirrored(y + k, rows)]
            c, d = image[_mirrored(y - k - 1, rows)], image[_mirrored(y + k + 1, rows)]
            near, far = down[k], down[k + 1]
            for x in range(columns):
                line[x] += near * (a[x] + b[x]) + far * (c[x] + d[x])
        for k in range(reach):
            padded[reach - 1 - k] = line[_mirrored(k, columns)]
            padded[reach + columns + k] = line[_mirrored(columns + k, columns)]
        for x in range(columns):
            target[x] = along[0] * line[x]
        for k in range(1, reach, 2):
            a, b = padded[reach - k :], padded[reach + k :]
            c, d = padded[reach - k - 1 :], padded[reach + k + 1 :]
            near, far = along[k], along[k + 1]
            for x in range(columns):
                target[x] += near * (a[x] + b[x]) + far * (c[x] + d[x])


@kernel
def _mix_rows(
    start: int, stop: int, image: np.ndarray, out: np.ndarray, index: np.ndarray, weight: np.ndarray
) -> None:
    for y in range(start, stop):
        target, first, second = out[y], image[index[0, y]], image[index[1, y]]
        a, b = weight[0, y], weight[1, y]
        for x in range(target.size):
            target[x] = a * first[x] + b * second[x]
        for k in range(2, len(index), 2):
            first, second = image[index[k, y]], image[index[k + 1, y]]
            a, b = weight[k, y], weight[k + 1, y]
            for x in range(target.size):
                target[x] += a * first[x] + b * second[x]


@kernel
def _mix_columns(
    start: int, stop: int, image: np.ndarray, out: np.ndarray, index: np.ndarray, weight: np.ndarray
) -> None:
    for y in range(start, stop, 4):  # four rows share each load of an index and a weight
        y1, y2, y3 = min(y + 1, stop - 1), min(y + 2, stop - 1), min(y + 3, stop - 1)
        rows, to = (image[y], image[y1], image[y2], image[y3]), (out[y], out[y1], out[y2], out[y3])
        for x in range(out.shape[1]):
            a = b = c = d = np.float32(0)
            for k in range(0, len(index), 2):
                i, j, u, v = index[k, x], index[k + 1, x], weight[k, x], weight[k + 1, x]
                a, b = a + u * rows[0][i] + v * rows[0][j], b + u * rows[1][i] + v * rows[1][j]
                c, d = c + u * rows[2][i] + v * rows[2][j], d + u * rows[3][i] + v * rows[3][j]
            to[0][x], to[1][x], to[2][x], to[3][x] = a, b, c, d


@lru_cache(maxsize=1024)
def _half_gaussian(sigma: float) -> np.ndarray:
    """Return the middle weight and those of one side, an even number: they are used in pairs."""
    if sigma < 0.55:  # a sampled Gaussian would be too narrow: match its variance instead
        return np.array([1 - sigma**2, sigma**2 / 2, 0], np.float32)
    weights = np.exp(-0.5 * (np.arange(int(KEPT_SIGMAS * sigma + 0.5) + 1) / sigma) ** 2)
    weights = np.append(weights, np.zeros(1 - len(weights) % 2))
    return (weights / (2 * weights.sum() - weights[0])).astype(np.float32)


@lru_cache(maxsize=1024)
def taps(old: int, new: int, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices and weights, shaped (taps, new) with even taps, that resample one axis."""
    centre = (np.arange(new) + 0.5) * old / new - 0.5
    width = _BASE_BLUR * old / new / FWHM_PER_SIGMA if kind == "gaussian" else old / new
    reach = {"linear": 1, "cubic": 2, "gaussian": 3.5 * width, "mean": (width + 1) / 2}[kind]
    index = np.floor(centre - reach).astype(int) + 1 + np.arange(2 * int(np.ceil(reach)))[:, None]
    t = abs(index - centre)
    if kind == "linear":
        weight = 1 - t
    elif kind == "cubic":
        weight = np.where(t < 1, (1.5 * t - 2.5) * t * t + 1, ((2.5 - 0.5 * t) * t - 4) * t + 2)
    elif kind == "gaussian":
        weight = np.exp(-0.5 * (t / width) ** 2) * (t < reach)
    else:
        weight = np.clip(reach - t, 0, 1)
    index %= 2 * old
    index = np.where(index < old, index, 2 * old - 1 - index)
    return index.astype(np.uint32), (weight / weight.sum(0)).astype(np.float32)


def as_image(image: np.ndarray) -> np.ndarray:
    """Return `image` as the one array type that the kernels are compiled for."""
    image = np.ascontiguousarray(image, np.float32)
    return image if image.flags.writeable else image.copy()


def over_rows(function: Callable[..., None], shape: Shape, *arguments: Any) -> None:
    """Call ``function(start, stop, *arguments)`` over the rows of an image, on all threads."""
    in_parts(function, shape[0], *arguments, least=_WORTH_SHARING // shape[1] + 1)


def over_strips(function: Callable[[slice], None], shape: Shape) -> None:
    """Call `function` with a few rows of an image at a time, so its temporaries stay small."""
    rows = _WORTH_SHARING // math.prod(shape[1:]) + 1
    each(function, [slice(top, min(top + rows, shape[0])) for top in range(0, shape[0], rows)])


def pixelwise(function: Callable[..., np.ndarray], *images: np.ndarray) -> np.ndarray:
    """Return ``function(*images)`` as float32, a strip at a time."""
    out = np.empty(images[0].shape, np.float32)

    def strip(rows: slice) -> None:
        out[rows] = function(*(image[rows] for image in images))

    over_strips(strip, out.shape)
    return out


def resample(image: np.ndarray, shape: Shape, kind: str = "cubic") -> np.ndarray:
    """Return `image` on a grid of another `shape`; it may be `image` itself.

    `kind` is "linear" or "cubic" to interpolate, and "mean" or "gaussian" to shrink.
    """
    image = as_image(image)
    if image.shape == tuple(shape):
        return image
    # Columns are slow to mix, so that is done where there are fewer rows.
    for axis in (0, 1) if shape[0] < image.shape[0] else (1, 0):
        if image.shape[axis] == shape[axis] and kind != "gaussian":
            continue
        size = (shape[0], image.shape[1]) if axis == 0 else (image.shape[0], shape[1])
        out, mix = np.empty(size, np.float32), taps(image.shape[axis], shape[axis], kind)
        work = size[0], size[1] * (len(mix[0]) if axis else 1)
        over_rows(_mix_columns if axis else _mix_rows, work, image, out, *mix)
        image = out
    return image


@lru_cache(maxsize=256)
def _every(side: int, step: float) -> np.ndarray:
    half = np.arange(step / 2, side / 2, step).astype(int)
    return np.union1d(half, side - 1 - half) if half.size else np.arange(side)


def thinned(image: np.ndarray, count: float = 4e4) -> np.ndarray:
    """Return about `count` pixels of an image, on a grid that is placed alike from all sides."""
    step = max(math.sqrt(image.size / count), 1)
    return image.take(_every(len(image), step), 0).take(_every(image.shape[1], step), 1)


@lru_cache(maxsize=1024)
def _still_to_smooth(side: int, fwhm: float, level: int) -> float:
    """Return the sigma, in a level's pixels, that takes it to `fwhm`; -1 if it is smoother."""
    steps = [side / -(-side >> k) for k in range(level + 1)]
    left = fwhm**2 - sum((_BASE_BLUR * step) ** 2 for step in steps[1:])
    return math.sqrt(left) / steps[-1] / FWHM_PER_SIGMA if left >= 0 else -1


class Pyramid:
    """An image on grids of halving size, from which any smoothing is cheap.

    Parameters
    ----------
    image : ndarray
        Without blanks. It is not copied, and must not change.
    """

    def __init__(self, image: np.ndarray) -> None:
        self.shape = image.shape
        self._levels = {0: as_image(image)}

    def level_for(self, size: float, samples: float) -> int:
        """Return the coarsest level on which `size` pixels still span `samples` of its own."""
        coarsest = math.log2(max(min(self.shape) / _SMALLEST_SIDE, 1))
        return int(min(math.log2(max(size / samples, 1)) + 1e-6, coarsest))

    def shape_at(self, level: int) -> tuple[int, int]:
        """Return the rows and columns of a level."""
        return -(-self.shape[0] >> level), -(-self.shape[1] >> level)

    def steps(self, level: int) -> np.ndarray:
        """Return the size (y, x) of a level's pixel, in pixels of the image."""
        return np.divide(self.shape, self.shape_at(level))

    def at(self, level: int) -> np.ndarray:
        """Return the image on a level, smoothed just enough for that grid."""
        if level not in self._levels:
            self._levels[level] = resample(self.at(level - 1), self.shape_at(level), "gaussian")
        return self._levels[level]

    def levels(self) -> list[np.ndarray]:
        """Return the image on all levels, finest first."""
        return [self.at(level) for level in range(self.level_for(max(self.shape), 1) + 1)]

    def built(self) -> Pyramid:
        """Return it with all its levels, so that threads do not each make the same ones."""
        self.levels()
        return self

    def smoothed(self, fwhm: float, level: int) -> np.ndarray:
        """Return the image smoothed by a Gaussian of `fwhm` pixels, on the grid of `level`."""
        if fwhm == 0 and level == 0:
            return self._levels[0]
        sigmas = [_still_to_smooth(side, float(fwhm), level) for side in self.shape]
        if min(sigmas) < 0:
            return resample(self.smoothed(fwhm, level - 1), self.shape_at(level))
        image = self.at(level)
        out = np.empty_like(image)
        over_rows(_blur_rows, image.shape, image, out, *map(_half_gaussian, sigmas))
        return out


def smooth(image: np.ndarray, fwhm: float) -> np.ndarray:
    """Convolve an image with a round Gaussian, mirroring its edges.

    Parameters
    ----------
    image : ndarray
        Without blanks.
    fwhm : float
        In pixels.

    Returns
    -------
    ndarray
        float32, of the same shape and unit.
    """
    pyramid = Pyramid(image)
    return resample(pyramid.smoothed(fwhm, pyramid.level_for(fwhm, 8)), image.shape)


@inner
def bilinear(image: np.ndarray, x: float, y: float) -> float:
    """Return the value at a position, which is moved onto the image if it lies outside."""
    x = min(max(x, 0.0), image.shape[1] - 1.0001)
    y = min(max(y, 0.0), image.shape[0] - 1.0001)
    i, j = int(y), int(x)
    u, v = x - j, y - i
    low = image[i, j] + u * (image[i, j + 1] - image[i, j])
    return low + v * (image[i + 1, j] + u * (image[i + 1, j + 1] - image[i + 1, j]) - low)


@kernel
def _sample(
    start: int, stop: int, image: np.ndarray, xy: np.ndarray, shape: Shape, out: np.ndarray
) -> None:
    down, across = image.shape[0] / shape[0], image.shape[1] / shape[1]
    for i in range(start, stop):
        out[i] = bilinear(image, (xy[i, 0] + 0.5) * across - 0.5, (xy[i, 1] + 0.5) * down - 0.5)


def sample(image: np.ndarray, xy: np.ndarray, shape: Shape | None = None) -> np.ndarray:
    """Interpolate `image` at positions (..., 2) that refer to a grid of `shape`, or to its own."""
    points, grid = np.ascontiguousarray(xy, float).reshape(-1, 2), tuple(shape or image.shape)
    out = np.empty(len(points))
    in_parts(_sample, len(points), as_image(image), points, grid, out, least=POINTS_WORTH_SHARING)
    return out.reshape(xy.shape[:-1])


def nearest_pixels(xy: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and column of an image that are nearest to each position (x, y)."""
    x, y = np.rint(xy).astype(int).T
    return y.clip(0, shape[0] - 1), x.clip(0, shape[1] - 1)


def on_map(xy: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return which positions (n, 2) fall on a pixel that is `valid`."""
    rows, columns = nearest_pixels(xy, valid.shape)
    return valid[rows, columns] & (abs(np.column_stack([columns, rows]) - xy) <= 0.5).all(1)


def ramp(values: Any, low: float, high: float) -> Any:
    """Return 0 up to `low`, 1 from `high`, and a straight line between: a step that cannot jump."""
    return np.clip((values - low) / (high - low), 0, 1)
