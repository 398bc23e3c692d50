"""Resample, smooth and centre ordered curves. Positions are (x, y) in pixels."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from filutils.filaments.crest import Crest
from filutils.kernels import kernel
from filutils.scales.grids import nearest_pixels

_LEFT = np.array([-1.0, 1.0])


def running_median(values: np.ndarray, count: int) -> np.ndarray:
    """Return the median of each `count` successive `values`."""
    ordered = np.sort(values[np.arange(len(values) - count + 1)[:, None] + np.arange(count)])
    return (ordered[:, count // 2] + ordered[:, (count - 1) // 2]) / 2


def middle(values: np.ndarray) -> float:
    """Return the median of `values`: on short arrays `numpy.median` is ten times slower."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def arc_length(xy: np.ndarray) -> np.ndarray:
    """Return each point's distance from the first, along the curve."""
    steps = xy[1:] - xy[:-1]
    return np.concatenate([[0.0], np.cumsum(np.hypot(steps[:, 0], steps[:, 1]))])


@kernel
def _evenly_spaced(xy: np.ndarray, closed: bool, spacing: float) -> np.ndarray:
    count = len(xy)
    along = np.zeros(count + closed)
    for i in range(1, len(along)):
        dx, dy = xy[i % count, 0] - xy[i - 1, 0], xy[i % count, 1] - xy[i - 1, 1]
        along[i] = along[i - 1] + math.sqrt(dx * dx + dy * dy)
    steps = max(math.ceil(along[-1] / spacing - 1e-6), 3 if closed else 1)
    out, i = np.empty((steps + 1 - closed, 2)), 0
    for k in range(len(out)):
        at = k * (along[-1] / steps)
        while i < len(along) - 2 and along[i + 1] <= at:
            i += 1
        length = along[min(i + 1, len(along) - 1)] - along[i]
        share = min((at - along[i]) / length, 1.0) if length > 0 else 0.0
        for axis in range(2):
            out[k, axis] = xy[i, axis] + share * (xy[(i + 1) % count, axis] - xy[i, axis])
    return out


def resample(xy: np.ndarray, closed: bool = False, spacing: float = 1.0) -> np.ndarray:
    """Return the curve with evenly spaced points, at most `spacing` pixels apart."""
    return _evenly_spaced(np.array(xy, float, order="C"), bool(closed), float(spacing))


@kernel
def _blur_periodic(period: np.ndarray, sigma: float, count: int) -> np.ndarray:
    """Return the first `count` rows of a periodic series, smoothed by a Gaussian.

    scipy's filter gives the same, but takes five times as long on the short series of a crest.
    """
    reach = int(4 * sigma + 0.5)
    out, line = np.empty((count, period.shape[1])), np.empty(count + 2 * reach)
    weights, norm = np.empty(2 * reach + 1), 0.0
    for k in range(len(weights)):
        weights[k] = math.exp(-0.5 * (k - reach) * (k - reach) / (sigma * sigma))
        norm += weights[k]
    for column in range(period.shape[1]):
        for i in range(len(line)):
            line[i] = period[(i - reach) % len(period), column]
        for i in range(count):
            total, window = 0.0, line[i:]
            for k in range(len(weights)):
                total += weights[k] * window[k]
            out[i, column] = total / norm
    return out


def blur_values(values: np.ndarray, sigma: float) -> np.ndarray:
    """Return the columns of `values`, a row for each point of a curve, smoothed along it."""
    return _blur_periodic(
        np.ascontiguousarray(np.vstack([values, values[::-1]])), sigma, len(values)
    )


def blur_along(xy: np.ndarray, sigma: float, closed: bool) -> np.ndarray:
    """Return an evenly sampled curve smoothed by a Gaussian, with its ends left in place."""
    xy, count = np.array(xy, float, order="C"), len(xy)
    if closed:
        return _blur_periodic(xy, float(min(sigma, count / 12)), count)
    chord = xy[0] + (xy[-1] - xy[0]) * (np.arange(count) / (count - 1))[:, None]
    bow = xy - chord
    # Mirrored through its ends, the bow is periodic and the ends keep their direction.
    return chord + _blur_periodic(np.concatenate([bow, -bow[-2:0:-1]]), float(sigma), count)


def smooth(xy: np.ndarray, sigma: float, closed: bool) -> np.ndarray:
    """Return the curve smoothed and resampled, without the shrinking of bends that blur causes."""
    xy = resample(xy, closed)
    once = blur_along(xy, sigma, closed)
    return resample(once + blur_along(xy - once, sigma, closed), closed)


