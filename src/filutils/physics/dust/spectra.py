"""Masses and temperatures from the fluxes of objects."""

from __future__ import annotations

from collections.abc import Mapping
from enum import IntFlag
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy import special

from filutils.errors import InputError
from filutils.physics.dust.emission import (
    LEAST_BANDS,
    as_microns,
    emissivity,
    jansky_per_solar_mass,
)
from filutils.physics.dust.solver import solve
from filutils.physics.measure.columns import as_table, described, plain
from filutils.settings import Settings, merged_settings

DETECTED = 2.0  # times its own error, from which a flux counts as seen
_LIMIT = 3.0  # sigma
_UNLIKELY = 0.01
_LEAST_ERROR = 1e-4  # share of a flux, so that no band has an infinite weight
DESCRIPTIONS = {
    "mass": "Mass of gas and dust.",
    "mass_err": "Error of the mass, without those of the distance and the opacity.",
    "temperature": "Dust temperature; masked unless the fit fixes it.",
    "temperature_err": "Error of the temperature.",
    "chi2": "Chi squared of the fit, which has n_bands less 2 degrees of freedom.",
    "n_bands": "Number of bands in the fit, upper limits included.",
    "mass_flags": "Sum of the bits of filutils.dust.MassFlag.",
}


class MassFlag(IntFlag):
    """The bits of a ``mass_flags`` column."""

    UNCONSTRAINED = 1
    """Under three bands show the object, or they leave its temperature open by 30%."""
    ASSUMED = 2
    """The mass rests on the temperature that was given."""
    POOR_FIT = 4
    """Chance would give so large a chi squared less than once in 100 times."""
    UNRESOLVED = 8
    """The radius is an upper limit, and the density and the criticality are lower limits."""
    PRIOR = 16
    """The fluxes fix the temperature poorly, so the mass leans on that of the map's other cores."""
    LOWER_LIMIT = 32
    """The mass is the sum on a column density map, which hides much of a cold core's."""
    NEGATIVE = 64
    """The mass is not positive, as of a source that was added where none is. It has no class."""


def fit_spectra(
    wavelength: Any,
    flux: Any,
    flux_err: Any,
    distance: Any,
    *,
    upper_limit: Any = None,
    temperature: Any = None,
    settings: Settings | Mapping[str, Any] | None = None,
) -> QTable:
    """Fit a modified blackbody to the fluxes of each of many objects.

    Parameters
    ----------
    wavelength : Quantity, shape (bands,)
    flux, flux_err : Quantity, shape (objects, bands) or (bands,)
        In Jy if they have no unit. A band that is NaN or masked is left out. A faint or negative
        flux counts with its error. The calibration's error is added to `flux_err`.
    distance : str or Quantity
    upper_limit : array of bool, optional
        True where `flux` is a limit of 3 sigma. It counts as a flux of 0 with that sigma.
    temperature : str, Quantity or float, optional
        In K, for the masses of objects whose own is not fixed by the fit. Else they are masked.
    settings : Settings or dict, optional
        Gives the opacity, its index and the calibration error.

    Returns
    -------
    `~astropy.table.QTable`
        A row per object, with ``mass``, ``temperature``, their errors, ``chi2``, ``n_bands`` and
        ``mass_flags``.

    Examples
    --------
    >>> import astropy.units as u
    >>> from filutils.dust import fit_spectra, flux_density
    >>> bands = [160, 250, 350, 500] * u.um
    >>> flux = flux_density(bands, 2 * u.solMass, 12 * u.K, "260pc")
    >>> (core,) = fit_spectra(bands, flux, 0.05 * flux, "260pc")
    >>> print(f"{core['mass']:.1f}, {core['temperature']:.1f}")
    2.0 solMass, 12.0 K
    """
    settings, microns = merged_settings(settings, temperature=temperature), as_microns(wavelength)
    microns = np.atleast_1d(microns)
    values, errors = (_jansky(each, len(microns)) for each in (flux, flux_err))
    if distance is None:
        raise InputError("Masses need a distance. Give one, such as 140pc.")
    limits = np.broadcast_to(False if upper_limit is None else upper_limit, values.T.shape).T
    values, errors = np.where(limits, 0, values), np.where(limits, values / _LIMIT, errors)
    variances = errors**2 + (max(settings.calibration_error, _LEAST_ERROR) * values) ** 2
    used = variances > 0
    seen = (used & (values > DETECTED * errors)).sum(0)
    values, variances = np.where(used, values, 0), np.where(used, variances, 0)
    weights, per_sun = used / np.where(used, variances, 1), jansky_per_solar_mass(distance)

    fit = solve(microns, values / per_sun, weights * per_sun**2, settings)
    good = (seen >= LEAST_BANDS) & fit.constrained(variances / per_sun**2)
    mass_err, kelvin_err = fit.errors(variances / per_sun**2)
    columns = np.where(good, [fit.amount, mass_err, fit.kelvin, kelvin_err, fit.chi2], np.nan)
    flags = np.where(good, 0, MassFlag.UNCONSTRAINED)
    flags[special.chdtrc(used.sum(0) - 2, columns[4]) < _UNLIKELY] |= MassFlag.POOR_FIT
    if settings.temperature is not None:
        shape = per_sun * emissivity(microns, settings.temperature, settings)[:, None]
        rest = ~good & used.any(0)
        total = (weights * shape**2).sum(0)[rest]
        columns[:2, rest] = (weights * shape * values).sum(0)[rest] / total, total**-0.5
        flags[rest] |= MassFlag.ASSUMED
    units = u.solMass, u.solMass, u.K, u.K, 1
    found = [*(x * unit for x, unit in zip(columns, units, strict=True)), used.sum(0), flags]
    pairs = zip(DESCRIPTIONS.items(), found, strict=True)
    return as_table({name: described(column, text) for (name, text), column in pairs})


def _jansky(given: Any, bands: int) -> np.ndarray:
    """Return fluxes with a row per band."""
    unit = getattr(given, "unit", None) or u.Jy
    if not unit.is_equivalent(u.Jy):
        raise InputError(f"The fluxes are in {unit}. Give flux densities, such as Jy.")
    values = np.atleast_2d(plain(given)) * unit.to(u.Jy)
    if values.ndim != 2 or values.shape[1] != bands:
        raise InputError(
            f"The fluxes have the shape {values.shape}, for {bands} wavelengths. Give a row per "
            "object and a column per band."
        )
    return values.T
