"""A result's masses under other assumptions, and the mass down to which it is complete."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
import scipy  # its optimize is slow to import, and is loaded on first use

from filutils.errors import InputError
from filutils.extraction.editing.apply import at_distance
from filutils.extraction.gas import FIELDS, MOTIONS, carried, with_balance, without
from filutils.extraction.result import Extraction
from filutils.physics.dust.assumptions import applied_settings
from filutils.physics.dust.masses import with_masses
from filutils.physics.dust.statistics import mass_table
from filutils.physics.measure.columns import plain
from filutils.physics.measure.physical import parsecs_per_pixel, particle_weight
from filutils.reading.maps.sizes import to_distance
from filutils.settings import DUST_SETTINGS, merged_settings

if TYPE_CHECKING:
    from filutils.injection import Completeness

#: The settings that `weigh` can change.
WEIGHING = (*DUST_SETTINGS, "temperature", "gas_temperature", "bound_criticality")


def weigh(result: Extraction, *, distance: Any = None, **settings: Any) -> Extraction:
    """Return a result with its masses worked out under other assumptions, without extracting.

    Parameters
    ----------
    result : `~filutils.Extraction`
        It is not changed. Its objects and its edits stay.
    distance : str or Quantity, optional
        Such as ``"140pc"``, which gives all sizes in pc anew too. By default the result's.
    **settings
        Any of ``temperature``, ``gas_temperature``, ``bound_criticality``, ``opacity``,
        ``opacity_index``, ``mean_molecular_weight`` and ``calibration_error``; see
        `~filutils.Settings`. The opacity index of a column density map cannot be changed.

    Returns
    -------
    `~filutils.Extraction`
    """
    known = WEIGHING
    if unknown := [name for name in settings if name not in known]:
        raise InputError(f"weigh cannot change {unknown[0]}. Choose from {', '.join(known)}.")
    before, bare = result, without(result, MOTIONS | FIELDS)
    result = result if distance is None else at_distance(bare, to_distance(distance))
    if parsecs_per_pixel(result.grid) is None:
        raise InputError("Masses need a distance and a pixel scale. Give distance, such as 140pc.")
    maps = [band.map for band in result.bands.values()]
    changed = merged_settings(result.settings.to_dict() | settings)
    changed = applied_settings(
        maps, changed, stated=[x for x in known if x != "mean_molecular_weight" or x in settings]
    )
    filaments = result.filament_table.copy()
    for band in maps:  # among several bands, a column density has masses under its own name too
        factor = particle_weight(band, changed) / particle_weight(band, result.settings)
        for name in ("mass", "mass_err", "mass_per_length", "mass_per_length_err"):
            if f"{name}_{band.name}" in filaments.colnames:
                filaments[f"{name}_{band.name}"] *= factor
    tables = {"source_table": result.source_table, "filament_table": filaments}
    result = replace(result, settings=changed, **with_masses(tables, maps, changed))
    return with_balance(result) if distance is None else carried(before, result)


def mass_limit(result: Extraction, test: Completeness, share: float = 0.9) -> u.Quantity:
    """Return the mass above which `share` of the cores are found.

    The share of the test's cores that was recovered is fitted by a function that rises with their
    true mass. If the test knows only their fluxes, those become masses as the fluxes of the
    result's own sources typically do.

    Parameters
    ----------
    result : `~filutils.Extraction`
        With masses.
    test : `~filutils.injection.Completeness`
        Of the same map. The limit holds for cores of the sizes and places that it tried.
    share : float

    Returns
    -------
    Quantity
        In solar masses; NaN if no mass is that complete.
    """
    table, first = mass_table(result), next(iter(result.bands))
    column = table[f"flux_{first}" if len(result.bands) > 1 else "flux"]
    if not 0 < share <= 1 or getattr(test.cores["flux"], "unit", None) != column.unit:
        raise InputError("Give a completeness test of the same map, and a share of 0 to 1.")
    if "mass" in test.cores.colnames:
        mass = plain(test.cores["mass"])
    else:
        usable = (plain(column) > 0) & (plain(table["mass"]) > 0)
        factors = plain(table["mass"])[usable] / plain(column)[usable]
        mass = plain(test.cores["flux"]) * (np.median(factors) if usable.any() else np.nan)
    order = np.argsort(mass)[: np.isfinite(mass).sum()]
    found = scipy.optimize.isotonic_regression(plain(test.cores["recovered"])[order]).x
    return np.append(mass[order][found >= share], math.nan)[0] * u.solMass


def limit_text(limit: u.Quantity) -> str:
    """Return a sentence that states the value of `mass_limit`."""
    above = f"above {limit.value:.2g} solar masses" if limit > 0 else "at no mass that was tried"
    return f"The cores are 90% complete {above}."
