"""The order of an edit's steps: filaments, sources, background, and then the tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import astropy.units as u
import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from filutils.engine.background.level import SMOOTHING, background_level
from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.polyline import draw_lines
from filutils.engine.scope import Scope
from filutils.engine.sources.deblend import Sources
from filutils.engine.sources.shapes import footprints, source_segments
from filutils.errors import InputError
from filutils.extraction.editing.crests import plan_crests
from filutils.extraction.editing.filaments import with_filaments, without_filaments
from filutils.extraction.editing.record import Edit
from filutils.extraction.editing.sources import disturbed, refit_sources
from filutils.extraction.editing.tables import keeping_labels, merged, next_label, spliced
from filutils.extraction.editing.window import Window, in_units_of
from filutils.extraction.given import (
    SAME_SOURCE,
    sources_on_map,
    tell_of_lost,
    with_own_columns,
    without_own_columns,
)
from filutils.extraction.result import Band, Extraction
from filutils.physics.dust.masses import with_masses, without_masses
from filutils.physics.measure import catalog_filaments
from filutils.physics.measure.catalog import listed_crests
from filutils.physics.measure.columns import COLUMNS
from filutils.physics.measure.shape import WIDTHS, laid_out_for
from filutils.physics.measure.sources import listed_sources
from filutils.reading.maps import Components
from filutils.reading.maps.memory import check_memory

_NOTICED = 0.3  # of the background's rms: a smaller change of an image leaves a filament's row be


def _new_positions(
    edit: Edit, kept: Sources, labels: np.ndarray, valid: np.ndarray, beam: float
) -> np.ndarray:
    xy = np.reshape(edit.add_sources, (-1, 2))
    usable = sources_on_map(xy, valid, beam)
    away, nearest = KDTree(kept.xy).query(xy)
    repeated = usable & (away < SAME_SOURCE * beam)
    if len(xy) and repeated.all():
        raise InputError(f"Source {labels[nearest[0]]} is there already. Remove it to fit it anew.")
    usable &= ~repeated
    tell_of_lost("sources", (np.flatnonzero(usable) + 1).tolist(), len(xy))
    return xy[usable]


def _changes(before: Sequence[Components], after: Sequence[Components], least: float) -> np.ndarray:
    """Return the positions at which filaments or sources differ by over `least` times the rms."""
    changed = np.zeros(before[0].map.grid.shape, bool)
    for old, new in zip(before, after, strict=True):
        for name in ("filaments", "sources"):
            if getattr(old, name) is not getattr(new, name):
                changed |= abs(getattr(old, name) - getattr(new, name)) > least * old.rms
    return 2 * np.argwhere(changed[::2, ::2])[:, ::-1]  # nothing is smaller than a beam


def _with_background(
    before: Sequence[Components], after: Sequence[Components], old: Sources, new: Sources
) -> Sequence[Components]:
    """Return the bands `after` an edit, with the background changed as their other parts ask."""
    if not len(xy := _changes(before, after, 0.01)):
        return after
    reach = 1.5 * SMOOTHING * max(one.map.beam.major for one in after)
    window, images = Window.around(after, xy, 2 * reach), []
    earlier, corner = replace(window, parts=before), np.array([0, *window.corner, 0, 0, 0, 0])
    for index, band in enumerate(window.prepared([np.zeros(1, np.float32)] * len(after))):
        levels = []
        for state, sources in ((earlier, old), (window, new)):
            objects = in_units_of(band, state.of("filaments")[index] + state.of("sources")[index])
            covered = footprints(sources.shapes[:, index] - corner, window.shape) > 0
            levels.append(background_level(band, band.image - objects, covered))
        weight = window.fading(xy - window.corner, SMOOTHING * band.beam.major, 2)
        images.append(
            window.of("background")[index] + band.restore((levels[1] - levels[0]) * weight)
        )
    return window.replaced("background", images)


def _touched(crests: list[Crest], changed: list[Crest], places: np.ndarray) -> np.ndarray:
    """Return the labels of the `changed` crests, and of those whose profiles reach a change."""
    tree = KDTree(np.vstack([places, *(crest.xy for crest in changed)]))
    near = [c for c in crests if tree.query(c.xy[::2])[0].min() < WIDTHS[0] * c.width]
    return np.array([crest.label for crest in (*changed, *near)], int)


def apply_edit(result: Extraction, edit: Edit) -> Extraction:
    """Return `result` as the `edit` leaves it."""
    check_memory(result.grid.shape)
    sources, *of_sources = without_own_columns(without_masses(result.source_table, "source"))
    filaments, *of_crests = without_own_columns(without_masses(result.filament_table, "filament"))
    result = replace(result, source_table=sources, filament_table=filaments)
    before = [band.components for band in result.bands.values()]
    maps, table = [one.map for one in before], result.source_table
    scope = Scope.of(dict(zip(result.bands, maps, strict=True)), result.settings)
    valid = np.any([np.isfinite(band.data) for band in maps], axis=0)
    beam, old = min(band.beam.fwhm for band in maps), listed_sources(table, maps)
    removed = np.isin(table["label"], edit.remove_sources)
    added = _new_positions(edit, old[~removed], table["label"][~removed], valid, beam)
    earlier = listed_crests(result.filament_table, result.crest_table, maps[0])
    kept, gone, drawn = plan_crests(earlier, edit, valid, beam, next_label(result.filament_table))

    parts: Sequence[Components] = before
    significance, crests = np.array(result.significance, np.int16), kept
    if gone:
        parts = without_filaments(parts, gone, kept)
        lines = (draw_lines((c.xy for c in each), valid.shape) for each in (gone, kept))
        near_gone, near_kept = (ndimage.maximum_filter(mask, 5) for mask in lines)
        significance[near_gone & ~near_kept] = 0
    if drawn:
        parts, new, window, counts = with_filaments(parts, drawn, kept, scope, edit.snap)
        significance[window.box] = np.maximum(significance[window.box], counts * valid[window.box])
        crests = sorted(kept + new, key=lambda crest: crest.label)

    again = disturbed(table, before, parts, removed, added)
    sources = table[~(removed | again)]
    sources.remove_columns([name for name in COLUMNS["source"] if name in table.colnames])
    refitted = np.append(table["label"][again], next_label(table) + np.arange(len(added)))
    segments = result.source_segments.data
    if removed.any() or len(refitted):
        parts, rows = refit_sources(parts, table, removed, again, added, crests, scope, edit.snap)
        rows["label"][:], rows["origin"][:] = (
            refitted,
            [*table["origin"][again], *["user"] * len(added)],
        )
        sources = spliced(sources, rows)
    now = listed_sources(sources, maps)
    if removed.any() or len(refitted):
        fresh = source_segments(now.leading, np.asarray(sources["label"]), valid)
        redrawn = np.isin(segments, table["label"][removed | again]) | np.isin(fresh, refitted)
        segments = np.where(redrawn, fresh, segments)
    parts = _with_background(before, parts, old, now)

    bands = dict(zip(result.bands, parts, strict=True))
    crests = sorted(crests, key=lambda crest: crest.label)
    # With its cuts laid out as before, a filament on an unchanged map keeps its values.
    layout = laid_out_for(result.profile_table, result.grid, maps[0].name)
    measured = [
        replace(c, width=layout.get(c.label, c.width)) if c in earlier else c for c in crests
    ]
    catalog = catalog_filaments(measured, bands, significance, sources, result.settings)
    catalog = replace(catalog, filament_table=without_masses(catalog.filament_table, "filament"))
    changed = [crest for crest in earlier if crest not in crests] + [
        c for c in crests if c not in earlier
    ]
    places = np.vstack([_changes(before, parts, _NOTICED), old.xy[removed | again], added])
    catalog = merged(result, catalog, _touched(measured, changed, places), refitted)
    tables = catalog.tables | {
        "source_table": with_own_columns(catalog.source_table, of_sources[0], of_sources[1], ()),
        "filament_table": with_own_columns(catalog.filament_table, of_crests[0], of_crests[1], ()),
    }
    return replace(
        result,
        bands={name: Band(one) for name, one in bands.items()},
        significance=significance,
        source_segments=np.array(segments, np.int32),
        edits=(*result.edits, edit.arguments()),
        skeleton=catalog.skeleton,
        filament_segments=catalog.segments,
        **with_masses(tables, maps, result.settings),
    )


def at_distance(result: Extraction, distance: u.Quantity) -> Extraction:
    """Return `result` with the same objects, measured for another distance, but without masses."""
    grid = replace(result.grid, distance=distance)
    parts = {
        name: replace(x.components, map=replace(x.map, grid=grid))
        for name, x in result.bands.items()
    }
    sources, *of_sources = without_own_columns(without_masses(result.source_table, "source"))
    filaments, *of_crests = without_own_columns(result.filament_table)
    sources.remove_columns([name for name in COLUMNS["source"] if name in sources.colnames])
    layout = laid_out_for(result.profile_table, grid, next(iter(parts)))
    crests = listed_crests(filaments, result.crest_table, result._band().map)
    crests = [replace(crest, width=layout.get(crest.label, crest.width)) for crest in crests]
    found = catalog_filaments(crests, parts, result.significance, sources, result.settings)
    tables = found.tables | {
        "source_table": with_own_columns(found.source_table, of_sources[0], of_sources[1], ()),
        "filament_table": with_own_columns(
            keeping_labels(found.filament_table, filaments), of_crests[0], of_crests[1], ()
        ),
    }
    dust = result.dust and replace(result.dust, grid=grid)
    return replace(result, bands={name: Band(x) for name, x in parts.items()}, dust=dust, **tables)
