"""From a finished separation to what the user gets: images in the map's unit, and tables."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from filutils.engine.background.level import estimate_background
from filutils.engine.given import Given
from filutils.engine.scope import band_roles, reference_first
from filutils.engine.separation import Separation
from filutils.engine.sources.shapes import footprints, source_segments
from filutils.extraction.given import with_own_columns
from filutils.extraction.result import Band, Extraction
from filutils.physics.dust.masses import DESCRIPTIONS as MASSES
from filutils.physics.dust.masses import with_masses
from filutils.physics.measure import catalog_filaments
from filutils.physics.measure.sources import source_table
from filutils.reading.maps import Components, Map
from filutils.runtime.threads import each, together
from filutils.settings import Settings


def _components(state: Separation, index: int, observed: Map) -> Components:
    band, filaments = state.bands[index], state.filaments[index]
    sources, covered = together(
        partial(state.sources.image, index, band),
        lambda: footprints(state.sources.shapes[:, index], filaments.shape) > 0,
    )
    rest = band.image - filaments - sources
    level, rms = estimate_background(band, rest, covered, state.flats[index])
    restore = partial(band.restore, dtype=observed.data.dtype)
    filaments, sources, level, rms = each(restore, (filaments, sources, level, rms))
    level += band.zero
    return Components(observed, filaments, sources, level, abs(rms), int(np.sign(band.scale)))


def assemble(
    state: Separation, maps: Sequence[Map], settings: Settings, given: Given
) -> Extraction:
    """Measure the background and the filaments, and gather everything in an `Extraction`."""
    # Tables hold the GIL and images do not, so they are made side by side.
    bands, sources = together(
        lambda: {band.name: _components(state, index, band) for index, band in enumerate(maps)},
        partial(source_table, state.sources, maps, state.bands, state.photometry),
    )
    by_name = {band.name: band for band in maps}
    valid = np.any([state.bands[i].valid for i in band_roles(by_name, settings)[0]], axis=0)
    bands = {name: bands[name] for name in reference_first(by_name, settings)}
    significance = state.significance * valid
    if given.xy is not None:
        sources["label"][:], sources["origin"][:] = given.labels, "user"
    catalog, segments = together(
        partial(catalog_filaments, state.crests, bands, significance, sources, settings),
        partial(source_segments, state.sources.leading, np.asarray(sources["label"]), valid),
    )
    tables, numbers = catalog.tables, range(1, len(given.crest_catalog) + 1)
    for kind, own, labels in (
        ("source", given.catalog, given.labels),
        ("filament", given.crest_catalog, numbers),
    ):
        name = f"{kind}_table"
        tables[name] = with_own_columns(tables[name], own, labels, MASSES[kind])
    return Extraction(
        bands={name: Band(parts) for name, parts in bands.items()},
        significance=significance,
        skeleton=catalog.skeleton,
        filament_segments=catalog.segments,
        source_segments=segments,
        settings=settings,
        **with_masses(tables, maps, settings),
    )
