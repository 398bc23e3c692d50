"""Warnings attached to a measurement."""

from __future__ import annotations

import math
from enum import IntFlag

import numpy as np


class Flag(IntFlag):
    """The bits of a ``flags`` column. Test one with ``table["flags"] & Flag.UNRESOLVED``."""

    UNRESOLVED = 1
    """The beam does not resolve the width, so there is no deconvolved one."""
    NO_WIDTH = 2
    """The profile does not fall to half of its peak."""
    EDGE = 4
    """The crest comes within one FWHM of the map's edge or of excluded pixels."""
    CROWDED = 8
    """Under a quarter of the cuts are clear of neighbours, whose light is in the profile."""
    SHORT = 16
    """The length is under three times the FWHM."""
    ASYMMETRIC = 32
    """One side is over twice as wide as the other."""
    RING = 64
    """The crest closes on itself."""
    FIT_FAILED = 128
    """A fit had too few points, did not converge, or left its width undetermined."""
    NO_INDEX = 256
    """The wings do not fix a Plummer index, as when they fall as steeply as a Gaussian's."""
    UNCERTAIN = 512
    """The width is well above the beam, but not by twice its own large error."""


def deconvolve(fwhm: float, error: float, beam: float) -> tuple[float, float, Flag]:
    """Return a width without the beam, its error, and what is wrong with it.

    A resolved width exceeds the beam by a tenth, and by twice its own error. One that fails only
    the latter is uncertain if it is two beams or more. Otherwise it is unresolved, and NaN.
    """
    sure = fwhm - beam > np.fmax(0.1 * beam, 2 * error)
    if not (sure or fwhm >= 2 * beam):
        return math.nan, math.nan, Flag.UNRESOLVED
    intrinsic = math.sqrt(fwhm**2 - beam**2)
    return intrinsic, error * fwhm / intrinsic, Flag(0) if sure else Flag.UNCERTAIN
