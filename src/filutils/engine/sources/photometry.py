"""Checking each fitted flux against the plain sum of the source's footprint."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from filutils.engine.background.noise import NoiseModel
from filutils.engine.scales.grids import ramp, sample
from filutils.engine.scales.prepare import Prepared
from filutils.engine.sources import fit
from filutils.engine.sources.deblend import BLENDING, Sources, overlaps
from filutils.engine.sources.shapes import (
    FLUX,
    FOOTPRINT,
    XX,
    XY,
    YY,
    X,
    Y,
    add_shape,
    axes,
    beam_trace,
    bounds,
    peaks,
    radius_squared,
)
from filutils.runtime.kernels import kernel
from filutils.runtime.linear import solve
from filutils.runtime.threads import in_parts

FLAGS = ("edge", "blank", "blended", "swell", "negative")  # from the lowest bit
EDGE, BLANK, BLENDED, SWELL, NEGATIVE = 1, 2, 4, 8, 16
_SWELL = (3.0, 0.5)  # its least length in beams, and the filament under it over its own peak
_RING = 1.35  # outer radius of the ring that gives the background, in footprints
_TURNS = np.arange(8) * np.pi / 4
_AROUND = 2 * np.c_[np.cos(_TURNS), np.sin(_TURNS)]  # footprints from a source
_WIDENINGS = (1.5, 2.2, 3.2, 4.5)  # of a footprint, which follows an envelope outward
_GROWING = (1.0, 3.5)  # sigma by which each must add to the flux
_SURE = 8.0  # sigma, above which selection matters less and less
_BOOST = 1.5  # relative variances by which a flux is too high, as faint sources outnumber bright
_SHAPE_DOUBT = 0.04  # the share of a flux that the fitted shape may miss
_FILAMENT_DOUBT = 0.14  # and of the filament under a source
_FAR = 0.01  # share of a source's peak below which a pixel belongs to any footprint that holds it
_LEAST_RING = 6  # pixels that a plane can be fitted to


@dataclass(frozen=True, eq=False)
class Photometry:
    """One band's measurements, in pixels and the unit of the prepared map. NaN is not covered."""

    peak: np.ndarray
    peak_err: np.ndarray
    flux: np.ndarray
    flux_err: np.ndarray
    major: np.ndarray
    minor: np.ndarray
    fwhm_err: np.ndarray
    angle: np.ndarray
    significance: np.ndarray
    flags: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> Photometry:
        return Photometry(*(getattr(self, item.name)[rows] for item in fields(self)))


@kernel
def _leftovers(
    start: int,
    stop: int,
    rest: np.ndarray,
    model: np.ndarray,
    valid: np.ndarray,
    shapes: np.ndarray,
    radius: float,
    beam: float,
    out: np.ndarray,
) -> None:
    """Sum each source's share of what the fits left, above a plane through a ring around it.

    A row of `out` has the sum in each of eight sectors, and then the count of blank pixels.
    """
    for i in range(start, stop):
        shape = shapes[i].copy()
        top = shape[FLUX] / (2 * math.pi * math.sqrt(shape[XX] * shape[YY] - shape[XY] ** 2))
        inside = np.zeros((8, 4))
        bottom, above, left, right = bounds(shape, _RING * radius, rest.shape)
        shape[X], shape[Y] = shape[X] - left, shape[Y] - bottom
        own = np.zeros((max(above - bottom, 0), max(right - left, 0)), np.float32)
        add_shape(0, len(own), own, shape, beam)
        count = sx = sy = xx = xy = yy = total = tx = ty = 0.0
        for y in range(len(own)):
            for x in range(own.shape[1]):
                r2, dx, dy = radius_squared(shape, x, y), x - shape[X], y - shape[Y]
                value = rest[bottom + y, left + x]
                if not valid[bottom + y, left + x]:
                    out[i, 8] += r2 <= FOOTPRINT**2
                elif r2 <= radius**2:
                    together = model[bottom + y, left + x] + _FAR * top
                    share = min((own[y, x] + _FAR * top) / together, 1.0)
                    sector = 4 * (dx > 0) + 2 * (dy > 0) + (abs(dx) > abs(dy))
                    inside[sector, 0] += share
                    inside[sector, 1] += share * dx
                    inside[sector, 2] += share * dy
                    inside[sector, 3] += share * value
                elif r2 <= (_RING * radius) ** 2:
                    count, sx, sy = count + 1, sx + dx, sy + dy
                    xx, xy, yy = xx + dx * dx, xy + dx * dy, yy + dy * dy
                    total, tx, ty = total + value, tx + dx * value, ty + dy * value
        normal = np.array(((count + 1e-6, sx, sy), (sx, xx + 1e-6, xy), (sy, xy, yy + 1e-6)))
        rhs = np.array((total, tx, ty))
        if normal[0, 0] > _LEAST_RING and top > 0:
            solve(normal, rhs)
            for k in range(8):
                out[i, k] = inside[k, 3]
                for j in range(3):
                    out[i, k] -= inside[k, j] * rhs[j]


