"""Checks of a catalog of filaments: against the beam, against chance, and as a distribution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from filutils.engine.scales.prepare import prepare
from filutils.errors import InputError
from filutils.physics.dust.masses import source_sizes
from filutils.physics.dust.stability import critical_mass_per_length
from filutils.physics.dust.statistics import mass_function
from filutils.physics.measure import fit_profiles, radial_profile
from filutils.physics.measure.columns import as_table, described, plain, scaled
from filutils.physics.measure.physical import parsecs_per_pixel
from filutils.reading.maps import to_pixels

if TYPE_CHECKING:
    from filutils.extraction.result import Extraction

__all__ = ["core_spacings", "line_mass_function", "resolution_test"]


def resolution_test(
    result: Extraction,
    factors: Sequence[float] = (1, 1.5, 2, 3),
    labels: Any = None,
    band: str | None = None,
) -> QTable:
    """Measure the same crests again, on the map as wider beams would show it.

    A width that is resolved stays as it is. One that grows with the beam belongs to the beam, or
    to a structure that has no one width. The sources are subtracted before the map is smoothed,
    and each filament keeps its outer radius.

    Parameters
    ----------
    result : `~filutils.Extraction`
    factors : sequence of float
        The wider beams' FWHM over the major axis of the band's own; 1 or more.
    labels : int or list of int, optional
        The filaments; by default all.
    band : str, optional
        By default the reference band.

    Returns
    -------
    `~astropy.table.QTable`
        A row for each filament and beam: ``factor``, ``beam`` and, with a distance, ``beam_pc``,
        then the columns of a table of Plummer fits.

    Examples
    --------
    >>> import filutils
    >>> result = filutils.extract(filutils.datasets.web(seed=1, size=192).to_hdu(), progress=False)
    >>> filutils.statistics.resolution_test(result, [1, 2], labels=1)["factor"].tolist()
    [1.0, 2.0]
    """
    try:
        wider = np.unique(np.asarray(factors, float))
    except (TypeError, ValueError):
        wider = np.zeros(0)
    parts, grid = result._band(band).components, result.grid
    most = min(grid.shape) / 4 / parts.map.beam.major
    if not len(wider) or not ((wider >= 1) & (wider <= max(most, 1))).all():
        raise InputError(f"factors is {factors!r}. Give numbers from 1 to {most:.3g}, as [1, 2].")
    chosen = np.atleast_1d(result.filament_table["label"] if labels is None else labels).tolist()
    prepared = prepare(parts.map.data - parts.sources, parts.map.beam)
    profiles, beams = [], []
    for factor in wider:
        seen, tables = parts, {"filament_table": result.filament_table}
        if factor == 1:
            tables["profile_table"] = result.profile_table
        else:
            smoothed = prepared.through(factor * parts.map.beam.major)
            data = smoothed.restore(smoothed.image, parts.map.data.dtype) + smoothed.zero
            blurred = replace(parts.map, data=data, beam=smoothed.beam)
            seen = replace(parts, map=blurred, sources=np.zeros_like(data))
        profiles += [radial_profile(seen, result.crest_table, one, **tables) for one in chosen]
        beams.append(seen.map.beam.fwhm)
    table, sizes = fit_profiles(profiles, "plummer"), np.repeat(beams, len(chosen))
    more = {
        "beam_pc": (scaled(sizes, parsecs_per_pixel(grid)), "The beam at the cloud's distance."),
        "beam": (sizes * grid.pixel, "FWHM of the beam."),
        "factor": (np.repeat(wider, len(chosen)), "The beam over the band's own."),
    }
    for name, (values, description) in more.items():
        if values is not None:
            table.add_column(described(values, description), index=1, name=name)
    return table


def core_spacings(
    result: Extraction, min_spacing: Any = None, trials: int = 1000, seed: int = 0
) -> QTable:
    """Compare the spacings of cores along filaments with those of cores placed at random.

    In each trial, every filament's cores are put anywhere on its crest, but no closer than
    `min_spacing`. Without that limit, blending alone would pass for a preferred spacing.

    Parameters
    ----------
    result : `~filutils.Extraction`
    min_spacing : size, optional
        Written as for the beam. By default the median FWHM of these cores, or the least spacing
        that is found if that is smaller.
    trials : int
    seed : int

    Returns
    -------
    `~astropy.table.QTable`
        A row for each pair of neighbouring cores, closest first: the filament's ``label``, the
        cores ``first`` and ``second``, their ``spacing``, and the median ``random`` spacing of that
        rank with its 68% interval. Sizes are in pc if there is a distance. `meta` has the
        ``p_value``: the share of trials whose distribution lies as far from the mean of all, by
        the Kolmogorov-Smirnov distance. Under 0.05, the spacings are not random.

    Raises
    ------
    InputError
        If no filament has two cores.
    """
    if not isinstance(trials, Integral) or not 20 <= int(trials) <= 100_000:
        raise InputError(f"trials is {trials!r}. Give a whole number from 20 to 100000.")
    grid, filaments = result.grid, result.filament_table
    cores = result.source_table[np.asarray(result.source_table["on_filament"], bool)]
    hosts, along = plain(cores["filament_label"]), plain(cores["filament_along"]) / grid.pixel.value
    order = np.lexsort((along, hosts))
    first, second = np.array([order[:-1], order[1:]])[:, np.diff(hosts[order]) == 0]
    if not len(first):
        raise InputError("No filament has two cores on it, so there are no spacings to compare.")
    spacing = along[second] - along[first]
    if min_spacing is None:
        sizes = source_sizes(cores, [band.map for band in result.bands.values()])[0]
        least = np.fmin(np.median(sizes[np.isfinite(sizes)]), spacing.min())
    else:
        least = to_pixels(min_spacing, grid, "min_spacing")
    rng, placed = np.random.default_rng(seed), []
    for label, gaps in zip(*np.unique(hosts[first], return_counts=True), strict=True):
        length = plain(filaments["length"])[filaments["label"] == label][0] / grid.pixel.value
        free = rng.uniform(0, max(length - gaps * least, 0), (trials, gaps + 1))
        placed.append(np.diff(np.sort(free)) + min(least, length / gaps))
    ranked = np.sort(np.vstack([spacing, np.hstack(placed)]))
    share = np.searchsorted(np.sort(ranked[1:], axis=None), ranked) / ranked[1:].size
    distance = abs(share - (np.arange(len(spacing)) + 0.5) / len(spacing)).max(1)
    unit, rank = parsecs_per_pixel(grid), np.argsort(spacing, kind="stable")
    unit = grid.pixel if unit is None else unit
    low, median, high = np.percentile(ranked[1:], [16, 50, 84], axis=0) * unit
    columns = {
        "label": described(hosts[first][rank].astype(int), "The filament's label."),
        "first": described(np.asarray(cores["label"])[first][rank], "One core's label."),
        "second": described(np.asarray(cores["label"])[second][rank], "That of the next core."),
        "spacing": described(ranked[0] * unit, "Their distance along the crest."),
        "random": described(median, "Median spacing of this rank among randomly placed cores."),
        "random_low": described(low, "Lower end of its 68% interval."),
        "random_high": described(high, "Upper end of it."),
    }
    p_value = float(np.mean(distance >= distance[0]))
    return as_table(columns, p_value=p_value, min_spacing=float(least * unit.value), trials=trials)


def line_mass_function(filaments: Any, per_decade: float = 4, slope_from: Any = None) -> QTable:
    """Count filaments in equal bins of the logarithm of their mass per length.

    Parameters
    ----------
    filaments : `~filutils.Extraction` or table
        A result with masses, or chosen rows of its `filament_table`.
    per_decade : float
        The number of bins in a factor of ten.
    slope_from : Quantity, optional
        The mass per length above which a power law is fitted; by default the critical one.

    Returns
    -------
    `~astropy.table.QTable`
        A row per bin: ``mass_per_length_low`` and ``_high``, ``count``, and ``per_dex`` with its
        68% Poisson interval. `meta` has the ``critical`` mass per length in solar masses per pc
        and, if five or more are heavy enough, the ``slope`` of dN/dlog(M/L) with its ``slope_err``.
    """
    table, unit = getattr(filaments, "filament_table", filaments), u.solMass / u.pc
    if "mass_per_length" not in getattr(table, "colnames", ()):
        raise InputError(
            "The filaments have no masses. Extract with a distance: a column density map, three "
            "bands or more, or one band with a temperature."
        )
    masses, critical = plain(table["mass_per_length"]), critical_mass_per_length().value
    if "criticality" in table.colnames and (masses > 0).any():  # of the table's gas temperature
        critical = np.median(masses[masses > 0] / plain(table["criticality"])[masses > 0])
    start = u.Quantity(critical if slope_from is None else slope_from, unit).value
    counts = mass_function(masses * u.solMass, per_decade=per_decade, slope_from=start * u.solMass)
    columns = {
        "mass_per_length_low": described(counts["mass_low"] / u.pc, "The least of the bin."),
        "mass_per_length_high": described(counts["mass_high"] / u.pc, "The greatest."),
        "count": described(np.asarray(counts["count"]), "Number of filaments in it."),
    }
    columns |= {name: counts[name] for name in counts.colnames if name.startswith("per_dex")}
    return as_table(columns, **counts.meta, critical=float(critical))
