"""The shape of a source: elliptical, and anything from flat-topped to Gaussian to enveloped.

A shape is a row of seven numbers: flux, position, second moments, and wings. It is a sum of five
Gaussians, whose shares of the flux depend on the wings: -0.5 is flat-topped and truncated, like a
thin Bonnor-Ebert sphere, 0 is one Gaussian, and 1 has a power-law envelope. All have much the same
FWHM, and the beam makes them alike as the source gets small.
"""

from __future__ import annotations

import math

import numpy as np

from filutils.engine.scales.grids import nearest_pixels, over_rows
from filutils.reading.maps.model import FWHM_PER_SIGMA, PixelBeam
from filutils.runtime.kernels import inner, kernel

FLUX, X, Y, XX, XY, YY, WINGS = range(7)
PARAMETERS = 7
FOOTPRINT = 1.3  # semi-axes of a footprint, in FWHM; a Gaussian has 1% of its flux outside

VARIANCES = (0.25, 0.5, 1.0, 2.0, 4.0)  # of the Gaussians before the beam, over the shape's
# Their shares of the flux, for wings of -1, 0 and 1:
_FLAT = (-0.66, 2.1, -0.44, 0.0, 0.0)
_GAUSSIAN = (0.0, 0.0, 1.0, 0.0, 0.0)
_ENVELOPED = (0.0, 0.15, 0.25, 0.2, 0.4)
FLATTEST, MOST_WINGS = -0.5, 1.0  # the range of the wings
_ROUNDED = 0.25  # wings within which flat-topped shapes pass into enveloped ones
LEAST_RESOLVED = 1 / 6  # since real beams have wings too
_DRAWN = 2.0  # FWHM, at which a Gaussian has fallen to 2e-5 of its peak
_HALVINGS = 14  # of the step in the search for a half maximum


@inner
def resolved_share(trace: float, beam_trace: float) -> float:
    """Return the share of a shape's second moments that is not the beam's."""
    return max(1 - beam_trace / trace, LEAST_RESOLVED)


@inner
def gaussians(shape: np.ndarray, beam_trace: float) -> np.ndarray:
    """Return three rows: each Gaussian's share of the flux, slope by the wings, and variance."""
    out, wings = np.empty((3, len(VARIANCES))), shape[WINGS]
    resolved = resolved_share(shape[XX] + shape[YY], beam_trace)
    # A kink where the two families meet would make a fit swing to and fro.
    t = min(abs(wings) / _ROUNDED, 1.0)
    size, sign = abs(wings) * t * (2 - t), math.copysign(t * (4 - 3 * t), wings)
    for k in range(len(VARIANCES)):
        up, down = (_ENVELOPED[k] - _GAUSSIAN[k]) / 2, _GAUSSIAN[k] - _FLAT[k]
        out[0, k] = _GAUSSIAN[k] + up * (wings + size) + down * (wings - size)
        out[1, k] = up * (1 + sign) + down * (1 - sign)
        out[2, k] = 1 + (VARIANCES[k] - 1) * resolved
    return out


@inner
def brightness(parts: np.ndarray, radius_squared: float) -> float:
    """Return the brightness of `gaussians`, over the peak of one Gaussian of the same flux."""
    total = 0.0
    for k in range(len(VARIANCES)):
        if parts[0, k]:
            total += (
                parts[0, k] / parts[2, k] * math.exp(-math.log(16) * radius_squared / parts[2, k])
            )
    return total


@kernel
def _tops_and_widths(shapes: np.ndarray, beam_trace: float) -> np.ndarray:
    """Return each shape's peak and FWHM, over those of one Gaussian with its flux and moments."""
    out = np.empty((2, len(shapes)))
    for i in range(len(shapes)):
        parts, width, step = gaussians(shapes[i], beam_trace), 1.0, 0.25
        out[0, i] = brightness(parts, 0.0)
        for _ in range(_HALVINGS):
            width += step if brightness(parts, width**2 / 4) > out[0, i] / 2 else -step
            step /= 2
        out[1, i] = width
    return out


def beam_trace(beam: PixelBeam) -> float:
    """Return the sum of a beam's variances along x and y, in square pixels."""
    return (beam.major**2 + beam.minor**2) / FWHM_PER_SIGMA**2


