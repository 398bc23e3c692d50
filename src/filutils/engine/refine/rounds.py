"""The order of the refinement's steps. The crests are traced once, on the map as it is."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from filutils.engine.background.noise import NoiseModel, measure_noise
from filutils.engine.filaments.crest import Crest
from filutils.engine.given import Given
from filutils.engine.refine.detail import add_detail
from filutils.engine.refine.field import combine_scales
from filutils.engine.refine.judging import RidgeMaps, Thresholds, scale_counts, significance_image
from filutils.engine.refine.profiles import Profiles, Stations, improve_profiles
from filutils.engine.refine.ridges import WIDTH_PER_SIZE, Ridges, joint_ridges, measure_ridges
from filutils.engine.refine.snapping import settle_crests
from filutils.engine.refine.tracing import trace_crests
from filutils.engine.scales.grids import smooth
from filutils.engine.scales.ladder import sharpest, sizes_up_to
from filutils.engine.scales.prepare import DEGRADATION, Prepared
from filutils.engine.scope import Scope
from filutils.engine.separation import Separation
from filutils.engine.sources.deblend import Sources
from filutils.engine.sources.search import SourceSearch
from filutils.runtime.threads import together
from filutils.settings import Settings

_PENALTY = 1.38  # sigma of a crest's curvature that chance paths keep up, per `filament_threshold`
_WINGS = 4.0  # the largest scale of a profile, over the widest filament
BETWEEN = 2.0  # sigma of light that a crest needs between its cores
_CHANCE = 1.5  # the margin that a chance alignment of stars seldom passes
NARROWEST = 0.7  # beams: the FWHM that it needs to be of the sky
_SETTLED = 0.1  # share of its error by which no flux may have changed, for the rounds to end
_TRACED = 0.4  # share of the time that tracing takes, for the progress bar


def crest_thresholds(settings: Settings) -> Thresholds:
    """Return what the settings ask of a crest."""
    return Thresholds(
        penalty=_PENALTY * settings.filament_threshold,
        evidence=settings.crest_threshold,
        length=settings.min_length * settings.min_area / Settings.min_area,
        scales=settings.min_significance,
        scale_factor=settings.scale_factor,
    )


def band_noises(bands: Sequence[Prepared], scope: Scope) -> list[NoiseModel]:
    """Return each band's model of noise and cloud, on all scales that any step looks at."""
    beam, largest = sharpest([bands[i] for i in scope.searched]), _WINGS * scope.widest
    box = scope.settings.flatten_window
    return [measure_noise(band, max(largest, scope.largest), beam, box) for band in bands]


def band_ridges(noises: Sequence[NoiseModel], scope: Scope) -> list[Ridges]:
    """Return the traced bands' ridges on the scales of crests."""
    noises, box = [noises[index] for index in scope.traced], scope.settings.flatten_window
    bands = [noise.band.through(scope.tracing_beam) for noise in noises]
    beam = sharpest(bands)
    if scope.tracing_beam > scope.beam:  # or rough strands would raise their trunk's sigma
        noises = [measure_noise(band, scope.widest, beam, box) for band in bands]
    sizes = sizes_up_to(beam, scope.widest / WIDTH_PER_SIZE)[1:]  # the finest is mostly noise
    own = [measure_ridges(noise, sizes, beam) for noise in noises]
    return joint_ridges(bands, own, noises[0].window)


def flat_profiles(crests: list[Crest], noise: NoiseModel, scope: Scope) -> Profiles:
    """Return one band's profiles along `crests`, as yet of no height."""
    beam = min(DEGRADATION * scope.beam, noise.band.resolution)
    return Profiles.flat(Stations.of(crests, noise, sizes_up_to(beam, _WINGS * scope.widest), beam))


def ridge_maps(bands: Sequence[Prepared], ridges: list[Ridges], scope: Scope) -> RidgeMaps:
    """Return what the traced bands show of filaments."""
    bands, thresholds = [bands[index] for index in scope.traced], crest_thresholds(scope.settings)
    bands = [band.through(scope.tracing_beam) for band in bands]
    return RidgeMaps(
        ridges,
        combine_scales(ridges, thresholds.penalty, thresholds.evidence),
        smooth(np.mean([band.image for band in bands], axis=0), sharpest(bands)),
        np.any([band.depth > 0 for band in bands], axis=0),
        scope.tracing_beam,
    )


def _traced(
    noises: Sequence[NoiseModel], scope: Scope, given: list[Crest] | None, beside: Callable[[], Any]
) -> tuple[list[Crest], list[np.ndarray], list[Profiles], Any]:
    """Return the crests, their `scale_counts`, each band's flat profiles, and `beside`'s value.

    Tracing is one long chain of steps, so that job keeps a second core busy meanwhile.
    """
    settings, ridges = scope.settings, band_ridges(noises, scope)
    if given is None:
        maps = ridge_maps([noise.band for noise in noises], ridges, scope)
        ridges = [replace(one, slope=np.zeros(0)) for one in ridges]  # the field has it now
        maps = replace(maps, ridges=ridges)
        trace = partial(trace_crests, maps, crest_thresholds(settings))
    else:
        trace = partial(settle_crests, given, ridges, scope.tracing_beam, settings.snap)

    def outline() -> tuple[list[Crest], list[np.ndarray], list[Profiles]]:
        crests = trace()
        flat = [flat_profiles(crests, noise, scope) for noise in noises]
        return crests, scale_counts(crests, ridges, settings.scale_factor), flat

    outlined, other = together(outline, beside)
    return *outlined, other


