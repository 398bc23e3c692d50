"""Joining the pieces of one filament across a gap."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from filutils.filaments.polyline import respace
from filutils.refine.network import Filament, leading
from filutils.refine.ribbon import HEIGHT, PER_WIDTH, WIDTH, Ribbon

_LONGEST_GAP = 6.0  # widths
_SHARPEST_TURN = 0.7  # radians
_MOST_UNEVEN = 3.0  # ratio of heights
_MOST_UNLIKE = 2.5  # ratio of widths


def _end(ribbon: Ribbon, last: int) -> np.ndarray:
    """Return a point just inside one end, which is firmer than the end: x, y, direction, width
    and height."""
    points = ribbon.points[::-1] if last else ribbon.points
    near, far = (
        points[min(PER_WIDTH, len(points) // 3)],
        points[min(3 * PER_WIDTH, len(points) - 1)],
    )
    outward = near[:2] - far[:2]
    return np.array(
        [
            *near[:2],
            *outward / max(np.hypot(*outward), 1e-9),
            ribbon.width,
            max(near[HEIGHT], far[HEIGHT], 1e-9),
        ]
    )


def _partners(filaments: Sequence[Filament]) -> dict[int, int]:
    """Pair the ends, numbered 2 * filament + last, that continue each other best."""
    ends = np.array([_end(leading(filament), last) for filament in filaments for last in (0, 1)])
    xy, outward, width, height = ends[:, :2], ends[:, 2:4], ends[:, 4], ends[:, 5]
    near = KDTree(xy).query_ball_point(xy, (_LONGEST_GAP + 2) * width)
    first, second = np.repeat(np.arange(len(ends)), list(map(len, near))), np.concatenate(near)
    is_open = np.repeat([not filament[0].closed for filament in filaments], 2)
    usable = (first // 2 != second // 2) & is_open[first] & is_open[second]
    i, j = np.unique(np.sort([first[usable], second[usable]], axis=0), axis=1)
    step, mean_width = xy[j] - xy[i], np.sqrt(width[i] * width[j])
    gap = np.maximum(np.hypot(*step.T), 1e-9)
    ahead = np.minimum((outward[i] * step).sum(1), -(outward[j] * step).sum(1)) / gap
    costs = (
        (np.arccos(np.clip(ahead, -1, 1)) / _SHARPEST_TURN) ** 2
        + (np.maximum(gap / mean_width - 2, 0) / _LONGEST_GAP) ** 2
        + (np.log(height[i] / height[j]) / np.log(_MOST_UNEVEN)) ** 2
        + (np.log(width[i] / width[j]) / np.log(_MOST_UNLIKE)) ** 2
    )
    offers = [(costs[k], int(i[k]), int(j[k])) for k in np.flatnonzero(costs < 1)]
    partners: dict[int, int] = {}
    far_end = {end: end ^ 1 for end in range(len(ends))}
    for _, a, b in sorted(offers):
        if a not in partners and b not in partners and far_end[a] != b:
            partners[a], partners[b] = b, a
            far_end[far_end[a]], far_end[far_end[b]] = far_end[b], far_end[a]
    return partners


def _chain(pieces: list[tuple[Ribbon, bool]]) -> Ribbon:
    parts = []
    for i, (ribbon, backward) in enumerate(pieces):
        points = ribbon.points[::-1] if backward else ribbon.points
        cut = min(PER_WIDTH, len(points) // 3)
        parts.append(points[cut if i else 0 : len(points) - cut if i + 1 < len(pieces) else None])
    points = np.concatenate(parts)
    main = max(
        (ribbon for ribbon, _ in pieces), key=lambda ribbon: (ribbon.significance, ribbon.length)
    )
    points = respace(points, points[:, WIDTH].mean() / PER_WIDTH)
    return Ribbon(
        points,
        main.profile,
        main.seen_width,
        sum(ribbon.evidence for ribbon, _ in pieces),
        significance=main.significance,
    )


def join_filaments(filaments: Sequence[Filament]) -> list[Filament]:
    """Return the filaments, with those that continue one another made one."""
    if not filaments:
        return []
    partners, joined = _partners(filaments), []
    seen: set[int] = set()
    for start in range(2 * len(filaments)):
        if start in partners or start // 2 in seen:
            continue
        entries = [start]
        while entries[-1] ^ 1 in partners:
            entries.append(partners[entries[-1] ^ 1])
        seen.update(end // 2 for end in entries)
        if len(entries) == 1:
            joined.append(filaments[start // 2])
        else:
            bands = range(len(filaments[0]))
            joined.append(
                [_chain([(filaments[e // 2][b], bool(e % 2)) for e in entries]) for b in bands]
            )
    return joined
