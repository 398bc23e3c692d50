"""A cloud of known velocities and magnetic field."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from astropy.io import fits
from scipy import ndimage
from scipy.spatial import KDTree

from filutils.datasets.drawing import blur, power_law_field
from filutils.datasets.dusty import herschel_bands
from filutils.datasets.model import as_hdu
from filutils.engine.filaments.polyline import arc_length, normals
from filutils.reading.maps.model import FWHM_PER_SIGMA

_PIXEL, _BEAM = 6.0, 3.0  # arcsec, and pixels
_PARSEC = 206264.8 / 140 / _PIXEL  # pixels, at 140 pc
_COLUMN = 3e21  # H2/cm2 of the cloud, which gives a line of 2 K
_FRACTION = 0.05  # of the dust's light that is polarized


@dataclass(frozen=True, eq=False)
class MovingCloud:
    """A simulated cloud at 140 pc, and what made it.

    Attributes
    ----------
    column, cube : `~astropy.io.fits.PrimaryHDU`
        H2 per cm2, and the C18O line in K.
    stokes : `~astropy.io.fits.HDUList`
        I, Q, U and their errors, in the IAU convention.
    crests : list of ndarray
        Rows of x and y in pixels, and of the velocity and the dispersion in km/s.
    gradients : ndarray
        Each crest's gradients along it and toward its left, in km/s/pc.
    field_angle : ndarray
        In degrees east of north, before the beam.
    bands : dict of str to `~astropy.io.fits.PrimaryHDU`
        At 160, 250, 350 and 500 um, in MJy/sr, with Herschel's beams.
    """

    column: fits.PrimaryHDU
    cube: fits.PrimaryHDU
    stokes: fits.HDUList
    crests: list[np.ndarray]
    gradients: np.ndarray
    field_angle: np.ndarray
    bands: dict[str, fits.PrimaryHDU]


def _noise(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    white = rng.standard_normal(shape, np.float32)
    field = ndimage.gaussian_filter(white, _BEAM / FWHM_PER_SIGMA, axes=(-2, -1))
    return field / field.std()


def moving_cloud(
    seed: int = 0, size: int = 256, channels: int = 100, noise: float = 0.1
) -> MovingCloud:
    """Return filaments that flow and turn inside a turbulent cloud, with a cube and Stokes maps.

    The filaments lie across the field, and the cloud's faint structure is drawn out along it.

    Parameters
    ----------
    seed : int
        The same seed gives the same cloud.
    size : int
        The side of the maps, in pixels of 6 arcsec. The beam is 18 arcsec.
    channels : int
        Their number from 2 to 10 km/s.
    noise : float
        That of each channel, in K. The Stokes maps' is in proportion.
    """
    rng, grid = np.random.default_rng([seed, 11]), np.indices((size, size))[::-1].transpose(1, 2, 0)
    speeds = np.linspace(2, 10, channels, dtype=np.float32)[:, None, None]

    def line(column: np.ndarray, centre: np.ndarray, sigma: float) -> np.ndarray:
        peak = (column / _COLUMN * 1.4 / sigma).astype(np.float32)
        return peak * np.exp(
            np.maximum(-0.5 * ((speeds - centre.astype(np.float32)) / sigma) ** 2, -30)
        )

    drawn = ndimage.gaussian_filter1d(power_law_field(rng, size), 2 * _BEAM, axis=0)
    column = _COLUMN * np.exp(0.25 * drawn)
    cube, crests = line(column, 6 + 0.4 * power_law_field(rng, size), 0.7), []
    count = max(round(size**2 / 12000), 2)
    gradients, across = rng.normal(0, 1.5, (count, 2)) * (1, 2), max(round(size / 200), 1)
    for index, (flow, turn) in enumerate(gradients):
        row, place = divmod(index, across)
        middle = size * np.array([(place + 0.5) / across, (row + 0.5) / np.ceil(count / across)])
        t = np.arange(-0.33, 0.33, across / size / 4) * size / across
        curve = (t + 6j * np.sin(t / 30 + rng.uniform(0, 6))) * np.exp(1j * rng.normal(0, 0.15))
        xy = middle + np.column_stack([curve.real, curve.imag])
        along, sigma = arc_length(xy), rng.uniform(0.15, 0.3)
        speed = rng.normal(6, 0.6) + flow * (along - along.mean()) / _PARSEC
        away, nearest = KDTree(xy).query(grid)
        left = ((grid - xy[nearest]) * normals(xy)[nearest]).sum(2)
        ridge = _COLUMN * rng.uniform(0.7, 2.5) * 16 ** -((away / rng.uniform(8, 12)) ** 2)
        at = rng.integers(len(xy) // 5, 4 * len(xy) // 5)
        core = 3 * _COLUMN * 16 ** -(((grid - xy[at]) ** 2).sum(2) / 5**2)
        cube += line(ridge + core, speed[nearest] + turn * left / _PARSEC, sigma)
        column += ridge + core
        crests.append(np.column_stack([xy, speed, np.full(len(xy), sigma)])[::4])
    cube = ndimage.gaussian_filter(cube, (0, *[_BEAM / FWHM_PER_SIGMA] * 2))
    spectra = as_hdu(cube + noise * _noise(rng, cube.shape), _PIXEL, _PIXEL * _BEAM, "K")
    spectra.header.update(CTYPE3="VRAD", CUNIT3="km/s", CRPIX3=1.0, CRVAL3=2.0, SPECSYS="LSRK")
    spectra.header.update(CDELT3=8 / (channels - 1), RESTFRQ=109.7821734e9)

    angle = 12 * blur(power_law_field(rng, size), 8 * _BEAM)
    light = column / _COLUMN
    vector, sigma = -_FRACTION * light * np.exp(2j * np.radians(angle)), noise * _FRACTION
    planes = {}
    for name, image in zip("IQU", (light, vector.real, vector.imag), strict=True):
        planes[f"STOKES {name}"] = blur(image, _BEAM) + sigma * _noise(rng, image.shape)
        planes[f"ERROR {name}"] = np.full(image.shape, sigma)
    header = as_hdu(light, _PIXEL, _PIXEL * _BEAM, "MJy/sr").header
    header["POLCCONV"] = "IAU"
    stokes = [fits.ImageHDU(x.astype(np.float32), header, name) for name, x in planes.items()]
    seen = blur(column, _BEAM) + 0.02 * _COLUMN * _noise(rng, column.shape)
    hdu = as_hdu(seen.astype(np.float32), _PIXEL, _PIXEL * _BEAM, "H2/cm2")
    whole = fits.HDUList([fits.PrimaryHDU(), *stokes])
    bands = herschel_bands(column, _PIXEL, 5 * noise, rng)[0]
    return MovingCloud(hdu, spectra, whole, crests, gradients, angle % 180, bands)
