"""All filaments of all bands, fitted in turn with the others taken out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from filutils.filaments.crest import Crest
from filutils.refine.claims import Claims, stretches
from filutils.refine.curves import median
from filutils.refine.cuts import Surroundings
from filutils.refine.fitting import fit_ribbon
from filutils.refine.profiles import START
from filutils.refine.ribbon import HEIGHT, PER_WIDTH, WIDTH, Ribbon
from filutils.scales import Prepared
from filutils.settings import Settings
from filutils.sources.separation import Separation

_LEAST_SIGNIFICANCE = 6.6
_LEAST_HEIGHT = 0.05  # of the median
_LAPSE = 6  # widths
_HOPELESS = 1.0
_THRESHOLD = Settings().crest_threshold
_MOST_LOPSIDED = 2.0
_LEAST_ASPECT = 3.0  # length over width

Filament = list[Ribbon]  # one ribbon per band, on one crest


def start_filament(crest: Crest, evidence: float, bands: Sequence[Prepared]) -> Filament:
    """Return ribbons of no height along a crest."""
    sharpest = min(band.beam.fwhm for band in bands)
    ribbons = []
    for band in bands:
        points = np.zeros((len(crest.xy), 4))
        points[:, :2] = crest.xy
        points[:, WIDTH] = np.sqrt(crest.width**2 + band.beam.fwhm**2 - sharpest**2)
        ribbons.append(Ribbon(points, START, points[0, WIDTH], evidence, crest.closed))
    return ribbons


def leading(filament: Filament) -> Ribbon:
    """Return the ribbon that fixes the crest: the narrowest of those that are well measured."""
    best = max(ribbon.significance for ribbon in filament)
    return min((r for r in filament if r.significance >= 0.6 * best), key=lambda r: r.width)


def draw_filaments(filaments: Sequence[Filament], bands: Sequence[Prepared]) -> list[np.ndarray]:
    """Return each band's image of the filaments."""
    images = [np.zeros_like(band.image) for band in bands]
    for filament in filaments:
        for ribbon, image in zip(filament, images, strict=True):
            ribbon.draw(image)
    return images


def _on_crest(ribbon: Ribbon, lead: Ribbon) -> Ribbon:
    points = lead.points.copy()
    points[:, HEIGHT], points[:, WIDTH] = 0, ribbon.width
    return Ribbon(points, ribbon.profile, ribbon.seen_width, lead.evidence, lead.closed)


def _first_fit(ribbon: Ribbon, around: Surroundings) -> Ribbon:
    """Fit until the width has settled: the scale that showed a crest best may be far from it."""
    for _ in range(5):
        width, ribbon = ribbon.width, fit_ribbon(ribbon, around, move=False)
        if abs(np.log(ribbon.width / width)) < 0.2:
            break
    return ribbon


def _pieces(filament: Filament, there: np.ndarray) -> list[Filament]:
    """Return the long stretches of a filament whose points in the leading ribbon are `there`."""
    if there.all():
        return [filament]
    lead, pieces = leading(filament), []
    for start, stop in stretches(there) / len(there):
        piece = []
        for ribbon in filament:
            points = ribbon.points[
                round(start * len(ribbon.points)) : round(stop * len(ribbon.points))
            ]
            evidence = ribbon.evidence * (stop - start)
            piece.append(replace(ribbon, points=points, evidence=evidence, closed=False))
        if (stop - start) * lead.length > _LEAST_ASPECT * min(lead.width, lead.seen_width) and min(
            len(r.points) for r in piece
        ) > 2:
            pieces.append(piece)
    return pieces


def _present(ribbon: Ribbon) -> np.ndarray:
    """Return the points that belong to a filament: a short lapse of its height is no gap."""
    height = ribbon.points[:, HEIGHT]
    there = height > _LEAST_HEIGHT * median(height)
    for start, stop in stretches(~there):
        there[start:stop] = start > 0 and stop < len(there) and stop - start < _LAPSE * PER_WIDTH
    if ribbon.step is not None:
        there[ribbon.step] = False
    return there


