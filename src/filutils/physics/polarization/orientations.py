"""How the field lies to a map's contours (Soler et al. 2013; Jow et al. 2018)."""

from __future__ import annotations

import math

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy import ndimage

from filutils.errors import InputError
from filutils.physics.measure.columns import as_table, described, in_unit
from filutils.physics.measure.physical import position_angles
from filutils.physics.polarization.field import field_angles
from filutils.reading.maps import Grid, Map
from filutils.reading.maps.companions import Images, pixel_ratio
from filutils.reading.maps.model import FWHM_PER_SIGMA

#: The edges of the histogram, in degrees between the field and the contour.
EDGES = np.linspace(0, 90, 9)
USUAL_BINS = 5
_LEAST_BEAMS = 10  # in a bin
_DESCRIPTIONS = {
    "low": "The least value of the map in this bin.",
    "high": "The greatest.",
    "median": "The median.",
    "n_beams": "Number of independent beams in the bin.",
    "histogram": "Share of them in each of eight equal steps from 0 (parallel) to 90 degrees.",
    "shape": "The share within 22.5 degrees of parallel less that of perpendicular, over both.",
    "shape_err": "Standard error of shape.",
    "rayleigh": "Projected Rayleigh statistic: above 3 is parallel, and below -3 perpendicular.",
    "rayleigh_err": "Standard error of rayleigh.",
}


def sky_angles(grid: Grid, xy: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Return pixel directions as radians east of north. Without a WCS, north is +y."""
    angles = position_angles(grid, xy, direction)
    return (direction - np.pi / 2) % np.pi if angles is None else angles.to_value(u.rad)


def orientation_table(band: Map, field: Images, bins: int) -> QTable:
    """Return the histogram and the statistics of relative orientations, in bins of equal area."""
    own = band.beam.fwhm
    beam = max(field.beam * pixel_ratio(field.grid, band.grid), math.hypot(own, FWHM_PER_SIGMA))
    sigma = math.sqrt(beam**2 - own**2) / FWHM_PER_SIGMA
    step = round(math.sqrt(2 * math.pi) * beam / FWHM_PER_SIGMA)  # one point in each beam's area
    data, seen = np.nan_to_num(band.data).astype(float), np.isfinite(band.data).astype(float)
    level, down, across, whole = (
        ndimage.gaussian_filter(image, sigma, order, mode="constant")[::step, ::step]
        for image, order in ((data, 0), (data, (1, 0)), (data, (0, 1)), (seen, 0))
    )
    inside = (whole > 0.9999) & (np.hypot(down, across) > 0)  # an edge is no contour
    xy = step * np.argwhere(inside)[:, ::-1].astype(float)
    contour = sky_angles(band.grid, xy, np.arctan2(down, across)[inside] + np.pi / 2)
    between = field_angles(field.at(xy, band.grid)) - contour
    known = np.isfinite(between)
    cosines, level = np.cos(2 * between[known]), level[inside][known]
    if (count := min(bins, len(level) // _LEAST_BEAMS)) < 1:
        raise InputError(
            f"Polarization is detected in under {_LEAST_BEAMS} beams of the map, too few for a "
            "histogram. Check the errors and the beam of the Stokes maps."
        )
    rows = []
    for part in np.array_split(np.argsort(level), count):
        beams, values = len(part), cosines[part]
        shares = np.histogram(np.degrees(np.arccos(values)) / 2, EDGES)[0] / len(part)
        parallel, square = shares[:2].sum() + 1e-12, shares[-2:].sum() + 1e-12
        shape = (parallel - square) / (parallel + square)
        shape_err = math.sqrt((1 - shape**2) / (beams * (parallel + square)))
        rayleigh = values.mean() * math.sqrt(2 * beams), math.sqrt(2) * values.std()
        rows.append(
            (*np.quantile(level[part], [0, 1, 0.5]), beams, shares, shape, shape_err, *rayleigh)
        )
    columns = dict(zip(_DESCRIPTIONS, map(np.array, zip(*rows, strict=True)), strict=True))
    columns |= {name: in_unit(columns[name], band.unit) for name in ("low", "high", "median")}
    return as_table({name: described(x, _DESCRIPTIONS[name]) for name, x in columns.items()})
