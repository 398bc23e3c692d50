"""What a crest has to show for itself, apart from the neighbours that its paths run into."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.curves import Curves
from filutils.engine.filaments.polyline import left_of, running_median
from filutils.engine.refine.field import RidgeField, RidgeSample, step_penalty
from filutils.engine.refine.ridges import Ridges, sigma_across
from filutils.engine.scales.grids import Shape, nearest_pixels, ramp, sample
from filutils.engine.scales.ladder import FACTOR
from filutils.runtime.kernels import kernel
from filutils.runtime.threads import each

_MOST_SIGMA = 4.5  # that one width of a crest can earn
_TURN = 1.5  # sigma that a crest pays for each radian of its bends
OWN = 0.75  # share of the threshold that a crest must earn alone
_STRONGEST = 0.85  # the quantile of its paths' evidence that stands for a crest
_SIDE = np.array([1.0, 1.5, 2.0])  # widths from a crest, at which the map's fall is probed
_LOPSIDED = (0.2, 0.55)  # its lesser fall over the mean of both, from a shoulder to a ridge
_BODY = 4.0  # widths over which a crest's height is taken
_END, _TAIL = 0.45, 0.3  # of that height: where it ends, and the most that a mere tail has
_FLANKS = 1.5  # widths over which a crest's flanks are smoothed
_SHOWN = (0.5, 1.5)  # sigma between which a scale comes to show a crest


@dataclass(frozen=True)
class Thresholds:
    """What a crest needs.

    `penalty` is the sigma above which it earns, and `evidence` what it must earn, summed over steps
    of one width. `length` is in widths. It must show on `scales` single scales, which are
    `scale_factor` apart.
    """

    penalty: float
    evidence: float
    length: float
    scales: float
    scale_factor: float


@dataclass(frozen=True, eq=False)
class RidgeMaps:
    """What a map shows: its `ridges` on each scale, their `field`, and itself.

    `image` is smoothed by the `beam`, a FWHM in pixels, and `valid` is where there are data.
    """

    ridges: Sequence[Ridges]
    field: RidgeField
    image: np.ndarray
    valid: np.ndarray
    beam: float

    def above(self, xy: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the `image` at positions, and its height above the two places to either `side`."""
        top, left, right = sample(self.image, np.array([xy, xy - side, xy + side]))
        return top, top - (left + right) / 2


def _two_sided(
    curves: Curves, image: np.ndarray, step: np.ndarray, height: np.ndarray
) -> np.ndarray:
    """Return 1 where the map falls away on both sides, and 0 on the rim of a cliff or a trough."""
    cuts = sample(image, curves.xy + np.r_[0, _SIDE, -_SIDE][:, None, None] * step).T
    levels = curves.blur_values(cuts, _FLANKS * curves.width).T
    near, middle, far = (levels[0] - levels[1:]).reshape(2, len(_SIDE), -1).swapaxes(0, 1)
    # On a slope, the uphill side only needs to fall below the slope that goes on beyond it.
    slope = np.maximum(np.minimum(near - far, (far[::-1] - far) / 2), 0)
    # One probe alone would take a dip of the noise for a fall, or pass over a narrow trough.
    lesser = ((near + middle + far) / 3 + _SIDE.mean() * slope).min(0)
    both = np.maximum(near, middle - (far - near) / 2).mean(0)
    return ramp(lesser / np.maximum(both, abs(height) + 1e-12), *_LOPSIDED)


def _gains(curves: Curves, point: RidgeSample, image: np.ndarray, penalty: float) -> np.ndarray:
    """Return the evidence that each point of the crests, about one pixel apart, adds."""
    tangent = curves.blurred(curves.width).tangents()
    heading = tangent.view(complex).ravel()
    sigma = np.minimum(point.significance * point.trust, _MOST_SIGMA)
    sigma *= _two_sided(curves, image, left_of(tangent) * point.width[:, None], point.height)
    turn = abs(np.angle(np.roll(heading, -1) * heading.conj()))
    turn[curves.ends[1]] = 0
    return (sigma - step_penalty(penalty, point.trust)) / point.width - _TURN * turn


