"""What an edit does to the crests as curves: extending, splitting and joining them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import count, product

import numpy as np
from scipy.spatial import KDTree

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.polyline import resample, unit
from filutils.errors import InputError
from filutils.extraction.editing.record import Edit
from filutils.extraction.given import crests_on_map, tell_of_lost

_COVERED = 0.8  # share of a new crest that lies on old ones, from which it is none of its own
_KEPT = 1.5  # widths from a crest's old end, beyond which extending it leaves it in place


@dataclass(frozen=True, eq=False)
class Stretch:
    """A line that is yet to find its ridge, and the settled points `before` and `after` it."""

    crest: Crest
    before: np.ndarray
    after: np.ndarray

    def completed(self, settled: Crest) -> Crest:
        """Return the whole crest, with the stretch as it has `settled`."""
        if not len(self.before) + len(self.after):
            return settled
        xy = resample(np.vstack([self.before, settled.xy, self.after]))
        return replace(self.crest, xy=xy)


def _mine(crest: Crest, xy: np.ndarray, **changes: int) -> Crest:
    return replace(crest, xy=xy, closed=False, margin=math.nan, origin="user", **changes)  # type: ignore[arg-type]


def _open(crest: Crest, verb: str) -> np.ndarray:
    if crest.closed:
        raise InputError(
            f"Filament {crest.label} is a ring, with no end to {verb}. Split it first."
        )
    return crest.xy


def _split(crest: Crest, at: list[float], label: int, beam: float) -> list[Crest]:
    away = np.hypot(*(crest.xy - at).T)
    index = int(away.argmin())
    if away[index] > 2 * max(crest.width, 2 * beam):
        raise InputError(
            f"({at[0]:.0f}, {at[1]:.0f}) is {away[index]:.0f} pixels from filament {crest.label}. "
            "Give a point (x, y) on its crest."
        )
    if crest.closed:
        return [_mine(crest, np.roll(crest.xy, -index, axis=0)[: -max(int(beam), 2)])]
    if min(index, len(away) - 1 - index) < max(beam, 2):
        raise InputError(f"That is the end of filament {crest.label}. Split it further along.")
    return [_mine(crest, crest.xy[: index + 1]), _mine(crest, crest.xy[index:], label=label)]


def _bridged(crest: Crest, first: np.ndarray, way: np.ndarray, last: np.ndarray) -> Stretch:
    """Return the stretch from the end of `first`, along `way`, to the start of `last`."""
    loose = int(_KEPT * crest.width)
    head, tail = max(len(first) - loose, 1), min(loose, len(last) - 1)
    xy = resample(np.vstack([first[head - 1 :], way, last[: tail + 1]]))
    return Stretch(_mine(crest, xy), first[: head - 1], last[tail + 1 :])


def _extended(crest: Crest, way: np.ndarray) -> Stretch:
    xy = _open(crest, "extend")
    gaps = np.linalg.norm(xy[[-1, 0], None] - way[[0, -1]], axis=-1)
    turned, backward = np.unravel_index(gaps.argmin(), gaps.shape)
    xy, way = xy[:: 1 - 2 * turned], way[:: 1 - 2 * backward]
    # A first point that is still beside the crest would make it double back.
    if len(way) > 1 and np.hypot(*(xy - way[0]).T).min() < 2 * crest.width:
        way = way[1:]
    return _bridged(crest, xy, way, xy[:0])


def _joined(first: Crest, second: Crest) -> Stretch:
    a, b = _open(first, "join"), _open(second, "join")
    gaps = np.linalg.norm(a[[-1, 0], None] - b[[0, -1]], axis=-1)
    i, j = np.unravel_index(gaps.argmin(), gaps.shape)
    a, b = a[:: 1 - 2 * i], b[:: 1 - 2 * j]
    # Ends that run past each other are cut back to where they are nearest.
    loose = int(2 * first.width)
    away, nearest = KDTree(b[: loose + 1]).query(a[-loose - 1 :])
    stop = len(a) - int(away[::-1].argmin())
    return _bridged(first, a[:stop], a[:0], b[nearest[stop - len(a) - 1] :])


def _at_fork(first: Crest, second: Crest) -> list[list[np.ndarray]] | None:
    """Return the two arms of each crest, from where they fork or cross; None if their ends meet.

    The first arms are those that continue each other best.
    """
    a, b = _open(first, "join"), _open(second, "join")
    away, nearest = KDTree(b).query(a)
    i, width = int(away.argmin()), max(first.width, second.width)
    if np.linalg.norm(a[[0, -1], None] - b[[0, -1]], axis=-1).min() < 2 * (away[i] + width):
        return None
    arms = [[xy[at::-1], xy[at:]] for xy, at in ((a, i), (b, nearest[i]))]

    def cost(pair: tuple[np.ndarray, ...]) -> float:
        one, other = (unit(xy[: int(3 * width)][-1:] - xy[0])[0] for xy in pair)
        lengths = [len(xy) / width for xy in pair]  # of two right angles, take the longer arm
        return one @ other - 0.2 * np.log(np.prod(lengths)) + 9 * (min(lengths) < 1)

    best = min(product(*arms), key=cost)
    return [pair if pair[0] is arm else pair[::-1] for pair, arm in zip(arms, best, strict=True)]


def _check_new(crest: Crest, others: list[Crest], beam: float) -> None:
    for other in others:
        away = KDTree(other.xy).query(crest.xy[:: int(beam) + 1])[0]
        if np.mean(away < max(beam, other.width / 2)) > _COVERED:
            raise InputError(
                f"The new crest lies on filament {other.label}. Remove that first, or extend it."
            )


def plan_crests(
    crests: list[Crest], edit: Edit, valid: np.ndarray, beam: float, first_label: int
) -> tuple[list[Crest], list[Crest], list[Stretch]]:
    """Return the crests whose light stays, those whose light goes, and those that get new light."""
    kept, labels = {crest.label: crest for crest in crests}, count(first_label)
    gone = [kept.pop(label) for label in edit.remove_filaments]
    for label, at in edit.split_filaments:
        new = 0 if kept[label].closed else next(labels)
        kept |= {part.label: part for part in _split(kept[label], at, new, beam)}
    new_crests, corner = [], np.array(valid.shape[::-1]) - 1
    for label, way in edit.extend_filaments:
        gone.append(kept.pop(label))
        new_crests.append(_extended(gone[-1], np.clip(way, 0, corner)))
    for pair in edit.join_filaments:
        first, second = (kept.pop(label) for label in pair)
        if arms := _at_fork(first, second):
            for crest, (_, rest) in zip((first, second), arms, strict=True):
                if len(rest) > max(crest.width, beam):
                    label = second.label if crest is second else next(labels)
                    kept[label] = _mine(crest, rest, label=label)
            first, second = _mine(first, arms[0][0][::-1]), _mine(second, arms[1][0])
            if math.dist(first.xy[-1], second.xy[0]) < first.width:  # all their light is there
                kept[first.label] = _mine(first, resample(np.vstack([first.xy, second.xy[1:]])))
                continue
        gone += [first, second]
        new_crests.append(_joined(first, second))
    rings = [len(xy) > 3 and xy[0] == xy[-1] for xy in edit.add_crests]
    drawn = [
        Crest(np.array(xy), 2 * beam, ring) for xy, ring in zip(edit.add_crests, rings, strict=True)
    ]
    placed = crests_on_map(drawn, valid, beam)
    tell_of_lost("crests", [crest.label for crest in placed], len(drawn))
    for crest in placed:
        _check_new(crest, list(kept.values()), beam)
        new_crests.append(Stretch(replace(crest, label=next(labels)), crest.xy[:0], crest.xy[:0]))
    return list(kept.values()), gone, new_crests
