"""Maps of linear polarization, in any convention and frame, as the magnetic field's direction."""

from __future__ import annotations

import os
import re
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from filutils.errors import InputError
from filutils.reading.maps.companions import (
    Images,
    errors_of,
    header_of,
    open_image,
    pixels_in,
    placed_beam,
)
from filutils.reading.maps.fitsfile import image_names
from filutils.reading.maps.frames import stated_frame
from filutils.reading.maps.headers import Keywords, axis_type, number
from filutils.reading.maps.inputs import Input
from filutils.reading.maps.messages import warn
from filutils.reading.maps.model import Grid, Map

_IAU = re.compile(r"(?i)HAWC|POL-?2|SCUBA|ALMA|SMA\b")  # whose pipelines write that convention
_NORTHS = ("icrs", "fk5", "fk4", "galactic")


def _in_one_file(stokes: Any) -> dict[str, dict[str, Any]]:
    """Return where a file holds i, q and u, and Planck's variances: by HDU, or along an axis."""
    if not isinstance(stokes, str | os.PathLike | fits.HDUList | fits.PrimaryHDU | fits.ImageHDU):
        raise InputError("stokes is no FITS file. Give a path or HDUs, or else q and u.")
    names, found = image_names(stokes), dict[str, dict[str, Any]]()
    for index, name in names.items():
        if named := re.fullmatch(r"(?:STOKES[ _]?)?([IQU])(?:[ _]STOKES)?|(QQ|UU)_COV", name):
            found.setdefault((named[1] or named[2]).lower(), {"hdu": index})
    header = header_of(stokes, next(iter(names), None))
    lengths = {n: int(header[f"NAXIS{n}"]) for n in range(int(header["NAXIS"]), 2, -1)}
    for axis in (n for n in lengths if axis_type(header, n) == "STOKES" and "q" not in found):
        start, at, step = (number(header.get(f"{k}{axis}")) for k in ("CRVAL", "CRPIX", "CDELT"))
        for plane in range(lengths[axis]):
            code = round((start or 0) + (step or 1) * (plane + 1 - (at or 0)))
            found |= {"iqu"[code - 1]: {"plane": plane}} if 1 <= code <= 3 else {}
    if not {"q", "u"} <= set(found):
        raise InputError(
            f"The Stokes file has no Q and U among its images ({', '.join(names.values())}), nor "
            "along a STOKES axis. Give them apart, as q and u (--q, --u)."
        )
    return found


def _u_sign(header: Keywords, given: Any) -> int:
    """Return -1 for the COSMO convention, whose angles run from north through west."""
    words = (
        str(header.get(key, "")).strip().upper() for key in ("POLCCONV", "POLCONV", "POL_CONV")
    )
    stated = next(filter(None, words), "")
    if given is not None and stated and str(given).upper() != stated:
        warn(f"The header states the {stated} convention. {given} was taken, as it was given.")
    origin = f"{header.get('INSTRUME', '')} {header.get('TELESCOP', '')}"
    chosen = str(given or stated or "IAU" * bool(_IAU.search(origin))).upper()
    if chosen not in ("IAU", "COSMO"):
        raise InputError(
            f"The convention of U is {chosen or 'not stated'}, and the wrong one mirrors every "
            "angle. Give convention (--convention): IAU, or COSMO as in Planck's own files."
        )
    return 1 if chosen == "IAU" else -1


def _turn(own: Grid, north: Any, grid: Grid) -> Any:
    """Return the position angle, in the map's frame, of the north that the file counts from."""
    if north is not None and str(north).lower() not in _NORTHS:
        raise InputError(f"north is {north!r}. Choose from {', '.join(_NORTHS)}.")
    if own.wcs is None or grid.wcs is None:
        return 0.0
    frame = stated_frame(grid.wcs)
    if north is None and stated_frame(own.wcs).is_equivalent_frame(frame):
        return 0.0
    here = own.wcs.pixel_to_world(*np.indices(own.shape)[::-1])
    here = here if north is None else here.transform_to(str(north).lower())
    above = here.directional_offset_by(0 * u.deg, 1 * u.arcsec)
    return here.transform_to(frame).position_angle(above.transform_to(frame)).radian


def _from_angles(first: Input, error: Any, beam: float) -> tuple[np.ndarray, np.ndarray]:
    vector = np.exp(2j * pixels_in(first, u.rad, "field_angle"))
    if error is not None or first.error is not None:
        return vector, 2 * errors_of(first, error, vector.real, beam, u.rad)
    return vector, np.hypot(
        *(errors_of(first, None, x, beam, None) for x in (vector.real, vector.imag))
    )


def open_field(stokes: Any, given: dict[str, Any], band: Map) -> Images:
    """Return the planes "cos" and "sin" of twice the field's angle, times the polarized intensity.

    The angle is east of the map's north. "error" is that of either, and "intensity" is Stokes I.
    """
    ways = [stokes is not None, given["q"] is not None or given["u"] is not None]
    if sum([*ways, given["field_angle"] is not None]) != 1:
        raise InputError("Give one of these: a Stokes file, q and u, or field_angle.")
    if ways[1] and (given["q"] is None or given["u"] is None):
        raise InputError("Q and U give an angle only together. Give both q and u (--q, --u).")
    where = _in_one_file(stokes) if ways[0] else {}
    data = given | dict.fromkeys(where, stokes)
    lead = "q" if any(ways) else "field_angle"
    first = open_image(data[lead], lead, **where.get(lead, {}))
    stated = first.stated_beam
    if stated is None and "i" in where:  # HAWC+ states it once
        stated = open_image(stokes, "i", **where["i"]).stated_beam
    beam = placed_beam(first.grid, stated, given["beam"], band, "map of polarization")
    header, planes = header_of(data[lead], where.get(lead, {}).get("hdu")), {}
    if lead == "field_angle":
        vector, error = _from_angles(first, given["error"], beam)
    else:
        if isinstance(stokes, str | os.PathLike | fits.HDUList):
            header = header_of(stokes, next(iter(image_names(stokes)))) | header
        sign, variances = _u_sign(header, given["convention"]), []
        for name in (x for x in "qui" if data[x] is not None):
            image = open_image(data[name], f"map of {name.upper()}", first, **where.get(name, {}))
            unit = first.unit if image.unit else None
            planes[name], error = pixels_in(image, unit, name.upper()), given["error"]
            if error is None and 2 * name in where:
                error = np.sqrt(abs(open_image(stokes, "variance", **where[2 * name]).read()))
            if name != "i":
                variances.append(errors_of(image, error, planes[name], beam, unit) ** 2)
        # Dust is polarized across the field, which turns both signs.
        vector, error = (
            -(planes["q"] + 1j * sign * planes["u"]),
            np.sqrt(np.mean(variances, axis=0)),
        )
        planck = sign < 0 or "PLANCK" in str(header.get("TELESCOP", "")).upper()
        wcs = first.grid.wcs
        if planck and given["north"] is None and wcs and stated_frame(wcs).name != "galactic":
            warn(
                "Q and U are taken to count from the north of their own grid. If they were "
                "reprojected from Planck's without being turned, give north='galactic' (--north)."
            )
    vector = np.where((vector != 0) & (error >= 0), vector, np.nan + 1j * np.nan)
    vector *= np.exp(2j * _turn(first.grid, given["north"], band.grid))
    found = {
        "cos": vector.real,
        "sin": vector.imag,
        "error": np.where(np.isnan(vector), np.nan, error),
    }
    return Images(first.grid, beam, found | ({"intensity": planes["i"]} if "i" in planes else {}))
