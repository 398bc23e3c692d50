"""The tables' columns that need a distance and say what the objects weigh."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from filutils.physics.dust import spectra
from filutils.physics.dust.assumptions import column_band, spectral_bands
from filutils.physics.dust.cores import core_masses, temperature_spread, usual_temperature
from filutils.physics.dust.emission import LEAST_BANDS, grams_per_molecule, jansky_per_solar_mass
from filutils.physics.dust.protostars import holds_point_source, shows_protostars
from filutils.physics.dust.spectra import DETECTED, MassFlag, fit_spectra
from filutils.physics.dust.stability import bonnor_ebert_mass, critical_mass_per_length, least_bound
from filutils.physics.measure.columns import declared, described, plain
from filutils.physics.measure.physical import parsecs_per_pixel, particle_weight, surface_density
from filutils.reading.maps import Map
from filutils.settings import Settings

_SED = {"sed_mass": "Mass of the plain fit to the spectrum, at one temperature."}
DESCRIPTIONS = {
    "source": {
        **spectra.DESCRIPTIONS,
        **_SED,
        "column_mass": "The sum on the column density map: a lower limit for a cold core.",
        "column_mass_err": "Error of that sum.",
        "radius_pc": "Outer radius, taken as the mean FWHM without the beam.",
        "density": "Mean density of H2 within that radius.",
        "criticality": "Mass over that of a critical Bonnor-Ebert sphere of that radius.",
        "point_source_70": "Whether 70 um shows a point source within half the FWHM.",
        "core_class": "protostellar with such a source; else prestellar if bound, or starless.",
    },
    "filament": {
        **spectra.DESCRIPTIONS,
        **_SED,
        "mass_per_length": "Mass over length.",
        "mass_per_length_err": "Its standard error.",
        "mass_per_length_with_cores": "The same, with the masses of the sources that lie on it.",
        "criticality": "Mass per length over the critical value, 2 cs^2 / G.",
        "criticality_err": "Its standard error, without that of the gas temperature.",
        "criticality_with_cores": "The same for mass_per_length_with_cores.",
        "core_spacing_pc": "Median distance along the crest between neighbouring sources.",
    },
}
_MARK, _PRIOR = "mass_from", "usual_temperature"  # entries of a table's meta
_COLUMN = "column density"


def _of(table: QTable, name: str, band: Map, maps: Sequence[Map]) -> np.ndarray:
    return plain(table[f"{name}_{band.name}" if len(maps) > 1 else name])


def band_fluxes(table: QTable, band: Map, maps: Sequence[Map]) -> tuple[np.ndarray, np.ndarray]:
    """Return a band's fluxes, and the part of their errors that is the band's own.

    The rest of a filament's error is that of its baseline, which is much the same in all bands.
    """
    flux = _of(table, "flux", band, maps)
    if "length" not in table.colnames:
        return flux, _of(table, "flux_err", band, maps)
    peak, error = (_of(table, name, band, maps) for name in ("brightness", "brightness_err"))
    return flux, abs(flux) * error / np.where(peak > 0, peak, np.nan)


def _whole_error(table: QTable, band: Map, maps: Sequence[Map]) -> np.ndarray:
    """Return the errors of a band's fluxes. Earlier releases listed none for filaments."""
    listed = any(name.startswith("flux_err") for name in table.colnames)
    return _of(table, "flux_err", band, maps) if listed else band_fluxes(table, band, maps)[1]


def _origin(bands: Sequence[Map]) -> str:
    return f"fluxes at {', '.join(f'{band.wavelength:g}' for band in bands)} um"


