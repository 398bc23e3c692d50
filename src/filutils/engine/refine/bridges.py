"""Joining the parts of a filament on either side of a hub, a bright ridge or a shallow crossing.

There its crest is lost, or goes on by another filament's arm, so no look at one junction can
follow it. Any two places of two crests may be joined instead, if the stretches that lead to them
continue each other better than their own crests do. A stretch is known by the curvature across it
on every scale, which holds both its height and its width. Lengths are in the crests' first widths.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.curves import Curves
from filutils.engine.filaments.lines import Lines
from filutils.engine.filaments.polyline import PROBES, as_xy, resample
from filutils.engine.refine.judging import RidgeMaps
from filutils.engine.refine.ridges import Ridges, across_at
from filutils.engine.scales.grids import on_map, sample

# The weights of the log odds were fitted to cylinders that were hidden in real clouds and to
# simulated webs, such that real maps' filaments stay steady.
_HEADING, _BODY = 2.5, 10.0  # over which an arm's direction is taken, and all else
_MERIT, _LEAST_MERIT = 3.45, 0.35  # of a usual arm, and of the worst that is tried
_SHORT, _WINDING = 0.7, 2.5  # costs of a factor of e in an arm's length, and in its turns
_TURN, _BENDING = 0.32, 2.2  # radians within which arms are in line, and the cost of turning more
_UNLIKE = 8.5  # the cost of the difference of two arms' curvatures, over their sum
_EXPECTED, _MISSING = 0.7, 5.0  # share of those that a bridge needs, and the cost of 1 sigma less
_SPAN, _LONGEST = 0.04, 36.0  # the cost of a bridge's length, and its limit
_BETTER = 3.3  # by which new odds must beat those of a crest as it is
_ROUNDS = 3  # of joining: a crest gains one bridge in each
_AT_ONCE = 1000  # arms, whose pairs would otherwise fill the memory


class _Arms(NamedTuple):
    """Stretches of crests that lead up to a `point`, in the `sense` +1 or -1 of their crests.

    `tip` and the unit `heading` are x + iy. `length` counts all the points behind the tip.
    The median `curvature` across the arm, and its `sigma`, have a column for each scale.
    `merit` is the arm's part of the odds of any join.
    """

    point: np.ndarray
    sense: np.ndarray
    tip: np.ndarray
    heading: np.ndarray
    length: np.ndarray
    width: np.ndarray
    curvature: np.ndarray
    sigma: np.ndarray
    merit: np.ndarray

    def pick(self, rows: np.ndarray) -> _Arms:
        return _Arms(*(values[rows] for values in self))


def _across(ridges: Ridges, xy: np.ndarray, tangent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the curvature across a curve on one scale, and its sigma."""
    shape = ridges.scale.shape
    return across_at(ridges.curvature, xy, tangent, shape), sample(ridges.scale.sigma, xy, shape)


