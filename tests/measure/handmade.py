"""Maps whose components and crests are known exactly."""

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.wcs import WCS
from scipy import ndimage
from scipy.spatial import cKDTree

from filutils.engine.filaments.crest import Crest
from filutils.maps import Components, Grid, Map, PixelBeam
from filutils.measure import catalog_filaments
from filutils.settings import Settings

SHAPE = (200, 240)


def line(degrees, length=120.0, centre=(120.3, 99.6), points=None):
    along = np.linspace(-length / 2, length / 2, points or int(length) + 1)[:, None]
    return centre + along * [np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]


def circle(radius, centre=(120.3, 99.6)):
    angle = np.linspace(0, 2 * np.pi, int(2 * np.pi * radius), endpoint=False)
    return centre + radius * np.column_stack([np.cos(angle), np.sin(angle)])


def distance_to(xy, shape=SHAPE):
    if len(xy) > 2 and not np.diff(xy, 2, axis=0).round(9).any():  # straight: far quicker
        start, step = xy[0] @ (1, 1j), (xy[-1] - xy[0]) @ (1, 1j)
        along = (np.tensordot((1j, 1), np.indices(shape), 1) - start) / step
        return abs((along - along.real.clip(0, 1)) * step)
    steps = np.linspace(0, len(xy) - 1, 5 * len(xy))
    fine = np.column_stack([np.interp(steps, np.arange(len(xy)), axis) for axis in xy.T])
    return cKDTree(fine, 64).query(np.stack(np.indices(shape)[::-1], axis=-1))[0]


def ridge(xy, fwhm, zeta=2.0, shape=SHAPE):
    return (1 + (2 ** (1 / zeta) - 1) * (2 * distance_to(xy, shape) / fwhm) ** 2) ** -zeta


def cylinder(xy, fwhm, index=5.0, beam=4.0, shape=SHAPE):
    """Return a Plummer cylinder of peak 1 as a beam shows it, with its observed peak and FWHM."""
    x = np.arange(-8000, 8001) / 20
    seen = ndimage.gaussian_filter1d(plummer(x, fwhm, index), 20 * beam / 2.3548)[8000:]
    half = np.interp(-seen[0] / 2, -seen, x[8000:])
    return np.interp(distance_to(xy, shape), x[8000:], seen), seen[0], 2 * half


def plummer(x, fwhm, index):
    return (1 + (2 ** (2 / (index - 1)) - 1) * (2 * x / fwhm) ** 2) ** ((1 - index) / 2)


def area_within(radius, fwhm, index):
    x = np.linspace(-radius, radius, 2001)
    return np.trapezoid(plummer(x, fwhm, index), x)


def sky_grid(rotation=0.0, flipped=False, galactic=False, distance=140 * u.pc, shape=SHAPE):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["GLON-TAN", "GLAT-TAN"] if galactic else ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval, wcs.wcs.crpix = [65.0, 58.0], [shape[1] / 2, shape[0] / 2]
    cos, sin = np.cos(np.radians(rotation)), np.sin(np.radians(rotation))
    wcs.wcs.cd = np.array([[cos, -sin], [sin, cos]]) @ np.diag([1 if flipped else -1, 1]) / 1200
    wcs.wcs.set()
    return Grid(shape, wcs, 3 * u.arcsec, distance)


def band(filaments, *, beam=4.0, grid=None, unit=None, noise=0.0, rms=0.0, **options):
    level = np.nanmax(filaments) or 1.0
    background = np.where(np.isnan(filaments), np.nan, options.pop("background", 2 * level))
    sources = options.pop("sources", 0 * filaments)
    data = filaments + background + sources + noise
    beam = beam if isinstance(beam, PixelBeam) else PixelBeam(beam, beam)
    name, grid = options.pop("name", ""), grid or Grid(filaments.shape)
    images = [a.astype("f4") for a in (data, filaments, sources, background, 0 * data + rms)]
    return Components(Map(name, images[0], unit, beam, grid, **options), *images[1:])


def catalog(curves, *bands, width=10.0, sources=(), significance=None, **settings):
    crests = [c if isinstance(c, Crest) else Crest(c, width) for c in curves]
    x, y = np.reshape(sources, (-1, 2)).astype(float).T
    table = QTable({"label": np.arange(len(x)) + 1, "x_centroid": x, "y_centroid": y})
    if significance is None:
        significance = np.zeros(bands[0].map.data.shape, np.uint8)
    named = {each.map.name: each for each in bands}
    return catalog_filaments(crests, named, significance, table, Settings(**settings))
