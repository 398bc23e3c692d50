"""Beams: from the user or the header, and from the sky to pixels."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from filutils.errors import InputError
from filutils.reading.maps.grids import SQUARE, area_scale, elongation, rotation_part, sky_matrix
from filutils.reading.maps.headers import Keywords, number, stated_unit
from filutils.reading.maps.messages import warn
from filutils.reading.maps.model import FWHM_PER_SIGMA, Grid, PixelBeam
from filutils.reading.maps.sizes import NUMBER, parse_quantity, spelled_unit, to_pixels
from filutils.reading.maps.wavelengths import header_wavelength

# FWHM in arcsec by wavelength in microns. PACS beams lengthen with the scan speed, so its values
# are those of the round beam of equal area.
_SPIRE = {250: 18.2, 350: 24.9, 500: 36.3}
_PACS_PARALLEL = {70: 8.4, 100: 9.4, 160: 13.5}
_PACS_ALONE = {70: 5.6, 100: 6.8, 160: 11.4}
_SCUBA2 = {450: 9.8, 850: 14.6}
# Square arcsec: those with which the SPIRE pipeline makes its maps.
_AREAS = {250: 469.35, 350: 831.27, 500: 1804.31}
# A PACS beam's area over its core's. Apertures of 6, 7 and 12 arcsec hold about two thirds of a
# point source, and 95% of that Gaussian.
_PACS_WINGS = {70: 1.5, 100: 1.48, 160: 1.4}
_HISTORIES = (
    ("AIPS CLEAN", "BMAJ=", "the AIPS history in the header"),
    (">", "restoration:", "CASA's history"),
)
_SAME = 0.06  # share by which a FWHM may differ from the instrument's and still be its beam


@dataclass(frozen=True)
class SkyBeam:
    """A beam that a header states: FWHM, and position angle from north through east.

    `doubt` is a warning to give if the beam is used. `area` is the true one, if it is known.
    """

    major: u.Quantity
    minor: u.Quantity
    pa: u.Quantity
    origin: str
    doubt: str = ""
    area: u.Quantity | None = None


def _sky_beam(major: Any, minor: Any, pa: Any, origin: str) -> SkyBeam | None:
    major, minor = number(major), number(minor)
    if major is None or major <= 0:
        return None
    minor = minor if minor and minor > 0 else major
    return SkyBeam(major * u.deg, minor * u.deg, (number(pa) or 0.0) * u.deg, origin)


def _from_library(beam: Any, origin: str) -> SkyBeam | None:
    major, minor, pa = (x.to_value(u.deg) for x in (beam.major, beam.minor, beam.pa))
    return _sky_beam(major, minor, pa, origin)


def _written_beam(header: Keywords) -> SkyBeam | None:
    # radio-beam takes these three for degrees whatever their comments say, and is slow to import.
    major, minor, pa = (
        (number(header.get(key)) or 0) * (stated_unit(header, key, u.deg) or u.deg).to(u.deg)
        for key in ("BMAJ", "BMIN", "BPA")
    )
    if beam := _sky_beam(major, minor, pa, "BMAJ and BMIN in the header"):
        return beam
    history = str(header.get("HISTORY", "")).replace("=", "= ")
    for start, word, origin in _HISTORIES:
        for line in reversed(re.findall(rf"{word}.*", history)):
            from radio_beam import Beam

            with suppress(ValueError, IndexError):  # it counts the words, and needs an angle
                found = Beam.from_fits_history({"HISTORY": [f"{start} {line} BPA= 0"]})
                if found is not None and (beam := _from_library(found, origin)):
                    return beam
    return None


def header_beam(header: Keywords, unit: u.UnitBase | None) -> SkyBeam | None:
    """Return the beam of BMAJ and BMIN, else of the history, else of a known instrument."""
    # Column densities and temperatures inherit the header of one band, but not its beam.
    derived = unit is not None and unit.is_equivalent((u.cm**-2, u.g / u.cm**2, u.K, u.mag))
    written, usual = _written_beam(header), None if derived else _instrument_beam(header)
    if written and (area := number(header.get("BMAREA"))):
        return replace(written, area=area * u.arcsec**2)
    if written and usual and abs(np.sqrt(written.major * written.minor) / usual.major - 1) < _SAME:
        return replace(written, area=usual.area)
    return written or usual


def _instrument_beam(header: Keywords) -> SkyBeam | None:
    instrument, doubt = str(header.get("INSTRUME", "")).upper(), ""
    if "SPIRE" in instrument:
        name, sizes = "Herschel SPIRE", _SPIRE
    elif "PACS" in instrument:
        mode = " ".join(str(header.get(k, "")) for k in ("OBS_MODE", "CUSMODE", "INSTMODE")).strip()
        alone = bool(mode) and "parallel" not in mode.lower()
        name, sizes = "Herschel PACS", _PACS_ALONE if alone else _PACS_PARALLEL
        doubt = (
            "The PACS beam depends on the observing mode and scan speed. That of "
            f"{'20 arcsec/s scans' if alone else 'fast parallel mode'} was taken; "
            "give beam (--beam) if the map was made otherwise."
        )
    elif re.search(r"SCUBA.?2", instrument):
        name, sizes = "JCMT SCUBA-2", _SCUBA2
        doubt = (
            "The SCUBA-2 beam has a main and a wide part. A Gaussian of the same area was taken; "
            "give beam (--beam) and beam_area (--beam-area) if your calibration has others."
        )
    else:
        return None
    stated = header_wavelength(header)
    bands = {band for band in sizes if stated and abs(stated.microns / band - 1) < 0.04}
    if len(bands) != 1:
        return None
    size = sizes[band := bands.pop()] * u.arcsec
    area = _AREAS[band] * u.arcsec**2 if sizes is _SPIRE else None
    if band in _PACS_WINGS:
        area = _PACS_WINGS[band] * 2 * math.pi * (size / FWHM_PER_SIGMA) ** 2
    return SkyBeam(size, size, 0 * u.deg, f"the instrument, {name} at {band} um", doubt, area)


def table_beam(table: Any, channel: int, polarization: int) -> SkyBeam | None:
    """Return one plane's beam from a CASA table HDU of beams."""
    from radio_beam import Beams

    names, rows = [name.upper() for name in table.columns.names], table.data
    if not {"BMAJ", "BMIN", "BPA"} <= set(names):
        return None
    if len(rows) > 1:
        if "CHAN" not in names:
            rows = rows[channel : channel + 1]
        for name, index in (("CHAN", channel), ("POL", polarization)):
            if name in names:
                rows = rows[rows[name] == index]
    if not len(rows) or not rows["BMAJ"][0] > 0:
        return None
    columns = []
    for name in ("BMAJ", "BMIN", "BPA"):  # CASA's unit, unless one is stated
        unit = spelled_unit(table.columns[name].unit or "arcsec")
        columns.append(fits.Column(name, "D", str(unit), array=rows[name][:1]))
    beams = Beams.from_fits_bintable(fits.BinTableHDU.from_columns(columns))
    return _from_library(beams[0], "the file's CASA beam table")


