"""The paper's two extractions, and the flattening between them (Sect. 2.7)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.polyline import first_width, middle
from filutils.engine.filaments.splitting import split_skeleton
from filutils.engine.given import Given
from filutils.engine.published.cleaning import FilamentPass, find_filaments
from filutils.engine.published.decompose import scale_sizes
from filutils.engine.published.flatten import flattening_map
from filutils.engine.published.moments import measure_moments
from filutils.engine.published.skeletons import thin_skeleton
from filutils.engine.refine.rounds import band_noises, band_ridges
from filutils.engine.refine.snapping import settle_crests
from filutils.engine.scales.grids import nearest_pixels, smooth
from filutils.engine.scales.prepare import Prepared
from filutils.engine.scope import Scope
from filutils.engine.separation import Separation
from filutils.engine.sources.deblend import Sources
from filutils.engine.sources.detect import Candidates, detect_sources
from filutils.engine.sources.search import SourceSearch
from filutils.engine.sources.shapes import footprints
from filutils.settings import Settings

_FINE = 4  # beams: the scales on which a filament disturbs the flattening
_FLATTENED = 16  # beams: on larger scales the final pass would add the first one's errors
_SHORTEST = 8  # beams: the least length of a crest
_WINGS = 4  # the largest scale, over the widest filament


def single_scales(bands: Sequence[Prepared], scope: Scope) -> list[np.ndarray]:
    """Return the sizes of each band's single scales, in pixels."""
    settings, largest = scope.settings, float(min(bands[0].image.shape))
    if settings.max_filament_width is not None:
        largest = min(largest, _WINGS * scope.widest)
    return [scale_sizes(band.beam.major, largest, settings.scale_factor) for band in bands]


def initial_sources(
    bands: Sequence[Prepared], passes: Sequence[FilamentPass], scope: Scope
) -> Candidates:
    """Return the sources above the initial pass's filaments."""
    found = detect_sources(
        [bands[index] for index in scope.searched],
        [passes[index].filaments for index in scope.searched],
        threshold=scope.settings.source_threshold,
        largest=scope.largest,
    )
    return replace(found, lead=np.array(scope.searched)[found.lead])


def filament_pass(
    band: Prepared,
    sizes: np.ndarray,
    settings: Settings,
    widest: float,
    flat: np.ndarray | None = None,
) -> FilamentPass:
    """Return the filaments of one pass over the scales `sizes`, with crests up to `widest`."""
    if not settings.find_filaments:
        nothing = np.zeros_like(band.image)
        return FilamentPass(nothing, nothing.astype(np.int16), sizes[:0], sizes[:0])
    return find_filaments(
        band,
        sizes,
        threshold=settings.filament_threshold,
        min_area=settings.min_area,
        flattening=flat,
        up_to=None if flat is None else _FLATTENED * band.beam.major,
        widest_crest=widest,
    )


def subtracted(band: Prepared, found: FilamentPass) -> Prepared:
    """Return a band without the filaments of a pass."""
    return replace(band, image=band.without(found.filaments))


def final_pass(
    band: Prepared, first: FilamentPass, flat: np.ndarray, settings: Settings, widest: float
) -> FilamentPass:
    """Return the `first` pass's filaments, and those that stand out once the rest is flattened."""
    more = filament_pass(subtracted(band, first), first.sizes, settings, widest, flat)
    # Along the first filaments, what stands out is the edge of their footprints.
    known = first.significance >= settings.min_significance
    known = ndimage.maximum_filter(known, 2 * round(_FINE * band.beam.major) + 1)
    counts = np.maximum(first.significance, more.significance * ~known)
    return replace(more, filaments=first.filaments + more.filaments, significance=counts)


def _filament_footprints(found: FilamentPass, beam: float) -> np.ndarray:
    fine = found.filaments - smooth(found.filaments, _FINE * beam)
    return smooth(fine > found.sigmas[found.sizes < _FINE * beam].sum(), 2 * beam) > 0.1


def flattening_maps(
    bands: Sequence[Prepared], passes: Sequence[FilamentPass], found: Candidates, window: float
) -> list[np.ndarray]:
    """Return each band's flattening map, clear of the initial pass's filaments and sources."""
    shapes = Sources.start(found, bands).shapes
    return [
        flattening_map(
            band,
            band.without(own.filaments),
            footprints(shapes[:, index], band.image.shape) > 0,
            _filament_footprints(own, band.beam.major),
            window,
        )
        for index, (band, own) in enumerate(zip(bands, passes, strict=True))
    ]


def _crests(counts: np.ndarray, least: int, beam: float, image: np.ndarray) -> list[Crest]:
    """Return the crests of the accumulated skeletons, with their widths in `image`."""
    return [
        replace(
            crest,
            margin=max(middle(counts[nearest_pixels(crest.xy, counts.shape)]) / least, 1),
            width=first_width(crest.xy, crest.closed, beam, image),
        )
        for crest in split_skeleton(
            thin_skeleton(counts, least, beam), beam, smooth(counts, beam / 2)
        )
        # What a source leaves in the filaments has a short crest of its own, across the true one.
        if len(crest.xy) >= _SHORTEST * beam
    ]


def final_extraction(
    bands: Sequence[Prepared],
    initial: Sequence[FilamentPass],
    flats: Sequence[np.ndarray],
    given: Given,
    scope: Scope,
) -> Separation:
    """Return the final passes' filaments as they are, their crests, and the sources above them."""
    parts = zip(bands, initial, flats, strict=True)
    passes = [final_pass(*part, scope.settings, scope.widest) for part in parts]
    noises = band_noises(bands, scope)
    search = SourceSearch(noises, scope, given.xy is not None)
    filaments = [found.filaments for found in passes]
    sources = search.fit(search.begin(given.xy)(filaments), filaments)
    search = search.without(search.images(sources))
    for _ in range(3):
        sources = search.fit(sources, filaments)
    counts = np.add.reduce([passes[i].significance for i in scope.traced], dtype=np.int16)
    if given.crests is None:
        image = np.sum([filaments[i] for i in scope.traced], 0)
        crests = _crests(counts, scope.settings.min_significance, scope.beam, image)
    else:
        ridges = band_ridges(noises, scope)
        crests = settle_crests(given.crests, ridges, scope.beam, scope.settings.snap)
    sources, fitted = search.measure(sources, filaments)
    numbered = enumerate(zip(bands, filaments, fitted, strict=True))
    photometry = [measure_moments(sources, index, *part) for index, part in numbered]
    return Separation(bands, filaments, flats, crests, counts, sources, photometry)