def _masses(
    table: QTable, maps: Sequence[Map], settings: Settings, spectral: bool = False
) -> tuple[dict[str, Any], str]:
    """Return the columns of mass and temperature, and where the masses come from.

    That is a column density map if there is one, unless the `spectral` ones are asked for.
    """
    parsecs, column, bands = (
        parsecs_per_pixel(maps[0].grid),
        column_band(maps),
        spectral_bands(maps),
    )
    found: dict[str, Any] = {}
    if parsecs is None:
        return found, ""
    bands = [] if settings.absorption else bands
    if len(bands) >= LEAST_BANDS or (bands and settings.temperature):
        microns = [band.wavelength for band in bands] * u.um
        flux, error = np.transpose([band_fluxes(table, band, maps) for band in bands], (1, 2, 0))
        fitted = fit_spectra(microns, flux, error, maps[0].grid.distance, settings=settings)
        found = {
            name: plain(x) * (getattr(x, "unit", None) or 1) for name, x in fitted.columns.items()
        }
        found |= {name: np.array(fitted[name]) for name in ("n_bands", "mass_flags")}
        whole = np.transpose([_whole_error(table, band, maps) for band in bands])
        shared = np.fmax(whole**2 - error**2, 0) / np.where(flux > 0, flux, np.nan) ** 2
        common = found["mass"] * np.sqrt(np.nan_to_num(np.fmin.reduce(shared, axis=1)))
        found["mass_err"] = np.hypot(found["mass_err"], common)
        if len(bands) < LEAST_BANDS:
            found = {name: x for name, x in found.items() if name.startswith("mass")}
    if column is None or spectral:
        return found, _origin(bands) if found else ""
    weight = particle_weight(column, settings)
    factor = surface_density(column.unit, weight) * parsecs**2  # type: ignore[operator]
    flux, error = _of(table, "flux", column, maps), _whole_error(table, column, maps)
    found |= {"sed_mass": found["mass"]} if found else {"mass_flags": np.zeros(len(table), int)}
    return found | {"mass": flux * factor, "mass_err": error * factor}, _COLUMN


def source_sizes(sources: QTable, maps: Sequence[Map]) -> np.ndarray:
    """Return each source's mean FWHM, its error and the beam, in the band that shapes it."""
    sizes, column = np.full((3, len(sources)), np.nan), column_band(maps)
    for band in maps:
        own = np.asarray(sources["band"]) == band.name if len(maps) > 1 else True
        own = np.broadcast_to(own if column is None else band is column, len(sources))
        major, minor, error = (
            _of(sources, f"fwhm_{x}", band, maps) for x in ("major", "minor", "err")
        )
        sizes[:2, own] = np.sqrt(major * minor)[own], error[own]
        sizes[2, own] = band.beam.fwhm * band.grid.pixel.value
    return sizes / maps[0].grid.pixel.value


def _core_masses(
    sources: QTable, maps: Sequence[Map], settings: Settings
) -> tuple[dict[str, Any], str]:
    """Return `_masses`, with each core weighed by its own spectrum wherever it has one."""
    (found, origin), bands = _masses(sources, maps, settings), spectral_bands(maps)
    if origin == _COLUMN:
        found |= {"column_mass": found["mass"], "column_mass_err": found["mass_err"]}
    if "chi2" not in found:
        if origin == _COLUMN and "sed_mass" in found:  # too few bands, and a given temperature
            return found | _masses(sources, maps, settings, spectral=True)[0], _origin(bands)
        if origin == _COLUMN:
            found["mass_flags"] = found["mass_flags"] | MassFlag.LOWER_LIMIT
        return found, origin
    found.setdefault("sed_mass", found["mass"])
    microns, kelvin = np.array([band.wavelength for band in bands]), found["temperature"].value
    flux, error, major, minor, doubt = (
        np.transpose([_of(sources, name, band, maps) for band in bands])
        for name in ("flux", "flux_err", "fwhm_major", "fwhm_minor", "fwhm_err")
    )
    usual = settings.temperature or usual_temperature(kelvin)
    beams = np.array([band.beam.fwhm * band.grid.pixel.value for band in bands]) + 0 * doubt
    sizes = np.array([np.sqrt(major * minor), doubt, beams])
    spread = temperature_spread(microns, np.nan_to_num(kelvin, nan=usual), sizes)
    per_sun = jansky_per_solar_mass(maps[0].grid.distance)
    *pair, leaning = core_masses(microns, flux / per_sun, error / per_sun, spread, usual, settings)
    flags = found["mass_flags"] | MassFlag.PRIOR * leaning
    if settings.temperature:
        assumed = found["mass_flags"] & MassFlag.ASSUMED > 0
        pair[0] = np.where(assumed, found["sed_mass"].value, pair[0])
    if origin == _COLUMN:
        unseen = ~(flux > DETECTED * error).any(1) | ~(pair[0] > 0)
        sums = [found[name].to_value(u.solMass) for name in ("column_mass", "column_mass_err")]
        pair = list(np.where(unseen, sums, pair))
        flags = np.where(unseen, found["mass_flags"] | MassFlag.LOWER_LIMIT, flags)
    masses = {"mass": pair[0] * u.solMass, "mass_err": pair[1] * u.solMass, "mass_flags": flags}
    return found | masses | {_PRIOR: usual}, _origin(bands)


