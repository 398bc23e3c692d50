"""Optically thin dust of one temperature: the modified blackbody."""

from __future__ import annotations

from typing import Any

import astropy.units as u
import numpy as np
from astropy import constants

from filutils.errors import InputError
from filutils.physics.measure.physical import HYDROGEN_MASS
from filutils.reading.maps import Map
from filutils.reading.maps.model import integrated_over
from filutils.reading.maps.sizes import to_distance
from filutils.settings import Settings

SURFACE_BRIGHTNESS = u.MJy / u.sr
#: Microns. Shorter waves come from small, warm grains and protostars, and are left out of fits.
SHORTEST = 90.0
LEAST_BANDS = 3
_THZ = (1 * u.THz).to_value(u.um, u.spectral())
_H_OVER_K = (constants.h * u.THz / constants.k_B).to_value(u.K)
_PLANCK = (2 * constants.h * u.THz**3 / constants.c**2).to_value(u.MJy)


def emissivity(microns: Any, kelvin: Any, settings: Settings) -> np.ndarray:
    """Return the brightness in MJy/sr of 1 g/cm2 of gas and dust."""
    terahertz = _THZ / np.asarray(microns, float)
    planck = _PLANCK * terahertz**3 / np.expm1(_H_OVER_K * terahertz / kelvin)
    return settings.opacity * terahertz**settings.opacity_index * planck


def steepness(microns: Any, kelvin: Any) -> np.ndarray:
    """Return the power of the temperature with which the brightness rises."""
    x = _H_OVER_K * _THZ / microns / kelvin
    return x / -np.expm1(-x)


def grams_per_molecule(settings: Settings) -> float:
    """Return the mass of gas and dust that goes with each H2 molecule."""
    return settings.mean_molecular_weight * HYDROGEN_MASS.to_value(u.g)


def jansky_per_solar_mass(distance: Any) -> float:
    """Return the flux of one solar mass at a distance, if its `emissivity` is 1."""
    return 1e6 * (u.solMass / to_distance(distance) ** 2).to_value(u.g / u.cm**2)  # type: ignore[operator]


def as_microns(wavelength: Any) -> np.ndarray:
    """Return a Quantity of wavelengths or frequencies in microns."""
    try:
        return u.Quantity(wavelength).to_value(u.um, u.spectral())
    except (TypeError, ValueError):
        raise InputError("Give wavelengths with their unit, such as [250, 350] * u.um.") from None


def brightness(
    wavelength: Any, column_density: Any, temperature: Any, settings: Settings | None = None
) -> u.Quantity:
    """Return the surface brightness of dust, in MJy/sr.

    Parameters
    ----------
    wavelength : Quantity
    column_density : Quantity
        Of H2 molecules, such as ``1e21 / u.cm**2``.
    temperature : Quantity
    settings : Settings, optional
        Gives the opacity, its index and the mean molecular weight.

    Examples
    --------
    >>> import astropy.units as u
    >>> from filutils.dust import brightness
    >>> print(f"{brightness(250 * u.um, 1e21 / u.cm**2, 15 * u.K):.1f}")
    37.8 MJy / sr
    """
    settings = settings or Settings()
    grams = u.Quantity(column_density, u.cm**-2).value * grams_per_molecule(settings)
    kelvin = u.Quantity(temperature, u.K).value
    return grams * emissivity(as_microns(wavelength), kelvin, settings) * SURFACE_BRIGHTNESS


def flux_density(
    wavelength: Any, mass: Any, temperature: Any, distance: Any, settings: Settings | None = None
) -> u.Quantity:
    """Return the flux of a mass of gas and dust, in Jy.

    Parameters
    ----------
    wavelength, mass, temperature : Quantity
    distance : str or Quantity
    settings : Settings, optional
        Gives the opacity and its index.
    """
    kelvin, suns = u.Quantity(temperature, u.K).value, u.Quantity(mass, u.solMass).value
    shape = emissivity(as_microns(wavelength), kelvin, settings or Settings())
    return suns * shape * jansky_per_solar_mass(distance) * u.Jy


def to_surface_brightness(band: Map) -> float | None:
    """Return the MJy/sr of a pixel of value 1, or None if the map is no continuum brightness."""
    if band.unit is not None and band.unit.is_equivalent(SURFACE_BRIGHTNESS):
        return float(band.unit.to(SURFACE_BRIGHTNESS))
    if band.jansky is None or band.grid.pixel_scale is None or integrated_over(band.unit):
        return None
    return 1e-6 * band.jansky / float(band.grid.pixel_scale.to_value(u.rad)) ** 2


def check_emission(band: Map) -> None:
    """Raise `InputError` unless a band is a brightness at a known wavelength."""
    name = f"Band {band.name!r}" if band.name else "The map"
    if to_surface_brightness(band) is None:
        unit = f"is in {band.unit}" if band.unit else "has no unit"
        raise InputError(
            f"{name} {unit}, from which no dust brightness follows. Give a continuum map in "
            "MJy/sr, or in Jy/beam or Jy/pixel with a WCS; or state its unit (--unit)."
        )
    if band.wavelength is None:
        raise InputError(
            f"{name} has no wavelength, or its header and its name disagree on it. "
            "Give wavelength (--wavelength), such as 250um."
        )