def transformed(beam: PixelBeam, matrix: np.ndarray, scale: float = 1.0) -> PixelBeam:
    """Return `beam` turned and sheared as by `matrix`, and enlarged by `scale` alone."""
    cos, sin = math.cos(beam.angle), math.sin(beam.angle)
    if elongation(matrix) <= SQUARE:  # so that a round beam stays exactly round
        (x, y), major, minor = rotation_part(matrix) @ [cos, sin], beam.major, beam.minor
    else:
        ellipse = np.array([[cos, -sin], [sin, cos]]) * [beam.major, beam.minor]
        directions, (major, minor), _ = np.linalg.svd(matrix / area_scale(matrix) @ ellipse)
        x, y = directions[:, 0]
    angle = math.atan2(y, x) % math.pi if major != minor else 0.0
    return replace(beam, major=float(major * scale), minor=float(minor * scale), angle=angle)


def position_angle(beam: PixelBeam, grid: Grid) -> float:
    """Return the direction of a beam's major axis in degrees, from north through east."""
    if beam.major == beam.minor:
        return 0.0
    from_east = transformed(beam, sky_matrix(grid)).angle
    return 90 - math.degrees(from_east)


def _parts(beam: Any) -> tuple[Any, Any, Any]:
    """Return the major axis, minor axis and position angle, as they were written."""
    if all(hasattr(beam, name) for name in ("major", "minor", "pa")):
        return beam.major, beam.minor, beam.pa
    if isinstance(beam, str):
        pattern = rf"\s*({NUMBER})(.*?)[x\u00d7]\s*({NUMBER})([^@]*)(?:@(.*))?"
        if match := re.fullmatch(pattern, beam):
            return match[1] + (match[2].strip() or match[4]), match[3] + match[4], match[5] or 0
    elif (isinstance(beam, tuple | list) or np.ndim(beam) == 1) and len(beam) in (2, 3):
        return beam[0], beam[1], beam[2] if len(beam) == 3 else 0
    return beam, beam, 0


