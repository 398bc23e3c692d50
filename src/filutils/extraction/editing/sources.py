"""Taking sources out of a result's images, and fitting new ones together with their neighbours."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from astropy.table import QTable
from scipy.spatial import KDTree

from filutils.engine.filaments.crest import Crest
from filutils.engine.refine.detail import add_detail
from filutils.engine.refine.profiles import improve_profiles
from filutils.engine.refine.rounds import band_noises, flat_profiles, in_turn
from filutils.engine.scales.grids import nearest_pixels
from filutils.engine.scope import Scope
from filutils.engine.sources.deblend import HELD, Sources, usual_size
from filutils.engine.sources.search import SourceSearch
from filutils.engine.sources.shapes import FLUX, WINGS, XX, YY, draw_sources, peaks
from filutils.extraction.editing.window import Window, in_units_of
from filutils.physics.measure.sources import listed_sources, source_table
from filutils.reading.maps import Components
from filutils.reading.maps.model import FWHM_PER_SIGMA

_BLENDING = 1.2  # times the sum of their FWHM, within which two sources share their light
_NEW_SIZE = 2.0  # beams: the FWHM that a source is expected to have before it is fitted
_NOTICED = 0.03  # share of a source's peak by which the filament under it must change
_UNDER = (2.0, 1.8)  # FWHM within which a source shapes the filament under it; times that, none
_FAINT_WINGS = 0.1  # of the shapes by which the sources' image is shared out: all of it must go


def disturbed(
    table: QTable,
    before: Sequence[Components],
    after: Sequence[Components],
    removed: np.ndarray,
    added: np.ndarray,
) -> np.ndarray:
    """Return which of a table's sources an edit leaves in need of another fit."""
    listed = listed_sources(table, [one.map for one in before])
    xy, fwhm, beam = listed.xy, listed.fwhm, before[0].map.beam.fwhm
    rows, at = np.zeros(len(table), bool), nearest_pixels(xy, before[0].map.grid.shape)
    for index, (old, new) in enumerate(zip(before, after, strict=True)):
        height = abs(peaks(listed.shapes[:, index], old.map.beam))
        change = abs(new.filaments[at] - old.filaments[at])
        rows |= (listed.lead == index) & (change > _NOTICED * height)
    places = np.vstack([xy[removed], added])
    sizes = np.append(fwhm[removed], np.full(len(added), _NEW_SIZE * beam))
    if len(places):
        away, nearest = KDTree(places).query(xy)
        rows |= away < _BLENDING * (fwhm + sizes[nearest])
    return rows & ~removed


def _freed(window: Window, listed: Sources, chosen: np.ndarray) -> list[np.ndarray]:
    """Return each band's image of the `chosen` sources alone."""
    images = []
    for index, (parts, image) in enumerate(zip(window.parts, window.of("sources"), strict=True)):
        shapes = listed.shapes[:, index].copy()
        shapes[:, FLUX] = np.maximum(shapes[:, FLUX], 0) / (
            abs(shapes[:, FLUX]).max(initial=0) or 1
        )
        shapes[:, WINGS] = _FAINT_WINGS
        own, rest = (
            draw_sources(shapes[x], parts.map.beam, image.shape) for x in (chosen, ~chosen)
        )
        images.append(image * np.divide(own, own + rest, out=np.zeros_like(own), where=own > 0))
    return images


def refit_sources(
    parts: Sequence[Components],
    table: QTable,
    removed: np.ndarray,
    again: np.ndarray,
    added: np.ndarray,
    crests: list[Crest],
    scope: Scope,
    snap: bool,
) -> tuple[Sequence[Components], QTable]:
    """Return the bands after an edit of the sources, and the rows of those fitted `again` or added.

    `removed` and `again` choose rows of `table`, and `added` holds positions. Under the removed
    and the added, the filaments change as their profiles do from the old sources to the new.
    """
    maps, changed = [one.map for one in parts], removed | again
    listed = listed_sources(table, maps)
    window = Window.around(parts, np.vstack([listed.xy[changed], added]))
    listed, added = listed.moved(-window.corner), added - window.corner
    freed = window.of("sources") if changed.all() else _freed(window, listed, changed)
    fixed = [whole - own for whole, own in zip(window.of("sources"), freed, strict=True)]
    bands, scope = window.prepared(fixed), scope.within(window.shape)
    local, old = window.crests(crests), list(map(in_units_of, bands, freed))
    profiles, noises = [], band_noises(bands, scope)
    for noise, sources in zip(noises, old, strict=True):
        flat = flat_profiles(local, noise, scope)
        profiles.append(improve_profiles(improve_profiles(flat, sources), sources))
    before = list(map(add_detail, bands, [one.image for one in profiles], old))

    finder = SourceSearch(noises, scope, True, usual_size(listed, bands))
    start = listed[again]
    start.shapes[..., FLUX] /= [abs(band.scale) for band in bands]
    start.adrift[np.asarray(table["origin"])[again] == "user"] = HELD
    start += finder.place(added, [one.image for one in profiles], snap, listed.xy[~removed])
    state, _ = in_turn(profiles, finder, start, scope.settings.max_rounds)

    moved = listed[removed] + state.sources[np.arange(len(start)) >= again.sum()]
    widest = FWHM_PER_SIGMA * np.sqrt((moved.shapes[..., XX] + moved.shapes[..., YY]) / 2)
    filaments, cores = [], []
    for index, (band, image) in enumerate(zip(bands, window.of("filaments"), strict=True)):
        weight = window.fading(moved.xy, _UNDER[0] * widest[:, index], _UNDER[1])
        image = image + band.restore((state.filaments[index] - before[index]) * weight)
        sign = parts[index].sign
        filaments.append(np.where(weight > 0, sign * np.maximum(sign * image, 0), image))
        cores.append(fixed[index] + band.restore(state.sources.image(index, band)))
    parts = window.replaced("filaments", filaments)
    parts = replace(window, parts=parts).replaced("sources", cores)
    return parts, source_table(state.sources.moved(window.corner), maps, bands, state.photometry)
