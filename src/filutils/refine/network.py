"""All filaments of all bands, fitted in turn with the others taken out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from filutils.background.fluctuations import Fluctuations
from filutils.filaments.crest import Crest
from filutils.refine.curves import median
from filutils.refine.cuts import Surroundings
from filutils.refine.fitting import fit_ribbon
from filutils.refine.profiles import START
from filutils.refine.ribbon import HEIGHT, WIDTH, Ribbon
from filutils.scales import Prepared

_LEAST_SIGNIFICANCE = 6.2
_LEAST_HEIGHT = 0.05  # of the median
_LEAST_ASPECT = 2.0  # length over width

Filament = list[Ribbon]  # one ribbon per band, on one crest


def start_filament(crest: Crest, bands: Sequence[Prepared]) -> Filament:
    """Return ribbons of no height along a crest."""
    sharpest = min(band.beam.fwhm for band in bands)
    ribbons = []
    for band in bands:
        points = np.zeros((len(crest.xy), 4))
        points[:, :2] = crest.xy
        points[:, WIDTH] = np.sqrt(crest.width**2 + band.beam.fwhm**2 - sharpest**2)
        ribbons.append(Ribbon(points, START, points[0, WIDTH], crest.closed))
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
    return Ribbon(points, ribbon.profile, ribbon.seen_width, lead.closed)


def _first_fit(ribbon: Ribbon, around: Surroundings) -> Ribbon:
    """Fit until the width has settled: the scale that showed a crest best may be far from it."""
    for _ in range(5):
        width, ribbon = ribbon.width, fit_ribbon(ribbon, around, move=False)
        if abs(np.log(ribbon.width / width)) < 0.2:
            break
    return ribbon


def _pieces(filament: Filament, lead: Ribbon) -> list[Filament]:
    """Return a filament without the stretches on which it has no height."""
    height = lead.points[:, HEIGHT]
    there = height > _LEAST_HEIGHT * median(height)
    if there.all():
        return [filament]
    edges = np.flatnonzero(np.diff(there, prepend=False, append=False)) / (len(there) - 1)
    pieces = []
    for start, stop in edges.reshape(-1, 2):
        piece = []
        for ribbon in filament:
            last = len(ribbon.points) - 1
            points = ribbon.points[round(start * last) : round(stop * last)]
            piece.append(replace(ribbon, points=points, closed=False))
        if (stop - start) * lead.length > 3 * lead.width and min(len(r.points) for r in piece) > 2:
            pieces.append(piece)
    return pieces


def _holds(ribbon: Ribbon, beam: float, widest: float, strict: bool) -> bool:
    # The sigma of a large scale is known less well.
    margin = 1.5 * max(np.log2(ribbon.width / beam / 4), 0)
    return (
        ribbon.significance >= (_LEAST_SIGNIFICANCE + margin) * (1 if strict else 0.7)
        and ribbon.lopsided < 1.5
        and ribbon.width < min(ribbon.length / _LEAST_ASPECT, 1.5 * widest)
    )


def fit_filaments(
    filaments: Sequence[Filament],
    bands: Sequence[Prepared],
    images: Sequence[np.ndarray],
    sources: Sequence[np.ndarray],
    fluctuations: Sequence[Fluctuations],
    widest: float,
    strict: bool,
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
            new = [_first_fit(*pair) for pair in zip(old, arounds, strict=True)]
        index = new.index(leading(new))
        lead = fit_ribbon(new[index], arounds[index], move=True)
        new = [
            lead if i == index else fit_ribbon(_on_crest(ribbon, lead), arounds[i], move=False)
            for i, ribbon in enumerate(new)
        ]
        # A new filament is not judged until its neighbours have been taken out too.
        if not (
            lead.significance > 0
            if fresh and not strict
            else _holds(lead, bands[index].beam.major, widest, strict)
        ):
            continue
        for piece in _pieces(new, lead):
            kept.append(piece)
            for ribbon, around in zip(piece, arounds, strict=True):
                ribbon.draw(around.rest, -1.0)
    return kept, [np.maximum(b - a.rest, 0) for b, a in zip(before, arounds, strict=True)]
