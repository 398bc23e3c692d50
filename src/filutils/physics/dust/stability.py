"""The masses beyond which thermal pressure cannot hold up a core or a filament."""

from __future__ import annotations

from typing import Any

import astropy.units as u
import numpy as np
from astropy import constants

from filutils.physics.measure.physical import HYDROGEN_MASS
from filutils.settings import Settings

_ROBUST = 0.5  # the criticality from which any core is bound


def _thermal_mass_per_length(settings: Settings | None) -> u.Quantity:
    """Return the square of the sound speed over G."""
    settings = settings or Settings()
    per_molecule = settings.mean_molecular_weight
    per_particle = per_molecule / (1 + max(per_molecule - 2, 0) / 4)  # the rest counts as helium
    speed2 = constants.k_B * settings.gas_temperature * u.K / (per_particle * HYDROGEN_MASS)
    return (speed2 / constants.G).to(u.solMass / u.pc)


def critical_mass_per_length(settings: Settings | None = None) -> u.Quantity:
    """Return 2 cs^2 / G, the most that an isothermal cylinder can hold, in solar masses per pc.

    Parameters
    ----------
    settings : Settings, optional
        Gives the gas temperature and the mean molecular weight.

    References
    ----------
    Ostriker (1964), ApJ 140, 1056.
    """
    return 2 * _thermal_mass_per_length(settings)


def least_bound(fwhm: np.ndarray, beam: np.ndarray, settings: Settings) -> np.ndarray:
    """Return the criticality from which a core of an observed `fwhm` counts as bound.

    The limit is that of Konyves et al. (2015), A&A 584, A91, Sect. 4.7. It is lower for small
    cores, since their masses are measured too low.
    """
    least = settings.bound_criticality
    return np.clip(least * (fwhm / beam) ** 0.4, least, max(least, _ROBUST))


def bonnor_ebert_mass(radius: Any, settings: Settings | None = None) -> u.Quantity:
    """Return 2.4 R cs^2 / G, the mass of a critical Bonnor-Ebert sphere, in solar masses.

    Parameters
    ----------
    radius : Quantity
        The outer radius, a length.
    settings : Settings, optional
        Gives the gas temperature and the mean molecular weight.

    References
    ----------
    Bonnor (1956), MNRAS 116, 351.
    """
    return 2.4 * u.Quantity(radius, u.pc) * _thermal_mass_per_length(settings)
