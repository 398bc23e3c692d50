"""The local deviation of an image, unmoved by the structures that stand out in it."""

from __future__ import annotations

import math

import numpy as np

from filutils.engine.scales.grids import Shape, as_image, over_rows, resample, smooth, taps
from filutils.runtime.kernels import kernel

_SOFT_CLIP = 2.5  # sigma at which a value has half its weight
_SOFTLY_KEPT = 0.871  # the variance that a Gaussian keeps under those weights
_PER_LOG_MEAN = 2 * np.exp(np.euler_gamma)  # a Gaussian's variance over its squares' geometric mean
_CELLS = 5  # per window
_UNSEEN = np.float32(1e-7)  # the weight of a blank, which counts only where nothing else does
LEAST = 1e-4  # of the map's typical brightness: the sigma of a map without noise
_PATCH, _PATCH_CELLS = 1.5, 3  # a patch's FWHM, in correlation lengths and in cells
_BUSY = 1.2  # a patch's variance over the window's, at which it has half its weight
_CALMLY_KEPT = 0.83  # the variance that noise's curvature keeps under those weights


@kernel
def _clipped_sums(
    start: int,
    stop: int,
    values: np.ndarray,
    weight: np.ndarray,
    limits: np.ndarray,
    shrink: tuple[np.ndarray, np.ndarray],
    grow: tuple[np.ndarray, np.ndarray],
    sums: np.ndarray,
) -> None:
    """Sum the weights and the weighted squares over the rows of each cell.

    A weight falls smoothly where the square passes its limit. `limits` has a row per row of cells;
    `shrink` and `grow` are the taps from rows to cells and back.
    """
    for cell in range(start, stop):
        kept, squares = sums[0, cell], sums[1, cell]
        for k in range(len(shrink[0])):
            y, share = shrink[0][k, cell], shrink[1][k, cell]
            row, weights, a, b = values[y], weight[y], grow[1][0, y], grow[1][1, y]
            low, high = limits[grow[0][0, y]], limits[grow[0][1, y]]
            for x in range(row.size if share > 0 else 0):
                square = row[x] * row[x]
                excess = min(square / (a * low[x] + b * high[x]), np.float32(1e4))
                own = share * (weights[x] + _UNSEEN) / (np.float32(1) + excess * excess * excess)
                kept[x] += own
                squares[x] += own * square


def sliding_sigma(
    values: np.ndarray, weight: np.ndarray, window: float, shape: Shape | None = None
) -> np.ndarray:
    """Return the robust deviation from zero of `values` in a round, sliding window, on their grid.

    `window` is a FWHM in pixels. Outliers lose their weight gradually, so the result is a smooth
    function of the data, and does not depend on where the grid starts or how it is turned.
    """
    values, weight, (rows, columns) = as_image(values), as_image(weight), values.shape
    cells = tuple(min(max(round(_CELLS * side / window), 2), side) for side in values.shape)

    def mean(image: np.ndarray) -> np.ndarray:
        size = window * math.sqrt(math.prod(cells) / values.size)
        return smooth(resample(image, cells, "mean"), size).astype(float)

    least = np.float32(LEAST**2 / 100)
    logs = np.square(values)
    np.log(np.add(logs, least, out=logs), out=logs)
    total = _UNSEEN * mean(logs) + mean(np.multiply(logs, weight, out=logs))
    del logs
    variance = np.exp(total / (mean(weight) + _UNSEEN)) * _PER_LOG_MEAN
    between = taps(rows, cells[0], "mean"), taps(cells[0], rows, "linear")
    for _ in range(3):
        limits = resample(_SOFT_CLIP**2 * variance + least, (cells[0], columns), "linear")
        sums = np.zeros((2, *limits.shape), np.float32)
        grid = cells[0], values.size // cells[0]
        over_rows(_clipped_sums, grid, values, weight, limits, *between, sums)
        variance = mean(sums[1]) / (mean(sums[0]) + 1e-30) / _SOFTLY_KEPT
    return resample(np.sqrt(variance), shape or values.shape, "linear")


def calm_sigma(
    values: np.ndarray, weight: np.ndarray, window: float, length: float, out: Shape
) -> np.ndarray:
    """Return `sliding_sigma` of the calm patches of `values`, the curvatures on a scale `length`.

    A structure's values pass through zero, so clipping single ones leaves part of it in the
    deviation, and crowded structures hide each other. Here a busy patch loses its weight whole.
    The result is on a grid of the shape `out`.
    """
    shape, weight = values.shape, weight + _UNSEEN

    def grid(size: float, count: int, most: tuple[int, ...]) -> tuple[int, ...]:
        sides = zip(shape, most, strict=True)
        return tuple(min(max(round(count * side / size), 2), limit) for side, limit in sides)

    fine = grid(_PATCH * length, _PATCH_CELLS, shape)
    cells = grid(window, _CELLS, fine)

    def mean(image: np.ndarray, size: float, on: tuple[int, ...]) -> np.ndarray:
        return smooth(resample(image, on, "mean"), size * math.sqrt(math.prod(on) / values.size))

    squares, weight = (resample(one, fine, "mean") for one in (weight * values**2, weight))
    patches = mean(squares, _PATCH * length, fine) / mean(weight, _PATCH * length, fine)
    least = np.float32(LEAST**2 / 100)
    logs = weight * np.log(np.maximum(patches, least))
    variance = np.exp(mean(logs, window, cells) / mean(weight, window, cells))
    for _ in range(3):
        busy = patches / resample(_BUSY * variance + least, fine, "linear")
        kept = 1 / (1 + np.minimum(busy, 1e5) ** 2)
        variance = mean(kept * squares, window, cells) / mean(kept * weight, window, cells)
    return resample(np.sqrt(np.maximum(variance, 0) / _CALMLY_KEPT), out, "linear")


def scale_sigma(values: np.ndarray, flat: np.ndarray, weight: np.ndarray, box: float) -> np.ndarray:
    """Return the local deviation of one scale, on its grid: the flattening map, rescaled.

    `box` is the FWHM of the window in pixels of `values`, and `weight` is on their grid.
    """
    guide = resample(flat, values.shape, "mean" if flat.size > values.size else "linear")
    guide = guide / np.float32(flat.mean())
    return np.maximum(guide * sliding_sigma(values / guide, weight, box), np.float32(LEAST))
