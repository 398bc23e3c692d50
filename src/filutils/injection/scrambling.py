"""A copy of a map with its fluctuations but none of its objects, to count those found by chance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import QTable
from scipy import fft

from filutils.engine.scales.grids import smooth
from filutils.engine.scales.prepare import prepare
from filutils.injection.report import CHANCE_COLUMNS
from filutils.physics.measure.columns import as_table, described, plain
from filutils.reading.maps import Components, Map

if TYPE_CHECKING:
    from filutils.extraction.result import Extraction

_SURE = 2.0  # margin
_KEPT = 16  # beams, above which the cloud stays as it is


def scrambled(bands: Sequence[Components], rng: np.random.Generator) -> dict[str, Map]:
    """Return the bands' clouds, with all that is smaller than the widest filament scrambled.

    That detail keeps its power spectrum and its local rms. Its cosine transform gets random signs,
    which unlike random phases do not join opposite edges. All bands get the same, and stay alike.
    """
    signs, maps = rng.choice([-1, 1], bands[0].map.grid.shape), {}
    size = _KEPT * max(parts.map.beam.major for parts in bands)
    for parts in bands:
        cloud = prepare(parts.map.data - parts.sources - parts.filaments, parts.map.beam)
        level = smooth(cloud.image, size)
        detail = cloud.image - level
        rms = np.sqrt(abs(smooth(detail**2, size))) + 1e-12
        copy = level + rms * fft.idctn(fft.dctn(detail / rms) * signs)
        data = cloud.restore(copy, parts.map.data.dtype) + cloud.zero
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
