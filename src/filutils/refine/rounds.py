"""The order of the refinement's steps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from filutils.background import flattening_map
from filutils.filaments.crest import Crest
from filutils.refine.curves import respace
from filutils.refine.detail import add_detail
from filutils.refine.joins import join_filaments
from filutils.refine.network import Filament, draw_filaments, fit_filaments, leading, start_filament
from filutils.refine.ridges import WIDTH_PER_SIZE, ridge_scales
from filutils.refine.significance import crest_significance
from filutils.refine.trace import trace_crests
from filutils.settings import Settings
from filutils.sources.separation import Separation

_SETTLED = 0.03  # relative change of the filaments at which the rounds end


def _on_map(crest: Crest, shape: tuple[int, ...]) -> Crest | None:
    """Return a crest at steps of one pixel, without the ends that its model has beyond the map."""
    xy = respace(crest.xy, 1.0, crest.closed)
    inside = np.flatnonzero(((xy > -0.49) & (xy < np.array(shape[::-1]) - 0.51)).all(1))
    if inside.size < 2:
        return None
    xy = np.clip(xy[inside[0] : inside[-1] + 1], -0.49, np.array(shape[::-1]) - 0.51)
    return Crest(xy, crest.width, crest.closed)


def _change(old: list[np.ndarray], new: list[np.ndarray]) -> float:
    a, b = (
        np.array([image[::4, ::4] for image in old]),
        np.array([image[::4, ::4] for image in new]),
    )
    return float(np.linalg.norm(a - b) / max(np.linalg.norm(a), np.linalg.norm(b), 1e-20))


def refine(
    state: Separation, settings: Settings, widest: float, report: Callable[[float], None]
) -> Separation:
    """Improve on the initial extraction in `state`, which is changed and returned.

    `widest` is the largest FWHM of a filament in pixels, and `report` is told the share done.
    """
    bands, shape = state.bands, state.bands[0].image.shape
    filaments: list[Filament] = []
    state.survey([band.image for band in bands], widest / WIDTH_PER_SIZE)
    state.find_sources(positive_only=True)
    state.fit_sources()
    for turn in range(settings.max_rounds):
        report((turn + 1) / (settings.max_rounds + 2))
        before, sources = state.filaments, state.source_images()
        if turn < 2:
            known = state.filaments if turn else None
            scales = ridge_scales(bands, state.fluctuations, sources, widest, known)
            claimed = [leading(filament).crest for filament in filaments]
            found = trace_crests(scales, settings.crest_threshold, claimed)
            filaments += [start_filament(crest, bands) for crest in found]
            if not turn:
                whole = scales
            del scales
        if turn < 3:
            filaments = join_filaments(filaments)
            state.filaments = [draw_filaments(filaments, i, shape) for i in range(len(bands))]
        filaments, state.filaments = fit_filaments(
            filaments, bands, state.filaments, sources, state.fluctuations, widest
        )
        state.changes.append(_change(before, state.filaments))
        if not turn:
            state.fit_sources(strict=False)
            parts = zip(bands, state.filaments, state.source_images(), strict=True)
            rests = [band.without(own, cores) for band, own, cores in parts]
            state.flats = [
                flattening_map(band, rest, window=settings.flatten_window)
                for band, rest in zip(bands, rests, strict=True)
            ]
            state.survey(rests, widest / WIDTH_PER_SIZE)
            del rests
        if turn in (0, 2):
            state.find_sources(positive_only=False)
        state.fit_sources(strict=turn > 1)
        if turn > 1 and state.changes[-1] < _SETTLED:
            break
    report((settings.max_rounds + 1) / (settings.max_rounds + 2))
    state.fit_sources()
    state.measure()
    parts = zip(bands, state.filaments, state.source_images(), state.flats, strict=True)
    state.filaments = [add_detail(*part, widest) for part in parts]
    crests = (_on_map(leading(filament).crest, shape) for filament in filaments)
    state.crests = [crest for crest in crests if crest is not None]
    state.significance = crest_significance(state.crests, whole, shape, settings.scale_factor)
    return state