def to_beam(beam: Any, grid: Grid) -> PixelBeam:
    """Return a beam in the pixels of `grid`.

    Parameters
    ----------
    beam : str, Quantity, float, tuple, `radio_beam.Beam` or PixelBeam
        One FWHM as for `to_pixels`; or an ellipse, ``(major, minor, position_angle)`` or
        ``"0.28x0.20arcsec@-62deg"``. The angle runs from north through east; without a WCS,
        north is +y and east is -x.
    grid : Grid
    """
    if isinstance(beam, PixelBeam):
        return beam
    first, second, written = _parts(beam)
    major, minor = to_pixels(first, grid, "beam"), to_pixels(second, grid, "beam")
    pa = parse_quantity(written)
    if pa is None or not pa.unit.is_equivalent((u.deg, u.one)):
        raise InputError(f"The beam's position angle is {written!r}. Give an angle, such as 30deg.")
    from_east = math.pi / 2 - (math.radians(pa.value) if pa.unit == u.one else pa.to_value(u.rad))
    if minor > major:
        major, minor, from_east = minor, major, from_east + math.pi / 2
    matrix, size = np.linalg.inv(sky_matrix(grid)), parse_quantity(first)
    if size is not None and size.unit == u.pix:
        matrix = rotation_part(matrix)
    origin = beam.origin if isinstance(beam, SkyBeam) else "given"
    found = transformed(PixelBeam(major, minor, from_east, origin), matrix)
    return with_area(found, beam.area if isinstance(beam, SkyBeam) else None, grid)


def with_area(beam: PixelBeam, area: Any, grid: Grid) -> PixelBeam:
    """Return `beam` with the true solid angle `area`, if one is given."""
    if area is None:
        return beam
    try:
        pixels = (u.Quantity(area) / grid.pixel**2).to_value(u.one)
    except (TypeError, ValueError, u.UnitsError):
        raise InputError(
            f"beam_area is {area!r}. Give a solid angle such as 469arcsec2, for a map with a WCS "
            "or a pixel_scale."
        ) from None
    ratio = float(pixels / beam.area * beam.area_ratio)
    if not 0.5 < ratio < 3:
        raise InputError(
            f"The beam's area, {area}, is {ratio:.3g} times that of a Gaussian of its FWHM. "
            "Check both (--beam, --beam-area)."
        )
    return replace(beam, area_ratio=ratio)


def choose_beam(
    given: Any, stated: SkyBeam | None, grid: Grid, per_beam: bool, area: Any = None
) -> PixelBeam:
    """Return the user's beam, else the header's, after checking that it suits the map."""
    if given is not None:
        beam = to_beam(given, grid)
        if stated is not None and grid.pixel_scale is not None:
            other = to_beam(stated, grid)
            if stated.area is not None and math.isclose(beam.fwhm, other.fwhm, rel_tol=_SAME):
                beam = with_area(beam, stated.area, grid)
            elif per_beam and area is None and abs(beam.fwhm / other.fwhm - 1) > 0.02:
                warn(
                    "The unit is per beam, and fluxes use the beam that was given, not the "
                    f"{describe_beam(other, grid)}."
                )
    elif stated is not None and grid.pixel_scale is not None:
        beam = to_beam(stated, grid)
        if stated.doubt:
            warn(stated.doubt)
    else:
        example = "4pix" if grid.pixel_scale is None else "18.2arcsec"
        cause = "The map states no beam"
        if stated is not None:
            cause = "The map states its beam as an angle, but has no WCS or pixel_scale"
        raise InputError(
            f"{cause}. Give its FWHM: --beam {example}, or beam={example!r} in Python."
        )
    _check_size(beam, grid)
    return with_area(beam, area, grid)


def _check_size(beam: PixelBeam, grid: Grid) -> None:
    text, (rows, columns) = f"The beam, {describe_beam(beam, grid)},", grid.shape
    cure = "Check its size and unit, and give the right one as beam (--beam)"
    if not beam.minor >= 0.999:
        raise InputError(f"{text} is narrower than a pixel. {cure}.")
    if beam.major > min(grid.shape) / 4:
        raise InputError(
            f"{text} covers much of the map of {columns} x {rows} pixels. "
            f"{cure}, or use a map at least 4 beams wide."
        )
    if beam.minor < 1.999:
        warn(f"{text} is under two pixels wide, so sizes and fluxes are less reliable.")
    if beam.major > min(grid.shape) / 10:
        warn(f"{text} is over a tenth of the map's width, which leaves little room for filaments.")


def describe_beam(beam: PixelBeam, grid: Grid) -> str:
    """Return a beam's size and origin in words, such as "18.2 arcsec (6.07 pixels), as given"."""
    sizes = [beam.major] if math.isclose(beam.major, beam.minor) else [beam.major, beam.minor]
    text = " x ".join(f"{size:.3g}" for size in sizes) + " pixels"
    if grid.pixel_scale is not None:
        text = " x ".join(f"{size * grid.pixel.value:.4g}" for size in sizes) + f" arcsec ({text})"
    if len(sizes) == 2:
        text += f" at position angle {position_angle(beam, grid):.0f} deg"
    if beam.area_ratio != 1:
        text += f" with an area of {beam.area * grid.pixel**2:.4g}"
    return f"{text}, as given" if beam.origin == "given" else f"{text}, from {beam.origin}"
