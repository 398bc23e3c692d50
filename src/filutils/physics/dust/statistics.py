"""The core mass function."""

from __future__ import annotations

import math
from typing import Any

import astropy.units as u
import numpy as np
from astropy.stats import poisson_conf_interval
from astropy.table import QTable, Table

from filutils.errors import InputError
from filutils.physics.measure.columns import as_table, described, plain

_LEAST_FOR_SLOPE = 5


def mass_table(cores: Any) -> Table:
    """Return the table of sources of a result, or a table itself, if it has masses."""
    table = getattr(cores, "source_table", cores)
    if "mass" not in getattr(table, "colnames", ()):
        raise InputError(
            "The sources have no masses. Extract with a distance: a column density map, three "
            "bands or more, or one band with a temperature."
        )
    return table


def mass_function(
    cores: Any, limit: Any = None, per_decade: float = 4, slope_from: Any = None
) -> QTable:
    """Count cores in equal bins of the logarithm of their mass.

    Parameters
    ----------
    cores : `~filutils.Extraction`, table or Quantity
        A result, chosen rows of its `source_table`, or masses. Those not above 0 are left out.
    limit : Quantity, optional
        The mass above which the sample is complete; see `mass_limit`. A bin starts there.
    per_decade : float
        The number of bins in a factor of ten.
    slope_from : Quantity, optional
        The mass above which a power law is fitted. By default, where the fullest bin above the
        `limit` starts, since a mass function is no power law below its peak.

    Returns
    -------
    `~astropy.table.QTable`
        A row per bin: ``mass_low``, ``mass_high``, ``count``, and ``per_dex`` with its 68% Poisson
        interval. With a limit there is ``complete``. `meta` holds the ``slope`` of dN/dlog M by
        maximum likelihood (Salpeter's is -1.35), with its ``slope_err`` and ``slope_from``.

    Examples
    --------
    >>> import astropy.units as u
    >>> from filutils.dust import mass_function
    >>> mass_function([0.2, 0.3, 0.5, 2.0] * u.solMass, per_decade=1)["count"].tolist()
    [3, 1]
    """
    column = cores if isinstance(cores, u.Quantity) else mass_table(cores)["mass"]
    masses = plain(u.Quantity(column, u.solMass, subok=True)).ravel()
    masses = masses[masses > 0]
    if not len(masses) or not per_decade > 0:
        raise InputError("There is nothing to count. Give masses above 0, and per_decade above 0.")
    least = math.nan if limit is None else float(u.Quantity(limit, u.solMass).value)
    origin = least if least > 0 else 1.0
    bins = np.floor(per_decade * np.log10(masses / origin)).astype(int)
    count, steps = np.bincount(bins - bins.min()), np.arange(bins.min(), bins.max() + 2)
    edges = origin * 10 ** (steps / per_decade) * u.solMass
    low, high = per_decade * poisson_conf_interval(count, "frequentist-confidence")
    columns = {
        "mass_low": described(edges[:-1], "The least mass of the bin."),
        "mass_high": described(edges[1:], "The greatest."),
        "count": described(count, "Number of cores in it."),
        "per_dex": described(1.0 * per_decade * count, "Number per factor of ten: dN/dlog M."),
        "per_dex_low": described(low, "Lower end of its 68% Poisson interval."),
        "per_dex_high": described(high, "Upper end of it."),
    }
    meta, start = {}, math.inf
    if least > 0:
        columns["complete"] = described(steps[:-1] >= 0, "Whether the bin is above the limit.")
        meta["limit"] = least
        start = max(float(edges[np.argmax(count * (steps[:-1] >= 0))].value), least)
    if slope_from is not None:
        start = float(u.Quantity(slope_from, u.solMass).value)
    if not start > 0:
        raise InputError(f"slope_from is {slope_from}. Give a mass above 0.")
    above = np.log(masses[masses > start] / start)
    if len(above) >= _LEAST_FOR_SLOPE:
        slope = float((len(above) - 1) / above.sum())  # the unbiased estimate
        meta |= {"slope": -slope, "slope_err": slope / math.sqrt(len(above) - 2)}
        meta |= {"slope_from": start, "slope_count": len(above)}
    return as_table(columns, **meta)
