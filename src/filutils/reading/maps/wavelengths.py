"""A band's wavelength, in microns: as given, from its header, or from its name."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u

from filutils.errors import InputError
from filutils.reading.maps.headers import Keywords, number, stated_unit
from filutils.reading.maps.names import stem
from filutils.reading.maps.planes import Selection, axis_value
from filutils.reading.maps.sizes import parse_quantity, spelled_unit

SPIRE_ARRAYS = {"PSW": 250.0, "PMW": 350.0, "PLW": 500.0}
_BARE = (20.0, 15000.0)  # microns. A number without a unit is taken for something else outside
_STATED = (0.1, 1e6)  # and one with a unit, such as the 12m of an array's dishes
_CAMERAS = (70, 100, 160, 250, 350, 450, 500, 850, 870)  # of Herschel, SCUBA-2 and LABOCA
_AGREEING = 0.06
_KINDS = (u.m, u.Hz)
_KEYS = ("WAVELNTH", "WAVELEN", "WAVELENG", "WAVECENT", "WAVE", "FILTER", "FREQ")
_DEFINED = re.compile(r"(?i)PACS|SPIRE|SCUBA|HAWC|FORCAST|FIFI")  # whose manuals give the unit
_WRITTEN = re.compile(r"(?<![\d.])(\d+(?:[.p]\d+)?(?:[eE]-?\d+)?)([ _-]?)([^\W\d_]*)")


class Wavelength(NamedTuple):
    """So many `microns`. `bare` is the number as it was written, if its unit had to be assumed."""

    microns: float
    bare: str = ""


def _usable(quantity: u.Quantity, limits: tuple[float, float] = _STATED) -> float | None:
    microns = float(quantity.to_value(u.um, u.spectral())) if quantity.value > 0 else 0.0
    return microns if limits[0] <= microns <= limits[1] else None


def _in_text(text: str, only: str = "") -> Wavelength | None:
    """Return the one wavelength in a text such as "250", "spire_250", "1.3mm" or "PSW".

    With `only`, other numbers than those in that text do not count.
    """
    stated, bare = {size for name, size in SPIRE_ARRAYS.items() if name in text.upper()}, {}
    for digits, gap, word in _WRITTEN.findall(text):
        value, unit = float(digits.replace("p", ".")), spelled_unit(word)
        if only and digits not in only:
            continue
        if unit is not None and unit.is_equivalent(_KINDS) and (len(word) > 1 or word == "m"):
            stated |= set(filter(None, [_usable(value * unit)]))
        elif (gap or not word) and _usable(value * u.um, _BARE):
            bare[value] = Wavelength(value, digits)
    found = list(map(Wavelength, stated)) or list(bare.values())
    return found[0] if len(found) == 1 else None


def _in_keyword(header: Keywords, key: str) -> Wavelength | None:
    if (value := number(header.get(key))) is None:
        return _in_text(str(header.get(key, "")))
    unit = spelled_unit(str(header.get("WAVEUNIT", "")).strip()) if key[:4] == "WAVE" else None
    unit = unit if unit and unit.is_equivalent(_KINDS) else stated_unit(header, key, _KINDS)
    if unit or key == "FREQ":
        microns = _usable(value * (unit or u.Hz))
        return Wavelength(microns) if microns else None
    # The ranges are apart. Metres are FITS's own unit.
    for unit in (u.um, u.m, *[u.mm] * (key != "FILTER" and value < 1)):
        if microns := _usable(value * unit, _BARE):
            known = unit == u.m or _DEFINED.search(str(header.get("INSTRUME", "")))
            return Wavelength(microns, "" if known else f"{key} = {value:g}")
    return None


def header_wavelength(header: Keywords, selection: Selection = ()) -> Wavelength | None:
    """Return the wavelength that a header states for a plane, by any of the usual keywords."""
    planes = dict(enumerate(reversed(selection), start=1))
    axes = (axis_value(header, axis, planes.get(axis) or 0) for axis in (3, 4))
    along = [_usable(x) for x in axes if x is not None and x.unit.is_equivalent(_KINDS)]
    along.append(array := SPIRE_ARRAYS.get(str(header.get("DETECTOR", "")).strip().upper()))
    rest = (
        _usable((number(header.get(key)) or 0) * (stated_unit(header, key, u.Hz) or u.Hz))
        for key in ("RESTFRQ", "RESTFREQ")
    )
    keyed = [x for key in _KEYS if (x := _in_keyword(header, key))]
    if array and keyed and abs(keyed[0].microns / array - 1) > _AGREEING:
        return None
    return next(iter(keyed + [Wavelength(x) for x in (*along, *rest) if x]), None)


def named_wavelength(name: str, path: Path | None = None) -> Wavelength | None:
    """Return the wavelength in a band's name, with the unit that it has in its file's name."""
    own, whole = _in_text(name), stem(path) if path else ""
    if own and not own.bare:
        return own
    if name and name in whole and re.search(r"\d", name):
        return _in_text(whole, name)
    filed = _in_text(whole)
    return own or (filed if filed and not filed.bare else None)


def choose_wavelength(
    given: Any, stated: Wavelength | None, named: Wavelength | None
) -> Wavelength | None:
    """Return the `given` wavelength; or that of the header and the name, unless they disagree."""
    if given is None:
        if not (stated and named):
            return stated or named
        if abs(named.microns / stated.microns - 1) < _AGREEING:
            return Wavelength(stated.microns, stated.bare and named.bare)
        # A band that is named 345 and states 870 um is named in GHz.
        in_ghz = (named.bare and _usable(named.microns * u.GHz)) or 0
        return stated if abs(in_ghz / stated.microns - 1) < _AGREEING else None
    quantity = parse_quantity(given)
    if quantity is None or not quantity.unit.is_equivalent(_KINDS) or quantity.value <= 0:
        raise InputError(f"wavelength is {given!r}. Give it with its unit, as 850um or 230GHz.")
    return Wavelength(float(quantity.to_value(u.um, u.spectral())))


def doubts(found: list[Wavelength | None], beams: Sequence[float] = ()) -> str:
    """Return the warning about those wavelengths whose unit was assumed, if there are any.

    Bands of the usual cameras whose `beams` widen with their numbers are no frequencies.
    """
    known = sorted((x.microns, beam) for x, beam in zip(found, beams, strict=False) if x)
    widening = all(first[1] < second[1] for first, second in pairwise(known))
    if len(known) > 1 and widening and all(x.microns in _CAMERAS for x in found if x and x.bare):
        return ""
    pairs = ", ".join(f"{x.bare} as {x.microns:g} um" for x in found if x and x.bare)
    return pairs and (
        f"Numbers without a unit were taken as wavelengths: {pairs}. If one is a frequency or "
        "anything else, or to confirm it, give wavelength (--wavelength), such as 250um or 150GHz."
    )
