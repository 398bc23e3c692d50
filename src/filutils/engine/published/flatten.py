"""How strongly a map fluctuates from place to place: the flattening (Sect. 2.7)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from filutils.engine.background.hollows import lesser_curvature, local_sigma
from filutils.engine.background.noise import measure_noise
from filutils.engine.scales.curvature import SAMPLES
from filutils.engine.scales.grids import Pyramid, as_image, resample
from filutils.engine.scales.prepare import Prepared

_ROUND = 1.5  # the FWHM of a round window over the side of a box that is about as noisy
_INSIDE = 0.1  # weight of a filament's pixels, which count only where no others are near


def flattening_map(
    prepared: Prepared,
    residual: np.ndarray | None = None,
    sources: np.ndarray | None = None,
    filaments: np.ndarray | None = None,
    window: float = 10.0,
) -> np.ndarray:
    """Map the fluctuations of noise and background on the scale of the beam.

    They follow the cloud's brightness and the noise, as in the default method's model. What that
    leaves is measured in a sliding window.

    Parameters
    ----------
    prepared : Prepared
    residual : ndarray, optional
        The prepared map minus the filaments and sources known so far; by default the map.
    sources, filaments : ndarray of bool, optional
        Their footprints, which are left out.
    window : float
        The side of the sliding window, in beams.

    Returns
    -------
    ndarray
        Positive, in the unit of the prepared map, on a coarser grid that covers the same area.

    References
    ----------
    Men'shchikov (2013), A&A 560, A63, Sect. 2.7.
    """
    beam = prepared.resolution
    rest = prepared if residual is None else replace(prepared, image=residual)
    guide, resolution = measure_noise(rest, beam, box=window).flat, np.sqrt(2) * beam
    image = Pyramid(rest.detection())
    level = image.level_for(resolution, SAMPLES)
    steps, weight = image.steps(level), as_image(prepared.valid)
    lesser = lesser_curvature(image.smoothed(beam, level), resolution, float(steps.prod()))
    for footprints, share in (filaments, _INSIDE), (sources, _INSIDE**2):
        if footprints is not None:
            weight[footprints] *= share
    weight = resample(weight, lesser.shape, "mean")
    return local_sigma(
        lesser, weight, guide, _ROUND * window * beam / steps.mean(), resolution / steps.mean()
    )
