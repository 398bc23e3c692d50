"""Models of a filament's profile as the beam shows it. Sizes are FWHM, in any one unit."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from astropy.modeling import Fittable1DModel, Parameter

from filutils.reading.maps.model import FWHM_PER_SIGMA

# A tenth of the beam's sigma apart, which resolves the least flat radius that a fit may try.
_NODES = np.linspace(-5, 5, 101)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
LEAST_RADIUS = 0.05  # in beams


class _Unitless(Fittable1DModel):
    # Otherwise astropy reads the annotations of `evaluate` as units.
    input_units = None
    return_units = None


class GaussianProfile(_Unitless):
    """A Gaussian with the observed `peak` and `fwhm`, on a constant."""

    peak = Parameter(default=1.0)
    fwhm = Parameter(default=1.0)
    offset = Parameter(default=0.0)

    @staticmethod
    def evaluate(radius: Any, peak: Any, fwhm: Any, offset: Any) -> Any:
        return peak * np.exp(-4 * math.log(2) * (radius / fwhm) ** 2) + offset


class PlummerProfile(_Unitless):
    """The column density of a Plummer cylinder, blurred by `beam`, on a constant."""

    amplitude = Parameter(default=1.0)
    flat_radius = Parameter(default=1.0)
    index = Parameter(default=2.0)
    offset = Parameter(default=0.0)
    beam = Parameter(default=0.0, fixed=True)

    @staticmethod
    def evaluate(
        radius: Any, amplitude: Any, flat_radius: Any, index: Any, offset: Any, beam: Any
    ) -> Any:
        around = np.asarray(radius)[..., None] + _NODES * (beam / FWHM_PER_SIGMA)
        sharp = (1 + (around / flat_radius) ** 2) ** ((1 - index) / 2)
        return amplitude * (sharp * _WEIGHTS).sum(-1) + offset
