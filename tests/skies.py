"""Maps and cubes of one filament, on pixels of 1 arcsec that are 0.005 pc."""

import astropy.units as u
import numpy as np
from astropy.io import fits
from shapes import line, ridge

Y, X = np.mgrid[:128, :128]
START, END, CORE = np.array([14, 44]), np.array([114, 84]), (84, 72)
DISTANCE, REST = 0.005 * 206265 * u.pc, 109.7821734e9
RIDGE = ridge(line(START, END), 128, peak=1)
#: Parsecs along the crest from its middle, plus i times those to its left.
TURNED = 0.005 * (X - 64 + 1j * (Y - 64)) / np.sign((END - START) @ (1, 1j))
CREST = 90 + np.degrees(np.angle((END - START) @ (1, 1j)))  # east of north
SPEEDS = np.arange(2, 10, 0.1)


def on_sky(image, **cards):
    header = fits.Header(
        {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 80.0, "CRVAL2": 20.0}
    )
    header.update(CRPIX1=64.5, CRPIX2=64.5, CDELT1=-1 / 3600, CDELT2=1 / 3600, BMAJ=4 / 3600)
    header.update(cards)
    return fits.PrimaryHDU(np.asarray(image, np.float32), header)


def gaussian(peak, centre, sigma):
    return peak * np.exp(-0.5 * ((SPEEDS[:, None, None] - centre) / sigma) ** 2)


def as_cube(kelvin, seed=0, noise=0.1, **cards):
    own = {"CTYPE3": "VRAD", "CUNIT3": "km/s", "CRPIX3": 1.0, "CRVAL3": 2.0, "CDELT3": 0.1}
    kelvin = kelvin + np.random.default_rng(seed).normal(0, noise, kelvin.shape)
    return on_sky(kelvin, **own | {"BUNIT": "K", "RESTFRQ": REST} | cards)


def stokes(field, sign=1, **cards):
    both = np.exp(2j * np.radians(field + 90 + 0 * X))
    return {"q": on_sky(both.real, **cards), "u": on_sky(sign * both.imag, **cards)}
