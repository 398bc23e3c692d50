"""The tables after an edit: new rows for what it touched, and the old ones for all the rest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from astropy.table import QTable, vstack

from filutils.extraction.result import Extraction
from filutils.physics.measure import FilamentCatalog
from filutils.physics.measure.columns import COLUMNS, described, plain
from filutils.physics.measure.contacts import find_networks

_HIGHEST = "highest_label"


def next_label(table: QTable) -> int:
    """Return the label for a new object. That of a removed one is never used again."""
    return int(np.max(table["label"], initial=table.meta.get(_HIGHEST, 0))) + 1


def keeping_labels(new: QTable, old: QTable) -> QTable:
    """Return `new`, which remembers the labels that `old` has used."""
    new.meta[_HIGHEST] = max(next_label(old), next_label(new)) - 1
    return new


def spliced(old: QTable, new: QTable, *keys: str) -> QTable:
    """Return the rows of both tables in the order of the columns `keys`, or else of the labels."""
    if not len(old) or not len(new):
        table = (old if len(old) else new).copy()
    else:
        table = vstack([new, old], metadata_conflicts="silent")
        for name in table.colnames:
            table[name].info.description = (new if name in new.colnames else old)[
                name
            ].info.description
    return table[np.lexsort([np.asarray(table[key]) for key in reversed(keys or ["label"])])]


def _set(table: QTable, name: str, values: np.ndarray) -> None:
    table[name] = described(values, COLUMNS["filament"][name][1])


def _networks(filaments: QTable, junctions: QTable, old: QTable) -> np.ndarray:
    """Return each filament's network, under its old number where one of its members had one."""
    labels = np.asarray(filaments["label"])
    members = np.searchsorted(labels, junctions["label"])
    groups = find_networks(junctions["junction"], members, len(labels))
    earlier = (
        dict(zip(old["label"], old["network"], strict=True)) if "network" in old.colnames else {}
    )
    numbers: dict[int, int] = {}
    for label, group in zip(labels, groups, strict=True):
        if label in earlier and group not in numbers and earlier[label] not in numbers.values():
            numbers[group] = earlier[label]
    for group in groups:
        numbers.setdefault(group, max([0, *earlier.values(), *numbers.values()]) + 1)
    return np.array([numbers[group] for group in groups], np.int32)


def _junctions(old: QTable, new: QTable, touched: np.ndarray) -> QTable:
    def touching(table: QTable) -> np.ndarray:
        return np.isin(table["junction"], table["junction"][np.isin(table["label"], touched)])

    new, highest = new[touching(new)], np.max(old["junction"], initial=0)
    new["junction"][:] = np.unique(new["junction"], return_inverse=True)[1] + highest + 1
    return spliced(old[~touching(old)], new, "junction", "label")


def _sources(old: QTable, new: QTable, refitted: np.ndarray, touched: np.ndarray) -> QTable:
    """Return the sources; as they were, unless they or their nearest filament have changed."""
    old = old[np.isin(old["label"], new["label"]) & ~np.isin(old["label"], refitted)]
    host = np.nan_to_num(plain(new["filament_label"]))[np.isin(new["label"], old["label"])]
    old = old[(host == np.nan_to_num(plain(old["filament_label"]))) & ~np.isin(host, touched)]
    return spliced(old, new[~np.isin(new["label"], old["label"])])


def merged(
    old: Extraction, new: FilamentCatalog, touched: np.ndarray, refitted: np.ndarray
) -> FilamentCatalog:
    """Return `new` for the labels of the `touched` filaments and `refitted` sources, else `old`."""

    def rows(name: str) -> QTable:
        before, after = getattr(old, name), getattr(new, name)
        return spliced(
            before[~np.isin(before["label"], touched)], after[np.isin(after["label"], touched)]
        )

    filaments, profiles = (
        keeping_labels(rows("filament_table"), old.filament_table),
        rows("profile_table"),
    )
    if len(old.bands) > 1:
        order = [list(old.bands).index(name) for name in profiles["band"]]
        profiles = profiles[np.argsort(order, kind="stable")]
    junctions = _junctions(old.junction_table, new.junction_table, touched)
    sources = _sources(old.source_table, new.source_table, refitted, touched)
    hosts = plain(sources["filament_label"])[np.asarray(sources["on_filament"])].astype(int)
    labels, size = np.asarray(filaments["label"]), next_label(filaments)
    _set(filaments, "network", _networks(filaments, junctions, old.filament_table))
    _set(filaments, "n_cores", np.bincount(hosts, minlength=size)[labels])
    _set(filaments, "n_junctions", np.bincount(junctions["label"], minlength=size)[labels])
    before = old.filament_segments.data
    redrawn = np.isin(before, touched) | np.isin(new.segments, touched)
    return replace(
        new,
        segments=np.where(redrawn, new.segments, before).astype(np.int32),
        filament_table=filaments,
        crest_table=rows("crest_table"),
        junction_table=junctions,
        profile_table=profiles,
        source_table=keeping_labels(sources, old.source_table),
    )
