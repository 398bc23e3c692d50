"""The part of a result that an edit works on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.polyline import parts_inside
from filutils.engine.scales.grids import as_image, nearest_pixels, ramp, resample
from filutils.engine.scales.prepare import Prepared, prepare
from filutils.physics.measure.windows import Box, around
from filutils.reading.maps import Components

_CONTEXT = 28.0  # beams around a change, in which the cloud's fluctuations are measured
_LEAST_DATA = 100.0  # square beams


@dataclass(frozen=True, eq=False)
class Window:
    """A `box` of all bands' `parts`, whose first pixel is at the position `corner`."""

    parts: Sequence[Components]
    box: Box
    corner: np.ndarray

    @classmethod
    def around(cls, parts: Sequence[Components], xy: np.ndarray, reach: float = 0.0) -> Window:
        """Return the window that holds `reach` pixels round positions, and data of every band."""
        shape, beams = parts[0].map.grid.shape, [one.map.beam.major for one in parts]
        margin = max(reach, _CONTEXT * min(beams), _CONTEXT / 2 * max(beams))
        while True:
            box, corner = around(xy, int(margin), shape)
            seen = np.array([np.isfinite(one.map.data[box]).sum() for one in parts])
            if (seen > _LEAST_DATA * np.square(beams)).all() or margin > max(shape):
                return cls(parts, box, corner)
            margin *= 1.5

    @property
    def shape(self) -> tuple[int, ...]:
        """Rows and columns."""
        return self.parts[0].map.data[self.box].shape

    def prepared(self, less: Sequence[np.ndarray]) -> list[Prepared]:
        """Return each band, without the image of the window that `less` has for it."""
        bands = []
        for parts, gone in zip(self.parts, less, strict=True):
            band = parts.map
            error = None if band.error is None else band.error[self.box]
            data = band.data[self.box] - gone
            bands.append(prepare(data, band.beam, error=error, absorption=parts.sign < 0))
        return bands

    def of(self, name: str) -> list[np.ndarray]:
        """Return the window of each band's "filaments", "sources" or "background"."""
        return [getattr(parts, name)[self.box] for parts in self.parts]

    def crests(self, crests: Sequence[Crest]) -> list[Crest]:
        """Return the stretches of `crests` that are in the window, in its pixels."""
        moved = (replace(crest, xy=crest.xy - self.corner) for crest in crests)
        return [part for crest in moved for part in parts_inside(crest, self.shape)]

    def fading(self, xy: np.ndarray, inner: np.ndarray | float, outer: float) -> np.ndarray:
        """Return 1 within `inner` pixels of local positions, and 0 from `outer` times that."""
        if not len(xy):
            return np.zeros(self.shape, np.float32)
        inner = np.broadcast_to(inner, len(xy))
        step = max(inner.min() / 6, 1)
        grid = tuple(max(round(side / step), 2) for side in self.shape)
        zoom = np.divide(grid, self.shape)
        radius = np.zeros(grid)
        np.maximum.at(radius, nearest_pixels((xy + 0.5) * zoom[::-1] - 0.5, grid), inner)
        away, nearest = ndimage.distance_transform_edt(radius == 0, 1 / zoom, return_indices=True)
        weight = 1 - ramp(away / radius[tuple(nearest)], 1, outer)
        return resample(as_image(weight), self.shape, "linear")

    def replaced(self, name: str, images: Sequence[np.ndarray]) -> list[Components]:
        """Return the whole bands, with `images` in the window of one of their parts."""
        bands = []
        for parts, image in zip(self.parts, images, strict=True):
            old = getattr(parts, name)
            whole = np.array(old, old.dtype.newbyteorder("="))
            whole[self.box] = image
            bands.append(replace(parts, **dict[str, Any]({name: whole})))
        return bands


def in_units_of(band: Prepared, image: np.ndarray) -> np.ndarray:
    """Return a part of a map in the unit of the prepared `band`, with 0 for blanks."""
    return as_image(np.nan_to_num(image / band.scale))
