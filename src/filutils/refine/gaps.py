"""Carrying a crest on to the next, where the filaments' image shows a ridge between them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from filutils.filaments.crest import Crest
from filutils.filaments.polyline import respace
from filutils.refine.curves import smooth_curve
from filutils.scales.grids import sample

_STEP = 0.4  # widths
_LONGEST = 6.0  # widths
_LOWEST = 0.3  # of the height at the crest's end
_STRAIGHT = 0.4  # cosine of the greatest turn in all
_TURNS = np.exp(1j * np.linspace(-0.45, 0.45, 7))


def _walk(xy: np.ndarray, width: float, image: np.ndarray) -> np.ndarray:
    """Return the points along the top of `image` beyond the last of `xy`, while it is a ridge."""
    place, back = (complex(*xy[i]) for i in (-1, max(-len(xy), -1 - round(width))))
    heading, points = (place - back) / max(abs(place - back), 1e-9), []
    first = heading
    least = _LOWEST * sample(image, xy[-1:])[0]
    for _ in range(round(_LONGEST / _STEP)):
        ahead = place + 0.8 * width * heading * _TURNS
        heading *= _TURNS[sample(image, np.column_stack([ahead.real, ahead.imag])).argmax()]
        place += _STEP * width * heading
        cut = place + np.array([0, 1j, -1j]) * width * heading
        top, *sides = sample(image, np.column_stack([cut.real, cut.imag]))
        inside = 0 <= place.real <= image.shape[1] - 1 and 0 <= place.imag <= image.shape[0] - 1
        if (
            not inside
            or (heading / first).real < _STRAIGHT
            or top <= least
            or top < 0.5 * sum(sides)
        ):
            break
        points.append((place.real, place.imag))
    return np.reshape(points, (-1, 2))


def close_gaps(crests: Sequence[Crest], image: np.ndarray) -> list[Crest]:
    """Return the crests, each lengthened if a ridge of `image` leads from its end to another."""
    if len(crests) < 2:
        return list(crests)
    everything = np.concatenate([crest.xy for crest in crests])
    owner = np.repeat(np.arange(len(crests)), [len(crest.xy) for crest in crests])
    tree, added, out = KDTree(everything), np.zeros((0, 2)), []
    for index, crest in enumerate(crests):
        xy, reach = crest.xy, 0.5 * crest.width
        for _ in range(0 if crest.closed else 2):
            walked = np.concatenate([xy[-1:], _walk(xy, crest.width, image)])
            bridged = (np.hypot(*(walked[:, None] - added).transpose(2, 0, 1)) < reach).any(1)
            for step, near in enumerate(tree.query_ball_point(walked, reach)):
                others = [point for point in near if owner[point] != index]
                if others and step > 2 and not bridged[: step + 1].any():
                    meeting = min(everything[others], key=lambda p: np.hypot(*(p - walked[step])))
                    bridge = np.array([*walked[:step], meeting])
                    bridge = smooth_curve(bridge, 1.0, 1.5 * crest.width)[1:]
                    xy, added = np.concatenate([xy, bridge]), np.concatenate([added, bridge[::3]])
                if others:
                    break
            xy = xy[::-1]
        if len(xy) > len(crest.xy):
            corner = np.array(image.shape[::-1]) - 0.51
            crest = Crest(np.clip(respace(xy, 1.0), -0.49, corner), crest.width)
        out.append(crest)
    return out
