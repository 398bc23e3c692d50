"""The order of the refinement's steps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from filutils.background import flattening_map
from filutils.filaments.crest import Crest
from filutils.filaments.polyline import respace
from filutils.refine.cores import clear_cores, end_caps
from filutils.refine.detail import add_detail
from filutils.refine.gaps import close_gaps
from filutils.refine.joins import join_filaments
from filutils.refine.network import (
    Filament,
    draw_filaments,
    fit_filaments,
    leading,
    start_filament,
    without_doubles,
)
from filutils.refine.ridges import WIDTH_PER_SIZE, ridge_scales
from filutils.refine.significance import crest_significance
from filutils.refine.trace import trace_crests
from filutils.scales.grids import thinned
from filutils.settings import Settings
from filutils.sources.separation import Separation

_SETTLED = 0.05  # relative change of the filaments at which the rounds end
_SURE = 1.7  # thresholds: weaker crests wait for the second round
_FAINT = 3.0  # sigma in two widths of length, below which a crest is traced a second time


def _on_map(crest: Crest, shape: tuple[int, ...]) -> Crest | None:
    """Return a crest at steps of one pixel, without the ends that its model has beyond the map."""
    xy, corner = respace(crest.xy, 1.0, crest.closed), np.array(shape[::-1]) - 0.51
    inside = np.flatnonzero(((xy > -0.49) & (xy < corner)).all(1))
    if inside.size < 2:
        return None
    return Crest(np.clip(xy[inside[0] : inside[-1] + 1], -0.49, corner), crest.width, crest.closed)


def _change(old: list[np.ndarray], new: list[np.ndarray]) -> float:
    a, b = np.array(old), np.array([thinned(image) for image in new])
    return float(np.sqrt(np.sum((a - b) ** 2) / max(np.sum(a * a), np.sum(b * b), 1e-20)))


class _Refinement:
    def __init__(self, state: Separation, settings: Settings, widest: float) -> None:
        self.state, self.settings, self.widest = state, settings, widest
        self.filaments: list[Filament] = []
        state.survey(widest / WIDTH_PER_SIZE, subtract=False)
        self.whole = ridge_scales(state.bands, state.fluctuations, widest)

    def replace(self, filaments: list[Filament]) -> None:
        if list(map(id, filaments)) != list(map(id, self.filaments)) or not filaments:
            self.filaments = filaments
            self.state.filaments = draw_filaments(filaments, self.state.bands)

    def fit(self, found: list[tuple[Crest, float]], strict: bool) -> None:
        state = self.state
        self.filaments, state.filaments = fit_filaments(
            self.filaments + [start_filament(*crest, state.bands) for crest in found],
            state,
            self.widest,
            self.settings.crest_threshold,
            strict,
        )

    def first_round(self) -> None:
        """Trace the map as it is, and fit the crests clear of the initial extraction's cores."""
        state = self.state
        state.find_sources(positive_only=True)
        state.sources = state.sources[clear_cores(state, self.whole, fitted=False)]
        state.fit_sources()
        state.sources = state.sources[clear_cores(state, self.whole)]
        self.replace([])
        self.fit(trace_crests(self.whole, _SURE * self.settings.crest_threshold), strict=False)
        parts = zip(state.bands, state.filaments, state.source_images(), strict=True)
        state.flats = [
            flattening_map(band, band.without(*taken), window=self.settings.flatten_window)
            for band, *taken in parts
        ]
        state.survey(self.widest / WIDTH_PER_SIZE)
        self.renew_sources()

    def second_round(self) -> None:
        """Trace what the strong filaments and the cores leave."""
        state = self.state
        self.replace([f for f in self.filaments if leading(f).quality > _FAINT])
        clear = state.sources[clear_cores(state, self.whole)]
        cores = [clear.image(i, band) for i, band in enumerate(state.bands)]
        scales = ridge_scales(state.bands, state.fluctuations, self.widest, cores, state.filaments)
        claimed = [leading(filament).crest for filament in self.filaments]
        found = trace_crests(scales, self.settings.crest_threshold, claimed, self.whole)
        del scales, cores
        self.fit(found, strict=False)
        self.renew_sources()

    def renew_sources(self) -> None:
        # Afresh: or a piece of filament, once taken for a source, would stay one.
        self.state.forget_sources()
        self.state.find_sources(positive_only=False)
        self.state.fit_sources(strict=False)

    def later_round(self, search: bool) -> None:
        """Join the pieces, and fit everything once more."""
        self.replace(join_filaments(without_doubles(self.filaments)))
        self.fit([], strict=True)
        if search:
            self.state.survey(self.widest / WIDTH_PER_SIZE)  # errors come from a clean residual
            self.state.find_sources(positive_only=False)
        self.state.fit_sources()

    def finish(self) -> None:
        state, shape = self.state, self.state.bands[0].image.shape
        state.sources = state.sources[~end_caps(state, self.filaments)]
        state.measure()
        state.fluctuations = []  # makes room for the next step
        parts = zip(state.bands, state.filaments, state.source_images(), state.flats, strict=True)
        state.filaments = [add_detail(*part, self.widest) for part in parts]
        crests = (_on_map(leading(filament).crest, shape) for filament in self.filaments)
        state.crests = close_gaps([crest for crest in crests if crest], state.filaments[0])
        factor = self.settings.scale_factor
        state.significance = crest_significance(state.crests, self.whole, shape, factor)


def refine(
    state: Separation, settings: Settings, widest: float, report: Callable[[float], None]
) -> Separation:
    """Improve on the initial extraction in `state`, which is changed and returned.

    `widest` is the largest FWHM of a filament in pixels, and `report` is told the share done.
    """
    work = _Refinement(state, settings, widest)
    for turn in range(settings.max_rounds):
        report((turn + 0.5) / (settings.max_rounds + 1))
        before = [thinned(image) for image in state.filaments]
        if turn == 0:
            work.first_round()
        elif turn == 1:
            work.second_round()
        else:
            work.later_round(search=turn == 2)
        state.changes.append(_change(before, state.filaments))
        if turn > 1 and state.changes[-1] < _SETTLED:
            break
    report(settings.max_rounds / (settings.max_rounds + 1))
    work.finish()
    return state
