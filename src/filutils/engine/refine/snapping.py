"""Moving a given crest onto the ridge that it means, and sizing that ridge."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.curves import Curves
from filutils.engine.filaments.polyline import normals, resample, smooth, tangents
from filutils.engine.refine.ridges import Ridges, across_at, section_at, sigma_across
from filutils.engine.refine.tracing import centred
from filutils.runtime.threads import each

_OFFSETS = np.linspace(-4, 4, 25)  # beams from the given line, at which the ridge is sought
_PLAIN = 3.0  # sigma beyond which a ridge draws little more, or a bright one would steal crests
_STRAYING = 0.5  # what the farthest offset costs, where a plain ridge earns 1
_STEPS = np.arange(-2, 3)  # offsets by which the way may shift from one station to the next
_BENDING = 0.15  # what one such shift costs
_FINER = 0.3  # power of the resolution by which finer scales, which place it better, are preferred


def _best_way(gain: np.ndarray) -> np.ndarray:
    """Return the offset at each station that earns most, of `gain` by station, scale and offset."""
    before = (np.arange(len(_OFFSETS)) + _STEPS[:, None]).clip(0, len(_OFFSETS) - 1)
    total, came = gain[0], np.zeros(gain.shape, int)
    for station in range(1, len(gain)):
        ways = total[:, before] - _BENDING * _STEPS[:, None] ** 2
        came[station], total = ways.argmax(1), ways.max(1) + gain[station]
    scale, offset = np.unravel_index(total.argmax(), total.shape)
    way = np.empty(len(gain), int)
    for station in reversed(range(len(gain))):
        way[station], offset = offset, before[came[station, scale, offset], offset]
    return way


def _near_ridge(crest: Crest, ridges: Sequence[Ridges], beam: float, taken: KDTree) -> Crest:
    closed = crest.closed
    xy = resample(smooth(crest.xy, beam, closed), closed, beam / 2)
    places = xy[:, None] + beam * _OFFSETS[:, None] * normals(xy, closed)[:, None]
    flat, tangent = places.reshape(-1, 2), np.repeat(tangents(xy, closed), len(_OFFSETS), axis=0)
    gain = np.tanh([sigma_across(x.curvature, x.scale, flat, tangent) / _PLAIN for x in ridges])
    widths = np.array([[one.scale.resolution] for one in ridges])
    gain = np.where(taken.query(flat)[0] < np.maximum(widths / 2, beam), np.minimum(gain, 0), gain)
    gain *= (widths / widths[0]) ** -_FINER
    gain = gain.reshape(len(ridges), *places.shape[:2]).swapaxes(0, 1)
    way = _best_way(gain - _STRAYING * abs(_OFFSETS) / _OFFSETS[-1])
    return replace(crest, xy=smooth(places[np.arange(len(xy)), way], beam, closed))


def _own_scale(crest: Crest, ridges: Sequence[Ridges]) -> int:
    """Return the scale whose resolution is the ridge's width."""
    curve = crest.xy, Curves.of([crest]).tangent
    # So weighted, the curvature peaks near the ridge's width. Later peaks are the cloud's.
    height = [
        np.median(across_at(one.curvature, *curve, one.scale.shape)) / one.scale.resolution
        for one in ridges
    ]
    sigma = np.array([np.median(sigma_across(one.curvature, one.scale, *curve)) for one in ridges])
    tops = (np.diff(height, append=-np.inf) < 0) & (sigma >= min(_PLAIN, sigma.max()) / 2)
    return int(tops.argmax())


def _on_top(crest: Crest, ridges: Sequence[Ridges]) -> Crest:
    """Centre a crest on the scale below its own, which places the top better."""
    index = _own_scale(crest, ridges)
    crest, finer = replace(crest, width=ridges[index].scale.resolution), ridges[max(index - 1, 0)]
    section = partial(section_at, finer.curvature, finer.slope, shape=finer.scale.shape)
    return centred([crest], section, finer.scale.shape)[0]


def settle_crests(
    crests: Sequence[Crest],
    ridges: Sequence[Ridges],
    beam: float,
    snap: bool,
    others: Sequence[Crest] = (),
) -> list[Crest]:
    """Return evenly sampled `crests` with the widths of their ridges; on top of them, if `snap`.

    A crest keeps off the ridges of the rest, and of `others`. `beam` is a FWHM in pixels.
    """
    lines = [np.zeros((0, 2)), *(crest.xy[:: int(beam / 2) + 1] for crest in (*crests, *others))]
    points, owner = np.concatenate(lines), np.repeat(range(len(lines)), list(map(len, lines)))
    tree = KDTree(points)

    def settled(index: int) -> Crest:
        crest = crests[index]
        if snap:
            reach = 3 * _OFFSETS[-1] * beam + ridges[-1].scale.resolution
            around = tree.query_ball_point(crest.xy[:: int(reach / 2) + 1], 2 * reach)
            near = np.unique(np.concatenate(around)).astype(int)
            taken = KDTree(points[near[owner[near] != index + 1]])
            for _ in range(2):  # the second time, the cuts are square to the ridge
                crest = _on_top(_near_ridge(crest, ridges, beam, taken), ridges)
        return replace(crest, width=ridges[_own_scale(crest, ridges)].scale.resolution)

    return each(settled, range(len(crests)))
