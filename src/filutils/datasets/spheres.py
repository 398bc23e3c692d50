"""The critical Bonnor-Ebert sphere, as a telescope sees it. Sizes are in pixels."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
from scipy import fft, integrate, optimize, special

from filutils.reading.maps.model import FWHM_PER_SIGMA, PixelBeam

_CRITICAL = 6.451  # the radius at which an isothermal sphere becomes unstable, in its own unit
SHELLS = (np.arange(100) + 0.5) / 100  # radii over the sphere's


@cache
def _shares() -> np.ndarray:
    """Return the share of the mass in each of the `SHELLS` (Lane-Emden equation)."""
    xi = SHELLS * _CRITICAL
    potential = integrate.odeint(
        lambda y, x: (y[1], math.exp(-y[0]) - 2 * y[1] / x), (xi[0] ** 2 / 6, xi[0] / 3), xi
    )[:, 0]
    mass = xi**2 * np.exp(-potential)
    return mass / mass.sum()


def _transform(wavenumbers: np.ndarray, radius: float, glow: Any = 1.0) -> np.ndarray:
    """Return the Fourier transform of the projected sphere, which is that of its density."""
    return np.sinc(wavenumbers[..., None] * radius * SHELLS / np.pi) @ (_shares() * glow)


def sphere_radius(fwhm: float, beam: float) -> float:
    """Return the radius of the sphere that a round `beam` blurs to `fwhm`."""
    k = (np.arange(400) + 0.5) / 400 * 5 * FWHM_PER_SIGMA / beam
    weight = k * np.exp(-0.5 * (k * beam / FWHM_PER_SIGMA) ** 2) * (special.j0(k * fwhm / 2) - 0.5)

    def excess(radius: float) -> float:
        return float(weight @ _transform(k, radius))

    return 0.0 if excess(0) >= 0 else float(optimize.brentq(excess, 0, 3 * fwhm))


def sphere_stamp(
    x: float, y: float, radius: float, beam: PixelBeam, shape: tuple[int, ...], glow: Any = 1.0
) -> tuple[np.ndarray, float]:
    """Return an image of a sphere at (x, y), seen through `beam`, and its peak.

    `glow` is the flux of a unit mass, in all or in each of the `SHELLS`.
    """
    side = max(shape) + math.ceil(2 * radius + 4 * beam.major)  # so that nothing wraps around
    ky, kx = np.meshgrid(*[2 * np.pi * fft.fftfreq(side)] * 2, indexing="ij")
    xx, xy, yy = beam.covariance
    k = np.linspace(0, 5, 2000)
    modes = np.interp(np.hypot(kx, ky), k, _transform(k, radius, glow))
    modes *= np.exp(-0.5 * (xx * kx**2 + 2 * xy * kx * ky + yy * ky**2))
    image = fft.ifft2(modes * np.exp(-1j * (kx * x + ky * y))).real
    return image[: shape[0], : shape[1]], float(modes.mean())
