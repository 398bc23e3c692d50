"""The shape of a source: an elliptical Gaussian, with a share of its flux in an envelope.

A shape is a row of seven numbers: flux, position, second moments of the core, and that share.
"""

from __future__ import annotations

import math

import numpy as np

from filutils.maps.model import FWHM_PER_SIGMA, PixelBeam
from filutils.runtime import kernel

FLUX, X, Y, XX, XY, YY, HALO = range(7)
FOOTPRINT = 1.3  # semi-axes of a footprint, in FWHM; a Gaussian has 1% of its flux outside


@kernel
def halo_ratio(trace: float, beam_trace: float) -> float:
    """Return the envelope's variance over the core's: twice the size, before the beam."""
    return max(4 - 3 * beam_trace / trace, 1.5)


def beam_trace(beam: PixelBeam) -> float:
    """Return the sum of a beam's variances along x and y, in square pixels."""
    return (beam.major**2 + beam.minor**2) / FWHM_PER_SIGMA**2


def _ratios(shapes: np.ndarray, beam: PixelBeam) -> np.ndarray:
    return np.maximum(4 - 3 * beam_trace(beam) / (shapes[:, XX] + shapes[:, YY]), 1.5)


def peaks(shapes: np.ndarray, beam: PixelBeam) -> np.ndarray:
    """Return the central brightness of each shape."""
    area = 2 * np.pi * np.sqrt(shapes[:, XX] * shapes[:, YY] - shapes[:, XY] ** 2)
    return shapes[:, FLUX] / area * (1 - shapes[:, HALO] * (1 - 1 / _ratios(shapes, beam)))


def axes(shapes: np.ndarray, beam: PixelBeam) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the major and minor FWHM in pixels, envelope included, and the angle in radians."""
    mean, plus = (shapes[:, XX] + shapes[:, YY]) / 2, (shapes[:, XX] - shapes[:, YY]) / 2
    spread = np.hypot(plus, shapes[:, XY])
    ratio = _ratios(shapes, beam)
    share = shapes[:, HALO] / ratio / (1 - shapes[:, HALO] * (1 - 1 / ratio))
    half = np.full(len(shapes), math.log(2))  # half the squared radius at half maximum
    for _ in range(3):
        core, halo = (1 - share) * np.exp(-half), share * np.exp(-half / ratio)
        half += (core + halo - 0.5) / (core + halo / ratio)
    major, minor = np.sqrt(8 * half * (mean + spread)), np.sqrt(8 * half * (mean - spread))
    return major, minor, np.arctan2(shapes[:, XY], plus) / 2


@kernel
def _add_gaussian(image: np.ndarray, shape: np.ndarray, flux: float, ratio: float) -> None:
    xx, xy, yy = ratio * shape[XX], ratio * shape[XY], ratio * shape[YY]
    across = xx - xy * xy / yy  # the variance within one row
    top = flux / (2 * math.pi * math.sqrt(across * yy))
    reach, bend = 4.8, math.exp(-1 / across)
    first = max(math.ceil(shape[Y] - reach * math.sqrt(yy)), 0)
    for y in range(first, min(int(shape[Y] + reach * math.sqrt(yy)) + 1, image.shape[0])):
        dy = y - shape[Y]
        centre, half = shape[X] + dy * xy / yy, math.sqrt(max(reach**2 - dy * dy / yy, 0) * across)
        left = max(math.ceil(centre - half), 0)
        dx = left - centre
        value = top * math.exp(-0.5 * (dy * dy / yy + dx * dx / across))
        factor = math.exp(-(dx + 0.5) / across)
        for x in range(left, min(int(centre + half) + 1, image.shape[1])):
            image[y, x] += value
            value *= factor
            factor *= bend


@kernel
def _draw(image: np.ndarray, shapes: np.ndarray, trace: float) -> None:
    for shape in shapes:
        _add_gaussian(image, shape, shape[FLUX] * (1 - shape[HALO]), 1.0)
        if shape[HALO]:
            ratio = halo_ratio(shape[XX] + shape[YY], trace)
            _add_gaussian(image, shape, shape[FLUX] * shape[HALO], ratio)


def draw_sources(shapes: np.ndarray, beam: PixelBeam, size: tuple[int, ...]) -> np.ndarray:
    """Return a float32 image of `size` that holds the shapes."""
    image = np.zeros(size, np.float32)
    _draw(image, np.ascontiguousarray(shapes), beam_trace(beam))
    return image


@kernel
def radius_squared(shape: np.ndarray, x: float, y: float) -> float:
    """Return the squared elliptical distance of a position from a shape, in its core's FWHM."""
    dx, dy = x - shape[X], y - shape[Y]
    form = shape[YY] * dx * dx - 2 * shape[XY] * dx * dy + shape[XX] * dy * dy
    return form / (shape[XX] * shape[YY] - shape[XY] ** 2) / FWHM_PER_SIGMA**2


@kernel
def bounds(shape: np.ndarray, radius: float, size: tuple[int, int]) -> tuple[int, int, int, int]:
    """Return the first and last-plus-one row and column within `radius` FWHM of a shape."""
    dx = radius * FWHM_PER_SIGMA * math.sqrt(shape[XX])
    dy = radius * FWHM_PER_SIGMA * math.sqrt(shape[YY])
    return (
        max(math.ceil(shape[Y] - dy), 0),
        min(int(shape[Y] + dy) + 1, size[0]),
        max(math.ceil(shape[X] - dx), 0),
        min(int(shape[X] + dx) + 1, size[1]),
    )


@kernel
def _label(labels: np.ndarray, shapes: np.ndarray, radius: float) -> None:
    for i in range(len(shapes)):
        bottom, top, left, right = bounds(shapes[i], radius, labels.shape)
        for y in range(bottom, top):
            for x in range(left, right):
                distance, other = radius_squared(shapes[i], x, y), labels[y, x]
                if distance <= radius**2 and (
                    other == 0 or distance < radius_squared(shapes[other - 1], x, y)
                ):
                    labels[y, x] = i + 1


def footprints(shapes: np.ndarray, size: tuple[int, ...], radius: float = FOOTPRINT) -> np.ndarray:
    """Return the shapes' footprints, labelled from 1; a shared pixel goes to the nearer source."""
    labels = np.zeros(size, np.int32)
    _label(labels, np.ascontiguousarray(shapes), radius)
    return labels
