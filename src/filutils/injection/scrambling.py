"""A copy of a map with its fluctuations but none of its objects, to count those found by chance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import QTable
from scipy import fft, special

from filutils.injection.report import CHANCE_COLUMNS
from filutils.maps import Components, Map
from filutils.measure.columns import as_table, described, plain
from filutils.scales import fill_blanks

if TYPE_CHECKING:
    from filutils.result import Extraction

_SURE = 2.0  # margin


def scrambled(bands: Sequence[Components], rng: np.random.Generator) -> dict[str, Map]:
    """Return the bands without their sources, with the same values in a random arrangement.

    This is an amplitude-adjusted surrogate: the ranks of the pixels, as a Gaussian field, keep
    their power spectrum. A cosine transform with random signs does that without joining opposite
    edges. All bands get the same signs, so they stay alike.
    """
    signs, maps = rng.choice([-1, 1], bands[0].map.grid.shape), {}
    for parts in bands:
        data = parts.map.data - parts.sources
        seen = np.isfinite(data)
        values, field = data[seen], np.zeros(data.shape, np.float32)
        ranks = np.argsort(np.argsort(values, kind="stable"), kind="stable")
        field[seen] = special.ndtri((ranks + 0.5) / len(ranks))
        field = fft.idctn(fft.dctn(fill_blanks(field, seen)) * signs)
        data[seen] = np.sort(values)[np.argsort(np.argsort(field[seen]))]
        maps[parts.map.name] = replace(parts.map, data=data)
    return maps


def chance_table(found: Extraction, by_chance: Extraction) -> QTable:
    """Return how many objects of each kind a map gave, and its scrambled copy."""

    def counts(result: Extraction) -> np.ndarray:
        margins = plain(result.filament_table["margin"])
        return np.array([len(margins), np.sum(margins >= _SURE), len(result.source_table)])

    columns = np.array(["filament", "sure filament", "core"]), counts(found), counts(by_chance)
    pairs = zip(CHANCE_COLUMNS.items(), columns, strict=True)
    return as_table({name: described(values, text) for (name, text), values in pairs})
