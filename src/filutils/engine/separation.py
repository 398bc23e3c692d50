"""What the final stage hands on, whether it is the paper's or the refinement."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filutils.engine.filaments.crest import Crest
from filutils.engine.scales.prepare import Prepared
from filutils.engine.sources.deblend import Sources
from filutils.engine.sources.photometry import Photometry


@dataclass(frozen=True, eq=False)
class Separation:
    """Filaments and sources of all bands, in the units of the prepared maps.

    Attributes
    ----------
    bands : sequence of Prepared
    filaments, flats : sequence of ndarray
        Each band's filaments and flattening map.
    crests : list of Crest
    significance : ndarray
        On how many single scales a pixel lies on a crest.
    sources : Sources
    photometry : sequence of Photometry
        Each band's.
    """

    bands: Sequence[Prepared]
    filaments: Sequence[np.ndarray]
    flats: Sequence[np.ndarray]
    crests: list[Crest]
    significance: np.ndarray
    sources: Sources
    photometry: Sequence[Photometry]
