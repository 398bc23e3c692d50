"""The ingredients of a simulated map, and of the objects that a completeness test hides."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import cKDTree

from filutils.datasets.model import SOURCE, Core, TrueCrest
from filutils.reading.maps.model import FWHM_PER_SIGMA, PixelBeam

Box = tuple[slice, slice]


def blur(image: np.ndarray, fwhm: float) -> np.ndarray:
    """Return `image` smoothed with a Gaussian of `fwhm` pixels."""
    return ndimage.gaussian_filter(image, fwhm / FWHM_PER_SIGMA)


def moffat(r: np.ndarray, fwhm: float, zeta: float) -> np.ndarray:
    """Return a profile of height 1 and width `fwhm`, whose wings fall as ``r ** (-2 * zeta)``."""
    return (1 + (2 ** (1 / zeta) - 1) * (2 * r / fwhm) ** 2) ** -zeta


def beam_noise(rng: np.random.Generator, shape: tuple[int, int], beam: float) -> np.ndarray:
    """Return noise of unit deviation, correlated over one beam."""
    pad = int(2 * beam)
    noise = blur(rng.normal(size=[n + 2 * pad for n in shape]), beam)[pad:-pad, pad:-pad]
    return noise / noise.std()


def power_law_field(rng: np.random.Generator, size: int) -> np.ndarray:
    """Return an isotropic Gaussian field of unit deviation with a k^-3 spectrum."""
    n = size + size // 4  # cropped below, so that opposite edges differ
    k = np.hypot(fft.fftfreq(n)[:, None], fft.rfftfreq(n))
    k[0, 0] = np.inf
    values = fft.irfft2(fft.rfft2(rng.normal(size=(n, n))) * k**-1.5, s=(n, n))[:size, :size]
    return (values - values.mean()) / values.std()


def box_around(xy: np.ndarray, margin: float, shape: tuple[int, ...], end: int = 1) -> Box:
    """Return the part of an image within `margin` of the points, and `end` pixels more above."""
    left, top = np.maximum(xy.min(0) - margin, 0).astype(int)
    right, bottom = np.minimum(xy.max(0) + margin + end, shape[::-1]).astype(int)
    return slice(top, bottom), slice(left, right)


def gaussian(dx: np.ndarray, dy: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return a Gaussian of height 1, whose `covariance` is (xx, xy, yy) in square pixels."""
    xx, xy, yy = covariance
    return np.exp(-(yy * dx**2 - 2 * xy * dx * dy + xx * dy**2) / (2 * (xx * yy - xy**2)))


def core_stamp(core: Core, beam: PixelBeam, box: Box) -> tuple[np.ndarray, float]:
    """Return a core as `beam` shows it in a `box` of the map, and its whole flux."""
    y, x = np.ogrid[box]
    stamp, top = np.zeros((y.size, x.size)), 0.0
    for size, share in ((core.size, 1 - core.halo), (2 * core.size, core.halo)):
        axes = size * core.axis_ratio ** np.array([0.5, -0.5]) / FWHM_PER_SIGMA
        cos, sin = np.cos(core.angle), np.sin(core.angle)
        own = axes**2 @ [[cos**2, cos * sin, sin**2], [sin**2, -cos * sin, cos**2]]
        xx, xy, yy = covariance = beam.covariance + own
        height = share / (2 * np.pi * np.sqrt(xx * yy - xy**2))
        stamp += height * gaussian(x - core.x, y - core.y, covariance)
        top += height
    return stamp * (core.peak / top), float(core.peak / top)


def ridge_stamp(
    xy: np.ndarray, fwhm: float, zeta: float, fading: tuple[float, float], box: Box, exact: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return a `moffat` ridge of height 1 in a `box` of the map, and each pixel's nearest point.

    It fades out between the widths `fading`. If `exact`, distances are to the curve rather than to
    its points, which would make a narrow filament narrower still.
    """
    pixels = np.moveaxis(np.mgrid[box][::-1], 0, -1)
    radius, nearest = cKDTree(xy).query(pixels)
    if exact:
        ahead = abs(((pixels - xy[nearest]) * np.gradient(xy, axis=0)[nearest]).sum(-1))
        radius = np.sqrt(np.maximum(radius**2 - np.minimum(ahead, 0.5) ** 2, 0))
    return moffat(radius, fwhm, zeta) * np.interp(radius / fwhm, fading, (1, 0)), nearest


def draw_cores(
    shape: tuple[int, int], cores: list[Core], beam: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the image of `cores` seen with a beam of `beam` pixels, and their catalog."""
    image, rows = np.zeros(shape), []
    for core in cores:
        fwhm = np.hypot(core.size, beam)
        box = box_around(np.array([[core.x, core.y]]), 5 * fwhm, shape)
        stamp = core_stamp(core, PixelBeam(beam, beam), box)[0]
        image[box] += stamp
        rows.append((core.x, core.y, fwhm, core.peak, stamp.sum()))
    return image, np.array(rows, SOURCE)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Return a number between `low` and `high`, uniform in its logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def wander(rng: np.random.Generator, count: int, smoothness: float) -> np.ndarray:
    """Return a smooth random sequence of unit deviation."""
    values = ndimage.gaussian_filter1d(rng.normal(size=count + 2000), smoothness, mode="wrap")
    return values[:count] / values.std()


def place_crests(
    rng: np.random.Generator, usable: np.ndarray, beam: float, count: int
) -> list[TrueCrest]:
    """Place curves that may cross but do not run side by side."""
    crests: list[TrueCrest] = []
    for _ in range(500 * count):
        fwhm = beam * log_uniform(rng, 1.5, 5)
        length = int(max(rng.uniform(25, 90) * beam, 12 * fwhm))
        angle = rng.uniform(0, 2 * np.pi) + 0.5 * wander(rng, length, 8 * beam)
        steps = np.column_stack([np.cos(angle), np.sin(angle)])
        xy = rng.uniform(0, usable.shape[::-1]) + np.cumsum(steps, axis=0)
        if not ndimage.map_coordinates(usable, xy.T[::-1], order=0).all():
            continue
        crowded = sum((cKDTree(c.xy).query(xy)[0] < fwhm + c.fwhm).sum() for c in crests)
        if crowded < 0.25 * length:
            crests.append(TrueCrest(xy, fwhm))
        if len(crests) == count:
            break
    return crests


def draw_filament(
    rng: np.random.Generator, crest: TrueCrest, level: np.ndarray, image: np.ndarray
) -> None:
    """Add to `image` a filament along `crest`, 0.2 to 3 times as bright as `level`."""
    box = box_around(crest.xy, 8 * crest.fwhm, image.shape, end=0)
    height = np.median(ndimage.map_coordinates(level, crest.xy.T[::-1], order=1))
    height = height * log_uniform(rng, 0.2, 3) * np.exp(0.2 * wander(rng, len(crest.xy), 30))
    profile, nearest = ridge_stamp(
        crest.xy, crest.fwhm, rng.choice([1, 1.5, 3]), (4, 8), box, False
    )
    image[box] += blur(height[nearest], crest.fwhm / 2) * profile