def peaks(shapes: np.ndarray, beam: PixelBeam) -> np.ndarray:
    """Return the central brightness of each shape."""
    area = 2 * np.pi * np.sqrt(shapes[:, XX] * shapes[:, YY] - shapes[:, XY] ** 2)
    return shapes[:, FLUX] / area * _tops_and_widths(shapes.copy(), beam_trace(beam))[0]


def ellipses(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the `axes` that the shapes would have without their wings."""
    mean, plus = (shapes[:, XX] + shapes[:, YY]) / 2, (shapes[:, XX] - shapes[:, YY]) / 2
    spread = np.hypot(plus, shapes[:, XY])
    major, minor = FWHM_PER_SIGMA * np.sqrt([mean + spread, mean - spread])
    return major, minor, np.arctan2(shapes[:, XY], plus) / 2


def axes(shapes: np.ndarray, beam: PixelBeam) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the major and minor FWHM in pixels, and the angle in radians."""
    major, minor, angle = ellipses(shapes)
    width = _tops_and_widths(shapes.copy(), beam_trace(beam))[1]
    return width * major, width * minor, angle


@inner
def _add_gaussian(
    start: int, stop: int, image: np.ndarray, shape: np.ndarray, flux: float, ratio: float
) -> None:
    """Add one Gaussian to the rows from `start` to `stop`. Each row follows from the last."""
    xx, xy, yy = ratio * shape[XX], ratio * shape[XY], ratio * shape[YY]
    bottom, top, left, right = bounds(shape, _DRAWN * math.sqrt(ratio), image.shape)
    if bottom >= stop or top <= start or left >= right:
        return
    down = yy - xy * xy / xx  # the variance within one column
    height, bend = flux / (2 * math.pi * math.sqrt(down * xx)), math.exp(-1 / down)
    value, factor = np.empty(right - left), np.empty(right - left)
    for x in range(len(value)):
        dx = left + x - shape[X]
        dy = bottom - shape[Y] - dx * xy / xx
        value[x] = height * math.exp(-0.5 * (dx * dx / xx + dy * dy / down))
        factor[x] = math.exp(-(dy + 0.5) / down)
    for y in range(bottom, min(top, stop)):
        row = image[y, left:right]
        for x in range(len(value) if y >= start else 0):
            row[x] += value[x]
        for x in range(len(value)):
            value[x] *= factor[x]
            factor[x] *= bend


@inner
def add_shape(start: int, stop: int, image: np.ndarray, shape: np.ndarray, trace: float) -> None:
    """Add a shape to the rows from `start` to `stop`. `trace` is the beam's."""
    parts = gaussians(shape, trace)
    for k in range(len(VARIANCES)):
        if parts[0, k]:
            _add_gaussian(start, stop, image, shape, shape[FLUX] * parts[0, k], parts[2, k])


@kernel
def _draw(start: int, stop: int, image: np.ndarray, shapes: np.ndarray, trace: float) -> None:
    for i in range(len(shapes)):
        add_shape(start, stop, image, shapes[i], trace)


def draw_sources(shapes: np.ndarray, beam: PixelBeam, size: tuple[int, ...]) -> np.ndarray:
    """Return a float32 image of `size` that holds the shapes."""
    image = np.zeros(size, np.float32)
    over_rows(_draw, size, image, np.ascontiguousarray(shapes), beam_trace(beam))
    return image


@inner
def radius_squared(shape: np.ndarray, x: float, y: float) -> float:
    """Return the squared elliptical distance of a position from a shape, in its Gaussian's FWHM."""
    dx, dy = x - shape[X], y - shape[Y]
    form = shape[YY] * dx * dx - 2 * shape[XY] * dx * dy + shape[XX] * dy * dy
    return form / ((shape[XX] * shape[YY] - shape[XY] ** 2) * FWHM_PER_SIGMA**2)


@inner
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


def source_segments(shapes: np.ndarray, labels: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return the footprints on the `valid` pixels, with the sources' `labels`."""
    image = footprints(shapes, valid.shape)
    row, column = nearest_pixels(shapes[:, X : Y + 1], valid.shape)
    image *= valid
    # A source whose footprint is all blank, or all another's, still needs a pixel for its label.
    lost = np.bincount(image.ravel(), minlength=len(row) + 1)[1:] == 0
    image[row[lost], column[lost]] = np.flatnonzero(lost) + 1
    return np.append(0, labels).astype(np.int32)[image]
