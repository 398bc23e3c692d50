"""FITS images with their WCS, unit and beam."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from numpy.typing import DTypeLike

from filutils._version import __version__
from filutils.errors import InputError
from filutils.reading.maps import Grid, PixelBeam, position_angle

_BLOCK = 2880
_BITPIX = {"u1": 8, "i2": 16, "i4": 32, "i8": 64, "f4": -32, "f8": -64}
_STRIP_PIXELS = 4_000_000


def image_header(
    grid: Grid, unit: u.UnitBase | None = None, beam: PixelBeam | None = None
) -> fits.Header:
    """Return the FITS keywords of a grid, a unit and, if the grid has a pixel scale, a beam."""
    header = fits.Header() if grid.wcs is None else grid.wcs.to_header(relax=True)
    if grid.pixel_scale is not None:
        degrees = float(grid.pixel_scale.to_value(u.deg))
        if grid.wcs is None:
            header.update(CDELT1=degrees, CDELT2=degrees, CUNIT1="deg", CUNIT2="deg")
        if beam is not None:
            header["BMAJ"] = beam.major * degrees, "[deg] FWHM of the beam's major axis"
            header["BMIN"] = beam.minor * degrees, "[deg] FWHM of the beam's minor axis"
            header["BPA"] = position_angle(beam, grid), "[deg] from north through east"
            if beam.area_ratio != 1:
                header["BMAREA"] = beam.area * (3600 * degrees) ** 2, "[arcsec2] the beam's area"
    if unit is not None:
        try:
            header["BUNIT"] = unit.to_string("fits")
        except (ValueError, u.UnitsError):  # FITS has no word for it
            header["BUNIT"] = ascii(unit.to_string())[1:-1]
    header["CREATOR"] = f"filutils {__version__}"
    return header


def _stored_type(dtype: DTypeLike) -> np.dtype:
    """Return the narrowest FITS type that holds `dtype` without an offset."""
    code = next((code for code in _BITPIX if np.can_cast(dtype, code)), "f8")
    if np.dtype(dtype).kind == "u" and code[0] == "f":
        code = "i8"
    return np.dtype(">" + code)


def _full_header(grid: Grid, dtype: np.dtype, unit: Any, beam: PixelBeam | None) -> bytes:
    rows, columns = grid.shape
    header = fits.Header({"SIMPLE": True, "BITPIX": _BITPIX[dtype.str[1:]], "NAXIS": 2})
    header.update(NAXIS1=columns, NAXIS2=rows)
    header.extend(image_header(grid, unit, beam))
    return header.tostring().encode("ascii")


def write_image(
    path: str | os.PathLike[str],
    array: Any,
    grid: Grid,
    unit: u.UnitBase | None,
    beam: PixelBeam | None = None,
) -> Path:
    """Write one image as a FITS file, replacing any file at `path`, and return the path.

    The file appears only once it is complete. The array is written in strips, so it may be a
    memory map larger than memory.

    Parameters
    ----------
    path : path
    array : ndarray or Quantity
        Of the grid's shape. A Quantity is converted to `unit`, if that is given.
    grid : Grid
    unit : Unit or None
    beam : PixelBeam, optional
    """
    if isinstance(array, u.Quantity):
        unit = array.unit if unit is None else unit
        array = array.to_value(unit)
    if array.shape != grid.shape:
        raise InputError(f"The image has the shape {array.shape}. Give one of {grid.shape}.")
    path, dtype = Path(path), _stored_type(array.dtype)
    partial = path.with_name(f".{path.name}.{os.getpid()}.unfinished")
    step = max(_STRIP_PIXELS // grid.shape[1], 1)
    try:
        with partial.open("wb") as file:
            file.write(_full_header(grid, dtype, unit, beam))
            for start in range(0, grid.shape[0], step):
                file.write(np.ascontiguousarray(array[start : start + step], dtype).data)
            file.write(bytes(-file.tell() % _BLOCK))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return path


def create_image(
    path: str | os.PathLike[str],
    grid: Grid,
    dtype: DTypeLike,
    unit: u.UnitBase | None = None,
    beam: PixelBeam | None = None,
) -> np.memmap:
    """Create a new FITS image of zeros, and return its pixels as a writable memory map.

    The map is big-endian, and starts at byte ``.offset`` of the file. Call its ``flush`` when done.
    """
    stored = _stored_type(dtype)
    header = _full_header(grid, stored, unit, beam)
    size = len(header) + math.prod(grid.shape) * stored.itemsize
    size += -size % _BLOCK
    with open(path, "xb") as file:
        file.write(header)
        file.truncate(size)
        if hasattr(os, "posix_fallocate"):  # a full disk under a memory map would kill the process
            os.posix_fallocate(file.fileno(), 0, size)
    return np.memmap(path, stored, "r+", len(header), grid.shape)


def map_image(path: Path, shape: tuple[int, int]) -> tuple[np.ndarray, fits.Header]:
    """Return the pixels of an image that filutils wrote, memory-mapped, and its header."""
    with path.open("rb") as file:
        header = fits.Header.fromfile(file)
        offset = file.tell()
    code = {bitpix: code for code, bitpix in _BITPIX.items()}[header["BITPIX"]]
    if header["NAXIS"] != 2 or (header["NAXIS2"], header["NAXIS1"]) != shape:
        raise ValueError(f"its shape is not {shape}")
    if header.get("BSCALE", 1) != 1 or header.get("BZERO", 0) != 0:
        raise ValueError("its values have been rescaled")
    return np.asarray(np.memmap(path, ">" + code, "r", offset, shape)), header
