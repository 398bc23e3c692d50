"""Every kind of input, described in one way before its pixels are copied."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import NDData
from astropy.utils.masked import Masked
from astropy.wcs import WCS

from filutils.errors import InputError
from filutils.maps.beams import SkyBeam, header_beam
from filutils.maps.fitsfile import describe_header, open_fits
from filutils.maps.grids import make_grid
from filutils.maps.headers import Keywords, keywords
from filutils.maps.messages import warn
from filutils.maps.model import Grid, Map
from filutils.maps.planes import as_index, working_copy, working_type
from filutils.maps.units import parse_unit

_FITS = (str, os.PathLike, fits.HDUList, fits.hdu.base.ExtensionHDU, fits.PrimaryHDU)


@dataclass(frozen=True)
class Input:
    """One band before it is read. `loaded` is set if it is a `Map` already."""

    grid: Grid
    unit: u.UnitBase | None
    read: Callable[[], np.ndarray]
    stated_beam: SkyBeam | None = None
    path: Path | None = None
    loaded: Map | None = None


def describe_input(data: Any, hdu: Any, plane: Any, pixel_scale: Any, distance: Any) -> Input:
    """Return the grid, unit and stated beam of any single map, and a way to read it."""
    if isinstance(data, Map):
        grid = data.grid
        if pixel_scale is not None or distance is not None:
            if pixel_scale is None and grid.wcs is None:
                pixel_scale = grid.pixel_scale
            distance = grid.distance if distance is None else distance
            grid = make_grid(grid.shape, grid.wcs, pixel_scale, distance)
        return Input(grid, data.unit, lambda: data.data, path=data.path, loaded=data)
    if isinstance(data, _FITS):
        image = open_fits(data, hdu=hdu, plane=plane, pixel_scale=pixel_scale, distance=distance)
        return Input(image.grid, image.unit, image.read, image._stated_beam, image.path)
    values, unit, mask, header = _taken_apart(data)
    working_type(values.dtype)
    selection, grid = describe_header(header, values.shape, plane, pixel_scale, distance)
    if unit is None:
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

    return Input(grid, unit, read, header_beam(header, unit))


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


def read_mask(mask: Any, shape: tuple[int, int]) -> np.ndarray:
    """Return a mask (an array, or a FITS image that is not 0 where excluded) as booleans."""
    values = open_fits(mask).read() if isinstance(mask, _FITS) else np.squeeze(np.asarray(mask))
    if values.shape != shape or values.dtype.kind not in "biuf":
        raise InputError(
            f"The mask has the shape {values.shape} and the map {shape}. "
            "Give a mask of the map's shape, True or 1 where pixels are excluded."
        )
    return values.astype(bool, copy=False)
