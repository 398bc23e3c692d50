"""The scales of the default method, and what is known of each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filutils.engine.scales.prepare import Prepared

FACTOR = 1.5  # between scales: a structure's significance changes slowly with scale
FINEST = 0.6  # beams: on finer scales the sky adds nothing to the noise
EDGE = (0.4, 1.0)  # resolutions from the edge, between which the mirrored map comes to be trusted


@dataclass(frozen=True, eq=False)
class Scale:
    """One scale of a map, and the sigma of its curvature across a line.

    `size` is the FWHM of the smoothing and `resolution` that with the beam, over which values are
    correlated; both are in pixels of the map, whose `shape` is given.
    `sigma` and `seen`, which falls from 1 to 0 at the map's edge, are on a coarser grid.
    """

    size: float
    resolution: float
    shape: tuple[int, ...]
    sigma: np.ndarray
    seen: np.ndarray

    @property
    def step(self) -> float:
        """The side of a pixel of the scale's grid, in pixels of the map."""
        return self.shape[0] / len(self.sigma)


def sharpest(bands: Sequence[Prepared]) -> float:
    """Return the FWHM of the sharpest detection image, in pixels."""
    return min(band.resolution for band in bands)


def sizes_up_to(beam: float, largest: float) -> np.ndarray:
    """Return the sizes of the scales from below `beam` to about `largest`, in pixels."""
    count = max(round(np.log(largest / beam / FINEST) / np.log(FACTOR)), 2) + 1
    return FINEST * beam * FACTOR ** np.arange(count)
