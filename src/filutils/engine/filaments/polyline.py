"""Resample, smooth and centre single curves. Positions are (x, y) in pixels."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.lines import Lines
from filutils.engine.scales.grids import nearest_pixels
from filutils.runtime.kernels import kernel

_LEFT = np.array([-1.0, 1.0])
STAIRS = 1.5  # pixels: the sigma of the least smoothing that removes the steps of a line of pixels
PROBES = 11  # points at which the map is looked at along a short line
_DRAWING_STEP = 0.4  # pixels, so that no pixel on the way is skipped


@kernel
def running_median(values: np.ndarray, count: int) -> np.ndarray:
    """Return the median of each `count` successive `values`. Kernels cannot call scipy's."""
    out, ordered = np.empty(len(values) - count + 1), np.empty(count)
    for i in range(len(values)):
        k = i if i < count else 0  # the place that falls free, which moves to the new value's
        while i >= count and k < count - 1 and ordered[k] < values[i - count]:
            k += 1
        while i >= count and k < count - 1 and ordered[k + 1] < values[i]:
            ordered[k], k = ordered[k + 1], k + 1
        while k > 0 and ordered[k - 1] > values[i]:
            ordered[k], k = ordered[k - 1], k - 1
        ordered[k] = values[i]
        if i >= count - 1:
            out[i - count + 1] = (ordered[count // 2] + ordered[(count - 1) // 2]) / 2
    return out


def middle(values: np.ndarray) -> float:
    """Return the median of `values`: on short arrays `numpy.median` is ten times slower."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def arc_length(xy: np.ndarray) -> np.ndarray:
    """Return each point's distance from the first, along the curve."""
    steps = xy[1:] - xy[:-1]
    return np.concatenate([[0.0], np.cumsum(np.hypot(steps[:, 0], steps[:, 1]))])


def resample(xy: np.ndarray, closed: bool = False, spacing: float = 1.0) -> np.ndarray:
    """Return the curve with evenly spaced points, at most `spacing` pixels apart."""
    return Lines.joined([xy], closed).resampled(spacing).xy


def smooth(xy: np.ndarray, sigma: float, closed: bool) -> np.ndarray:
    """Return the curve smoothed and resampled, without the shrinking of bends that blur causes."""
    return Lines.joined([xy], closed).smoothed(sigma).xy


def tangents(xy: np.ndarray, closed: bool = False) -> np.ndarray:
    """Return unit vectors along the curve."""
    return Lines.joined([xy], closed).tangents()


def normals(xy: np.ndarray, closed: bool = False) -> np.ndarray:
    """Return unit vectors across the curve, to its left."""
    return left_of(tangents(xy, closed))


def left_of(tangent: np.ndarray) -> np.ndarray:
    """Return unit vectors (..., 2) turned to their left."""
    return tangent[..., ::-1] * _LEFT


def as_xy(z: np.ndarray) -> np.ndarray:
    """Return positions x + iy as pairs, along a new last axis."""
    return np.stack([z.real, z.imag], -1)


def unit(vectors: np.ndarray) -> np.ndarray:
    """Return vectors (n, 2) scaled to a length of 1; one of no length stays so."""
    return vectors / (np.hypot(vectors[:, :1], vectors[:, 1:]) + 1e-9)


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
    mask[nearest_pixels(Lines.joined(list(lines)).resampled(_DRAWING_STEP).xy, shape)] = True
    return mask


def centred_crest(xy: np.ndarray, closed: bool, beam: float, image: np.ndarray | None) -> Crest:
    """Return a chain of pixels as a smooth crest, moved onto the ridge of `image` if given."""
    xy = smooth(xy, max(beam, 2.5), closed)
    if image is None:
        return Crest(xy, 2.0 * beam, closed)
    width = first_width(xy, closed, beam, image)
    sigma = max(beam, 0.75 * width, 2.5)
    for _ in range(2):
        xy = smooth(_centred(xy, closed, width, image), sigma, closed)
    xy = np.clip(xy, 0, np.array(image.shape[::-1]) - 1)
    return Crest(xy, first_width(xy, closed, beam, image), closed)


def _cuts(xy: np.ndarray, normal: np.ndarray, offsets: np.ndarray, image: np.ndarray) -> np.ndarray:
    at = xy[:, None] + offsets[:, None] * normal[:, None]
    where = [at[..., 1], at[..., 0]]
    return ndimage.map_coordinates(image, where, output=float, order=1, cval=np.nan)


def first_width(xy: np.ndarray, closed: bool, beam: float, image: np.ndarray) -> float:
    """Return the FWHM of the median profile of `image` across a curve, or else two beams."""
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
