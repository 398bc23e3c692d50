"""Telling sources from tracks that are too narrow to be sky, and were too faint to be blanked."""

from __future__ import annotations

import numpy as np

from filutils.engine.background.roughness import stated_errors
from filutils.engine.scales.grids import sample
from filutils.engine.scales.prepare import Prepared
from filutils.engine.sources.shapes import X, Y, peaks

_SIGMA = 2.5  # of the lines nearby, which is put down to chance
_MISFIT = 0.15  # share of a source's peak that its fit may leave in a line
_HEADINGS = np.exp(1j * np.pi * np.arange(12) / 12)
_PLACES = np.r_[0, 2 * np.exp(2j * np.pi * np.arange(5) / 5)]  # beams from the source


def too_sharp(shapes: np.ndarray, band: Prepared, residual: np.ndarray) -> np.ndarray:
    """Return which fitted `shapes` leave a line in the `residual` that is narrower than the beam.

    A line's height is the mean over 1.5 beams, above the level 0.4 beams to either side.
    """
    beam, line = band.beam, np.linspace(-0.75, 0.75, 7) + np.array([[0], [0.4j], [-0.4j]])
    z = beam.major * _PLACES[:, None, None, None] + beam.minor * _HEADINGS[:, None, None] * line
    heights = np.empty((len(shapes), *z.shape[:2]))
    for part in np.array_split(np.arange(len(shapes)), len(shapes) // 200 + 1):
        xy = shapes[part, None, None, None, None, X : Y + 1] + np.stack([z.real, z.imag], -1)
        heights[part] = sample(residual, xy).mean(-1) @ [1, -0.5, -0.5]
    chance = np.sqrt(np.mean(heights[:, 1:] ** 2, axis=(1, 2)))
    if (errors := stated_errors(band)) is not None:  # a source's own counts add to the noise
        chance = np.maximum(chance, sample(errors, shapes[:, X : Y + 1], residual.shape) / 2)
    return heights[:, 0].max(1) - _SIGMA * chance > _MISFIT * peaks(shapes, beam)
