"""All filaments of all bands, fitted in turn with the others taken out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from filutils.background.fluctuations import Fluctuations
from filutils.filaments.crest import Crest
from filutils.refine.fitting import Surroundings, fit_ribbon
from filutils.refine.profiles import START
from filutils.refine.ribbon import HEIGHT, WIDTH, Ribbon
from filutils.scales import Prepared

_LEAST_SIGNIFICANCE = 4.0
_LEAST_ASPECT = 3.0  # length over width

Filament = list[Ribbon]  # one ribbon per band, on one crest


def start_filament(crest: Crest, bands: Sequence[Prepared]) -> Filament:
    """Return ribbons of no height along a crest."""
    sharpest = min(band.beam.fwhm for band in bands)
    ribbons = []
    for band in bands:
        points = np.zeros((len(crest.xy), 4))
        points[:, :2] = crest.xy
        points[:, WIDTH] = np.sqrt(crest.width**2 + band.beam.fwhm**2 - sharpest**2)
        ribbons.append(Ribbon(points, START, crest.closed))
    return ribbons


def leading(filament: Filament) -> Ribbon:
    """Return the ribbon that fixes the crest: the narrowest of those that are well measured."""
    best = max(ribbon.significance for ribbon in filament)
    return min((r for r in filament if r.significance >= 0.6 * best), key=lambda r: r.width)


def draw_filaments(filaments: Sequence[Filament], index: int, shape: tuple[int, ...]) -> np.ndarray:
    """Return the image of the filaments in one band."""
    image = np.zeros(shape, np.float32)
    for filament in filaments:
        filament[index].draw(image)
    return image


def _on_crest(ribbon: Ribbon, lead: Ribbon) -> Ribbon:
    points = lead.points.copy()
    points[:, HEIGHT], points[:, WIDTH] = 0, ribbon.width
    return Ribbon(points, ribbon.profile, lead.closed)


def _holds(ribbon: Ribbon, widest: float) -> bool:
    return (
        ribbon.significance >= _LEAST_SIGNIFICANCE
        and ribbon.lopsided < 1
        and ribbon.width < min(ribbon.length / _LEAST_ASPECT, 1.5 * widest)
    )


def fit_filaments(
    filaments: Sequence[Filament],
    bands: Sequence[Prepared],
    images: Sequence[np.ndarray],
    sources: Sequence[np.ndarray],
    fluctuations: Sequence[Fluctuations],
    widest: float,
) -> tuple[list[Filament], list[np.ndarray]]:
    """Fit every filament once more, and return those that hold up, with their images.

    `images` are the filaments' images so far, one per band, like `sources` and `fluctuations`.
    """
    arounds = [
        Surroundings(band, band.without(image, own), own, noise)
        for band, image, own, noise in zip(bands, images, sources, fluctuations, strict=True)
    ]
    before = [around.rest + image for around, image in zip(arounds, images, strict=True)]
    kept = []
    for old in filaments:
        for ribbon, around in zip(old, arounds, strict=True):
            ribbon.draw(around.rest)
        new = list(old)
        fresh = not any(ribbon.significance for ribbon in old)
        if fresh:
            new = [fit_ribbon(r, a, move=len(old) == 1) for r, a in zip(old, arounds, strict=True)]
        index = new.index(leading(new))
        lead = fit_ribbon(new[index], arounds[index], move=True)
        new = [
            lead if i == index else fit_ribbon(_on_crest(ribbon, lead), arounds[i], move=False)
            for i, ribbon in enumerate(new)
        ]
        # A new filament is not judged until its neighbours have been taken out too.
        if lead.significance > 0 if fresh else _holds(lead, widest):
            kept.append(new)
            for ribbon, around in zip(new, arounds, strict=True):
                ribbon.draw(around.rest, -1.0)
    return kept, [np.maximum(b - a.rest, 0) for b, a in zip(before, arounds, strict=True)]
