"""Following ridges on one scale: a search for the smooth paths of the greatest evidence.

A path gains from each stride on which the map curves downward across it, and pays for each
stride and each turn. So it carries on through a core, a crossing or a faint stretch if the ridge
resumes beyond, and it cannot branch.
"""

from __future__ import annotations

import math

import numpy as np

from filutils.runtime import kernel

# The columns of a path. While it is walked, GAIN is the evidence so far and LEVEL the recent
# strength, and the last three hold its direction's cos and sin and the path that it came from.
X, Y, ANGLE, STRENGTH, GAIN, LEVEL, _COS, _SIN, _PARENT = range(9)

PRICE = 1.05  # sigma that a stride must show to pay for itself
_ALONG = 0.5  # how much curvature along a path counts against it: a round peak is no ridge
_TURN = 0.12  # radians per stride: the turn that costs a faint ridge half a sigma
_SURE = 2.8  # sigma above which a ridge shows its own course, and turns come cheaper
_KNEE = 3.0  # sigma above which strength counts only by its logarithm
_FLOOR = -2.0  # the flank of a crossing filament must not count against a path without limit
_SEED, _SHORT_RIDGE = 2.2, 1.5  # sigma at a seed, and on the five strides around it
_PATHS = 8  # kept at each stride
_PATIENCE = 7.0  # evidence that a path may lose before the search gives up
_PARALLEL = math.cos(2 * 0.45)
_MOST_STRIDES = 4096
_ANGLES = np.array([0.0, 0.08, -0.08, 0.18, -0.18, 0.33, -0.33, 0.6, -0.6])
# A stride's chord turns by less than its direction does.
_TURNS = np.column_stack([_ANGLES, *(f(s * _ANGLES) for s in (1, 0.75) for f in (np.cos, np.sin))])


@kernel
def _strength(planes: np.ndarray, x: float, y: float, cos: float, sin: float) -> float:
    """Return the strength in sigma of a ridge that runs in one direction."""
    x = min(max(x, 0.0), planes.shape[2] - 1.0001)
    y = min(max(y, 0.0), planes.shape[1] - 1.0001)
    i, j = int(y), int(x)
    cos2, sin2, mean, part = cos * cos - sin * sin, 2 * cos * sin, 0.0, 0.0
    for di in range(2):
        for dj in range(2):
            weight = (y - i if di else 1 + i - y) * (x - j if dj else 1 + j - x)
            row, column = np.uint64(i + di), np.uint64(j + dj)
            mean += weight * planes[0, row, column]
            part += weight * (cos2 * planes[1, row, column] + sin2 * planes[2, row, column])
    return mean - part - _ALONG * abs(mean + part)


@kernel
def _gain(sigmas: float) -> float:
    if sigmas > _KNEE:
        return _KNEE * (1 + 0.6 * math.log(1 + (sigmas / _KNEE - 1) / 0.6))
    return max(sigmas, _FLOOR)


@kernel
def _taken(taken: np.ndarray, x: float, y: float, cos: float, sin: float) -> bool:
    """Return whether a place is off the grid, or on a path that runs the same way."""
    if not (-0.5 < y < taken.shape[0] - 0.5 and -0.5 < x < taken.shape[1] - 0.5):
        return True
    i, j = int(y + 0.5), int(x + 0.5)
    return (
        taken[i, j, 0] * (cos * cos - sin * sin) + taken[i, j, 1] * 2 * cos * sin > 127 * _PARALLEL
    )


@kernel
def _take(taken: np.ndarray, path: np.ndarray, radius: float) -> None:
    for point in path:
        cos2, sin2 = (
            round(127 * math.cos(2 * point[ANGLE])),
            round(127 * math.sin(2 * point[ANGLE])),
        )
        x, y = point[X], point[Y]
        for i in range(max(math.ceil(y - radius), 0), min(int(y + radius) + 1, taken.shape[0])):
            for j in range(max(math.ceil(x - radius), 0), min(int(x + radius) + 1, taken.shape[1])):
                free = not (taken[i, j, 0] or taken[i, j, 1])
                if free and (i - y) ** 2 + (j - x) ** 2 <= radius**2:
                    taken[i, j, 0], taken[i, j, 1] = cos2, sin2


