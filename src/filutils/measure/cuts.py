"""Sample a map across its crests, stopping short of neighbouring filaments."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from filutils.filaments.curves import Curves
from filutils.filaments.polyline import left_of
from filutils.kernels import kernel
from filutils.maps.model import FWHM_PER_SIGMA, Components
from filutils.measure.windows import Box, around, close_groups

REACH = 4.0  # of a profile, in FWHM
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
    image: np.ndarray, xy: np.ndarray, tangent: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """Sample cuts by cubic convolution, which unlike linear interpolation does not blur."""
    out, (rows, columns) = np.empty((len(xy), len(offsets))), image.shape
    for i in range(len(xy)):
        for k in range(len(offsets)):
            x, y = xy[i, 0] + offsets[k] * tangent[i, 1], xy[i, 1] - offsets[k] * tangent[i, 0]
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
    return out


@kernel
def _limits(
    xy: np.ndarray,
    tangent: np.ndarray,
    own: int,
    reach: float,
    others: np.ndarray,
    owner: np.ndarray,
    first: np.ndarray,
    width: np.ndarray,
    berth: np.ndarray,
    search: float,
    out: np.ndarray,
) -> None:
    """Find how far each cut may run, to the left and to the right.

    ``out[:, :2]`` is where another crest, or another bend of this one, becomes the nearer.
    ``out[:, 2:]`` is where the cut comes within `berth` of another crest; -1 if it starts there.
    """
    rows, columns = first.shape[0], first.shape[1] - 1
    for i in range(len(xy)):
        x, y = xy[i, 0], xy[i, 1]
        for k in range(4):
            out[i, k] = reach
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
        self.on_crest = self._sample(slice(None), np.zeros(1))[:, 0]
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

    def _sample(self, points: slice | np.ndarray, offsets: np.ndarray) -> np.ndarray:
        xy, tangent = self.curves.xy[points], self.curves.tangent[points]
        if self._whole is not None:
            return _interpolate(self._whole, xy, tangent, offsets)
        values, reach = np.empty((len(xy), len(offsets))), abs(offsets).max() * left_of(tangent)
        for group in close_groups(xy):
            ends = np.concatenate([xy[group] - reach[group], xy[group] + reach[group]])
            box, corner = around(ends, 3, self._shape)
            image = self._without_others(box)
            values[group] = _interpolate(image, xy[group] - corner, tangent[group], offsets)
        return values

    def _berth(self, index: int) -> np.ndarray:
        """Return where each filament falls to a tenth of this one's peak, with typical wings."""
        if not self.peak[index] > 0:
            return self.width
        ratio = np.fmax(self.peak / self.peak[index], 0.5)
        return self.width * np.minimum(np.sqrt(0.6 * (np.sqrt(10 * ratio) - 1)), _MAX_BERTH)

    def cuts(
        self,
        index: int,
        radii: np.ndarray | None = None,
        *,
        every_point: bool = False,
        avoid_neighbours: bool = True,
    ) -> Cuts:
        """Return the cuts across the crest `index`, at `radii` (even, from 0) to either side."""
        curves, width = self.curves, float(self.width[index])
        if radii is None:
            radii = np.arange(33) * (REACH * width / 32)
        bounds = curves.starts[index : index + 2]
        if every_point:
            points = np.arange(*bounds)
        else:
            points = self._stations[slice(*np.searchsorted(self._stations, bounds))]
        offsets = np.concatenate([-radii[:0:-1], radii])
        values, crowded = self._sample(points, offsets), False
        if avoid_neighbours:
            reach, berth, limits = radii[-1] + 1, self._berth(index), np.empty((len(points), 4))
            search = reach + max(reach, berth.max())
            here = curves.xy[points], curves.tangent[points]
            others = self._others, self._owner, self._first
            _limits(*here, index, reach, *others, self.width, berth, search, limits)
            halfway, clear = limits[:, :2], np.minimum(limits[:, :2], limits[:, 2:])
            crowded = bool((clear.max(1) > min(0.75 * width, radii[-1])).mean() < 0.25)
            left, right = (halfway if crowded else clear).T
            values[(offsets < -left[:, None]) | (offsets > right[:, None])] = np.nan
        beam, rms = float(self.beam[index]), float(self.rms[index])
        return Cuts(values, offsets, curves.along[points], width, beam, rms, crowded)
