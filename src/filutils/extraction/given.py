"""Placing a user's objects on the maps, and keeping the columns that came with them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import QTable, Table
from astropy.units import Quantity
from astropy.utils.masked import Masked
from scipy.spatial import KDTree

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.polyline import arc_length, parts_inside, resample
from filutils.engine.given import Given
from filutils.engine.scales.grids import on_map
from filutils.errors import InputError
from filutils.extraction.objects import (
    crest_columns,
    crest_curves,
    opened_crests,
    opened_sources,
    source_columns,
    source_positions,
)
from filutils.reading.maps import Map
from filutils.reading.maps.limits import check_limit
from filutils.reading.maps.messages import warn

OWN_COLUMNS = "given_columns"  # the entry of a table's meta that names them
SAME_SOURCE = 0.4  # beams within which two positions cannot be told apart


def place_given(crests: Any, sources: Any, maps: Mapping[str, Map]) -> Given:
    """Place the arguments of `extract` on the maps. A label is the number in the given list."""
    if crests is None and sources is None:
        return Given()

    reference = next(iter(maps.values()))
    grid, beam = reference.grid, min(band.beam.fwhm for band in maps.values())
    valid = np.any([np.isfinite(band.data) for band in maps.values()], axis=0)
    given = Given()
    if crests is not None:
        curves = crest_curves(crests := opened_crests(crests, grid), grid, beam)
        given = Given(
            crests_on_map(curves, valid, beam),
            crest_catalog=crest_columns(crests, curves),
        )
        tell_of_lost("crests", [c.label for c in given.crests or ()], len(curves))
    if sources is not None:
        xy = source_positions(sources := opened_sources(sources, grid), grid)
        labels = np.flatnonzero(sources_on_map(xy, valid, beam)) + 1
        tell_of_lost("sources", labels.tolist(), len(xy))
        given = replace(given, xy=xy[labels - 1], labels=labels)
        if (own := source_columns(sources)).colnames:
            given = replace(given, catalog=own[labels - 1])
    return given


def with_own_columns(
    objects: QTable, catalog: Table, labels: Any, taken: Collection[str]
) -> QTable:
    """Return `objects` with the columns of a user's `catalog`, whose rows have these `labels`.

    A name that the table has, or that is `taken`, gets ``given_`` in front. Other rows are masked.
    """
    if not catalog.colnames:
        return objects
    own, names = QTable(catalog, meta={}), {*objects.colnames, *taken}
    for name in catalog.colnames:
        free = name
        while free in names or (free != name and free in own.colnames):
            free = f"given_{free}"
        own.rename_column(name, free)
    row_of = dict(zip(np.asarray(labels).tolist(), range(len(own)), strict=True))
    rows = np.array([row_of.get(label, -1) for label in objects["label"].tolist()], int)
    table = objects.copy()
    for name, column in QTable(own[rows], masked=bool((rows < 0).any())).columns.items():
        if (rows < 0).any():
            column = Masked(column) if isinstance(column, Quantity) else column
            column[rows < 0] = np.ma.masked
        table[name] = column
    table.meta[OWN_COLUMNS] = own.colnames
    return table


def without_own_columns(objects: QTable) -> tuple[QTable, Table, Any]:
    """Return `objects` less a user's columns, those columns, and the labels of their rows."""
    own = objects.meta.get(OWN_COLUMNS, [])
    table = objects[[name for name in objects.colnames if name not in own]]
    table.meta = {key: value for key, value in objects.meta.items() if key != OWN_COLUMNS}
    return table, objects[own] if own else Table(), objects["label"]


def tell_of_lost(what: str, labels: list[int], count: int) -> None:
    why = (
        "are off the map, on blanks, or "
        + {
            "crests": "shorter than the beam",
            "sources": "repeat an earlier position",
        }[what]
    )
    if count and not labels:
        raise InputError(
            f"All {count} given {what} {why}. Check their frame, that right ascensions are in "
            "degrees, and that pixels are (x, y), not (row, column)."
        )
    if lost := sorted(set(range(1, count + 1)) - set(labels)):
        some = ", ".join(map(str, lost[:5])) + ", ..." * (len(lost) > 5)
        warn(f"{len(lost)} of the {count} given {what} {why}, and are left out: number {some}.")


def crests_on_map(crests: list[Crest], valid: np.ndarray, beam: float) -> list[Crest]:
    """Return the longest stretch of each crest that is on the map, labelled by its number."""
    found, side = [], max(valid.shape)
    lines = [crest.xy[(abs(crest.xy) < 10 * side).all(1)] for crest in crests]
    lines = [xy[:0] if len(xy) < 2 or _beside(xy, valid.shape) else xy for xy in lines]
    check_limit(sum(arc_length(xy)[-1] for xy in lines if len(xy)), "pixels of crest")
    for label, (crest, xy) in enumerate(zip(crests, lines, strict=True), start=1):
        if not len(xy):
            continue
        even = replace(crest, xy=resample(xy, crest.closed), label=label, origin="user")
        for part in sorted(parts_inside(even, valid.shape), key=lambda c: -len(c.xy))[:1]:
            seen = np.flatnonzero(on_map(part.xy, valid))
            if len(seen) > 1 and not part.closed:
                part = replace(part, xy=part.xy[seen[0] : seen[-1] + 1])
            if len(seen) > 1 and arc_length(part.xy)[-1] >= beam:
                found.append(part)
    if sum(len(crest.xy) for crest in found) > valid.size / 2:
        raise InputError(
            "The given crests are so long that they would cover the map. Check that each one's "
            "points are in order, and that none is given many times."
        )
    return found


def _beside(xy: np.ndarray, shape: tuple[int, ...]) -> bool:
    return bool(((xy.max(0) < -1) | (xy.min(0) > shape[::-1])).any())


def sources_on_map(xy: np.ndarray, valid: np.ndarray, beam: float) -> np.ndarray:
    """Return which positions have data, or lie in a hole as small as a saturated source's."""
    known = (abs(xy) < 10 * max(valid.shape)).all(1)
    xy = np.where(known[:, None], xy, -1e3)
    around = [
        on_map(xy + 2 * beam * np.array(way), valid) for way in ((1, 0), (0, 1), (-1, 0), (0, -1))
    ]
    kept = on_map(xy, valid) | np.all(around, axis=0)
    check_limit(len(rows := np.flatnonzero(kept)), "sources", "The part of the list on this map")
    # One in each small cell first, so that a position given many times makes few pairs.
    rows = rows[np.sort(np.unique(xy[rows] // (SAME_SOURCE * beam / 2), True, axis=0)[1])]
    repeats = KDTree(xy[rows]).query_pairs(SAME_SOURCE * beam, output_type="ndarray")[:, 1]
    if len(rows) > max(valid.size / beam**2, 100):
        raise InputError(
            f"{kept.sum():,} sources are given, which is more than the map has beams, so they "
            "cannot be told apart. Give the brighter ones, and check the beam."
        )
    return np.isin(np.arange(len(xy)), np.delete(rows, repeats))