def tangents(xy: np.ndarray, closed: bool = False) -> np.ndarray:
    """Return unit vectors along the curve."""
    before, after = (xy[-1:], xy[:1]) if closed else (xy[:1], xy[-1:])
    padded = np.concatenate([before, xy, after])
    step = padded[2:] - padded[:-2] + (1e-100, 0)  # a point that repeats heads along x
    return step / np.hypot(step[:, :1], step[:, 1:])


def normals(xy: np.ndarray, closed: bool = False) -> np.ndarray:
    """Return unit vectors across the curve, to its left."""
    return left_of(tangents(xy, closed))


def left_of(tangent: np.ndarray) -> np.ndarray:
    """Return unit vectors (..., 2) turned to their left."""
    return tangent[..., ::-1] * _LEFT


def parts_inside(crest: Crest, shape: tuple[int, ...]) -> list[Crest]:
    """Return the stretches of an evenly sampled crest that lie on an image of `shape`."""
    inside = ((crest.xy > -0.5) & (crest.xy < np.array(shape[::-1]) - 0.5)).all(1)
    if inside.all():
        return [crest]
    order = np.roll(np.arange(len(inside)), -inside.argmin() * crest.closed)
    runs = ndimage.find_objects(ndimage.label(inside[order])[0])
    parts = (crest.xy[order[run]] for run in runs)
    return [replace(crest, xy=xy, closed=False) for xy in parts if len(xy) > 2]


def draw_lines(lines: Iterable[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Return a mask of the pixels that curves pass through."""
    mask = np.zeros(shape, bool)
    for xy in lines:
        mask[nearest_pixels(resample(xy, spacing=0.4), shape)] = True
    return mask


def centred_crest(xy: np.ndarray, closed: bool, beam: float, image: np.ndarray | None) -> Crest:
    """Return a chain of pixels as a smooth crest, moved onto the ridge of `image` if given."""
    xy = smooth(xy, max(beam, 2.5), closed)
    if image is None:
        return Crest(xy, 2.0 * beam, closed)
    width = _first_width(xy, closed, beam, image)
    sigma = max(beam, 0.75 * width, 2.5)
    for _ in range(2):
        xy = smooth(_centred(xy, closed, width, image), sigma, closed)
    xy = np.clip(xy, 0, np.array(image.shape[::-1]) - 1)
    return Crest(xy, _first_width(xy, closed, beam, image), closed)


def _cuts(xy: np.ndarray, normal: np.ndarray, offsets: np.ndarray, image: np.ndarray) -> np.ndarray:
    at = xy[:, None] + offsets[:, None] * normal[:, None]
    where = [at[..., 1], at[..., 0]]
    return ndimage.map_coordinates(image, where, output=float, order=1, cval=np.nan)


def _first_width(xy: np.ndarray, closed: bool, beam: float, image: np.ndarray) -> float:
    radii = np.concatenate([[0], beam * np.geomspace(0.25, 16, 31)])
    some = slice(None, None, 1 + len(xy) // 48)
    xy, normal = xy[some], normals(xy, closed)[some]
    cuts = np.vstack([_cuts(xy, side * normal, radii, image) for side in (1, -1)])
    ordered = np.sort(cuts, axis=0)  # blanks go last
    profile = ordered[np.isfinite(cuts).sum(0) // 2, np.arange(len(radii))]
    below = np.flatnonzero(profile < profile[0] / 2)
    if not profile[0] > 0 or not len(below) or np.isnan(profile[below[0] - 1]):
        return 2.0 * beam
    pair = [below[0], below[0] - 1]
    return max(2 * float(np.interp(profile[0] / 2, profile[pair], radii[pair])), beam)


def _centred(xy: np.ndarray, closed: bool, width: float, image: np.ndarray) -> np.ndarray:
    """Move each point to the top of a parabola fitted across the ridge."""
    offsets, normal = np.linspace(-0.4, 0.4, 7) * width, normals(xy, closed)
    cuts = _cuts(xy, normal, offsets, image)
    whole = np.isfinite(cuts).all(1)
    bend, slope, _ = np.polyfit(offsets, np.where(whole[:, None], cuts, 0).T, 2)
    ridge = bend < 0
    shift = np.divide(slope, -2 * bend, out=np.zeros(len(xy)), where=ridge)
    ridge &= abs(shift) < width / 2  # farther off is the slope of a neighbour
    if not ridge.any():
        return xy
    index = np.arange(len(xy))
    shift = np.interp(index, index[ridge], shift[ridge])
    shift = ndimage.median_filter(shift, 2 * int(width) + 1, mode="wrap" if closed else "reflect")
    return xy + shift[:, None] * normal
