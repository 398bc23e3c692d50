"""Networks and hubs as objects. Their tables follow from those of the filaments, and the map."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import QTable
from scipy.spatial import KDTree

from filutils.physics.measure.columns import are_cores, as_table, declared, in_unit, plain, scaled
from filutils.physics.measure.contacts import connected, find_networks
from filutils.physics.measure.physical import parsecs_per_pixel, sky_positions
from filutils.physics.measure.windows import around
from filutils.reading.maps.grids import local_steps
from filutils.reading.maps.model import Components, Grid
from filutils.reading.maps.units import is_per_pixel

_LEAST_ARMS = 3


def _xy(table: QTable, ending: str = "") -> np.ndarray:
    return np.column_stack([plain(table[axis + ending]) for axis in "xy"])


def _listed(groups: list[Any]) -> np.ndarray:
    return np.array([" ".join(map(str, sorted(set(group)))) for group in groups], str)


def _of_cores(sources: QTable, groups: list[Any]) -> dict[str, Any]:
    """Return the columns of objects whose cores are these `groups` of rows of `sources`."""
    labels, cores = np.asarray(sources["label"]), are_cores(sources)
    groups = [[row for row in rows if cores[row]] for rows in groups]
    values: dict[str, Any] = {
        "n_cores": np.array([len(rows) for rows in groups], int),
        "cores": np.ma.masked_equal(_listed([labels[rows].tolist() for rows in groups]), ""),
    }
    if "mass" in sources.colnames:
        masses = np.fmax(plain(sources["mass"]), 0)
        values["core_mass"] = [masses[rows].sum() for rows in groups] * sources["mass"].unit
    return values


def networks_of(filaments: QTable, junctions: QTable) -> np.ndarray:
    """Return each filament's network. The first format of results did not list it."""
    if "network" in filaments.colnames:
        return np.asarray(filaments["network"])
    rows = np.searchsorted(filaments["label"], junctions["label"])
    return find_networks(junctions["junction"], rows, len(filaments))


def network_table(
    filaments: QTable, junctions: QTable, sources: QTable, hubs: QTable, grid: Grid
) -> QTable:
    """Return a row for each group of connected filaments, or filament by itself."""
    if "length" not in filaments.colnames:  # a result that was put together by hand
        return as_table(declared("network", {"network": np.zeros(0, np.int32)}))
    numbers, row = np.unique(networks_of(filaments, junctions), return_inverse=True)
    labels, length = np.asarray(filaments["label"]), plain(filaments["length"])

    def total(values: np.ndarray) -> np.ndarray:
        known = np.bincount(row, np.isfinite(values), len(numbers)) > 0
        return np.where(known, np.bincount(row, np.nan_to_num(values), len(numbers)), np.nan)

    xy = np.column_stack([total(axis * length) / total(length) for axis in _xy(filaments).T])
    hosts = np.where(sources["on_filament"], plain(sources["filament_label"]), np.nan)
    members = [labels[row == index] for index in range(len(numbers))]
    values: dict[str, Any] = _of_cores(
        sources, [np.flatnonzero(np.isin(hosts, own)) for own in members]
    ) | {
        "network": numbers,
        "x": xy[:, 0],
        "y": xy[:, 1],
        "sky": sky_positions(grid, xy),
        "n_filaments": np.bincount(row, minlength=len(numbers)),
        "members": _listed([own.tolist() for own in members]),
        "n_hubs": np.bincount(np.searchsorted(numbers, hubs["network"]), minlength=len(numbers)),
    }
    for name in {"length", "length_pc", "mass", "mass_err"} & set(filaments.colnames):
        power = 2 if name.endswith("_err") else 1
        values[name] = total(plain(filaments[name]) ** power) ** (1 / power) * filaments[name].unit
    for ending in ("", "_err"):
        if "mass" + ending in values:
            values["mass_per_length" + ending] = values["mass" + ending] / values["length_pc"]
    return as_table(declared("network", values))


def _flux(parts: Components, xy: np.ndarray, radius: float, baseline: float) -> tuple[float, float]:
    """Return the sum of the map above a `baseline` in a circle, and the pixels in it."""
    box, corner = around(xy[None], radius + 1, parts.map.grid.shape)
    image = np.asarray(parts.map.data[box], float)
    away = np.hypot(*(np.indices(image.shape) - (xy - corner)[::-1, None, None]))
    inside = np.clip(radius + 0.5 - away, 0, 1) * np.isfinite(image)
    return parts.sign * np.nansum(inside * (image - baseline)) + 0 * baseline, inside.sum()


