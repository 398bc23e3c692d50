"""A cloud of known column density and temperature, as Herschel would see it."""

from __future__ import annotations

from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy import constants
from astropy.io import fits

from filutils.datasets.drawing import blur, power_law_field
from filutils.datasets.model import as_hdu
from filutils.datasets.scenes import inject

_PIXEL = 3.0  # arcsec
_BEAMS = {"160": 13.5, "250": 18.2, "350": 24.9, "500": 36.3}  # arcsec, by microns
_GRAIN = 4.0  # pixels: the FWHM of the sky's own finest structure
_GRAMS = 2.8 * 1.6735e-24  # per H2 molecule


@dataclass(frozen=True, eq=False)
class DustyCloud:
    """Simulated bands, and what made them.

    Attributes
    ----------
    bands : dict of str to `~astropy.io.fits.PrimaryHDU`
        At 160, 250, 350 and 500 um, in MJy/sr, with Herschel's beams on pixels of 3 arcsec.
    column_density, temperature : Quantity
        The truth, before any beam. There is one temperature along each line of sight.
    cores : structured ndarray
        As the `sources` of a `Scene`, with ``flux`` as the sum of their column densities.
    """

    bands: dict[str, fits.PrimaryHDU]
    column_density: u.Quantity
    temperature: u.Quantity
    cores: np.ndarray


def herschel_bands(
    column: np.ndarray, pixel: float, noise: float, rng: np.random.Generator
) -> tuple[dict[str, fits.PrimaryHDU], u.Quantity]:
    """Return the bands and the temperature of H2 per cm2 on pixels of `pixel` arcsec."""
    from astropy.modeling.physical_models import BlackBody

    temperature = (11 + 7 / (1 + blur(column, 2 * _GRAIN) / 1.2e22)) * u.K
    bands = {}
    for name, beam in _BEAMS.items():
        frequency = (constants.c / (float(name) * u.um)).to(u.THz)
        depth = 0.1 * frequency.value**2 * _GRAMS * column
        sky = blur(depth * BlackBody(temperature)(frequency).to_value(u.MJy / u.sr), beam / pixel)
        bands[name] = as_hdu(sky + rng.normal(0, noise, sky.shape), pixel, beam, "MJy/sr")
    return bands, temperature


def dusty_cloud(seed: int = 0, size: int = 512, noise: float = 0.5) -> DustyCloud:
    """Return filaments and cores on a cloud that cools from 18 to 11 K as it thickens.

    The opacity and the molecular weight are the defaults of `filutils.Settings`.

    Parameters
    ----------
    seed : int
        The same seed gives the same cloud.
    size : int
        The side of the maps in pixels.
    noise : float
        That of each pixel, in MJy/sr.
    """
    rng, area = np.random.default_rng([seed, 3]), (size / 512) ** 2
    base = blur(3e21 * np.exp(0.4 * power_law_field(rng, size)), _GRAIN)
    level = 2 * blur(base, 8 * _GRAIN)
    scene = inject(seed, base, 1.25 * _GRAIN, level, round(8 * area + 1), round(110 * area))
    bands, temperature = herschel_bands(scene.image, _PIXEL, noise, rng)
    return DustyCloud(bands, scene.image * u.cm**-2, temperature, scene.sources)
