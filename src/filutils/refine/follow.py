"""Following ridges on one scale: a search for the smooth paths of the greatest evidence.

A path gains from each stride on which the map curves downward across it, and pays for each
stride and each turn. So it carries on through a core, a crossing or a faint stretch if the ridge
resumes beyond, and it cannot branch.
"""

from __future__ import annotations

import math

import numpy as np

from filutils.runtime import kernel
from filutils.scales.grids import bilinear

PRICE = 1.0  # sigma that a stride must show to pay for itself
_ALONG = 0.5
_TURN = 0.12  # radians per stride: the turn that costs half a sigma
_KNEE = 3.0  # sigma above which strength counts only by its logarithm
_FLOOR = -2.0  # the flank of a crossing filament must not count against a path without limit
_SEED, _SHORT_RIDGE = 2.2, 1.5  # sigma at a seed, and on the five strides around it
_PATHS = 12  # kept at each stride
_PATIENCE = 7.0  # evidence that a path may lose before the search gives up
_TURNS = (0.0, 0.08, -0.08, 0.18, -0.18, 0.33, -0.33, 0.6, -0.6)
_PARALLEL = math.cos(2 * 0.45)
_MOST_STRIDES = 4096


@kernel
def strength(planes: np.ndarray, x: float, y: float, cos2: float, sin2: float) -> float:
    """Return the ridge strength in sigma, for a direction given by cos and sin of twice its angle.

    Curvature along the direction counts against it: a round peak is no ridge.
    """
    mean = bilinear(planes[0], x, y)
    part = cos2 * bilinear(planes[1], x, y) + sin2 * bilinear(planes[2], x, y)
    return mean - part - _ALONG * abs(mean + part)


@kernel
def gain(sigmas: float) -> float:
    """Return the evidence that one stride of this strength adds."""
    if sigmas > _KNEE:
        sigmas = _KNEE * (1 + 0.6 * math.log(1 + (sigmas / _KNEE - 1) / 0.6))
    return max(sigmas, _FLOOR)


@kernel
def _taken(taken: np.ndarray, x: float, y: float, cos2: float, sin2: float) -> bool:
    """Return whether a place is off the grid, or on a path that runs the same way."""
    i, j = round(y), round(x)
    if not (0 <= i < taken.shape[0] and 0 <= j < taken.shape[1]):
        return True
    return taken[i, j, 0] * cos2 + taken[i, j, 1] * sin2 > 127 * _PARALLEL


