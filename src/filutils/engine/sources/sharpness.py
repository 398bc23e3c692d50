"""Telling sources from what is too sharp to be sky: faint tracks, and the corners of tiles."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from filutils.engine.background.roughness import stated_errors
from filutils.engine.filaments.polyline import as_xy
from filutils.engine.scales.grids import sample
from filutils.engine.scales.prepare import Prepared
from filutils.engine.sources.shapes import X, Y, axes, peaks

_SIGMA = 2.5  # of the lines nearby, which is put down to chance
_MISFIT = 0.15  # share of a source's peak that its fit may leave in a line
_STEP = 0.35  # and in each of the two steps of a corner
_HEADINGS = np.exp(1j * np.pi * np.arange(24) / 12)
_PLACES = np.r_[0, 2 * np.exp(2j * np.pi * np.arange(5) / 5)]  # beams from the source


def _on_track(
    shapes: np.ndarray, band: Prepared, residual: np.ndarray, least: np.ndarray
) -> np.ndarray:
    """Return which `shapes` leave a line in the `residual` that is narrower than the beam.

    A line's height is the mean over 1.5 beams, above the level 0.4 beams to either side. Its sigma
    is that of the lines nearby, or `least`.
    """
    beam, line = band.beam, np.linspace(-0.75, 0.75, 7) + np.array([[0], [0.4j], [-0.4j]])
    z = beam.major * _PLACES[:, None, None, None] + beam.minor * _HEADINGS[:12, None, None] * line
    heights = sample(residual, as_xy(np.add.outer(shapes[:, X : Y + 1] @ [1, 1j], z))).mean(-1)
    heights = heights @ [1, -0.5, -0.5]
    chance = np.maximum(np.sqrt(np.mean(heights[:, 1:] ** 2, axis=(1, 2))), least)
    return heights[:, 0].max(1) - _SIGMA * chance > _MISFIT * peaks(shapes, beam)


def _in_corner(shapes: np.ndarray, band: Prepared, residual: np.ndarray) -> np.ndarray:
    """Return which `shapes` lie in the corner of a raised tile, which curves as a peak does.

    Within one FWHM, the `residual` then steps down more sharply than the beam allows, in two
    directions a quarter turn apart, and stays high behind. A source on a seam has one such step.
    """
    centres, sizes = shapes[:, X : Y + 1] @ [1, 1j], axes(shapes, band.beam)[0][:, None]
    ring = sample(residual, as_xy(centres[:, None] + 1.5 * sizes * _HEADINGS))
    least = _STEP * peaks(shapes, band.beam)
    down = np.roll(ring, 12, 1) - ring > least[:, None]
    rows, turns = np.nonzero(down & (np.roll(down, 6, 1) | np.roll(down, -6, 1)))
    outward = max(0.15 * band.beam.minor, 0.6) * np.arange(-3, 22)
    z = outward[:, None] + 0.5j * sizes[rows, None] * np.linspace(-1, 1, 7)
    z = centres[rows, None, None] + _HEADINGS[turns, None, None] * z
    cuts = sample(residual, as_xy(z)).mean(-1)
    # A third difference: the height of a sharp step, and little for one that the beam has smoothed.
    steps = sliding_window_view(cuts, 7, axis=1) @ [-0.5, 0, 1.5, 0, -1.5, 0, 0.5]
    highest = np.max(steps * (outward[3:-3] < sizes[rows]), axis=1)
    down[rows, turns] = highest - 2 * np.median(abs(steps), axis=1) > least[rows]
    return (down & np.roll(down, 6, 1)).any(1)


def too_sharp(shapes: np.ndarray, band: Prepared, residual: np.ndarray) -> np.ndarray:
    """Return which fitted `shapes` leave a track, or a tile's corner, in the `residual`."""
    errors, least = stated_errors(band), np.zeros(len(shapes))
    if errors is not None:  # a source's own counts add to the noise
        least = sample(errors, shapes[:, X : Y + 1], residual.shape) / 2
    sharp = np.empty(len(shapes), bool)
    for part in np.array_split(np.arange(len(shapes)), len(shapes) // 200 + 1):
        fitted = shapes[part], band, residual
        sharp[part] = _on_track(*fitted, least[part]) | _in_corner(*fitted)
    return sharp
