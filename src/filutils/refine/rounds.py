"""The order of the refinement's steps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from filutils.background import flattening_map
from filutils.background.fluctuations import sharpest
from filutils.filaments.crest import Crest
from filutils.refine.curves import respace
from filutils.refine.detail import add_detail
from filutils.refine.joins import join_filaments
from filutils.refine.network import Filament, draw_filaments, fit_filaments, leading, start_filament
from filutils.refine.ribbon import WIDTH
from filutils.refine.ridges import WIDTH_PER_SIZE, ridge_scales
from filutils.refine.significance import crest_significance
from filutils.refine.trace import trace_crests
from filutils.scales.curvature import curvature
from filutils.scales.grids import Pyramid, sample
from filutils.settings import Settings
from filutils.sources.separation import Separation
from filutils.sources.shapes import peaks

_ROUND = 0.45  # 0 is a round peak and 1 a ridge
KK = [8, 3.0, 1.0]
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


def _stand_alone(state: Separation) -> np.ndarray:
    """Return which sources are round even with the filaments left in the map."""
    sources, beam = state.sources, sharpest(state.bands)
    round_ = np.zeros(len(sources), bool)
    for index, band in enumerate(state.bands):
        planes = curvature(Pyramid(band.detection()), band.resolution, beam)
        mean, plus, cross = (sample(plane, sources.xy, band.image.shape) for plane in planes)
        round_ |= (sources.lead == index) & (np.hypot(plus, cross) < _ROUND * mean)
    return round_


def _end_caps(state: Separation, filaments: list[Filament]) -> np.ndarray:
    """Return which sources are slight bumps at a filament's end, whose shape is not known."""
    sources, caps = state.sources, np.zeros(len(state.sources), bool)
    ends = [leading(f).points[end] for f in filaments for end in (0, -1) if not f[0].closed]
    if ends and len(sources):
        distance, nearest = KDTree(np.array(ends)[:, :2]).query(sources.xy)
        for index, band in enumerate(state.bands):
            under = sample(state.filaments[index], sources.xy)
            caps |= (sources.lead == index) & (
                peaks(sources.shapes[:, index], band.beam) < 0.35 * under
            )
        caps &= distance < 0.8 * np.array(ends)[nearest, WIDTH]
    return caps


def refine(
    state: Separation, settings: Settings, widest: float, report: Callable[[float], None]
) -> Separation:
    """Improve on the initial extraction in `state`, which is changed and returned.

    `widest` is the largest FWHM of a filament in pixels, and `report` is told the share done.
    """
    bands, shape = state.bands, state.bands[0].image.shape
    filaments: list[Filament] = []
    state.survey(widest / WIDTH_PER_SIZE, subtract=False)
    state.find_sources(positive_only=True)
    state.sources = state.sources[_stand_alone(state)]
    state.fit_sources()
    state.sources = state.sources[state.sources.significance > KK[0]]
    for turn in range(settings.max_rounds):
        report((turn + 1) / (settings.max_rounds + 2))
        before, sources = state.filaments, state.source_images()
        if turn == 0:
            whole = ridge_scales(bands, state.fluctuations, sources, widest)
            found = trace_crests(whole, settings.crest_threshold)
            filaments = [start_filament(crest, bands) for crest in found]
        elif turn == 1:
            clear = state.sources[_stand_alone(state) & (state.sources.significance > KK[0])]
            cores = [clear.image(i, band) for i, band in enumerate(bands)]
            # Faint crests are traced again, now that the map around them is cleaner.
            filaments = [f for f in filaments if leading(f).quality > KK[1]]
            state.filaments = [draw_filaments(filaments, i, shape) for i in range(len(bands))]
            scales = ridge_scales(bands, state.fluctuations, cores, widest, state.filaments)
            claimed = [leading(filament).crest for filament in filaments]
            found = trace_crests(scales, settings.crest_threshold, claimed, whole)
            filaments += [start_filament(crest, bands) for crest in found]
            del scales
        else:
            filaments = join_filaments(filaments)
        if turn != 1:
            state.filaments = [draw_filaments(filaments, i, shape) for i in range(len(bands))]
        filaments, state.filaments = fit_filaments(
            filaments, bands, state.filaments, sources, state.fluctuations, widest, turn > 1
        )
        state.changes.append(_change(before, state.filaments))
        if not turn:
            parts = zip(bands, state.filaments, sources, strict=True)
            rests = [band.without(own, cores) for band, own, cores in parts]
            state.flats = [
                flattening_map(band, rest, window=settings.flatten_window)
                for band, rest in zip(bands, rests, strict=True)
            ]
            state.survey(widest / WIDTH_PER_SIZE)
            del rests
        if turn < 2:
            state.forget_sources()  # or a piece of filament, once taken for a source, stays one
        if turn < 3:
            state.find_sources(positive_only=False)
        state.fit_sources(strict=turn > 1)
        if turn > 1 and state.changes[-1] < _SETTLED:
            break
    report((settings.max_rounds + 1) / (settings.max_rounds + 2))
    state.fit_sources()
    state.sources = state.sources[~_end_caps(state, filaments)]
    state.measure()
    parts = zip(bands, state.filaments, state.source_images(), state.flats, strict=True)
    state.filaments = [add_detail(*part, widest) for part in parts]
    crests = (_on_map(leading(filament).crest, shape) for filament in filaments)
    state.crests = [crest for crest in crests if crest is not None]
    state.significance = crest_significance(state.crests, whole, shape, settings.scale_factor)
    return state
