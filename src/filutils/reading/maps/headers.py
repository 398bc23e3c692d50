"""Reading FITS headers that bend the standard."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from filutils.reading.maps.frames import sky_wcs
from filutils.reading.maps.messages import warn
from filutils.reading.maps.sizes import NUMBER, spelled_unit

Keywords = dict[str, Any]

_SKY_AXIS = re.compile(r"(RA|DEC|[A-Z]LON|[A-Z]LAT|[A-Z]{2}LN|[A-Z]{2}LT)(-|$)")


def keywords(header: Any) -> Keywords:
    """Return a header's readable values by upper-case keyword, with HISTORY as one text.

    The comment of a keyword KEY is kept as ``KEY/``.
    """
    if not isinstance(header, fits.Header):
        return {str(k).upper(): v for k, v in header.items()} if isinstance(header, Mapping) else {}
    values: Keywords = {}
    history = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for card in header.copy().cards:
            try:
                card.verify("silentfix+ignore")
                key, value = card.keyword.upper(), card.value
            except (fits.VerifyError, ValueError):
                continue
            if key == "HISTORY":
                history.append(str(value))
            elif isinstance(value, str | int | float | np.number):
                values.setdefault(key, value)
                values.setdefault(f"{key}/", card.comment)
    return values | ({"HISTORY": "\n".join(history)} if history else {})


def number(value: Any) -> float | None:
    """Return a keyword's value as a finite number, even if it was written as text."""
    if isinstance(value, bool):
        return None
    try:
        result = float(value.upper().replace("D", "E") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        return None
    return result if math.isfinite(result) else None


def stated_unit(header: Keywords, key: str, kinds: Any) -> u.UnitBase | None:
    """Return the unit of one of these `kinds` that a keyword's comment gives, as in [arcsec]."""
    comment = str(header.get(f"{key}/", ""))
    for words in re.findall(r"[\[(] *(\w+) *[\])]|\bin (\w+)|^(\w+)$", comment):
        if (unit := spelled_unit("".join(words))) and unit.is_equivalent(kinds):
            return unit
    return None


def physical_transform(header: Keywords) -> tuple[float, float, float]:
    """Return IRAF's LTM, LTV1 and LTV2. The first is NaN unless LTM enlarges both axes alike."""
    xx, yy, xy, yx, *shift = (
        number(header.get(key)) or 0.0
        for key in ("LTM1_1", "LTM2_2", "LTM1_2", "LTM2_1", "LTV1", "LTV2")
    )
    return (xx or 1.0) if xx == yy >= 0 and not (xy or yx) else math.nan, *shift  # type: ignore[return-value]


def axis_type(header: Keywords, axis: int) -> str:
    """Return the CTYPE of the FITS axis `axis`, counted from 1."""
    return str(header.get(f"CTYPE{axis}", "")).strip().upper()


def sky_axes(header: Keywords, count: int) -> list[int]:
    """Return which of the first `count` FITS axes are sky coordinates."""
    return [axis for axis in range(1, count + 1) if _SKY_AXIS.match(axis_type(header, axis))]


def celestial_wcs(header: Keywords, axes: tuple[int, int]) -> WCS | None:
    """Return the WCS of the FITS axes `axes`, if they are sky coordinates.

    Only their own keywords are read, so that a faulty spectral axis or date does no harm.
    """
    if not all(_SKY_AXIS.match(axis_type(header, axis)) for axis in axes):
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            clean = _wcs_header(header, axes)
            wcs = sky_wcs(clean)
        if not wcs.is_celestial or not abs(np.linalg.det(wcs.pixel_scale_matrix)) > 0:
            raise ValueError("its pixels have no area on the sky")
    except (ValueError, KeyError, MemoryError, RuntimeError) as error:
        cause = str(error).strip().splitlines()[-1].rstrip(".")
        warn(
            f"The header's WCS cannot be used ({cause}), so positions are in pixels. "
            "Repair the header, or give pixel_scale (--pixel-scale) for sizes as angles."
        )
        return None
    if "A_ORDER" in header and "A_ORDER" not in clean:
        warn("The header has SIP terms, but CTYPE does not end in -SIP, so they are not applied.")
    return wcs


def _wcs_header(header: Keywords, axes: tuple[int, int]) -> fits.Header:
    new = {old: index + 1 for index, old in enumerate(axes)}
    clean: Keywords = {}
    for key, written in header.items():
        if match := re.fullmatch(r"(CRVAL|CRPIX|CDELT|CROTA)(\d)", key):
            name = int(match[2]) in new and f"{match[1]}{new[int(match[2])]}"
        elif match := re.fullmatch(r"(PC|CD)0*([1-9])(?:_|0)0*([1-9])", key):
            i, j = int(match[2]), int(match[3])
            name = i in new and j in new and f"{match[1]}{new[i]}_{new[j]}"
        elif match := re.fullmatch(r"PV0?(\d)_0?(\d\d?)", key):
            name = int(match[1]) in new and f"PV{new[int(match[1])]}_{match[2]}"
        else:
            name = bool(re.fullmatch(r"L(ON|AT)POLE|[AB]P?_(ORDER|\d_\d)", key)) and key
        if not name:
            continue
        if (value := number(written)) is not None:
            clean[name] = int(value) if name.endswith("ORDER") else value
        elif name.startswith(("CRVAL", "CRPIX", "CDELT", "CD", "PC")):
            raise ValueError(f"{key} is {written!r}")
    has_cd = any(value for key, value in clean.items() if re.match(r"CD\d", key))
    has_pc = any(key.startswith("PC") for key in clean)
    has_cdelt = "CDELT1" in clean and "CDELT2" in clean
    if not (has_cd or has_pc or has_cdelt):
        raise ValueError("it has neither CDELT nor a CD matrix")
    unused = r"CDELT|CROTA|PC" if has_cd and not (has_pc and has_cdelt) else r"CD\d"
    clean = {key: value for key, value in clean.items() if not re.match(unused, key)}
    for old, index in new.items():
        clean[f"CTYPE{index}"] = axis_type(header, old)
        written = str(header.get(f"CUNIT{old}", "")).strip() or "deg"
        unit = spelled_unit(written)
        if unit is None or not unit.is_equivalent(u.deg):
            raise ValueError(f"CUNIT{old} is {written!r}")
        clean[f"CUNIT{index}"] = str(unit)
    if not clean["CTYPE1"].endswith("-SIP"):  # a drizzled image keeps the terms that it has used
        clean = {key: value for key, value in clean.items() if not re.match(r"[AB]P?_", key)}
    system = str(header.get("RADESYS", header.get("RADECSYS", ""))).strip().upper()
    if system in ("ICRS", "FK5", "FK4", "FK4-NO-E"):
        clean["RADESYS"] = system
    elif system == "GAPPT":
        raise ValueError("its coordinates are apparent ones")
    equinox = re.search(NUMBER, str(header.get("EQUINOX", header.get("EPOCH", system[3:]))))
    if equinox and 1800 < float(equinox[0]) < 2200:
        clean["EQUINOX"] = float(equinox[0])
    return fits.Header(clean)


def linear_scale(header: Keywords, axes: tuple[int, int]) -> u.Quantity | None:
    """Return the side of a pixel from a header without sky axes, if it gives that as an angle."""
    steps = [abs(number(header.get(f"CDELT{axis}")) or 0.0) for axis in axes]
    units = [spelled_unit(str(header.get(f"CUNIT{axis}", "")).strip()) for axis in axes]
    if not all(steps):
        return None
    if units[0] != units[1] or not math.isclose(*steps, rel_tol=0.01):
        warn(
            f"The header gives the axes different steps (CDELT {steps[0]:g} and {steps[1]:g}) or "
            "units, and no sky coordinates. The pixels are taken as square."
        )
    elif units[0] is not None and units[0].is_equivalent(u.deg):
        return (steps[0] * units[0]).to(u.arcsec)
    return None