def _cores(sources: QTable, maps: Sequence[Map], settings: Settings) -> tuple[dict[str, Any], str]:
    found, origin = _core_masses(sources, maps, settings)
    (fwhm, error, beam), parsecs = source_sizes(sources, maps), parsecs_per_pixel(maps[0].grid)
    for band in maps if len(maps) > 1 else ():
        if shows_protostars(band):
            xy = np.column_stack([plain(sources[f"{axis}_centroid"]) for axis in "xy"])
            seen = holds_point_source(band, xy, np.fmax(fwhm, beam) / 2)
            found["point_source_70"] = np.ma.masked_array(seen > 0, np.isnan(seen))
    if not origin:
        return found, origin
    least = beam + np.fmax(0.1 * beam, 2 * error)  # as for a filament's width
    found["mass_flags"] = found["mass_flags"] | MassFlag.UNRESOLVED * (fwhm <= least)
    radius = np.sqrt(np.maximum(fwhm, least) ** 2 - beam**2) * parsecs
    molecules = found["mass"] / (grams_per_molecule(settings) * u.g)
    criticality = (found["mass"] / bonnor_ebert_mass(radius, settings)).to_value(u.one)
    bound = np.where(criticality >= least_bound(fwhm, beam, settings), "prestellar", "starless")
    stars = np.ma.filled(found.get("point_source_70", False), False)
    classes = np.where(stars, "protostellar", bound)
    found["mass_flags"] = found["mass_flags"] | MassFlag.NEGATIVE * (criticality <= 0)
    return found | {
        "core_class": np.ma.masked_array(
            classes, ~((criticality > 0) | stars & np.isnan(criticality))
        ),
        "radius_pc": radius,
        "density": (molecules / (4 / 3 * np.pi * radius**3)).to(u.cm**-3),
        "criticality": criticality,
    }, origin


def _filaments(
    table: QTable, sources: QTable, maps: Sequence[Map], settings: Settings
) -> tuple[dict[str, Any], str]:
    found, origin = _masses(table, maps, settings)
    if "length_pc" not in table.colnames:
        return found, origin
    on = sources[np.asarray(sources["on_filament"])] if len(sources) else sources
    hosts, along = plain(on["filament_label"]), plain(on["filament_along_pc"])
    masses = np.fmax(plain(on["mass"]), 0) if origin else np.zeros(len(on))
    spacing, cores = np.full(len(table), np.nan), np.zeros(len(table))
    for row, label in enumerate(np.asarray(table["label"])):
        steps = np.diff(np.sort(along[hosts == label]))
        spacing[row], cores[row] = (
            np.median(steps) if len(steps) else np.nan,
            masses[hosts == label].sum(),
        )
    if origin:
        length = plain(table["length_pc"])
        length = np.where(length > 0, length, np.nan) * u.pc
        for ending, mass in (
            ("", found["mass"]),
            ("_err", found["mass_err"]),
            ("_with_cores", found["mass"] + cores * u.solMass),
        ):
            found[f"mass_per_length{ending}"] = mass / length
            found[f"criticality{ending}"] = (
                mass / length / critical_mass_per_length(settings)
            ).value
    return found | {"core_spacing_pc": spacing * u.pc}, origin


def without_masses(table: QTable, kind: str) -> QTable:
    """Return a table of a `kind` less the columns that `with_masses` adds."""
    table = table[[name for name in table.colnames if name not in DESCRIPTIONS[kind]]]
    table.meta = {key: value for key, value in table.meta.items() if key not in (_MARK, _PRIOR)}
    return table


def _completed(table: QTable, kind: str, columns: dict[str, Any], origin: str) -> QTable:
    table = without_masses(table, kind)
    for name, text in DESCRIPTIONS[kind].items():
        if name in columns:
            table[name] = described(columns[name], text)
    table.meta.update({k: v for k, v in ((_MARK, origin), (_PRIOR, columns.get(_PRIOR))) if v})
    return table


def with_masses(
    tables: dict[str, QTable], maps: Sequence[Map], settings: Settings
) -> dict[str, QTable]:
    """Return a result's `tables`, by name, with all the columns that the maps allow."""
    sources, filaments = tables["source_table"], tables["filament_table"]
    sources = _completed(sources, "source", *_cores(sources, maps, settings))
    filaments = _completed(filaments, "filament", *_filaments(filaments, sources, maps, settings))
    return tables | {"source_table": sources, "filament_table": filaments}


def with_hub_masses(hubs: QTable, maps: Sequence[Map], settings: Settings) -> QTable:
    """Return a table of hubs with the masses of their fluxes, if the maps allow."""
    found = _masses(hubs, maps, settings)[0] if "radius_pc" in hubs.colnames else {}
    for name, column in declared("hub", {x: found.get(x) for x in ("mass", "mass_err")}).items():
        hubs[name] = column
    return hubs
