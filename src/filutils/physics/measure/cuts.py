"""Sample a map across its crests, stopping short of neighbouring ridges."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from filutils.engine.filaments.curves import Curves
from filutils.engine.filaments.polyline import left_of
from filutils.engine.filaments.polyline import middle as median
from filutils.physics.measure.windows import Box, around, close_groups
from filutils.reading.maps.model import FWHM_PER_SIGMA, Components
from filutils.runtime.kernels import kernel

REACH = 4.0  # of a filament's light in the image, and of a listed profile at least, in FWHM
STEPS_PER_WIDTH = 8
# The curvature of a ridge that stops a cut: over the filament's own, and over the cloud's sigma.
_NEIGHBOUR = (0.25, 1.5)
_PARALLEL = 0.6  # share of the cuts that must meet a neighbour within a quarter of one distance


@dataclass(frozen=True, eq=False)
class Cuts:
    """Cuts across one crest. Sizes are pixels.

    `values` has a row for each point of `along`, and a column for each of `offsets`, which run
    evenly from the left (negative) to the right. It is NaN where a sample is left out.
    `neighbours` has the offset of each parallel ridge, and its height over this one's.
    """

    values: np.ndarray
    offsets: np.ndarray
    along: np.ndarray
    width: float  # the estimate that sets smoothing lengths
    beam: float  # FWHM across the crest
    rms: float
    neighbours: tuple[tuple[float, float], ...] = ()

    @property
    def spacing(self) -> float:
        """The distance between cuts."""
        return max(float(self.along[1] - self.along[0]), 1e-3) if len(self.along) > 1 else 1.0


@kernel
def _interpolate(pairs: np.ndarray, xy: np.ndarray, step: np.ndarray, out: np.ndarray) -> None:
    """Sample cuts by cubic convolution, which unlike linear interpolation does not blur.

    `pairs` has two values in each pixel, and `out` a plane for each. A cut has its middle at `xy`,
    and the vector `step` from one sample to the next.
    """
    rows, columns = pairs.shape[:2]
    for i in range(len(xy)):
        for k in range(out.shape[2]):
            steps = k - out.shape[2] // 2
            x, y = xy[i, 0] + steps * step[i, 0], xy[i, 1] + steps * step[i, 1]
            if not (-0.5 <= x <= columns - 0.5 and -0.5 <= y <= rows - 0.5):
                out[0, i, k] = out[1, i, k] = np.nan
                continue
            ix, iy = int(x + 1) - 1, int(y + 1) - 1
            s, t = x - ix, y - iy
            a0, a3 = -0.5 * s * (1 - s) * (1 - s), -0.5 * s * s * (1 - s)
            b0, b3 = -0.5 * t * (1 - t) * (1 - t), -0.5 * t * t * (1 - t)
            a1, b1 = 1 + s * s * (1.5 * s - 2.5), 1 + t * t * (1.5 * t - 2.5)
            along, down = (a0, a1, 1 - a0 - a1 - a3, a3), (b0, b1, 1 - b0 - b1 - b3, b3)
            first = second = 0.0
            for j in range(4):
                r = np.uint64(min(max(iy - 1 + j, 0), rows - 1))
                for n in range(4):
                    c, weight = np.uint64(min(max(ix - 1 + n, 0), columns - 1)), down[j] * along[n]
                    first += weight * pairs[r, c, 0]
                    second += weight * pairs[r, c, 1]
            if np.isnan(first + second):  # beside a blank
                first, second = pairs[min(int(y + 0.5), rows - 1), min(int(x + 0.5), columns - 1)]
            out[0, i, k], out[1, i, k] = first, second


@kernel
def running_mean(values: np.ndarray, reach: int) -> np.ndarray:
    """Return the mean of the finite values within `reach` rows; NaN where there is none.

    scipy's uniform filter gives the same, but takes seven times as long on one filament's cuts.
    """
    out, (rows, columns) = np.empty(values.shape), values.shape
    total, count = np.zeros((rows + 1, columns)), np.zeros((rows + 1, columns))
    for i in range(rows):
        for k in range(columns):
            seen = math.isfinite(values[i, k])
            total[i + 1, k] = total[i, k] + (values[i, k] if seen else 0.0)
            count[i + 1, k] = count[i, k] + seen
    for i in range(rows):
        low, high = max(i - reach, 0), min(i + reach + 1, rows)
        for k in range(columns):
            out[i, k] = (total[high, k] - total[low, k]) / (count[high, k] - count[low, k])
    return out


def without_neighbours(cuts: Cuts) -> Cuts:
    """Return the cuts, each stopped about halfway to the next ridge on either side.

    Ridges are sought in the cuts themselves, so it does not matter which filaments are listed.
    """
    middle, step = len(cuts.offsets) // 2, cuts.offsets[1] - cuts.offsets[0]
    half = max(round(cuts.width / 2 / step), 1)
    if middle < 3 * half:
        return cuts
    mean = running_mean(cuts.values, int(cuts.width / 2 / cuts.spacing))
    bend = mean[:, half:-half] - (mean[:, : -2 * half] + mean[:, 2 * half :]) / 2
    if not len(own := bend[bend[:, middle - half] > 0, middle - half]):
        return cuts
    bend /= median(own)
    x, height = cuts.offsets[half + 1 : -half - 1], bend[:, 1:-1]
    hollows = -height[:, abs(x) > 2 * cuts.width]  # the cloud has as many of them as of ridges
    sigma = median(np.append(hollows[hollows > 0], 0)) / 0.675
    tops = (height >= bend[:, :-2]) & (height >= bend[:, 2:])
    tops &= height > max(_NEIGHBOUR[0], _NEIGHBOUR[1] * sigma)
    values, neighbours = cuts.values.copy(), []
    for side in -1, 1:
        beside = tops & (side * x > 1.25 * half * step)
        if not len(rows := np.flatnonzero(beside.any(1))):
            continue
        nearest = np.where(beside[rows], abs(x), np.inf).argmin(1)
        away, ratio = abs(x[nearest]), height[rows, nearest]
        valley = away / (1 + ratio**0.25) + step / 2  # it lies nearer to the fainter ridge
        values[rows] = np.where(side * cuts.offsets > valley[:, None], np.nan, values[rows])
        if np.sum(abs(np.log(away / median(away))) < 0.25) > _PARALLEL * len(values):
            values[:, side * cuts.offsets > np.quantile(valley, 0.75)] = np.nan
            neighbours.append((side * median(away), float(np.sort(ratio)[len(ratio) // 4])))
    return replace(cuts, values=values, neighbours=tuple(neighbours))


class Sampler:
    """One band without its sources, ready to be cut. Dark filaments count as bright."""

    def __init__(self, components: Components, curves: Curves) -> None:
        self.curves, self._parts, self._shape = curves, components, components.map.data.shape
        # Images on disk are read a window at a time.
        images = components.map.data, components.background, components.sources
        in_memory = all(type(image) is np.ndarray for image in images)
        self._whole = self._images(np.s_[:, :]) if in_memory and len(curves) > 1 else None
        self.rms = curves.mean(components.rms[curves.pixels(self._shape)])
        xx, xy, yy = components.map.beam.covariance
        cos, sin = curves.tangent.T
        across = xx * sin**2 - 2 * xy * sin * cos + yy * cos**2
        self.beam = FWHM_PER_SIGMA * np.sqrt(curves.mean(across))

    def _images(self, box: Box) -> np.ndarray:
        image = self._parts.map.data[box] - self._parts.sources[box]
        return np.ascontiguousarray(np.dstack([image, self._parts.background[box]]), image.dtype)

    def sample(self, xy: np.ndarray, step: np.ndarray, count: int) -> np.ndarray:
        """Return the band and its background image, `count` of a `step` to each side of `xy`."""
        values = np.empty((2, len(xy), 2 * count + 1))
        if self._whole is not None:
            _interpolate(self._whole, xy, step, values)
        else:
            for group in close_groups(xy):
                own, steps = xy[group], step[group]
                ends = np.concatenate([own - count * steps, own + count * steps])
                box, corner = around(ends, 3, self._shape)
                part = np.empty((2, len(group), 2 * count + 1))
                _interpolate(self._images(box), own - corner, steps, part)
                values[:, group] = part
        values *= self._parts.sign
        return values

    def cuts(
        self, crest: int, width: float, step: float, count: int, every_point: bool = False
    ) -> tuple[Cuts, np.ndarray]:
        """Return the cuts across a `crest` of about `width`, and the background image on them.

        They have `count` samples to either side, a `step` apart. Sizes are pixels.
        """
        curves, beam = self.curves, float(self.beam[crest])
        points = np.arange(*curves.starts[crest : crest + 2])
        if not every_point and (gap := int(max(beam / 1.5, width / 3) + 1e-6)) > 1:
            points = points[(len(points) - 1) % gap // 2 :: gap]
        rightward = -step * left_of(curves.tangent[points])
        values, background = self.sample(curves.xy[points], rightward, count)
        offsets, rms = step * np.arange(-count, count + 1), float(self.rms[crest])
        return Cuts(values, offsets, curves.along[points], width, beam, rms), background