@kernel
def _take(taken: np.ndarray, path: np.ndarray, radius: float) -> None:
    for point in path:
        cos2, sin2 = round(127 * math.cos(2 * point[2])), round(127 * math.sin(2 * point[2]))
        x, y = point[0], point[1]
        for i in range(max(math.ceil(y - radius), 0), min(int(y + radius) + 1, taken.shape[0])):
            for j in range(max(math.ceil(x - radius), 0), min(int(x + radius) + 1, taken.shape[1])):
                if (i - y) ** 2 + (j - x) ** 2 <= radius**2 and not (
                    taken[i, j, 0] or taken[i, j, 1]
                ):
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
    found, count = np.empty((256, 4)), 0
    for y in range(1, rows - 1):
        for x in range(1, columns - 1):
            top = best[y, x] > _SEED
            for k in range(9 if top else 0):
                top &= best[y + k // 3 - 1, x + k % 3 - 1] <= best[y, x]
            if not top:
                continue
            if count == len(found):
                found = np.concatenate((found, found))
            found[count, 3] = 0
            for turn in (0.0, 0.2, -0.2):
                angle = 0.5 * math.atan2(-planes[2, y, x], -planes[1, y, x]) + turn
                cos, sin = math.cos(angle), math.sin(angle)
                logs = 0.0
                for k in range(-2, 3):
                    at = x + k * stride * cos, y + k * stride * sin
                    value = strength(planes, at[0], at[1], cos * cos - sin * sin, 2 * cos * sin)
                    logs += math.log(max(value, 0.0) + 1)  # one bright spot must not lead
                if math.exp(logs / 5) - 1 > found[count, 3]:
                    found[count, 0], found[count, 1], found[count, 2] = x, y, angle
                    found[count, 3] = math.exp(logs / 5) - 1
            count += found[count, 3] > _SHORT_RIDGE
    return found[:count]


@kernel
def _walk(
    planes: np.ndarray,
    shares: np.ndarray,
    taken: np.ndarray,
    start: np.ndarray,
    stride: float,
    trail: np.ndarray,
    K: np.ndarray,
) -> np.ndarray:
    """Return the rows (x, y, direction, strength, evidence so far) of the best path from `start`.

    `trail` is room for the paths: strides, paths, and those five values with a parent.
    """
    trail[0, 0, :3], trail[0, 0, 3:] = start[:3], 0
    trail[0, 0, 3] = trail[0, 0, 6] = start[3]
    alive, best, last = 1, 0.0, 0
    for n in range(1, len(trail)):
        new, count = trail[n], 0
        for parent in range(alive):
            old = trail[n - 1, parent]
            # In a crowd of filaments a stride costs more, but less evidence is enough.
            share = bilinear(shares, old[0], old[1])
            price = max(K[0] + K[7] * (1 - share), K[3] * gain(old[6]))
            for turn in _TURNS:
                angle = old[2] + turn
                x = old[0] + stride * math.cos(old[2] + 0.75 * turn)
                y = old[1] + stride * math.sin(old[2] + 0.75 * turn)
                cos2, sin2 = math.cos(2 * angle), math.sin(2 * angle)
                value = -1.0
                if not _taken(taken, x, y, cos2, sin2):
                    value = strength(planes, x, y, cos2, sin2)
                # A strong ridge shows its own course, and may turn more freely than a faint one.
                sure = min(max(min(value, old[3]), 0.0) / share, K[4])
                cost = 0.5 * (turn / K[1]) ** 2 / (1 + (sure / K[2]) ** 4)
                cost = min(cost, 2 * math.sqrt(cost))
                # Past the end of a strong ridge, a path must not run on into chance.
                score = old[4] + (gain(value) - price) / share - cost
                level = old[6] + 0.3 * (min(value, 3 * max(old[6], 2.0)) - old[6])
                if score < best - _PATIENCE / np.sqrt(share) or (
                    count == _PATHS and score <= new[count - 1, 4]
                ):
                    continue
                # Of paths that have come together, only the better is worth a place.
                place = min(count, _PATHS - 1)
                for k in range(count):
                    near = (new[k, 0] - x) ** 2 + (new[k, 1] - y) ** 2 < (0.15 * stride) ** 2
                    if near and abs(new[k, 2] - angle) < 0.07:
                        place = k
                        break
                if place < count and score <= new[place, 4]:
                    continue
                count = max(count, place + 1)
                while place and new[place - 1, 4] < score:
                    for k in range(7):
                        new[place, k] = new[place - 1, k]
                    place -= 1
                for k in range(7):
                    new[place, k] = (x, y, angle, value, score, float(parent), level)[k]
        alive = count
        if not alive:
            break
        if new[0, 4] > best:
            best, last = new[0, 4], n
        looped = False
        for k in range(n - 6):
            old = trail[k, 0]
            near = (old[0] - new[0, 0]) ** 2 + (old[1] - new[0, 1]) ** 2 < (0.75 * stride) ** 2
            looped |= near and math.cos(2 * (old[2] - new[0, 2])) > _PARALLEL
        if looped:
            break
    path, index = np.empty((last + 1, 5)), 0
    for n in range(last, -1, -1):
        for k in range(5):
            path[n, k] = trail[n, index, k]
        index = int(trail[n, index, 5])
    return path


@kernel
def follow(
    planes: np.ndarray,
    shares: np.ndarray,
    starts: np.ndarray,
    stride: float,
    least: float,
    K: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Follow a path through each start that no earlier path has taken.

    Returns the rows (x, y, direction, strength, gain) of the paths whose evidence is at least
    `least`, and the number of the path that each row belongs to.
    """
    taken = np.zeros((planes.shape[1], planes.shape[2], 2), np.int8)
    trail = np.empty((_MOST_STRIDES, _PATHS, 7))
    points, owners, paths = np.empty((1024, 5)), np.empty(1024, np.int64), 0
    count = 0
    for start in starts:
        if _taken(taken, start[0], start[1], math.cos(2 * start[2]), math.sin(2 * start[2])):
            continue
        # A seed may lie badly, so the path is walked whole from the end that the seed leads to.
        out = _walk(planes, shares, taken, start, stride, trail, K)
        turned = out[max(len(out) - 3, 0)].copy()
        turned[2] += math.pi
        back = _walk(planes, shares, taken, turned, stride, trail, K)
        if back[-1, 4] < least / 4:
            continue
        _take(taken, back[2:], 0.8 * stride)
        turned[2] -= math.pi
        out = _walk(planes, shares, taken, turned, stride, trail, K)
        _take(taken, back[:2], 0.8 * stride)
        _take(taken, out, 0.8 * stride)
        value = strength(
            planes, turned[0], turned[1], math.cos(2 * turned[2]), math.sin(2 * turned[2])
        )
        if out[-1, 4] + back[-1, 4] + gain(value) - K[0] < least:
            continue
        while count + len(out) + len(back) > len(points):
            points, owners = np.concatenate((points, points)), np.concatenate((owners, owners))
        for n in range(1 - len(out), len(back)):
            half, index = (out, -n) if n < 0 else (back, n)
            for k in range(4):
                points[count, k] = half[index, k]
            points[count, 4] = half[index, 4] - half[index - 1, 4]
            if n == 0:
                points[count, 3], points[count, 4] = value, gain(value) - K[0]
            owners[count] = paths
            count += 1
        paths += 1
    return points[:count], owners[:count]