@kernel
def seeds(planes: np.ndarray, stride: float) -> np.ndarray:
    """Return the rows (x, y, direction, mean strength) of places where a short ridge shows."""
    rows, columns = planes.shape[1:]
    best = np.empty((rows, columns), np.float32)
    for y in range(rows):
        mean, plus, cross = planes[0, y], planes[1, y], planes[2, y]
        for x in range(columns):
            part = np.sqrt(plus[x] * plus[x] + cross[x] * cross[x])
            best[y, x] = mean[x] + part - np.float32(_ALONG) * abs(mean[x] - part)
    found, count = np.empty((best.size // 4 + 1, 4)), 0
    for y in range(1, rows - 1):
        for x in range(1, columns - 1):
            top = best[y, x] > _SEED
            for k in range(9 if top else 0):
                top &= k == 4 or best[y + k // 3 - 1, x + k % 3 - 1] < best[y, x]
            if not top:
                continue
            seed = found[count]
            seed[STRENGTH] = 0
            for turn in (0.0, 0.2, -0.2):
                angle = 0.5 * math.atan2(-planes[2, y, x], -planes[1, y, x]) + turn
                cos, sin, product = math.cos(angle), math.sin(angle), 1.0
                for k in range(-2, 3):  # a geometric mean: one bright spot must not lead
                    value = _strength(planes, x + k * stride * cos, y + k * stride * sin, cos, sin)
                    product *= max(value, 0.0) + 1
                if product**0.2 - 1 > seed[STRENGTH]:
                    seed[X], seed[Y], seed[ANGLE], seed[STRENGTH] = x, y, angle, product**0.2 - 1
            count += seed[STRENGTH] > _SHORT_RIDGE
    return found[:count].copy()


@kernel
def _place(paths: np.ndarray, count: int, x: float, y: float, angle: float, near: float) -> int:
    """Return the row that a new path competes for: of paths that meet, only one is worth it."""
    for k in range(count):
        close = (paths[k, X] - x) ** 2 + (paths[k, Y] - y) ** 2 < near**2
        if close and abs(paths[k, ANGLE] - angle) < 0.07:
            return k
    return min(count, _PATHS - 1)


@kernel
def _advance(
    planes: np.ndarray,
    share: float,
    taken: np.ndarray,
    olds: np.ndarray,
    new: np.ndarray,
    stride: float,
    least: float,
) -> int:
    """Fill `new` with the best continuations of `olds`, best first, and return their number."""
    count = 0
    for parent in range(len(olds)):
        ox, oy, oc, os = olds[parent, X], olds[parent, Y], olds[parent, _COS], olds[parent, _SIN]
        level, before = olds[parent, LEVEL], olds[parent, STRENGTH]
        # In a crowd of filaments a stride costs more, but less evidence is enough. And past the
        # end of a strong ridge, a path must not run on into chance.
        price = max(PRICE + 1 - share, 0.5 * _gain(level))
        for t in range(len(_TURNS)):
            x = ox + stride * (oc * _TURNS[t, 3] - os * _TURNS[t, 4])
            y = oy + stride * (os * _TURNS[t, 3] + oc * _TURNS[t, 4])
            cos, sin = oc * _TURNS[t, 1] - os * _TURNS[t, 2], os * _TURNS[t, 1] + oc * _TURNS[t, 2]
            value = -1.0 if _taken(taken, x, y, cos, sin) else _strength(planes, x, y, cos, sin)
            sure = min(max(min(value, before), 0.0) / share, 4.0) / _SURE
            cost = 0.5 * (_TURNS[t, 0] / _TURN) ** 2 / (1 + (sure * sure) ** 2)
            cost = min(cost, 2 * math.sqrt(cost))
            score = olds[parent, GAIN] + (_gain(value) - price) / share - cost
            if score < least or (count == _PATHS and score <= new[count - 1, GAIN]):
                continue
            angle = olds[parent, ANGLE] + _TURNS[t, 0]
            place = _place(new, count, x, y, angle, 0.15 * stride)
            if place < count and score <= new[place, GAIN]:
                continue
            count = max(count, place + 1)
            while place and new[place - 1, GAIN] < score:
                for k in range(9):
                    new[place, k] = new[place - 1, k]
                place -= 1
            recent = level + 0.3 * (min(value, 3 * max(level, 2.0)) - level)
            row = (x, y, angle, value, score, recent, cos, sin, float(parent))
            for k in range(9):
                new[place, k] = row[k]
    return count


@kernel
def _walk(
    planes: np.ndarray,
    shares: np.ndarray,
    taken: np.ndarray,
    start: np.ndarray,
    turn: float,
    stride: float,
    trail: np.ndarray,
) -> np.ndarray:
    """Return the best path from `start`, turned by `turn`. `trail` is room for the search."""
    first = trail[0, 0]
    first[X], first[Y], first[ANGLE], first[GAIN] = start[X], start[Y], start[ANGLE] + turn, 0
    first[STRENGTH] = first[LEVEL] = start[STRENGTH]
    first[_COS], first[_SIN], first[_PARENT] = math.cos(first[ANGLE]), math.sin(first[ANGLE]), 0
    alive, best, last = 1, 0.0, 0
    for n in range(1, len(trail)):
        row = min(max(int(trail[n - 1, 0, Y] + 0.5), 0), shares.shape[0] - 1)
        share = float(shares[row, min(max(int(trail[n - 1, 0, X] + 0.5), 0), shares.shape[1] - 1)])
        least = best - _PATIENCE / math.sqrt(share)
        alive = _advance(planes, share, taken, trail[n - 1, :alive], trail[n], stride, least)
        if not alive:
            break
        x, y, angle = trail[n, 0, X], trail[n, 0, Y], trail[n, 0, ANGLE]
        if trail[n, 0, GAIN] > best:
            best, last = trail[n, 0, GAIN], n
        looped = False
        for k in range(n - 6):
            near = (trail[k, 0, X] - x) ** 2 + (trail[k, 0, Y] - y) ** 2 < (0.75 * stride) ** 2
            looped |= near and math.cos(2 * (trail[k, 0, ANGLE] - angle)) > _PARALLEL
        if looped:
            break
    path, index = np.empty((last + 1, GAIN + 1)), 0
    for n in range(last, -1, -1):
        for k in range(GAIN + 1):
            path[n, k] = trail[n, index, k]
        index = int(trail[n, index, _PARENT])
    return path


@kernel
def follow(
    planes: np.ndarray, shares: np.ndarray, starts: np.ndarray, stride: float, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """Follow a path through each start that no earlier path has taken.

    Returns the rows (x, y, direction, strength, gain) of the paths whose evidence is at least
    `least`, and the number of the path that each row belongs to.
    """
    taken = np.zeros((planes.shape[1], planes.shape[2], 2), np.int8)
    trail = np.empty((_MOST_STRIDES, _PATHS, 9))
    points, owners = np.empty((1024, GAIN + 1)), np.empty(1024, np.int64)
    count, paths = 0, 0
    for start in starts:
        if _taken(taken, start[X], start[Y], math.cos(start[ANGLE]), math.sin(start[ANGLE])):
            continue
        one = _walk(planes, shares, taken, start, 0.0, stride, trail)
        other = _walk(planes, shares, taken, start, math.pi, stride, trail)
        if one[-1, GAIN] + other[-1, GAIN] + _gain(start[STRENGTH]) < least / 2:
            continue
        # A seed may lie badly, so the path is walked anew from near its better end.
        out = one if one[-1, GAIN] > other[-1, GAIN] else other
        pivot = out[max(len(out) - 3, 0)]
        back = _walk(planes, shares, taken, pivot, math.pi, stride, trail)
        _take(taken, back[2:], 0.8 * stride)
        out = _walk(planes, shares, taken, pivot, 0.0, stride, trail)
        _take(taken, back[:2], 0.8 * stride)
        _take(taken, out, 0.8 * stride)
        own = _gain(pivot[STRENGTH]) - PRICE
        if out[-1, GAIN] + back[-1, GAIN] + own < least:
            continue
        while count + len(out) + len(back) > len(points):
            points, owners = np.concatenate((points, points)), np.concatenate((owners, owners))
        for n in range(1 - len(out), len(back)):
            half, index = (out, -n) if n < 0 else (back, n)
            for k in range(GAIN):
                points[count, k] = half[index, k]
            points[count, GAIN] = half[index, GAIN] - half[index - 1, GAIN] if n else own
            owners[count] = paths
            count += 1
        paths += 1
    return points[:count], owners[:count]
