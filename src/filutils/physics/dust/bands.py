"""The bands of a dust fit: in MJy/sr, with their zero levels, noise and calibration errors."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import astropy.units as u
import numpy as np
from scipy import ndimage

from filutils.engine.scales.blanks import fill_blanks
from filutils.engine.scales.grids import as_image, smooth, thinned
from filutils.engine.scales.prepare import round_off
from filutils.errors import InputError
from filutils.physics.dust.checks import offset, pixel_noise
from filutils.physics.dust.emission import (
    LEAST_BANDS,
    SHORTEST,
    SURFACE_BRIGHTNESS,
    check_emission,
    to_surface_brightness,
)
from filutils.reading.maps import Map
from filutils.reading.maps.load import by_band
from filutils.reading.maps.messages import warn
from filutils.settings import Settings

_SAME_WAVELENGTH = 0.03
_OUT_OF_LINE = 0.12  # beams: at 250 um, about Herschel's usual pointing error
_FLOOR = 0.05  # of a band's typical rise above its faintest sky, under which that sky is at zero


@dataclass(frozen=True, eq=False)
class DustBand:
    """One band without blanks, in MJy/sr, with a round beam of `fwhm` pixels.

    `noise` is that of a pixel, a number or an image, and `grain` the FWHM by which it is smoothed.
    `calibration` is a share.
    """

    map: Map
    microns: float
    image: np.ndarray
    fwhm: float
    noise: Any
    grain: float
    calibration: float
    zero: float


def _zero_level(given: Any, name: str) -> float:
    try:
        if isinstance(given, str):
            given = float(given) if given.strip()[-1:].isdigit() and "/" not in given else given
        level = float(u.Quantity(0 if given is None else given, SURFACE_BRIGHTNESS).value)
    except (TypeError, ValueError):
        level = np.nan
    if not np.isfinite(level):
        raise InputError(f"The zero level of band {name!r} is {given!r}. Give it in MJy/sr.")
    return level


def _calibration(given: Any, usual: float) -> float:
    if isinstance(given, str):
        with suppress(ValueError):  # Settings says what is wrong
            given = float(given.rstrip("%")) / (100 if given.endswith("%") else 1)
    return usual if given is None else Settings(calibration_error=given).calibration_error


def _cold(maps: Mapping[str, Map]) -> list[Map]:
    if len(maps) >= LEAST_BANDS:
        for band in maps.values():
            check_emission(band)
    warm = [band for band in maps.values() if 0 < (band.wavelength or 0) < SHORTEST]
    cold = [band for band in maps.values() if band not in warm]
    steps = np.diff(np.log(sorted(band.wavelength or 1 for band in cold)))
    count = len(cold) - (len(cold) >= LEAST_BANDS) * int((steps < _SAME_WAVELENGTH).sum())
    if count < LEAST_BANDS:
        raise InputError(
            f"A fit needs at least three bands at different wavelengths beyond {SHORTEST:g} um, "
            f"and has {count}. Give more, or for masses from fewer, extract with a temperature "
            "(--temperature)."
        )
    return cold


def dust_bands(
    maps: Mapping[str, Map], zero_level: Any, calibration: Any, settings: Settings
) -> tuple[list[DustBand], np.ndarray]:
    """Return the bands to fit, the sharpest first, and the pixels that they all cover."""
    cold, names = _cold(maps), list(maps)
    zeros, shares = (
        by_band(zero_level, names, "zero_level"),
        by_band(calibration, names, "calibration_error"),
    )
    covered = np.all([np.isfinite(band.data) for band in cold], axis=0)
    if not covered.any():
        raise InputError("No pixel is covered by all bands. Leave out the band that lies apart.")
    bands = []
    for band in sorted(cold, key=lambda band: (band.beam.major, band.wavelength)):
        factor, zero = to_surface_brightness(band) or 1.0, _zero_level(zeros[band.name], band.name)
        data = as_image(band.data * factor + zero)
        noise: Any
        noise, grain = pixel_noise(data, band.beam.minor)
        if band.error is not None:
            noise = smooth(fill_blanks(as_image(band.error * factor)), band.beam.major)
        image = round_off(fill_blanks(data), band.beam)
        share = _calibration(shares[band.name], settings.calibration_error)
        bands.append(
            DustBand(band, band.wavelength or 0, image, band.beam.major, noise, grain, share, zero)
        )
    _check_zero_levels([band for band in bands if zeros[band.map.name] is None], covered)
    _check_alignment(bands, covered)
    return bands, covered


def _check_alignment(bands: list[DustBand], covered: np.ndarray) -> None:
    """Warn of each band that is offset from the next sharper one."""
    for sharp, coarse in pairwise(bands):
        image = smooth(sharp.image, math.sqrt(coarse.fwhm**2 - sharp.fwhm**2))
        shift, pixel = offset(image, coarse.image, coarse.fwhm, covered), sharp.map.grid.pixel
        if math.hypot(*shift) > _OUT_OF_LINE * coarse.fwhm:
            x, y = shift * pixel
            warn(
                f"Band {coarse.map.name!r} is offset from band {sharp.map.name!r} by {x:.2g} in x "
                f"and {y:.2g} in y. That distorts the temperatures and the masses of cores. "
                "Correct the pointing in the headers (CRVAL or CRPIX), and fit again."
            )


def _check_zero_levels(bands: list[DustBand], covered: np.ndarray) -> None:
    """Warn of bands whose faintest sky is at zero or below, as a map-maker leaves it."""
    low, inside = [], thinned(covered.astype(np.float32)) > 0.5
    for band in bands if inside.any() else ():
        sky = thinned(ndimage.uniform_filter(band.image, max(round(band.fwhm), 1)))[inside]
        faintest, typical = np.percentile(sky, [1, 50])
        if faintest < _FLOOR * (typical - faintest):
            low.append(f"{band.map.name!r} ({faintest:.3g} MJy/sr)")
    if low:
        warn(
            f"The zero level seems to be missing from band {', '.join(low)}, whose faintest sky is "
            "at zero or below. That makes temperatures and column densities wrong. Give what is to "
            "be added, as from Planck, as zero_level (--zero-level); or 0 to confirm it."
        )