def _grown(
    summed: Callable[[np.ndarray, float], np.ndarray], given: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each source's sum in a footprint that is widened for as long as its flux grows.

    The share of each widening that was taken is returned too. It is chosen where not `given`.
    """
    rows, share, shares = np.arange(len(given)), np.ones(len(given)), np.zeros(given.shape)
    last = summed(rows, 1.0)
    total = last.copy()
    for step, widening in enumerate(_WIDENINGS):
        now = summed(rows, widening)
        share = share * ramp((now[0] - last[0]) / now[2], *_GROWING)
        share = shares[rows, step] = np.where(np.isnan(given[rows, step]), share, given[rows, step])
        total[::2, rows] += share * (now - last)[::2]
        rows, last, share = rows[share > 0], now[:, share > 0], share[share > 0]
    return total, shares


def no_apertures(sources: Sources) -> np.ndarray:
    """Return room for each source's weight of the sum, and its shares of the widenings."""
    return np.full((len(sources), 1 + len(_WIDENINGS)), np.nan)


def measure_sources(
    sources: Sources,
    index: int,
    band: Prepared,
    filaments: np.ndarray,
    fluctuations: NoiseModel,
    selected: bool = True,
    apertures: np.ndarray | None = None,
) -> Photometry:
    """Measure the sources in one band.

    A faint source gets its fitted flux, which is the less noisy. A bright one gets the sum of its
    footprint above the interpolated background, which holds for any shape, and the footprint is
    widened to hold an envelope. In between, the two are weighted by their errors. Sources that were
    `selected` in this band are corrected for Eddington bias.

    `apertures` is from `no_apertures`. A source's lead band enters there how far it widened the
    footprint, and the other bands follow that, or the colours would be wrong.
    """
    shapes, reports = sources.shapes[:, index].copy(), sources.reports[:, index]
    model = sources.image(index, band)
    major, minor, angle = axes(shapes, band.beam)

    blended = np.diff(overlaps(shapes, BLENDING).indptr) > 0
    ridge = sample(filaments, sources.xy)
    under = _FILAMENT_DOUBT * ridge
    images = band.image - filaments - model, model, band.valid

    def summed(rows: np.ndarray, widening: float) -> np.ndarray:
        """Return the leftover flux, the count of blanks and the error, in widened footprints."""
        sums, wide = np.zeros((len(rows), 9)), FOOTPRINT * widening
        given = *images, shapes[rows], wide, beam_trace(band.beam), sums
        in_parts(_leftovers, len(rows), *given, least=2)
        radius = wide * np.sqrt(major * minor)[rows]
        cloud = fluctuations.spectrum.aperture_deviation(radius, _RING)
        # An envelope would raise the fluctuations that are measured under it.
        around = sources.xy[rows] + radius[:, None] * _AROUND[:, None]
        levels = fluctuations.amplitude_at(around.reshape(-1, 2), np.tile(radius, len(_AROUND)))
        cloud *= np.median(levels.reshape(around.shape[:2]), axis=0)
        # An envelope lies on all sides of its source, and a clump, a ridge or a neighbour does not.
        uneven = ((widening > 1) | blended[rows]) * np.sqrt(8 * sums[:, :8].var(1, ddof=1))
        error = np.hypot.reduce([cloud, uneven, under[rows] * radius**2])
        return np.array([sums[:, :8].sum(1), sums[:, 8], error])

    apertures = no_apertures(sources) if apertures is None else apertures
    leads = sources.lead == index
    (left, blanks, noise), shares = _grown(summed, apertures[:, 1:])
    fitted = shapes[:, FLUX]
    # A sum that is far from the fit shows that the shape is wrong for this source.
    misfit = np.maximum(left**2 - (3 * noise) ** 2, 0)
    doubt = np.maximum((_SHAPE_DOUBT * fitted) ** 2, misfit)
    weight = np.fmax(doubt / (doubt + noise**2), apertures[:, 0] * shares[:, 0])
    apertures[leads] = np.column_stack([weight, shares])[leads]
    flux = fitted + weight * np.maximum(left, -abs(fitted) / 2)
    variance = (1 - weight**2) * reports[:, fit.FLUX_ERROR] ** 2 + (weight * noise) ** 2
    variance -= 2 * weight * (1 - weight) * reports[:, fit.FLUX_DOUBT] ** 2  # a sum has no priors
    flux_err = np.sqrt(variance + (under * major * minor) ** 2 + misfit / 4)
    boost = selected * _BOOST * (_SURE / np.fmax(sources.significance, _SURE)) ** 2
    flux /= 1 + boost * variance / (flux**2 + variance)
    peak = peaks(shapes, band.beam)
    shapes[:, FLUX] = reports[:, fit.PEAK_ERROR]
    xy, reach = shapes[:, X : Y + 1], FOOTPRINT * major[:, None]
    edge = ((xy < reach - 0.5) | (xy > np.array(model.shape[::-1]) - 0.5 - reach)).any(1)
    flags = EDGE * edge + BLANK * (blanks > 0) + BLENDED * blended + NEGATIVE * (flux <= 0)
    flags += SWELL * ((major > _SWELL[0] * band.beam.fwhm) & (ridge > _SWELL[1] * peak))
    fwhm_err = reports[:, fit.SIZE_ERROR] * np.sqrt(major * minor)
    significance = reports[:, fit.SIGNIFICANCE]
    peak_err = np.hypot(peaks(shapes, band.beam), under)
    values = peak, peak_err, flux, flux_err, major, minor, fwhm_err, angle
    covered = np.isfinite(significance)
    return Photometry(*(np.where(covered, v, np.nan) for v in values), significance, flags)  # type: ignore[call-arg]