@kernel
def _tails(
    height: np.ndarray, gain: np.ndarray, starts: np.ndarray, spans: np.ndarray, needed: float
) -> np.ndarray:
    """Return how many points at the start of each crest are not its own.

    They earn nothing, or they are far lower than the `spans` that follow and could not stand alone.
    """
    tails = np.zeros(len(spans), np.int64)
    for crest in range(len(spans)):
        first, last, span = starts[crest], starts[crest + 1] - 1, spans[crest]
        stop, earned, least = 0, 0.0, 0.0
        while first + stop <= last - span // 2 and earned + gain[first + stop] <= needed:
            earned, stop = earned + gain[first + stop], stop + 1
            if earned < least:
                least, tails[crest] = earned, stop
        ahead = np.empty(stop + span - 1)
        for i in range(len(ahead)):
            ahead[i] = height[max(last - abs(last - first - i), first)]
        body, total = running_median(ahead, span), 0.0
        for i in range(stop):
            total += ahead[i]
            if ahead[i] < _END * body[i] and total / (i + 1) < _TAIL * body[i]:
                tails[crest] = max(tails[crest], i + 1)
    return tails


def trimmed(
    crests: list[Crest], maps: RidgeMaps, thresholds: Thresholds, free: np.ndarray
) -> list[Crest]:
    """Return what is left of crests without their tails. `free` (2, n) says which ends may go."""
    curves = Curves.of(crests)
    point, spans = maps.field.at(curves.xy), (_BODY * curves.width).astype(int) + 1
    onward = point.height, _gains(curves, point, maps.image, thresholds.penalty), curves.starts
    back = onward[0][::-1].copy(), onward[1][::-1].copy(), len(curves.xy) - curves.starts[::-1]
    needed = OWN * thresholds.evidence
    tails = _tails(*onward, spans, needed), _tails(*back, spans[::-1].copy(), needed)[::-1]
    first, last = tails * (free & ~curves.closed)
    cuts = zip(crests, first.tolist(), (curves.counts - last).tolist(), strict=True)
    return [
        replace(crest, xy=crest.xy[start:stop]) for crest, start, stop in cuts if stop > start + 2
    ]


def _counts(curves: Curves, ridges: Sequence[Ridges], scale_factor: float) -> np.ndarray:
    """Return on how many single scales, `scale_factor` apart, each point is a ridge of 1 sigma."""
    even = np.ones(len(curves.xy))

    def shown(one: Ridges) -> np.ndarray:
        sigma = sigma_across(one.curvature, one.scale, curves.xy, curves.tangent)
        return ramp(curves.running_mean(sigma, even, 2 * curves.width[curves.owner]), *_SHOWN)

    # Each searched scale stands for the single scales between it and the next.
    return np.sum(each(shown, ridges), axis=0) * np.log(FACTOR) / np.log(scale_factor)


def shares(crests: list[Crest], maps: RidgeMaps, thresholds: Thresholds) -> np.ndarray:
    """Return what crests have over what they need: in evidence, their own, length and scales."""
    curves = Curves.of(crests)
    point = maps.field.at(curves.xy)
    each_test = (
        curves.quantile(point.evidence, _STRONGEST) / thresholds.evidence,
        curves.total(_gains(curves, point, maps.image, thresholds.penalty))
        / OWN
        / thresholds.evidence,
        curves.total(1 / point.width) / thresholds.length,
        curves.quantile(_counts(curves, maps.ridges, thresholds.scale_factor)) / thresholds.scales,
    )
    return np.array(each_test)


def judged(crests: list[Crest], maps: RidgeMaps, thresholds: Thresholds) -> list[Crest]:
    """Return the crests with their margins: the least of their `shares`."""
    margins = shares(crests, maps, thresholds).min(0).tolist()
    return [replace(crest, margin=margin) for crest, margin in zip(crests, margins, strict=True)]


def scale_counts(
    crests: list[Crest], ridges: Sequence[Ridges], scale_factor: float
) -> list[np.ndarray]:
    """Return, for each crest, on how many single scales each of its points is a ridge."""
    curves = Curves.of(crests)
    counts = np.rint(_counts(curves, ridges, scale_factor)).clip(1).astype(np.int16)
    return np.split(counts, curves.starts[1:])[:-1]


def significance_image(crests: list[Crest], counts: list[np.ndarray], shape: Shape) -> np.ndarray:
    """Return the `scale_counts` as an image, three pixels wide along the crests."""
    xy, image = Curves.of(crests).xy, np.zeros(shape, np.int16)
    for offset in np.ndindex(3, 3) if crests else ():
        np.maximum.at(image, nearest_pixels(xy + offset - 1, shape), np.concatenate(counts))
    return image
