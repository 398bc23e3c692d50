"""Warnings attached to a measurement."""

from __future__ import annotations

from enum import IntFlag

import numpy as np


class Flag(IntFlag):
    """The bits of a ``flags`` column. Test one with ``table["flags"] & Flag.UNRESOLVED``."""

    UNRESOLVED = 1
    """The beam does not resolve the width, so there is no deconvolved one."""
    NO_WIDTH = 2
    """There is no ridge of 2 sigma, or its profile does not fall to half of its peak."""
    EDGE = 4
    """The crest comes within one FWHM of the map's edge or of excluded pixels."""
    CROWDED = 8
    """Another ridge runs beside most of the crest, so close that they share their wings."""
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
    EXTRAPOLATED = 1024
    """The outer radius lies beyond where the cuts reach on either side."""


def resolution_flag(fwhm: float, error: float, beam: float) -> Flag:
    """Return what is wrong with an observed width, if anything.

    A resolved width exceeds the beam by a tenth, and by twice its own error. One that fails only
    the latter is uncertain if it is two beams or more, and else unresolved.
    """
    if fwhm - beam > np.fmax(0.1 * beam, 2 * error):
        return Flag(0)
    return Flag.UNCERTAIN if fwhm >= 2 * beam else Flag.UNRESOLVED
