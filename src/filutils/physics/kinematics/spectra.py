"""The spectra on and beside crests and cores."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.polyline import arc_length, left_of, unit
from filutils.reading.maps.cubes import Cube

#: The strips of a cut: on the crest, on its left and right flanks, and beside it on either side.
ON, LEFT, RIGHT, OFF_LEFT, OFF_RIGHT = range(5)
OFFSETS = np.array([0, 0.35, -0.35, 1.5, -1.5])  # in observed FWHM
_BREADTHS = np.array([0.5, 0, 0, 0.5, 0.5])  # a flank is thin, so that its offset is known
_MOST_VALUES = 20_000_000  # of a cube that are in memory at once


def observed_width(width: np.ndarray | float, own: float, beam: float) -> np.ndarray:
    """Return a FWHM that was measured with the map's `own` beam, for another if it is coarser."""
    return np.sqrt(np.square(width) + max(beam**2 - own**2, 0))


@dataclass(frozen=True, eq=False)
class Cuts:
    """Places `xy` with a `tangent`, each for a stretch of `length` of an object of `width`.

    All are in the map's pixels. `along` is the distance along a crest.
    """

    xy: np.ndarray
    tangent: np.ndarray
    along: np.ndarray
    length: float
    width: float

    @classmethod
    def of(cls, crest: Crest, spacing: float, beams: tuple[float, float]) -> Cuts:
        """Return cuts that part a crest into equal stretches of about `spacing`."""
        width = float(observed_width(crest.width, *beams))
        arc = arc_length(crest.xy)
        edges = np.linspace(0, arc[-1], 2 * max(round(arc[-1] / spacing), 1) + 1)
        xy = np.column_stack([np.interp(edges, arc, axis) for axis in crest.xy.T])
        return cls(xy[1::2], unit(xy[2::2] - xy[:-2:2]), edges[1::2], edges[2], width)

    @property
    def alike(self) -> float:
        """The number of successive cuts that share the cloud around them."""
        return max(self.width / self.length, 1)

    def points(self, beam: float) -> np.ndarray:
        """Return the points (cuts, strips, samples, 2) that sample each strip for a `beam`."""
        counts = np.clip(np.ceil(np.array([2 * self.length, self.width]) / beam), 2, 6).astype(int)
        along, across = (
            x.ravel() for x in np.meshgrid(*((np.arange(n) + 0.5) / n - 0.5 for n in counts))
        )
        aside = self.width * (OFFSETS[:, None] + _BREADTHS[:, None] * across)
        tangent = self.tangent[:, None, None]
        ahead = self.xy[:, None, None] + self.length * along[:, None] * tangent
        return ahead + aside[..., None] * left_of(tangent)


def mean_spectra(cube: Cube, xy: np.ndarray) -> np.ndarray:
    """Return the mean spectrum of each group of samples (..., samples, 2) in the cube's pixels.

    It is NaN where under half of them have data.
    """
    groups, count = np.nan_to_num(xy, nan=-9).reshape(-1, *xy.shape[-2:]), len(cube.velocities)
    found, (rows, columns) = np.empty((len(groups), count), np.float32), cube.grid.shape
    step = max(_MOST_VALUES // (4 * count * xy.shape[-2]), 1)
    for start in range(0, len(groups), step):
        part = groups[start : start + step].clip(-9, 1e6)[:, :, None]
        corners = np.floor(part).astype(int) + np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
        inside = ((corners >= 0) & (corners < (columns, rows))).all(-1)
        weight = (1 - abs(corners - part)).prod(-1)[inside].astype(np.float32) / xy.shape[-2]
        pixels, index = np.unique(corners[inside] @ (1, columns), return_inverse=True)
        means = csr_array((weight, (np.nonzero(inside)[0], index)), (len(part), len(pixels)))
        values = np.ascontiguousarray(cube.spectra(*np.divmod(pixels, columns)).T, np.float32)
        seen = means.sum(1)[:, None]
        if (blank := np.isnan(values)).any():
            values[blank], seen = 0, means @ (~blank).astype(np.float32)
        found[start : start + step] = means @ values / np.where(seen >= 0.5, seen, np.nan)
    return found.reshape(*xy.shape[:-2], count)


def less_the_cloud(strips: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """Return the spectra `ON`, `LEFT` and `RIGHT`, less those beside them, interpolated.

    A side that is blank, or not `clear` of other filaments, is replaced by the other if that is.
    """
    sides = strips[:, OFF_LEFT:]
    merit = np.isfinite(sides) * (1 + clear[..., None].astype(np.int8))
    left, right = np.where(merit < merit[:, ::-1], sides[:, ::-1], sides).swapaxes(0, 1)[:, :, None]
    shares = (OFFSETS[:OFF_LEFT, None] / OFFSETS[OFF_LEFT] / 2 + 0.5).astype(np.float32)
    return strips[:, :OFF_LEFT] - (shares * left + (1 - shares) * right)