def hub_table(
    filaments: QTable,
    crests: QTable,
    junctions: QTable,
    sources: QTable,
    bands: Mapping[str, Components],
) -> QTable:
    """Return a row for each place where three or more arms meet, with each band's flux."""
    if "length" not in filaments.colnames:  # a result that was put together by hand
        return as_table(declared("hub", {"hub": np.zeros(0, np.int32)}))
    reference = next(iter(bands.values())).map
    grid, labels = reference.grid, np.asarray(filaments["label"])
    widths = np.fmax(plain(filaments["fwhm"]) / grid.pixel.value, 2 * reference.beam.fwhm)
    member, places = np.searchsorted(labels, junctions["label"]), _xy(junctions)
    # Junctions of one filament that lie within its width are one hub.
    pairs = KDTree(places).query_pairs(widths.max(initial=0), output_type="ndarray")
    apart, same = np.hypot(*np.subtract(*places[pairs.T]).T), np.equal(*member[pairs.T])
    group = connected(
        pairs[(apart == 0) | same & (apart < widths[member[pairs[:, 0]]])], len(places)
    )

    points, owner = _xy(crests), np.asarray(crests["label"])
    hubs, nearest = [], []
    for index in np.unique(group):
        rows = np.flatnonzero(group == index)
        own, corners = np.unique(member[rows]), np.unique(places[rows], axis=0)
        centre, arms, closest = corners.mean(0), 0, []
        radius = np.median(widths[own]) + np.hypot(*(corners - centre).T).max()
        for start, stop in np.searchsorted(owner, [labels[own], labels[own] + 1]).T:
            away = np.hypot(*(points[start:stop] - centre).T)
            arms += int(np.count_nonzero(np.diff(away < radius)))
            closest.append(start + away.argmin())
        if arms >= _LEAST_ARMS:
            hubs.append((np.min(junctions["junction"][rows]), *centre, radius, arms, own[0]))
            nearest.append((own, closest))
    number, x, y, radii, arms, first = np.array(hubs, float).reshape(-1, 6).T.copy()
    xy, steps = np.column_stack([x, y]), local_steps(grid, np.column_stack([x, y]))
    local = np.ones(len(xy)) if steps is None else abs(np.linalg.det(steps))  # a pixel's area
    cores = KDTree(np.nan_to_num(_xy(sources, "_centroid"), nan=-1e9)).query_ball_point(xy, radii)
    values = _of_cores(sources, list(cores)) | {
        "hub": number.astype(np.int32),
        "network": networks_of(filaments, junctions)[first.astype(int)],
        "x": x,
        "y": y,
        "sky": sky_positions(grid, xy),
        "radius": radii * local**0.5 * grid.pixel,
        "radius_pc": scaled(radii * local**0.5, parsecs_per_pixel(grid)),
        "n_arms": arms.astype(int),
        "members": _listed([labels[own].tolist() for own, _ in nearest]),
    }
    columns = declared("hub", values)
    for name, parts in bands.items():
        band, suffix = parts.map, name if len(bands) > 1 else ""
        ending = f"_{suffix}" if suffix else ""
        levels = parts.sign * plain(crests[f"background{ending}"])
        errors, found = plain(filaments[f"brightness_err{ending}"]), np.empty((2, len(xy)))
        for row, (own, closest) in enumerate(nearest):
            # An arm's baseline holds the other arms' wings, so the lowest is nearest to the cloud.
            lowest = np.fmin(levels[closest], np.inf).argmin()
            flux, area = _flux(parts, xy[row], radii[row], parts.sign * levels[closest[lowest]])
            rms = np.nanmax(parts.rms[around(xy[[row]], 1, grid.shape)[0]], initial=0)
            found[:, row] = flux, area * np.hypot(errors[own[lowest]], rms) + 0 * flux
        found *= (band.jansky or 1.0) * (1.0 if is_per_pixel(band.unit) else local)
        fluxes = {"flux": found[0], "flux_err": found[1]}
        columns |= declared(
            "hub", {k: in_unit(v, band.flux_unit) for k, v in fluxes.items()}, suffix
        )
    return as_table(columns)
