"""The line along the top of one filament."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Crest:
    """An ordered, sub-pixel curve.

    Attributes
    ----------
    xy : ndarray, shape (n, 2)
        Positions (x, y) in pixels from 0, about one pixel apart; n is at least 2.
    width : float
        A first estimate of the filament's FWHM, in pixels.
    closed : bool
        Whether the last point leads back to the first, as in a ring.
    margin : float
        What speaks for the crest, over what it needs: 1 is at the threshold. NaN if unknown.
    label : int
        The filament's number in the results. 0 stands for the next after that of the crest before.
    origin : str
        "found", or "user" for one that was given or drawn.
    rows : sequence of int
        Those of a user's table or list of regions that it was given by.
    """

    xy: np.ndarray
    width: float
    closed: bool = False
    margin: float = math.nan
    label: int = 0
    origin: str = "found"
    rows: Sequence[int] = ()
