"""Joining the parts of a filament on either side of a hub, a bright ridge or a shallow crossing.

There its crest is lost, or goes on by another filament's arm, so no look at one junction can
follow it. Any two places of two crests may be joined instead, if the stretches that lead to them
continue each other better than their own crests do. Lengths are in the crests' first widths.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.curves import Curves
from filutils.engine.filaments.lines import Lines
from filutils.engine.filaments.polyline import left_of, resample
from filutils.engine.refine.judging import RidgeMaps
from filutils.engine.scales.grids import on_map

# The weights were fitted to cylinders that were hidden in real clouds, such that simulated webs
# stay as whole, and real maps' filaments as steady, as they are without any bridge.
_HEADING, _BODY = 1.75, 10.0  # over which an arm's direction is taken, and all else
_SIDES = (0.35, 2.0)  # from the crest, at which its narrow and its wide height are taken
_TURN = 0.4  # radians that cost 1
_STEPS = (0.9, 1.5)  # changes of the logarithms of height and breadth that cost 1
_SPAN, _HOLE = 0.05, 2.2  # the cost of a bridge's length, and of that where the ridge is missing
_FULL = 13.0  # length from which an arm counts in full
_BETTER = 0.3  # by which new odds must beat those of a crest as it is
_LONGEST = 36.0
_PROBES = 16  # points at which the map is looked at along a bridge
_ROUNDS = 4
_AT_ONCE = 1000  # arms, whose pairs would otherwise fill the memory


class _Arms(NamedTuple):
    """Stretches of crests that lead up to a `point`, in the `sense` +1 or -1 of their crests.

    `tip` and the unit `heading` are x + iy. `length` counts all the points behind the tip.
    `height` is a logarithm, and so is `breadth`, which runs from -1 for a narrow ridge to 1 for
    a wide one. `merit` is the arm's part of the odds of any join.
    """

    point: np.ndarray
    sense: np.ndarray
    tip: np.ndarray
    heading: np.ndarray
    length: np.ndarray
    width: np.ndarray
    height: np.ndarray
    breadth: np.ndarray
    merit: np.ndarray

    def pick(self, rows: np.ndarray) -> _Arms:
        return _Arms(*(values[rows] for values in self))


def _running_sums(curves: Curves, maps: RidgeMaps) -> np.ndarray:
    """Return those of the logarithms of each point's two heights, and of its turn in a width."""
    width, heading = curves.width[curves.owner], curves.tangent.view(complex).ravel()
    rows = []
    for side in _SIDES:
        height = maps.above(curves.xy, side * width[:, None] * left_of(curves.tangent))[1]
        rows.append(np.maximum(height, 0.4 * curves.quantile(abs(height))[curves.owner] + 1e-9))
    turn = abs(np.angle(heading * np.roll(heading, 1).conj())) * width
    return np.cumsum(np.log([*rows, (np.minimum(turn, 1) + 0.06) / 0.14]), axis=1)


def _arms(curves: Curves, sums: np.ndarray, point: np.ndarray, sense: np.ndarray) -> _Arms:
    """Return the arms that end at points."""
    owner, z = curves.owner[point], curves.xy.view(complex).ravel()
    length, width = abs(point - curves.ends[(sense < 0) * 1, owner]), curves.width[owner]
    near, far = (
        point - sense * np.minimum(n * width, length).astype(int) for n in (_HEADING, _BODY)
    )
    height, wide, winding = (sums[:, point] - sums[:, far]) / (point - far + 1e-9)
    breadth = (wide - height - 1.3 * np.log(_SIDES[1] / _SIDES[0])).clip(-1, 1)
    # Only a long arm that does not wind says where its filament goes on.
    merit = 1.05 + 2 * (np.log(np.clip(length / width / _FULL, 1e-9, 1)) - winding) + 0.3 * breadth
    heading = np.sign(z[point] - z[near])
    return _Arms(point, sense, z[point], heading, length, width, height, breadth, merit)


def _odds(first: _Arms, second: _Arms) -> np.ndarray:
    """Return the odds, as a logarithm, that two arms that face each other are one filament."""
    gap, width = second.tip - first.tip, (first.width + second.width) / 2
    way = gap + (first.heading - second.heading) * width / 2  # or arms that touch would have none
    a, b = np.angle(way * first.heading.conj()), np.angle(-second.heading * way.conj())
    bending = (a * a - a * b / 2 + b * b) / _TURN**2  # an arc costs less than an S
    steps = (first.height - second.height) / _STEPS[0], (first.breadth - second.breadth) / _STEPS[1]
    span = _SPAN * abs(gap) / width / np.exp((first.breadth + second.breadth) / 3)
    return first.merit + second.merit - bending - steps[0] ** 2 - steps[1] ** 2 - span


def _bridges(first: _Arms, second: _Arms, count: int) -> np.ndarray:
    """Return `count` points, as x + iy, of each cubic curve that joins two arms smoothly."""
    t, gap = np.linspace(0, 1, count), (second.tip - first.tip)[:, None]
    bow = (first.heading[:, None] * (1 - t) + second.heading[:, None] * t) * t * (1 - t)
    return first.tip[:, None] + gap * t * t * (3 - 2 * t) + abs(gap) * bow


