"""The ingredients of a simulated map."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import cKDTree

from filutils.datasets.model import SOURCE, Core, TrueCrest
from filutils.maps.model import FWHM_PER_SIGMA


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


def draw_cores(
    shape: tuple[int, int], cores: list[Core], beam: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the image of `cores` seen with a beam of `beam` pixels, and their catalog."""
    image, rows = np.zeros(shape), []
    for core in cores:
        fwhm = np.hypot(core.size, beam)
        box = tuple(
            slice(max(int(c - 5 * fwhm), 0), min(int(c + 5 * fwhm) + 1, n))
            for c, n in zip((core.y, core.x), shape, strict=True)
        )
        y, x = np.ogrid[box]
        turned = (x - core.x + 1j * (y - core.y)) * np.exp(-1j * core.angle)
        stamp, top = np.zeros(turned.shape), 0.0
        for size, share in ((core.size, 1 - core.halo), (2 * core.size, core.halo)):
            a, b = np.hypot(size * core.axis_ratio ** np.array([0.5, -0.5]), beam)
            stamp += share / (a * b) * 16.0 ** -((turned.real / a) ** 2 + (turned.imag / b) ** 2)
            top += share / (a * b)
        stamp *= core.peak / top
        image[box] += stamp
        rows.append((core.x, core.y, fwhm, core.peak, stamp.sum()))
    return image, np.array(rows, SOURCE)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Return a number between `low` and `high`, uniform in its logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _wander(rng: np.random.Generator, count: int, smoothness: float) -> np.ndarray:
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
        angle = rng.uniform(0, 2 * np.pi) + 0.5 * _wander(rng, length, 8 * beam)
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
    low = np.maximum(crest.xy.min(0) - 8 * crest.fwhm, 0).astype(int)
    high = np.minimum(crest.xy.max(0) + 8 * crest.fwhm, image.shape[::-1]).astype(int)
    box = np.s_[low[1] : high[1], low[0] : high[0]]
    yy, xx = np.mgrid[box]
    r, nearest = cKDTree(crest.xy).query(np.stack([xx, yy], axis=-1))
    height = np.median(ndimage.map_coordinates(level, crest.xy.T[::-1], order=1))
    height = height * log_uniform(rng, 0.2, 3) * np.exp(0.2 * _wander(rng, len(crest.xy), 30))
    taper = np.clip(2 - r / (4 * crest.fwhm), 0, 1)
    profile = moffat(r, crest.fwhm, rng.choice([1, 1.5, 3])) * taper
    image[box] += blur(height[nearest], crest.fwhm / 2) * profile
