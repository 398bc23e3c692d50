"""Units as archives spell them, and what they mean in janskys."""

from __future__ import annotations

import math
import re
import warnings
from typing import Any

import astropy.units as u

from filutils.errors import FilutilsWarning, InputError
from filutils.reading.maps.headers import Keywords, number
from filutils.reading.maps.messages import warn
from filutils.reading.maps.model import Grid, PixelBeam, integrated_over

_NO_UNIT = {"", "-", "none", "n/a", "unitless", "dimensionless"}
_WORDS = {
    spelling: spellings.split()[0]
    for spellings in (
        "Jy jansky janskys",
        "uJy microjy microjansky",
        "nJy",
        "beam bm",
        "pix pixel pixels px",
        "sr ster sterad steradian",
        "arcsec",
        "arcmin",
        "deg",
        "K kelvin",
        "km",
        "cm",
        "m",
        "s sec",
        "g",
        "pc",
        "Hz",
        "kHz",
        "MHz",
        "GHz",
        "um micron microns",
        "W",
        "erg ergs",
        "mag magnitude magnitudes",
        "count counts cts",
        "adu",
        "DN",
        "electron electrons",
        "solMass msun msol",
    )
    for spelling in spellings.lower().split()
}
_MOLECULES = r"(?:N_?\(?)?H_?2\)?|molecules?|mol"
_ATOMS = r"(?:N_?\(?)?H_?I?\)?|atoms?|hydrogen"
_PARTICLES = rf"(?:{_MOLECULES}|{_ATOMS}|particles?)"
_VELOCITY = r"[kc]?m(?:\s*/\s*s|[\s.*]*s\s*(?:\^|\*\*)?\(?-1\)?)"
_WIDTH = rf"\(?(?P<width>{_VELOCITY}|[kMGT]?Hz|[unm]m|Angstrom)\)?"
# CASA's "Jy/beam.km/s" multiplies by the line's width, where astropy would divide.
_MOMENTS = (
    rf"(?P<own>.*[^\s.*/(])(?:[\s.*]+|(?<=\)))\(?(?P<width>{_VELOCITY})\)?",
    rf"(?P<own>.*Jy.*?)(?:(?<![/(])[\s.*]+|(?<=\))){_WIDTH}",
    rf"(?P<own>.*Jy)[\s.*]+{_WIDTH}(?P<rest>[\s.*/].+)",
    rf"{_WIDTH}[\s.*]+(?P<own>.*Jy.*)",
)
_COUNTS = (u.count, u.adu, u.DN, u.electron, u.photon)


def parse_unit(text: object) -> u.UnitBase | None:
    """Return the unit that a BUNIT value spells, or None if it is empty.

    An unknown unit gives None and a `~filutils.FilutilsWarning`.
    """
    written = "" if text is None else str(text).strip()
    if written.lower() in _NO_UNIT:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", u.UnitsWarning)
            unit = _parsed(_respelled(written))
    except (ValueError, TypeError, ArithmeticError, u.UnitsError):
        unit = None
    if not isinstance(unit, u.UnitBase) or not 0 < unit.scale < math.inf:
        warn(
            f"The unit {written!r} is unknown, so the results have no unit and no flux in Jy. "
            "Set BUNIT to a unit such as MJy/sr or Jy/beam to get them."
        )
        return None
    if re.search("MJY|mjy|Mjy|mJY", written) and not re.match(r"(?i)mjy\W*s(r|ter)", written):
        warn(f"The unit {written!r} could mean milli- or megajanskys. It was read as {unit}.")
    return None if unit == u.one else unit


def _respelled(written: str) -> str:
    text = re.sub(r"^\[(.*)\]$", r"\1", written).replace("{", "(").replace("}", ")")
    text = re.sub(r"(?i)\s+per\s+", "/", text)
    text = re.sub(r"(?i)^(m?K)\s*(?:[(\[]\s*T[\w* ]*[)\]]|_(?:CMB|RJ))", r"\1 ", text)
    text = re.sub(rf"(?i)(?<![a-z])(?:{_PARTICLES}[\s.*]*)+(?=/?\s*cm)", "", text)
    text = re.sub(r"(?i)(?<=jy)\s*/\s*b\b", "/beam", text)
    per_steradian = bool(re.search(r"(?i)\b(sr|ster)", text))

    def word(match: re.Match[str]) -> str:
        if match[0].lower() == "mjy" and match[0] not in ("mJy", "MJy"):
            return "MJy" if per_steradian else "mJy"
        if match[0] == "G" and "cm" not in text.lower():
            return "G"  # gauss
        return _WORDS.get(match[0].lower(), match[0])

    return re.sub(r"[A-Za-z]+", word, text).strip()


