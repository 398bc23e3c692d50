"""Every kind of input, described in one way before its pixels are copied."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import NDData, StdDevUncertainty
from astropy.utils.masked import Masked
from astropy.wcs import WCS

from filutils.errors import InputError
from filutils.reading import declines
from filutils.reading.maps.beams import SkyBeam, header_beam
from filutils.reading.maps.cubes import KMS, open_cube, to_velocity_range
from filutils.reading.maps.fitsfile import FitsImage, describe_header, open_fits
from filutils.reading.maps.grids import check_alike, make_grid
from filutils.reading.maps.headers import Keywords, keywords
from filutils.reading.maps.messages import warn
from filutils.reading.maps.model import Grid, Map, PixelBeam
from filutils.reading.maps.planes import as_index, describe_plane, working_copy, working_type
from filutils.reading.maps.uncertainty import ErrorImage, checked_errors, in_unit_of_map
from filutils.reading.maps.units import counts_atoms, dust_assumptions, given_unit, parse_unit
from filutils.reading.maps.wavelengths import Wavelength, header_wavelength

_FITS = (str, os.PathLike, fits.HDUList, fits.hdu.base.ExtensionHDU, fits.PrimaryHDU)
_MASK_SAMPLE = 2000  # pixels along each side, by which a mask is judged


@dataclass(frozen=True)
class Input:
    """One band before it is read. `loaded` is set if it is a `Map` already."""

    grid: Grid
    unit: u.UnitBase | None
    read: Callable[[], np.ndarray]
    stated_beam: SkyBeam | None = None
    path: Path | None = None
    loaded: Map | None = None
    atomic: bool | None = None
    error: Any = None
    plane: str | None = None
    wavelength: Wavelength | None = None
    made_with: dict[str, float] = field(default_factory=dict)
    stated_unit: u.UnitBase | None = None  # the map's own, which `unit` may replace
    file: FitsImage | None = None

    @classmethod
    def of(cls, image: FitsImage) -> Input:
        """Return the band that a FITS image holds."""
        own = image.grid, image.unit, image.read, image._stated_beam, image.path, None, image.atomic
        stated = image._stated_wavelength, image.made_with, image._stated_unit
        return cls(*own, image.error, image.plane, *stated, image)


def describe_input(
    data: Any,
    hdu: Any,
    plane: Any,
    pixel_scale: Any,
    distance: Any,
    given: Any = None,
    speeds: Any = None,
) -> Input:
    """Return the grid, unit and stated beam of any single map, and a way to read it.

    A unit that is `given` replaces the map's own. A cube is integrated over any `speeds`.
    """
    if speeds is not None:
        if plane is not None:
            raise InputError(
                "A cube is taken by plane or by velocity_range. Give only one of them."
            )
        (low, high), cube = to_velocity_range(speeds), open_cube(data, hdu=hdu)
        each = cube.unit if given is None else given_unit(given)
        grid = make_grid(cube.grid.shape, cube.grid.wcs, pixel_scale, distance)
        whole = Input(
            grid,
            each and each * KMS,
            partial(cube.integrated, low, high),
            cube.stated_beam,
            cube.path,
        )
        return replace(whole, plane=f"the integral from {low:g} to {high:g} km/s")
    if isinstance(data, Map):
        grid = data.grid
        if pixel_scale is not None or distance is not None:
            if pixel_scale is None and grid.wcs is None:
                pixel_scale = grid.pixel_scale
            distance = grid.distance if distance is None else distance
            grid = make_grid(grid.shape, grid.wcs, pixel_scale, distance)
            grid = replace(grid, physical=data.grid.physical)
        unit = data.unit if given is None else given_unit(given)
        atomic = data.atomic if given is None else counts_atoms(given)
        light = Wavelength(data.wavelength) if data.wavelength else None
        own = data.path, data, atomic, None, data.plane, light, data.made_with
        return Input(grid, unit, lambda: data.data, None, *own)
    if isinstance(data, _FITS):
        image = open_fits(
            data, hdu=hdu, plane=plane, pixel_scale=pixel_scale, distance=distance, unit=given
        )
        return Input.of(image)
    values, unit, mask, header = _taken_apart(data)
    working_type(values.dtype)
    selection, grid = describe_header(header, values.shape, plane, pixel_scale, distance)
    written = given if given is not None else header.get("BUNIT") if unit is None else unit
    if given is not None:
        unit = given_unit(given)
    elif unit is None:
        unit = parse_unit(header.get("BUNIT"))
    elif not isinstance(unit, u.UnitBase) or isinstance(unit, u.UnrecognizedUnit):
        unit = parse_unit(unit)
    elif unit == u.one:
        unit = None

    def read() -> np.ndarray:
        image = working_copy(values[as_index(selection)])
        if mask is not None:
            image[np.broadcast_to(np.asarray(mask, bool), values.shape)[as_index(selection)]] = (
                np.nan
            )
        return image

    error = None
    if isinstance(data, NDData) and hasattr(data.uncertainty, "represent_as"):
        with suppress(TypeError):  # an uncertainty of unknown kind
            sigma = data.uncertainty.represent_as(StdDevUncertainty)
            error = np.broadcast_to(sigma.array, values.shape)[as_index(selection)]
            error = error * sigma.unit.to(data.unit) if sigma.unit and data.unit else error
    beam = header_beam(header, unit)
    plane = describe_plane(values.shape, header, selection)
    facts = counts_atoms(written), error, plane, header_wavelength(header, selection)
    return Input(grid, unit, read, beam, None, None, *facts, dust_assumptions(header))


def has_header(data: Any) -> bool:
    """Return whether `data` is a pair of an array and its header or WCS."""
    return isinstance(data, tuple) and len(data) == 2 and isinstance(data[1], fits.Header | WCS)


def _taken_apart(data: Any) -> tuple[np.ndarray, Any, Any, Keywords]:
    """Return the plain array, unit, mask and keywords of an array-like."""
    unit, mask, wcs = getattr(data, "unit", None), None, None
    header = keywords(getattr(data, "header", None))
    if has_header(data):
        data, extra = data
        unit = getattr(data, "unit", None)
        header, wcs = ({}, extra) if isinstance(extra, WCS) else (keywords(extra), None)
    elif isinstance(data, NDData):
        header, wcs, mask, data = keywords(data.meta), data.wcs, data.mask, data.data
    if isinstance(wcs, WCS):
        placing = ("CTYPE", "CUNIT", "CRVAL", "CRPIX", "CDELT", "CROTA", "CD", "PC", "PV")
        header = {key: value for key, value in header.items() if not key.startswith(placing)}
        header |= keywords(wcs.to_header(relax=True))
    elif wcs is not None:
        warn("The WCS is not a FITS WCS and is ignored. Give pixel_scale for sizes as angles.")
    if isinstance(data, Masked | np.ma.MaskedArray):
        mask = data.mask if mask is None else mask | data.mask
        data = data.unmasked if isinstance(data, Masked) else data.data
        unit = getattr(data, "unit", None) if unit is None else unit
    try:
        values = np.asarray(data)
    except ValueError:
        values = np.asarray(None)
    if values.dtype == object:
        raise InputError(
            f"A {type(data).__name__} is not a map. Give a FITS path, an HDU, an NDData, "
            "an array, or a dict of those by band name."
        )
    return values, unit, mask, header


def error_image(given: Any, band: Input, beam: PixelBeam) -> ErrorImage | None:
    """Return the errors of the file that is `given`, or else of the band's own plane."""
    if given is None:
        return band.error and band.error.for_map((band.unit, band.stated_unit), band.grid, beam)
    image = open_fits(given)
    if image.error and band.file and (image.path, image.hdu) == (band.path, band.file.hdu):
        return error_image(None, band, beam)  # the map's own file was named
    return ErrorImage.of(image).for_map((band.unit, band.stated_unit), band.grid, beam)


