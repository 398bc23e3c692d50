"""Sample a map across its crests, stopping short of neighbouring filaments."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from filutils.filaments.curves import Curves
from filutils.filaments.polyline import left_of
from filutils.kernels import kernel
from filutils.maps.model import FWHM_PER_SIGMA, Components
from filutils.measure.windows import Box, around, close_groups
from filutils.threads import in_parts

REACH = 4.0  # of a profile, in FWHM
_STEPS = 32  # samples to either side of the crest
_WORTH_SHARING = 200  # cuts
_CELL = 32.0  # side of the boxes that points are sorted into, in pixels
_MAX_BERTH = 3.0  # kept from a much brighter neighbour, in its FWHM


@dataclass(frozen=True, eq=False)
class Cuts:
    """Cuts across one crest. Sizes are pixels.

    `values` has a row for each point of `along`, and a column for each of `offsets`, which run
    evenly from the left (negative) to the right. It is NaN where a sample is left out.
    """

    values: np.ndarray
    offsets: np.ndarray
    along: np.ndarray
    width: float  # the estimate that sets smoothing lengths
    beam: float  # FWHM across the crest
    rms: float
    crowded: bool  # too little was clear of neighbours, so cuts run halfway to them

    @property
    def spacing(self) -> float:
        """The distance between cuts."""
        return max(float(self.along[1] - self.along[0]), 1e-3) if len(self.along) > 1 else 1.0


@kernel
def _interpolate(
    start: int, stop: int, image: np.ndarray, xy: np.ndarray, step: np.ndarray, out: np.ndarray
) -> None:
    """Sample cuts by cubic convolution, which unlike linear interpolation does not blur.

    Each has its middle at `xy`, and the vector `step` from one sample to the next.
    """
    rows, columns = image.shape
    for i in range(start, stop):
        for k in range(out.shape[1]):
            steps = k - out.shape[1] // 2
            x, y = xy[i, 0] + steps * step[i, 0], xy[i, 1] + steps * step[i, 1]
            if not (-0.5 <= x <= columns - 0.5 and -0.5 <= y <= rows - 0.5):
                out[i, k] = np.nan
                continue
            ix, iy = int(x + 1) - 1, int(y + 1) - 1
            s, t = x - ix, y - iy
            x0, x1 = max(ix - 1, 0), max(ix, 0)
            x2, x3 = min(ix + 1, columns - 1), min(ix + 2, columns - 1)
            a0, a3 = -0.5 * s * (1 - s) * (1 - s), -0.5 * s * s * (1 - s)
            a1 = 1 + s * s * (1.5 * s - 2.5)
            a2 = 1 - a0 - a1 - a3
            b0, b3 = -0.5 * t * (1 - t) * (1 - t), -0.5 * t * t * (1 - t)
            b1 = 1 + t * t * (1.5 * t - 2.5)
            weights = (b0, b1, 1 - b0 - b1 - b3, b3)
            total = 0.0
            for j in range(4):
                r = min(max(iy - 1 + j, 0), rows - 1)
                line = a0 * image[r, x0] + a1 * image[r, x1] + a2 * image[r, x2] + a3 * image[r, x3]
                total += weights[j] * line
            if np.isnan(total):  # beside a blank
                total = image[min(int(y + 0.5), rows - 1), min(int(x + 0.5), columns - 1)]
            out[i, k] = total


@kernel
def _limits(
    start: int,
    stop: int,
    xy: np.ndarray,
    tangent: np.ndarray,
    which: np.ndarray,
    crests: np.ndarray,
    reaches: np.ndarray,
    searches: np.ndarray,
    berths: np.ndarray,
    others: np.ndarray,
    owner: np.ndarray,
    first: np.ndarray,
    width: np.ndarray,
    out: np.ndarray,
) -> None:
    """Find how far each cut may run, to the left and to the right.

    `which` is its row of `crests`, `reaches`, `searches` and `berths`.
    ``out[:, :2]`` is where another crest, or another bend of this one, becomes the nearer.
    ``out[:, 2:]`` is where the cut comes within another crest's berth; -1 if it starts there.
    """
    rows, columns = first.shape[0], first.shape[1] - 1
    for i in range(start, stop):
        x, y = xy[i, 0], xy[i, 1]
        own, search, berth = crests[which[i]], searches[which[i]], berths[which[i]]
        for k in range(4):
            out[i, k] = reaches[which[i]]
        low = min(max(int((x - search) / _CELL), 0), columns - 1)
        high = min(max(int((x + search) / _CELL), 0) + 1, columns)
        top = min(max(int((y - search) / _CELL), 0), rows - 1)
        for row in range(top, min(max(int((y + search) / _CELL), 0) + 1, rows)):
            for j in range(first[row, low], first[row, high]):
                dx, dy = others[j, 0] - x, others[j, 1] - y
                square = dx * dx + dy * dy
                across = dx * tangent[i, 1] - dy * tangent[i, 0]
                side, across = (1 if across > 0 else 0), abs(across)
                if owner[j] == own:
                    if square < width[own] * width[own]:
                        continue
                else:
                    keep = berth[owner[j]] * berth[owner[j]]
                    chord = keep - square + across * across
                    if square < keep:
                        out[i, 2] = out[i, 3] = -1.0
                    elif chord > 0:
                        out[i, 2 + side] = min(out[i, 2 + side], across - math.sqrt(chord))
                if square < 2 * across * out[i, side]:
                    out[i, side] = square / (2 * across)


class Sampler:
    """One band without its sources and background, ready to be cut across its crests."""

    def __init__(self, components: Components, curves: Curves, width: np.ndarray) -> None:
        self.curves, self._parts, self._shape = curves, components, components.map.data.shape
        # Images on disk are read a window at a time.
        images = components.map.data, components.background, components.sources
        in_memory = all(type(image) is np.ndarray for image in images)
        self._whole = self._without_others(np.s_[:, :]) if in_memory else None
        self.on_crest = self._sample(curves.xy, np.zeros_like(curves.xy), 0)[:, 0]
        self.peak = curves.mean(self.on_crest)
        self.rms = curves.mean(components.rms[curves.pixels(self._shape)])
        xx, xy, yy = components.map.beam.covariance
        cos, sin = curves.tangent.T
        across = xx * sin**2 - 2 * xy * sin * cos + yy * cos**2
        self.beam = FWHM_PER_SIGMA * np.sqrt(curves.mean(across))
        self.set_widths(width)

    def set_widths(self, width: np.ndarray) -> None:
        """Take new estimates of the widths, which set how far neighbours are kept off."""
        self.width = width
        self._stations = self.curves.every(np.maximum(self.beam / 2, width / 4))
        rows, columns = (int(size / _CELL) + 1 for size in self._shape)
        x, y = (self.curves.xy[self._stations] / _CELL).astype(int).T
        cell = y.clip(0, rows - 1) * columns + x.clip(0, columns - 1)
        order = np.argsort(cell, kind="stable")
        edges = np.arange(rows)[:, None] * columns + np.arange(columns + 1)
        self._first = np.searchsorted(cell[order], edges)
        self._others = self.curves.xy[self._stations[order]]
        self._owner = self.curves.owner[self._stations[order]]

    def _without_others(self, box: Box) -> np.ndarray:
        parts = self._parts
        image = np.subtract(parts.map.data[box], parts.background[box], order="C")
        image -= parts.sources[box]
        image *= parts.sign
        return image

    def _sample(self, xy: np.ndarray, step: np.ndarray, count: int) -> np.ndarray:
        """Return the values at positions, and at `count` times the vector `step` to either side."""
        values = np.empty((len(xy), 2 * count + 1))
        if self._whole is not None:
            in_parts(_interpolate, len(xy), self._whole, xy, step, values, least=_WORTH_SHARING)
            return values
        for group in close_groups(xy):
            own, reach, part = xy[group], count * step[group], values[group]
            box, corner = around(np.concatenate([own - reach, own + reach]), 3, self._shape)
            _interpolate(0, len(own), self._without_others(box), own - corner, step[group], part)
            values[group] = part
        return values

    def _berths(self, crests: np.ndarray) -> np.ndarray:
        """Return where each filament, with typical wings, falls to a tenth of each crest's peak."""
        own = self.peak[crests, None]
        ratio = np.fmax(self.peak / np.where(own > 0, own, np.nan), 0.5)
        widths = np.minimum(np.sqrt(0.6 * (np.sqrt(10 * ratio) - 1)), _MAX_BERTH)
        return self.width * np.where(own > 0, widths, 1)

    def _clearance(
        self, points: np.ndarray, which: np.ndarray, crests: np.ndarray, reach: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return how far each cut may run left and right, and which `crests` are crowded."""
        berths, limits = self._berths(crests), np.empty((len(points), 4))
        search = reach + 1 + np.maximum(reach + 1, berths.max(1))
        here = self.curves.xy[points], self.curves.tangent[points], which, crests, reach + 1
        others = search, berths, self._others, self._owner, self._first, self.width
        in_parts(_limits, len(points), *here, *others, limits, least=_WORTH_SHARING)
        halfway, clear = limits[:, :2], np.minimum(limits[:, :2], limits[:, 2:])
        free = clear.max(1) > np.minimum(0.75 * self.width[crests], reach)[which]
        crowded = np.bincount(which, free) < 0.25 * np.bincount(which)
        return np.where(crowded[which, None], halfway, clear), crowded

    def cuts(
        self,
        crests: Any,
        step: Any = None,
        count: int = _STEPS,
        *,
        every_point: bool = False,
        avoid_neighbours: bool = True,
    ) -> list[Cuts]:
        """Return the cuts across some `crests`, with `count` samples to either side.

        `step` is the pixels between samples, for each crest. By default they span `REACH`.
        """
        curves, crests = self.curves, np.asarray(crests)
        step = REACH * self.width[crests] / count if step is None else np.asarray(step, float)
        points = np.arange(len(curves.xy)) if every_point else self._stations
        first, stop = np.searchsorted(points, curves.starts[[crests, crests + 1]])
        points = np.concatenate([points[a:b] for a, b in zip(first, stop, strict=True)])
        which = np.repeat(np.arange(len(crests)), stop - first)
        rightward = -step[which, None] * left_of(curves.tangent[points])
        values = self._sample(curves.xy[points], rightward, count)
        offsets, crowded = np.outer(step, np.arange(-count, count + 1)), np.zeros(len(crests), bool)
        if avoid_neighbours:
            limits, crowded = self._clearance(points, which, crests, offsets[:, -1])
            own = offsets[which]
            values[(own < -limits[:, :1]) | (own > limits[:, 1:])] = np.nan
        bounds = np.cumsum(stop - first)[:-1]
        arrays = np.split(values, bounds), offsets, np.split(curves.along[points], bounds)
        numbers = self.width[crests], self.beam[crests], self.rms[crests], crowded
        return list(map(Cuts, *arrays, *(column.tolist() for column in numbers)))
