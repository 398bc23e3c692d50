"""Small maps with one or two known things in them. The beam is 4 pixels."""

import astropy.units as u
import numpy as np
from scipy import integrate, ndimage
from scipy.spatial import cKDTree

import filutils
from filutils import datasets

BEAM = 4.0


def noise(size=256, seed=0, sigma=1.0):
    return sigma * datasets.noise(seed, size, BEAM).image


def line(start, stop):
    count = int(np.hypot(*np.subtract(stop, start)) * 4)
    return np.linspace(start, stop, count)


def ridge(xy, size=256, fwhm=8.0, peak=20.0):
    """Return a Gaussian ridge along a densely sampled curve."""
    pixels = np.moveaxis(np.mgrid[:size, :size][::-1], 0, -1)
    distance = cKDTree(xy, 64).query(pixels, distance_upper_bound=4 * np.max(fwhm))[0]
    return peak * 16.0 ** -((distance / fwhm) ** 2)


def blob(x, y, size=256, fwhm=BEAM, peak=20.0, minor=None, angle=0.0):
    rows, columns = np.mgrid[:size, :size]
    turned = (columns - x + 1j * (rows - y)) * np.exp(-1j * angle)
    return peak * 16.0 ** -((turned.real / fwhm) ** 2 + (turned.imag / (minor or fwhm)) ** 2)


def projected(density, radius):
    """Return a sphere, whose density is a function of r / radius, seen through the beam.

    It has a peak of 1, in the middle of 101 x 101 pixels.
    """
    across, depth = np.linspace(0, 1, 400)[:, None], (np.arange(2000) + 0.5) / 2000
    r = np.hypot(across, depth)
    column = (density(r) * (r < 1)).sum(1)
    fine = np.hypot(*(np.mgrid[:505, :505] - 252)) / 5 / radius
    image = ndimage.gaussian_filter(np.interp(fine, across[:, 0], column), 5 * BEAM / 2.3548)
    return image[2::5, 2::5] / image.max()


def bonnor_ebert(radius):
    def slope(x, y):
        return y[1] / x**2, x**2 * np.exp(-y[0])

    solution = integrate.solve_ivp(slope, (1e-4, 10), (0, 0), dense_output=True, rtol=1e-7).sol
    radii = np.linspace(1e-4, 1.5, 500)
    return projected(lambda r: np.interp(r, radii, np.exp(-solution(6.451 * radii)[0])), radius)


def envelope(radius):
    """Return a core whose density falls as the inverse square, out to `radius`."""
    return projected(lambda r: 1 / (r**2 + (0.5 / radius) ** 2), radius)


def extract(image, beam=BEAM, **options):
    return filutils.extract(image, beam=beam, progress=False, **options)


def values(table, name):
    return np.ma.filled(u.Quantity(table[name]).value, np.nan)


def positions(result):
    return np.column_stack([values(result.source_table, f"{axis}_centroid") for axis in "xy"])


def traced(result, xy, reach=2.0):
    """Return the share of a curve that has a skeleton pixel within `reach`."""
    pixels = np.argwhere(result.skeleton.data)[:, ::-1]
    return np.mean(cKDTree(pixels).query(xy)[0] <= reach) if len(pixels) else 0.0
