"""Where a ribbon ends."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from filutils.refine.cuts import Cuts
from filutils.refine.profiles import CENTRE
from filutils.refine.ribbon import PER_WIDTH, RADII, Ribbon

_STEP = 3.0  # ratio of heights
_BEYOND = 3 * PER_WIDTH  # points by which a ribbon is lengthened to look for its ends
_STARTS = np.arange(PER_WIDTH, _BEYOND + 2 * PER_WIDTH, 0.125)


def lengthened(points: np.ndarray) -> np.ndarray:
    """Return a ribbon's points, carried straight on at both ends."""
    steps = np.arange(1, _BEYOND + 1)[:, None]
    ends = []
    for ordered in (points, points[::-1]):
        step = np.zeros(4)
        step[:2] = (ordered[0, :2] - ordered[PER_WIDTH, :2]) / PER_WIDTH
        ends.append(ordered[0] + steps * step)
    return np.concatenate([ends[0][::-1], points, ends[1]])


def _start(cuts: Cuts, way: int, ribbon: Ribbon) -> float:
    """Return where a lengthened ribbon starts: its height falls off from there as its side does.

    With `way` -1 the points are counted from the other end.
    """
    heights, cores, trust = cuts.heights[::way], cuts.cores[::way], cuts.trust[::way]
    seen, noise = cuts.seen[::way, CENTRE], cuts.noise[0] * cuts.roughness
    middle = len(heights) // 2
    first_seen = int(np.argmax(seen))
    trust = np.maximum(trust, 0.3) * seen
    inner = slice(min(_BEYOND + PER_WIDTH, middle - 1), min(_BEYOND + 5 * PER_WIDTH, middle + 2))
    level = heights[inner] @ trust[inner] / max(trust[inner].sum(), 1e-9)
    count = min(_BEYOND + 3 * PER_WIDTH, middle)
    starts = _STARTS[max(middle - 2, _BEYOND + 0.1) > _STARTS]
    before = np.maximum(starts[:, None] - np.arange(count), 0) / PER_WIDTH
    model = level * np.interp(before, RADII, ribbon.profile) ** 1.15
    # A source at the end may be the filament's own end, and if it is real, it hides that end.
    own = np.minimum(heights + cores, np.maximum(heights, level))
    misfit = (own[:count] - model) ** 2 @ seen[:count] / (noise**2 + (0.1 * level) ** 2)
    # A filament that fades slowly has no such end, and must not be cut back on every turn.
    lost = np.cumsum(np.maximum(own[_BEYOND:count] - noise, 0) * seen[_BEYOND:count]) / max(
        level, noise
    )
    if lost.size:
        dropped = np.interp(starts - 0.8 * PER_WIDTH, _BEYOND + np.arange(lost.size), lost, left=0)
        misfit[dropped > 0.25] = np.inf
    start = starts[np.argmin(misfit + 0.7 * abs(starts - _BEYOND))]
    # A filament that runs off the map has no end there.
    if first_seen and start < first_seen + 0.7 * PER_WIDTH:
        return min(max(first_seen - PER_WIDTH, 0), starts[-1])
    return start


def sudden_step(cuts: Cuts) -> int | None:
    """Return where the height drops so far at once that one filament must end at another."""
    side = 3 * PER_WIDTH
    if len(cuts.heights) < 3 * side:
        return None
    levels = np.sort(sliding_window_view(cuts.heights, side))[:, side // 2]
    high, low = np.maximum(levels[side:], levels[:-side]), np.minimum(levels[side:], levels[:-side])
    excess = high - _STEP * np.maximum(low, 0) - 4 * cuts.noise[0] * cuts.roughness
    excess *= sliding_window_view(cuts.seen[:, CENTRE], 2 * side).min(1)
    steps = np.flatnonzero(excess > 0.8 * excess.max())
    return int(steps[len(steps) // 2]) + side if excess.max() > 0 else None


def cut_to_ends(points: np.ndarray, cuts: Cuts, ribbon: Ribbon) -> np.ndarray:
    """Return the points of a lengthened ribbon between its ends, and drop the other `cuts`."""
    first, last = _start(cuts, 1, ribbon), len(points) - 1 - _start(cuts, -1, ribbon)
    rows = slice(round(first), round(last) + 1)
    cuts.keep(rows)
    kept = points[rows].copy()
    for end, place in ((0, first), (-1, last)):
        below = min(int(place), len(points) - 2)
        kept[end] = points[below] + (place - below) * (points[below + 1] - points[below])
    return kept