def _arms(curves: Curves, across: np.ndarray, point: np.ndarray, sense: np.ndarray) -> _Arms:
    """Return the arms that end at points. `across` is `_across` by point and scale."""
    owner, z = curves.owner[point], curves.xy.view(complex).ravel()
    length, width = abs(point - curves.ends[(sense < 0) * 1, owner]), curves.width[owner]
    near, far = (
        point - sense * np.minimum(n * width, length).astype(int) for n in (_HEADING, _BODY)
    )
    course = curves.tangent.view(complex).ravel()
    turn = abs(np.angle(course * np.roll(course, 1).conj())) * curves.width[curves.owner]
    turns = np.cumsum(np.log((np.minimum(turn, 1) + 0.06) / 0.14))  # 0 at 0.08 radians a width
    # Only a long arm that does not wind says where its filament goes on.
    merit = _MERIT + _SHORT * np.log(np.clip(length / width / _BODY, 1e-9, 1))
    merit -= _WINDING * (turns[point] - turns[far]) / (point - far + 1e-9)
    body = np.sort(across[:, np.linspace(point, far, PROBES).astype(int)], axis=1)
    (curvature, sigma), heading = body[:, PROBES // 2], np.sign(z[point] - z[near])
    return _Arms(point, sense, z[point], heading, length, width, curvature, sigma, merit)


def _odds(first: _Arms, second: _Arms) -> np.ndarray:
    """Return the odds, as a logarithm, that two arms that face each other are one filament."""
    gap, width = second.tip - first.tip, (first.width + second.width) / 2
    way = gap + (first.heading - second.heading) * width / 2  # or arms that touch would have none
    a, b = np.angle(way * first.heading.conj()), np.angle(-second.heading * way.conj())
    one, other = (arm.curvature / (first.sigma + second.sigma) for arm in (first, second))
    unlike = np.sqrt(((one - other) ** 2).sum(1) / (((one + other) ** 2).sum(1) + 1e-30))
    cost = _BENDING * np.log1p((a * a + b * b) / _TURN**2) + _UNLIKE * unlike
    return first.merit + second.merit - cost - _SPAN * abs(gap) / width


def _bridges(first: _Arms, second: _Arms, count: int) -> np.ndarray:
    """Return `count` points, as x + iy, of each cubic curve that joins two arms smoothly."""
    t, gap = np.linspace(0, 1, count), (second.tip - first.tip)[:, None]
    bow = (first.heading[:, None] * (1 - t) + second.heading[:, None] * t) * t * (1 - t)
    return first.tip[:, None] + gap * t * t * (3 - 2 * t) + abs(gap) * bow


def _missing(first: _Arms, second: _Arms, maps: RidgeMaps) -> np.ndarray:
    """Return the mean sigma by which each bridge lacks its arms' ridge, on their clearest scale.

    In a hub the sigma is high, so little is held against a ridge that could not be seen there.
    """
    z, both = _bridges(first, second, PROBES), np.minimum(first.curvature, second.curvature)
    tangent = np.sign(np.gradient(z, axis=1) + 1e-3 * first.heading[:, None])
    clearest, lack = (both / (first.sigma + second.sigma)).argmax(1), np.empty(z.shape)
    for index, ridges in enumerate(maps.ridges):
        rows = clearest == index
        xy, along = as_xy(z[rows].ravel()), as_xy(tangent[rows].ravel())
        seen, sigma = np.reshape(_across(ridges, xy, along), (2, -1, PROBES))
        seen *= on_map(xy, maps.valid).reshape(seen.shape)
        lack[rows] = (_EXPECTED * both[rows, index, None] - seen) / sigma
    return np.maximum(lack, 0).mean(1)


def _best_joins(curves: Curves, maps: RidgeMaps) -> list[tuple[_Arms, _Arms]]:
    """Return the pairs of arms to join, the best first and with no crest in two of them."""
    across = np.stack([_across(one, curves.xy, curves.tangent) for one in maps.ridges], -1)
    points = curves.every(2 * curves.width)
    points = points[~curves.closed[curves.owner[points]]]
    arms = _arms(curves, across, np.tile(points, 2), np.repeat([1, -1], len(points)))
    arms = arms.pick((arms.merit > _LEAST_MERIT) & (arms.length > arms.width))
    # Each arm looks for others in a circle ahead of it, and the better of two finds the pair.
    reach = np.clip(4 * arms.merit, 3, _LONGEST / 2) * arms.width
    tips = Lines(as_xy(arms.tip), np.arange(len(reach) + 1), np.zeros(len(reach), bool))
    ahead, owner = as_xy(arms.tip + 0.9 * reach * arms.heading), curves.owner[arms.point]
    pairs = [np.zeros((2, 0), int)]
    for start in range(0, len(reach), _AT_ONCE):
        i, j = tips.near(ahead[start : start + _AT_ONCE], reach[start : start + _AT_ONCE])
        i += start
        facing = (arms.heading[i] * arms.heading[j].conj()).real < 0.2
        facing &= (owner[i] != owner[j]) & (arms.merit[i] >= arms.merit[j])
        i, j = i[facing], j[facing]
        pairs.append(np.array([i, j])[:, _odds(arms.pick(i), arms.pick(j)) > 0])
    first, second = map(arms.pick, np.hstack(pairs))
    odds = _odds(first, second) - _MISSING * _missing(first, second, maps)
    present = np.zeros(len(odds))
    for own in first, second:
        steps = np.maximum(abs(second.tip - first.tip), own.width).astype(int)
        point = np.clip(own.point + own.sense * steps, *curves.ends[:, curves.owner[own.point]])
        onward = _arms(curves, across, point, -own.sense)
        present = np.maximum(present, _odds(own, onward) + _BETTER)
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
            bodies, values = [], []
            for arm in first, second:
                crest = rest.pop(curves.owner[arm.point[0]])
                xy, cut = crest.xy[:: arm.sense[0]], arm.length[0]
                bodies.append(xy[: cut + 1])
                values.append((crest.width, crest.margin))
                tails.append(replace(crest, xy=xy[cut:]))
            spans.append(as_xy(_bridges(first, second, int(abs(second.tip - first.tip)[0]) + 3)[0]))
            xy = resample(np.vstack([bodies[0], spans[-1][1:-1], bodies[1][::-1]]))
            width, margin = np.average(values, 0, list(map(len, bodies))).tolist()
            whole.append(Crest(xy, width, margin=margin))
        lines, others, crests = Lines.joined(spans), [*rest.values(), *tails], whole
        gaps = lines.tree.query([crest.xy[[0, -1]] for crest in others])[0].min(1)
        for crest, gap in zip(others, gaps, strict=True):
            clear = crest.closed or gap > maps.beam
            crests += [crest] if clear else _off(crest, lines, maps.beam)
    return crests