def _parsed(text: str) -> u.UnitBase:
    text = re.sub(r"^\(([^()]*)\)$", r"\1", text)
    if raised := re.fullmatch(r"\((.*)\)\s*(?:\^|\*\*)\(?(-?\d)\)?", text):  # as of a variance
        return _parsed(raised[1]) ** int(raised[2])
    for moment in filter(None, (re.fullmatch(pattern, text) for pattern in _MOMENTS)):
        own = moment["own"] + moment.groupdict().get("rest", "")
        return _parsed(own) * u.Unit(re.sub(r"m\W*s.*", "m/s", moment["width"]))
    return u.Unit("1" + text if text.startswith("/") else text)


def counts_atoms(text: object) -> bool | None:
    """Return whether a column density's unit names atoms or molecules; None if it names neither."""
    for pattern, atomic in ((_MOLECULES, False), (_ATOMS, True)):
        if re.search(rf"(?i)(?<![a-z])(?:{pattern})(?![a-z0-9]).*cm", str(text)):
            return atomic
    return None


def dust_assumptions(header: Keywords) -> dict[str, float]:
    """Return the settings that a header of `filutils.dust.DustMaps` states, by their names."""
    keys = {"mean_molecular_weight": "MU_H2"}
    if number(header.get("NU0")) == 1e12:  # another program's opacity may mean something else
        keys |= {"opacity": "KAPPA0", "opacity_index": "BETA"}
    return {name: x for name, key in keys.items() if (x := number(header.get(key))) is not None}


def check_particles(unit: u.UnitBase | None, atomic: bool | None, grid: Grid) -> None:
    """Warn if masses will rest on a column density that does not say what it counts."""
    if atomic is None and grid.distance is not None and (unit or u.one).is_equivalent(u.cm**-2):
        warn(
            "The column density is taken to count H2 molecules. If it counts hydrogen atoms, "
            "which weigh half as much, give the unit (--unit) as H/cm2."
        )


def _density(unit: u.UnitBase) -> u.UnitBase:
    """Return `unit` without the width that a line was integrated over."""
    return unit / (integrated_over(unit) or u.one)


def is_per_pixel(unit: u.UnitBase | None) -> bool:
    """Return whether values in `unit` grow with the pixel's area, as Jy/pixel and counts do."""
    if unit is None:
        return False
    return (
        u.pix in unit.bases
        or _density(unit).is_equivalent(u.Jy)
        or unit.is_equivalent((*_COUNTS, *(count / u.s for count in _COUNTS)))
    )


def is_per_beam(unit: u.UnitBase | None) -> bool:
    """Return whether `unit` is a flux density per beam."""
    return unit is not None and _density(unit).is_equivalent(u.Jy / u.beam)


def jansky_per_pixel(unit: u.UnitBase | None, grid: Grid, beam: PixelBeam | None) -> float | None:
    """Return the flux in Jy of one pixel of value 1, or None where that cannot be known.

    Parameters
    ----------
    unit : Unit or None
        A flux density per pixel (a plain ``Jy`` counts as that), per beam or per solid angle.
        Times a velocity, a frequency or a wavelength, it gives the flux in Jy km/s, Jy Hz or Jy um.
    grid : Grid
        Gives the pixel's solid angle.
    beam : PixelBeam or None
        Gives the beam's area.
    """
    if unit is None:
        return None
    unit = _density(unit)
    for per_pixel in (u.Jy / u.pix, u.Jy):
        if unit.is_equivalent(per_pixel):
            return float(unit.to(per_pixel))
    if is_per_beam(unit) and beam is not None:
        return float(unit.to(u.Jy / u.beam)) / beam.area
    if unit.is_equivalent(u.Jy / u.sr) and grid.pixel_scale is not None:
        return float(unit.to(u.Jy / u.sr) * grid.pixel_scale.to_value(u.rad) ** 2)
    return None


def unit_factor(unit: u.UnitBase, to: Any, grid: Grid, beam: PixelBeam) -> float | None:
    """Return the factor from one unit of a map `to` another, or None if there is none."""
    if to is not None and unit.is_equivalent(to):
        return float(unit.to(to))
    old, new = (jansky_per_pixel(each, grid, beam) for each in (unit, to))
    return old / new if old and new and integrated_over(unit) == integrated_over(to) else None


def given_unit(text: str | u.UnitBase) -> u.UnitBase:
    """Return a unit that the user states, which must be understood."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FilutilsWarning)
        unit = text if isinstance(text, u.UnitBase) else parse_unit(text)
    if unit is None:
        raise InputError(f"The unit {text!r} is unknown. Write it like MJy/sr, mJy/beam or cm-2.")
    return unit