def read_errors(given: Any, band: Input, data: np.ndarray, beam: PixelBeam) -> np.ndarray | None:
    """Return the errors of `data`: those that are `given`, or else those that came with it."""
    if declines(given):
        return None
    if given is None and band.loaded is not None:
        return band.loaded.error
    if given is None and isinstance(band.error, np.ndarray):
        warn("The data's uncertainty gives the errors; error=False ignores it.")
        given = band.error
    if given is None or isinstance(given, _FITS):
        image = error_image(given, band, beam)
        return None if image is None else image.read(data, beam.major)
    return checked_errors(in_unit_of_map(given, (band.unit,), band.grid, beam), data)


def mask_image(given: Any, band: Input) -> FitsImage | None:
    """Return the mask of the file that is `given`, or else the band's own plane if it is plain."""
    if given is not None:
        check_alike((mask := open_fits(given)).grid, band.grid, "mask")
        return mask
    if not (band.file and (own := band.file.mask)):
        return None
    rows, columns = (slice(None, None, side // _MASK_SAMPLE + 1) for side in own.shape)
    flags = own.read(rows, columns) != 0
    # Only astropy's own files are sure to mean the bad pixels, and not the good ones.
    if flags.mean() > 0.5 and not (band.error and len(band.error.image._kinds) > 1):
        warn(
            "The file's MASK plane is set in most pixels, so it may mark the good ones, and is "
            "not used. To exclude pixels, give mask (--mask); mask=False confirms that none are."
        )
        return None
    if flags.any():
        warn("The file's MASK plane excludes its pixels; mask=False (--mask none) ignores it.")
    return own


def read_mask(mask: Any, band: Input) -> np.ndarray | None:
    """Return the `mask` that is given, or else the band's own, True where pixels are excluded."""
    if declines(mask):
        return None
    if mask is None or isinstance(mask, _FITS):
        image = mask_image(mask, band)
        return None if image is None else image.read() != 0
    values = np.squeeze(np.asarray(mask))
    if values.shape != band.grid.shape or values.dtype.kind not in "biuf":
        raise InputError(
            f"The mask has the shape {values.shape} and the map {band.grid.shape}. "
            "Give a mask of the map's shape, True or 1 where pixels are excluded."
        )
    return values.astype(bool, copy=False)