def without_doubles(filaments: Sequence[Filament]) -> list[Filament]:
    """Return the filaments less the stretches on which one has drifted onto a surer one."""
    claims, kept = Claims(), {}
    for index in np.argsort([-leading(filament).evidence for filament in filaments], kind="stable"):
        lead = leading(filaments[index])
        there = np.ones(len(lead.points), bool)
        for start, stop in stretches(claims.taken(lead.points, lead.width, 0.7)):
            # A short stretch in the middle is a crossing at a shallow angle.
            at_end = start == 0 or stop == len(there)
            there[start:stop] = stop - start < PER_WIDTH * (2 if at_end else 6)
        kept[index] = _pieces(filaments[index], there)
        for piece in kept[index]:
            claims.add(leading(piece).crest)
    return [piece for index in sorted(kept) for piece in kept[index]]


def _holds(ribbon: Ribbon, beam: float, widest: float, threshold: float, strict: bool) -> bool:
    # The sigma of a large scale is known less well.
    needed = _LEAST_SIGNIFICANCE + 1.5 * max(np.log2(ribbon.width / beam / 4), 0)
    # The longer a path, the more chances it has had to pick its way along the cloud's own bumps.
    needed += 0.06 * min(ribbon.length / ribbon.width, 25)
    # Cores may leave little of a crest to fit, so one that the search was sure of needs less.
    needed *= min(threshold / _THRESHOLD, 1) * np.clip(2.2 * threshold / ribbon.evidence, 0.4, 1)
    return (
        ribbon.significance >= needed * (1 if strict else 0.7)
        and ribbon.lopsided < _MOST_LOPSIDED
        and ribbon.width < 1.5 * widest
        and ribbon.length > _LEAST_ASPECT * min(ribbon.width, ribbon.seen_width)
    )


def _fit(old: Filament, arounds: Sequence[Surroundings]) -> Filament:
    """Let the leading band move the crest, and fit the other bands on it."""
    if not any(ribbon.significance for ribbon in old):
        old = [_first_fit(*pair) for pair in zip(old, arounds, strict=True)]
    index = old.index(leading(old))
    lead = fit_ribbon(old[index], arounds[index], move=True)
    return [
        lead if i == index else fit_ribbon(_on_crest(ribbon, lead), arounds[i], move=False)
        for i, ribbon in enumerate(old)
    ]


def fit_filaments(
    filaments: Sequence[Filament], state: Separation, widest: float, threshold: float, strict: bool
) -> tuple[list[Filament], list[np.ndarray]]:
    """Fit every filament once more, and return those that hold up, with each band's image.

    `state.filaments` must be their images so far. `threshold` is the evidence that a crest needs.
    """
    parts = zip(
        state.bands, state.filaments, state.source_images(), state.fluctuations, strict=True
    )
    arounds = [
        Surroundings(band, band.without(own, cores), cores, noise)
        for band, own, cores, noise in parts
    ]
    images = [around.rest + image for around, image in zip(arounds, state.filaments, strict=True)]
    beam, kept = min(band.beam.major for band in state.bands), []
    for old in filaments:
        for ribbon, around in zip(old, arounds, strict=True):
            ribbon.draw(around.rest)
        new = _fit(old, arounds)
        lead = leading(new)
        # A new filament is not judged until its neighbours have been taken out too.
        untried = not strict and not leading(old).significance and lead.significance > _HOPELESS
        if not (untried or _holds(lead, beam, widest, threshold, strict)):
            continue
        for piece in _pieces(new, _present(lead)):
            kept.append(piece)
            for ribbon, around in zip(piece, arounds, strict=True):
                ribbon.draw(around.rest, -1.0)
    for image, around in zip(images, arounds, strict=True):
        image -= around.rest
        image[image < 1e-5] = 0  # what rounding leaves of ribbons that were taken out again
    return kept, images
