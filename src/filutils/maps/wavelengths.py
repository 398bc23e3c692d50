"""A band's wavelength, in microns: as given, from its header, or from its name."""

from __future__ import annotations

import re
from typing import Any

import astropy.units as u

from filutils.errors import InputError
from filutils.maps.headers import Keywords, number
from filutils.maps.sizes import NUMBER

SPIRE_ARRAYS = {"PSW": 250.0, "PMW": 350.0, "PLW": 500.0}
_SHORTEST, _LONGEST = 20.0, 15000.0  # microns. A bare number outside is taken for something else
_AGREEING = 0.06
_UNITS = {"um": u.um, "µm": u.um, "μm": u.um, "mu": u.um, "micron": u.um, "microns": u.um}
_UNITS |= {"mm": u.mm, "cm": u.cm, "m": u.m, "hz": u.Hz, "ghz": u.GHz, "thz": u.THz}
_WRITTEN = re.compile(rf"(?i)(\d+(?:\.\d+)?(?:e-?\d+)?)\s*({'|'.join(_UNITS)})?(?![a-zµμ\d])")


def _microns(quantity: u.Quantity) -> float:
    return float(quantity.to_value(u.um, u.spectral())) if quantity.value > 0 else 0.0


def _usable(microns: float | None) -> float | None:
    return microns if microns and _SHORTEST <= microns <= _LONGEST else None


def _in_text(text: str) -> float | None:
    """Return the one wavelength in a text such as "250", "spire_250", "1.3mm" or "PSW"."""
    found = {size for name, size in SPIRE_ARRAYS.items() if name in text.upper()}
    for value, unit in _WRITTEN.findall(text):
        found.add(_microns(float(value) * _UNITS[unit.lower() or "um"]))
    usable = set(filter(_usable, found))
    return usable.pop() if len(usable) == 1 else None


def header_wavelength(header: Keywords) -> float | None:
    """Return the wavelength that a header states, by any of the usual keywords."""
    for key in ("WAVELNTH", "WAVELEN", "WAVELENG", "WAVE", "FILTER", "DETECTOR"):
        text = str(header.get(key, "")).strip()
        if re.fullmatch(NUMBER, text):  # microns, metres or millimetres: the ranges are apart
            found = _usable(float(text)) or _usable(1e6 * float(text))
            found = found or (
                _usable(1e3 * float(text)) if key != "FILTER" and float(text) < 1 else None
            )
        else:
            found = _in_text(text) if key != "DETECTOR" else SPIRE_ARRAYS.get(text.upper())
        if found:
            return found
    for axis in (3, 4):
        if str(header.get(f"CTYPE{axis}", "")).strip().upper() == "FREQ":
            unit = _UNITS.get(str(header.get(f"CUNIT{axis}", "")).strip().lower(), u.Hz)
            return _usable(_microns((number(header.get(f"CRVAL{axis}")) or 0) * unit))
    hertz = number(header.get("RESTFRQ")) or number(header.get("RESTFREQ"))
    return _usable(_microns((hertz or 0) * u.Hz))


def choose_wavelength(given: Any, stated: float | None, name: str) -> float | None:
    """Return the `given` wavelength; or that of the header and the name, unless they disagree."""
    if given is None:
        named = _in_text(name)
        return None if stated and named and abs(named / stated - 1) > _AGREEING else stated or named
    match = _WRITTEN.fullmatch(str(given).strip())
    if isinstance(given, u.Quantity) and given.unit.is_equivalent((u.m, u.Hz)) and given.isscalar:
        found = _microns(given)
    else:
        found = _microns(float(match[1]) * _UNITS[match[2].lower()]) if match and match[2] else 0.0
    if not found:
        raise InputError(f"wavelength is {given!r}. Give it with its unit, as 850um or 230GHz.")
    return found
