"""Small maps with one or two known things in them. The beam is 4 pixels."""

import astropy.units as u
import numpy as np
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
    distance = cKDTree(xy).query(np.moveaxis(np.mgrid[:size, :size][::-1], 0, -1))[0]
    return peak * 16.0 ** -((distance / fwhm) ** 2)


def blob(x, y, size=256, fwhm=BEAM, peak=20.0, minor=None, angle=0.0):
    rows, columns = np.mgrid[:size, :size]
    turned = (columns - x + 1j * (rows - y)) * np.exp(-1j * angle)
    return peak * 16.0 ** -((turned.real / fwhm) ** 2 + (turned.imag / (minor or fwhm)) ** 2)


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