def _images(profiles: Sequence[Profiles]) -> list[np.ndarray]:
    return [one.image for one in profiles]


def _sure(profiles: Sequence[Profiles]) -> list[np.ndarray]:
    return [one.sure() for one in profiles]


def in_turn(
    profiles: Sequence[Profiles],
    search: SourceSearch,
    sources: Sources,
    rounds: int,
    report: Callable[[float], None] = lambda done: None,
) -> tuple[Separation, np.ndarray]:
    """Estimate the sources and the filaments in turn, until the fluxes settle or `rounds` end.

    Return their separation, which has no crests yet, and the FWHM of each crest's profile.
    """
    bands, sure = search.bands, _sure(profiles)
    for turn in range(rounds):
        report((turn + 1) / (rounds + 2))
        # The profiles settle sooner than the fits, so the last of many rounds leaves them alone.
        if 0 < turn < max(rounds - 1, 2):
            sure = []  # the last round's images take no more memory
            cores = search.images(sources)
            jobs = [partial(improve_profiles, *pair) for pair in zip(profiles, cores, strict=True)]
            if turn == 1:
                search, *profiles = together(partial(search.without, cores), *jobs)
            else:
                profiles = together(*jobs)
            del jobs, cores
            sure = _sure(profiles)
        # Fitting leaves a core idle at times, so an image is drawn beside it.
        before = sources
        sources = together(partial(search.fit, sources, sure), partial(_images, profiles))[0]
        if turn > 1 and sources.change(before) < _SETTLED:
            break
    cores = search.images(sources)
    (sources, photometry), filaments = together(
        partial(search.measure, sources, sure),
        lambda: list(map(add_detail, bands, _images(profiles), cores)),
    )
    flats = [one.flat for one in search.noises]
    widths = profiles[min(search.scope.traced, key=lambda i: bands[i].beam.fwhm)].widths()
    nothing = np.zeros(0, np.int16)
    return Separation(search.bands, filaments, flats, [], nothing, sources, photometry), widths


def light_and_width(
    pairs: Iterable[tuple[Profiles, np.ndarray]],
) -> tuple[np.ndarray, np.ndarray]:
    """Return each crest's light `between` cores, and its `broadest`, in the band with most light.

    `pairs` holds each band's profiles and image of sources. Point sources that line up by chance
    lack the light, and the track of a cosmic ray the width.
    """
    light, width = np.stack([(one.between(own), one.broadest(own)) for one, own in pairs], axis=1)
    return light.max(0), width[light.argmax(0), np.arange(width.shape[1])]


def refine(
    bands: Sequence[Prepared], given: Given, scope: Scope, report: Callable[[float], None]
) -> Separation:
    """Trace the crests, then estimate filaments and sources. `report` gets the share done."""
    noises = band_noises(bands, scope)
    search = SourceSearch(noises, scope, given.xy is not None)
    crests, counts, profiles, find = _traced(
        noises, scope, given.crests, partial(search.begin, given.xy)
    )
    report(_TRACED)
    cores = _images(profiles)
    for _ in range(2):
        profiles = list(map(improve_profiles, profiles, cores))
    # The sure filaments alone would leave the ends of short ones as sources.
    sources = find([one.most() for one in profiles])
    # What is taken from under a row of stars would pass for the light between them.
    sources = search.fit(sources, [one.sure(_CHANCE) for one in profiles])
    cores = search.images(sources)
    if given.crests is None and crests:
        light, width = light_and_width((profiles[i], cores[i]) for i in scope.traced)
        most = (light / BETWEEN * (width >= NARROWEST)).tolist()
        crests = [replace(c, margin=min(c.margin, x)) for c, x in zip(crests, most, strict=True)]
        kept = np.array([crest.margin >= 1 for crest in crests])
        crests, counts = list(compress(crests, kept)), list(compress(counts, kept))
        profiles = [one.of(crests, kept) for one in profiles]
    profiles = list(map(improve_profiles, profiles, cores))
    del cores, find, noises
    rounds = scope.settings.max_rounds - 1
    state, widths = in_turn(
        profiles, search, sources, rounds, lambda x: report(_TRACED + (1 - _TRACED) * x)
    )
    significance = significance_image(crests, counts, bands[0].image.shape)
    crests = [replace(c, width=np.fmax(w, c.width)) for c, w in zip(crests, widths, strict=True)]
    return replace(state, crests=crests, significance=significance)
