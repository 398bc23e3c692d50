"""Sizes and distances as people type them."""

from __future__ import annotations

import math
import re
from numbers import Real
from typing import Any

import astropy.units as u

from filutils.errors import InputError
from filutils.reading.maps.model import Grid

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"

_SPELLINGS = {
    spelling: unit
    for unit, spellings in (
        (u.arcsec, "arcsec arcsecond asec as \" '' \u2033 \u201d"),
        (u.arcmin, "arcmin arcminute amin ' \u2032 \u2019"),
        (u.deg, "deg degree \u00b0"),
        (u.rad, "rad radian"),
        (u.mas, "mas milliarcsec"),
        (u.pix, "pix pixel px"),
        (u.pc, "pc parsec"),
        (u.kpc, "kpc"),
        (u.Mpc, "mpc"),
        (u.au, "au"),
        (u.lyr, "ly lyr"),
        (u.um, "um \u00b5m \u03bcm mu mum micron micrometer micrometre"),
        (u.mm, "mm millimeter millimetre"),
        (u.m, "meter metre"),
        (u.nm, "nm"),
        (u.cm, "cm"),
        (u.AA, "angstrom"),
        *((unit, unit.name.lower()) for unit in (u.Hz, u.kHz, u.MHz, u.GHz, u.THz)),
    )
    for spelling in spellings.split()
}


def spelled_unit(text: str) -> u.UnitBase | None:
    """Return the unit of angle, length, frequency or pixels that `text` spells, or None."""
    if text == "mpc":  # the one prefix whose case matters
        return u.mpc
    word = text.lower().replace("-", "").replace(" ", "")
    for candidate in (word, word.removesuffix("s")):
        if candidate in _SPELLINGS:
            return _SPELLINGS[candidate]
    try:
        return u.Unit(text) if text.isalpha() else None
    except ValueError:
        return None


def parse_quantity(value: Any) -> u.Quantity | None:
    """Return one finite number with its unit (dimensionless if bare), or None if it is not that."""
    if isinstance(value, str):
        match = re.fullmatch(rf"\s*({NUMBER})\s*(.*?)\s*", value)
        if not match:
            return None
        unit = spelled_unit(match[2]) if match[2] else u.one
        value = None if unit is None else float(match[1]) * unit
    elif isinstance(value, Real) and not isinstance(value, bool):
        value = float(value) * u.one
    if isinstance(value, u.Quantity) and value.size == 1 and math.isfinite(value.value.item()):
        return u.Quantity(value.value.item(), value.unit, dtype=float)
    return None


def _positive(value: Any, what: str, examples: str) -> u.Quantity:
    quantity = parse_quantity(value)
    if quantity is None or quantity.value <= 0:
        raise InputError(f"{what} is {value!r}. Give a positive value such as {examples}.")
    return quantity


def _as_angle(size: u.Quantity, distance: u.Quantity | None, what: str) -> u.Quantity | None:
    if size.unit.is_equivalent(u.arcsec):
        return size.to(u.arcsec)
    if not size.unit.is_equivalent(u.pc):
        return None
    if distance is None:
        raise InputError(
            f"{what} is {size:g}, a length, but the distance is unknown. "
            "Give distance (--distance), such as 140pc."
        )
    return (size / distance).to(u.arcsec, u.dimensionless_angles())


def to_pixels(size: Any, grid: Grid, what: str = "size") -> float:
    """Return a size in pixels.

    Parameters
    ----------
    size : str, Quantity or float
        An angle (``18.2arcsec``, ``18.2"``, ``0.3'``), pixels (``3pix``) or, if the grid has a
        distance, a length (``0.1pc``). A bare number means pixels, and is refused with a WCS.
    grid : Grid
    what : str
        The argument's name, for error messages.

    Raises
    ------
    InputError
        If the size cannot be read, is not positive, or needs something that the grid lacks.
    """
    examples = "18.2arcsec, 3pix or 0.1pc"
    quantity = _positive(size, what, examples)
    number = float(quantity.value)
    if quantity.unit == u.one and grid.wcs is not None:
        raise InputError(
            f"{what} is {number:g}, which is ambiguous on a map with a WCS. "
            f"Write {number:g}arcsec or {number:g}pix."
        )
    if quantity.unit in (u.one, u.pix):
        return number
    angle = _as_angle(quantity, grid.distance, what)
    if angle is None:
        raise InputError(f"{what} is {quantity:g}, which is not a size. Write, say, {examples}.")
    if grid.pixel_scale is None:
        raise InputError(
            f"{what} is {quantity:g}, but the map has no WCS to say how large a pixel is. "
            "Give it in pixels, such as 3pix, or give pixel_scale (--pixel-scale)."
        )
    return float(angle.value / grid.pixel_scale.to_value(u.arcsec))


def to_distance(distance: Any) -> u.Quantity | None:
    """Return a distance as a length, or None for None."""
    if distance is None:
        return None
    quantity = _positive(distance, "distance", "140pc or 1.4kpc")
    if not quantity.unit.is_equivalent(u.pc):
        raise InputError(f"distance is {distance!r}. Give a length with its unit, such as 140pc.")
    return quantity


def to_pixel_scale(scale: Any, distance: u.Quantity | None) -> u.Quantity | None:
    """Return the side of a pixel in arcsec, or None for None."""
    if scale is None:
        return None
    if isinstance(scale, str):
        scale = re.sub(r"\s*/\s*(pix|px|pixel)\s*$", "", scale)
    elif isinstance(scale, u.Quantity) and u.pix in scale.unit.bases:
        scale = scale * u.pix
    angle = _as_angle(_positive(scale, "pixel_scale", "3arcsec"), distance, "pixel_scale")
    if angle is None:
        raise InputError(f"pixel_scale is {scale!r}. Give an angle with its unit, such as 3arcsec.")
    return angle
