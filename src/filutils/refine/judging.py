"""What a crest has to show for itself, apart from the neighbours that its paths run into."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from filutils.background.fluctuations import FACTOR
from filutils.filaments.crest import Crest
from filutils.filaments.curves import Curves
from filutils.filaments.polyline import (
    blur_along,
    blur_values,
    left_of,
    middle,
    running_median,
    tangents,
)
from filutils.refine.relief import Ground, Relief, stride_price
from filutils.refine.ridges import Ridges, across_at
from filutils.scales.grids import nearest_pixels, ramp, sample
from filutils.threads import each

_MOST_SIGMA = 4.5  # that one width of a crest can earn
_TURN = 1.5  # sigma that a crest pays for each radian of its bends
_OWN = 0.75  # share of the threshold that a crest must earn alone
_STRONGEST = 0.7  # the quantile of its paths' evidence that stands for a crest
_LOPSIDED = (0.0, 0.3)  # its lesser fall over the mean of both, from a shoulder to a ridge
_BODY = 4.0  # widths over which a crest's height is taken
_END, _TAIL = 0.45, 0.3  # of that height: where it ends, and the most that a mere tail has
_COURSE, _FLANKS = 0.7, 1.5  # widths over which a crest's direction, and its flanks, are smoothed
_SHOWN = (0.5, 1.5)  # sigma between which a scale comes to show a crest


@dataclass(frozen=True)
class Demands:
    """What a crest needs.

    `price` is the sigma above which it earns, and `evidence` what it must earn, summed over steps
    of one width. `length` is in widths. It must show on `scales` single scales, which are
    `scale_factor` apart.
    """

    price: float
    evidence: float
    length: float
    scales: float
    scale_factor: float


@dataclass(frozen=True, eq=False)
class Terrain:
    """What a map shows: its `ridges` on each scale, their `relief`, and itself.

    `image` is smoothed by the `beam`, a FWHM in pixels, and `valid` is where there are data.
    """

    ridges: Sequence[Ridges]
    relief: Relief
    image: np.ndarray
    valid: np.ndarray
    beam: float


def _two_sided(crest: Crest, image: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Return 1 where the map falls away on both sides, and 0 on the rim of a cliff or a trough."""
    cuts = sample(image, crest.xy[:, None] + np.arange(-2, 3)[:, None] * step[:, None])
    far_right, right, top, left, far_left = blur_values(cuts, _FLANKS * crest.width).T
    # On a slope, the uphill side only needs to fall below the slope that goes on beyond it.
    lesser = top - np.maximum(
        right - np.maximum(far_right - right, 0), left - np.maximum(far_left - left, 0)
    )
    return ramp(lesser / np.maximum(top - (left + right) / 2, 1e-12), *_LOPSIDED)


def gains(crest: Crest, ground: Ground, image: np.ndarray, price: float) -> np.ndarray:
    """Return the evidence that each point of a crest, about one pixel apart, adds."""
    tangent = tangents(blur_along(crest.xy, _COURSE * crest.width, crest.closed), crest.closed)
    heading = tangent.view(complex).ravel()
    sigma = np.minimum(ground.significance * ground.trust, _MOST_SIGMA)
    sigma *= _two_sided(crest, image, left_of(tangent) * ground.width[:, None])
    gain = (sigma - stride_price(price, ground.trust)) / ground.width
    gain[:-1] -= _TURN * abs(np.angle(heading[1:] / heading[:-1]))
    return gain


def _tail(height: np.ndarray, gain: np.ndarray, width: float, needed: float) -> int:
    """Return how many points at the start of a crest are not its own.

    They earn nothing, or they are far lower than what follows and could not stand alone.
    """
    earned, count = np.cumsum(gain), int(_BODY * width) + 1
    stop = min(int(np.argmax(np.append(earned > needed, True))), len(gain) - count // 2)
    if stop <= 0:
        return 0
    ahead = height[: stop + count - 1]
    if len(ahead) < stop + count - 1:
        ahead = np.pad(ahead, (0, stop + count - 1 - len(ahead)), mode="reflect")
    body, so_far = running_median(ahead, count), np.cumsum(height[:stop]) / np.arange(1, stop + 1)
    low = np.flatnonzero((height[:stop] < _END * body) & (so_far < _TAIL * body))
    return int(max(low.max(initial=-1) + 1, np.argmin(np.append(0, earned[:stop]))))


def trimmed(crest: Crest, terrain: Terrain, demands: Demands, free: Sequence[bool]) -> Crest | None:
    """Return a crest without the tails at those of its two ends that are `free`, if any is left."""
    if crest.closed or not any(free):
        return crest if len(crest.xy) > 2 else None
    ground = terrain.relief.at(crest.xy)
    height, gain = ground.height, gains(crest, ground, terrain.image, demands.price)
    first, last = (
        _tail(height[::way], gain[::way], crest.width, _OWN * demands.evidence) if cut else 0
        for way, cut in zip((1, -1), free, strict=True)
    )
    if len(xy := crest.xy[first : len(crest.xy) - last]) < 3:
        return None
    return replace(crest, xy=xy) if first or last else crest


def scale_counts(curves: Curves, ridges: Sequence[Ridges], scale_factor: float) -> np.ndarray:
    """Return on how many single scales, `scale_factor` apart, each point is a ridge of 1 sigma."""
    even = np.ones(len(curves.xy))

    def shown(one: Ridges) -> np.ndarray:
        shape = one.scale.shape
        sigma = across_at(one.curvature, curves.xy, curves.tangent, shape)
        sigma /= sample(one.scale.sigma, curves.xy, shape)
        return ramp(curves.running_mean(sigma, even, 2 * curves.width[curves.owner]), *_SHOWN)

    # Each searched scale stands for the single scales between it and the next.
    return np.sum(each(shown, ridges), axis=0) * np.log(FACTOR) / np.log(scale_factor)


def judged(crests: list[Crest], terrain: Terrain, demands: Demands) -> list[Crest]:
    """Return the crests with their margins: the least of what each has over what it needs."""
    curves, relief = Curves.of(crests), terrain.relief
    counts = scale_counts(curves, terrain.ridges, demands.scale_factor)

    def margin(index: int, crest: Crest) -> float:
        ground, ranks = relief.at(crest.xy), np.arange(len(crest.xy))
        paths = np.interp(_STRONGEST * ranks[-1], ranks, np.sort(ground.evidence))  # the quantile
        own = gains(crest, ground, terrain.image, demands.price).sum() / _OWN
        length = np.sum(1 / ground.width) / demands.length
        scales = middle(counts[curves.part(index)]) / demands.scales
        return float(min(paths / demands.evidence, own / demands.evidence, length, scales))

    return [replace(crest, margin=margin(i, crest)) for i, crest in enumerate(crests)]


def significance_image(
    crests: list[Crest], ridges: Sequence[Ridges], scale_factor: float
) -> np.ndarray:
    """Return `scale_counts` as an image, three pixels wide along the crests."""
    curves, image = Curves.of(crests), np.zeros(ridges[0].scale.shape, np.int16)
    counts = np.rint(scale_counts(curves, ridges, scale_factor)).clip(1).astype(np.int16)
    for offset in np.ndindex(3, 3):
        np.maximum.at(image, nearest_pixels(curves.xy + offset - 1, image.shape), counts)
    return image