def _xy(z: np.ndarray) -> np.ndarray:
    return np.stack([z.real, z.imag], -1)


def _broken(first: _Arms, second: _Arms, maps: RidgeMaps) -> np.ndarray:
    """Return the widths of each bridge that are neither a ridge nor as bright as its ends."""
    z, width = _bridges(first, second, _PROBES), (first.width + second.width) / 2
    side = 1j * _SIDES[0] * width[:, None] * np.sign(np.gradient(z, axis=1))
    top, height = maps.above(_xy(z), _xy(side))
    least = 0.2 * np.exp(np.minimum(first.height, second.height))[:, None]
    low = (height < least) & (top < top[:, [0, -1]].min(1, keepdims=True) - least)
    low |= ~on_map(_xy(z.ravel()), maps.valid).reshape(low.shape)
    return low.mean(1) * abs(second.tip - first.tip) / width


def _best_joins(curves: Curves, maps: RidgeMaps) -> list[tuple[_Arms, _Arms]]:
    """Return the pairs of arms to join, the best first and with no crest in two of them."""
    sums, points = _running_sums(curves, maps), curves.every(1.5 * curves.width)
    points = points[~curves.closed[curves.owner[points]]]
    arms = _arms(curves, sums, np.tile(points, 2), np.repeat([1, -1], len(points)))
    arms = arms.pick(arms.merit > -1.5)
    # Each arm looks for others in a circle ahead of it, and the better of two finds the pair.
    reach = np.clip(1.5 * arms.merit / _SPAN, 1, _LONGEST / 2) * arms.width
    tips = Lines(_xy(arms.tip), np.arange(len(reach) + 1), np.zeros(len(reach), bool))
    ahead, owner = _xy(arms.tip + 0.9 * reach * arms.heading), curves.owner[arms.point]
    pairs = [np.zeros((2, 0), int)]
    for start in range(0, len(reach), _AT_ONCE):
        i, j = tips.near(ahead[start : start + _AT_ONCE], reach[start : start + _AT_ONCE])
        i += start
        facing = (arms.heading[i] * arms.heading[j].conj()).real < 0.2
        facing &= (owner[i] != owner[j]) & (arms.merit[i] >= arms.merit[j])
        i, j = i[facing], j[facing]
        pairs.append(np.array([i, j])[:, _odds(arms.pick(i), arms.pick(j)) > 0])
    first, second = map(arms.pick, np.hstack(pairs))
    odds = _odds(first, second)
    odds -= _HOLE * _broken(first, second, maps)
    present = np.zeros(len(odds))
    for own in first, second:
        steps = np.maximum(abs(second.tip - first.tip), own.width).astype(int)
        point = np.clip(own.point + own.sense * steps, *curves.ends[:, curves.owner[own.point]])
        present = np.maximum(present, _odds(own, _arms(curves, sums, point, -own.sense)) + _BETTER)
    joins, used, better = [], set[int](), np.flatnonzero(odds > present)
    for row in better[np.argsort(-odds[better], kind="stable")]:
        pair = {curves.owner[first.point[row]], curves.owner[second.point[row]]}
        if not pair & used:
            used |= pair
            joins.append((first.pick(row[None]), second.pick(row[None])))
    return joins


def _off(crest: Crest, bridges: Lines, beam: float) -> list[Crest]:
    """Return a crest without the stretches at its ends that lie along `bridges`."""
    away = np.flatnonzero(bridges.tree.query(crest.xy)[0] > beam)
    xy = crest.xy[max(away[0] - 2, 0) : away[-1] + 3] if len(away) else away
    return [replace(crest, xy=xy)] if len(xy) > 2 * crest.width else []


def bridged(crests: list[Crest], maps: RidgeMaps) -> list[Crest]:
    """Return the crests, joined anew across the places where they were lost or led astray."""
    for _ in range(_ROUNDS):
        curves = Curves.of(crests)
        if not (joins := _best_joins(curves, maps)):
            break
        whole, rest, spans, tails = [], dict(enumerate(crests)), [], []
        for first, second in joins:
            bodies, widths = [], []
            for arm in first, second:
                crest = rest.pop(curves.owner[arm.point[0]])
                xy, cut = crest.xy[:: arm.sense[0]], arm.length[0]
                bodies.append(xy[: cut + 1])
                widths.append(crest.width)
                tails.append(replace(crest, xy=xy[cut:]))
            spans.append(_xy(_bridges(first, second, int(abs(second.tip - first.tip)[0]) + 3)[0]))
            xy = resample(np.vstack([bodies[0], spans[-1][1:-1], bodies[1][::-1]]))
            whole.append(Crest(xy, float(np.average(widths, weights=list(map(len, bodies))))))
        lines, others, crests = Lines.joined(spans), [*rest.values(), *tails], whole
        gaps = lines.tree.query([crest.xy[[0, -1]] for crest in others])[0].min(1)
        for crest, gap in zip(others, gaps, strict=True):
            clear = crest.closed or gap > maps.beam
            crests += [crest] if clear else _off(crest, lines, maps.beam)
    return crests
