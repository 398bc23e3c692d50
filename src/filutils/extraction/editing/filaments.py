"""Taking filaments out of a result's images, and putting new ones in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.curves import Curves
from filutils.engine.refine.detail import add_detail
from filutils.engine.refine.judging import scale_counts, significance_image
from filutils.engine.refine.profiles import improve_profiles
from filutils.engine.refine.rounds import band_noises, band_ridges, flat_profiles
from filutils.engine.refine.snapping import settle_crests
from filutils.engine.scales.grids import sample
from filutils.engine.scope import Scope
from filutils.extraction.editing.crests import Stretch
from filutils.extraction.editing.window import Window, in_units_of
from filutils.physics.measure.cuts import REACH
from filutils.physics.measure.footprints import share_image
from filutils.reading.maps import Components

_FADED = 1.5  # times the reach of a filament's profile, where its light has ended
_TURNS = 3


def _points(crests: Sequence[Crest], blur: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Return all points of `crests`, and how far from each its filament's light reaches."""
    widths = np.repeat([crest.width for crest in crests], [len(crest.xy) for crest in crests])
    return np.concatenate([crest.xy for crest in crests]), REACH * np.hypot(widths, blur)


def _blurs(parts: Sequence[Components]) -> np.ndarray:
    """Return by how much each band widens the reference band's filaments, in pixels."""
    beams = np.array([one.map.beam.fwhm for one in parts])
    return np.sqrt(np.maximum(beams**2 - beams[0] ** 2, 0))


def without_filaments(
    parts: Sequence[Components], gone: list[Crest], kept: list[Crest]
) -> list[Components]:
    """Return the bands without the light of the crests `gone`, shared out as their fluxes are."""
    if not kept:
        return [replace(one, filaments=0 * abs(one.filaments)) for one in parts]
    xy, reach = _points(gone, _blurs(parts).max())
    window = Window.around(parts, xy, _FADED * reach.max())
    going = window.crests(gone)
    curves, images = Curves.of(going + window.crests(kept)), []
    for image, blur in zip(window.of("filaments"), _blurs(parts), strict=True):
        height = abs(sample(_in_range(image), curves.xy))
        width, chosen = np.hypot(curves.width, blur), np.arange(len(curves)) < len(going)
        share = share_image(curves, width, curves.mean(height), chosen, window.shape)
        images.append(image * (1 - share * window.fading(*_points(going, blur), _FADED)))
    return window.replaced("filaments", images)


def _in_range(image: np.ndarray) -> np.ndarray:
    """Return an image over its greatest magnitude, as float32, with 0 for blanks."""
    image = np.nan_to_num(image)
    return (image / (abs(image).max() or 1)).astype(np.float32)


def with_filaments(
    parts: Sequence[Components], new: list[Stretch], kept: list[Crest], scope: Scope, snap: bool
) -> tuple[list[Components], list[Crest], Window, np.ndarray]:
    """Return the bands with the light of `new` crests, and these as they have settled.

    Their profiles are fitted to what the other filaments leave. The significance of the crests
    is returned too, as an image of the window that is.
    """
    whole = [stretch.completed(stretch.crest) for stretch in new]
    xy, reach = _points(whole, _blurs(parts).max())
    window = Window.around(parts, xy, _FADED * reach.max())
    bands, corner = window.prepared(window.of("sources")), window.corner
    scope = scope.within(window.shape)
    ridges = band_ridges(band_noises(bands, scope), scope)
    lines = [replace(stretch.crest, xy=stretch.crest.xy - corner) for stretch in new]
    lines = settle_crests(lines, ridges, scope.tracing_beam, snap, window.crests(kept))
    crests = [s.completed(replace(c, xy=c.xy + corner)) for s, c in zip(new, lines, strict=True)]
    local = [replace(crest, xy=crest.xy - corner) for crest in crests]
    counts = scale_counts(local, ridges, scope.settings.scale_factor)
    significance = significance_image(local, counts, window.shape)

    rests, fitted, added = window.prepared(window.of("filaments")), [], []
    for noise, sources in zip(band_noises(rests, scope), window.of("sources"), strict=True):
        band = noise.band
        profiles = flat_profiles(local, noise, scope)
        sources = in_units_of(band, sources)
        for _ in range(_TURNS):
            profiles = improve_profiles(profiles, sources)
        fitted.append(profiles)
        added.append(band.restore(add_detail(band, profiles.image, sources)))
    widths = np.fmax(fitted[0].widths(), [crest.width for crest in crests])
    crests, local = (
        [replace(crest, width=width) for crest, width in zip(each, widths, strict=True)]
        for each in (crests, local)
    )
    images = [
        image + more * window.fading(*_points(local, blur), _FADED)
        for image, more, blur in zip(window.of("filaments"), added, _blurs(parts), strict=True)
    ]
    return window.replaced("filaments", images), crests, window, significance
