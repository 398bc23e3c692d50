"""Positions as they are typed into a box."""

from __future__ import annotations

import re

import numpy as np
from astropy.coordinates import SkyCoord

from filutils.errors import InputError


def typed_positions(text: str) -> np.ndarray | SkyCoord:
    """Return positions parted by semicolons: pixels if they are plain numbers, or else ICRS."""
    pairs = [re.split(r"[,\s]+", part.strip(" ()")) for part in text.split(";") if part.strip()]
    try:
        first, second = zip(*pairs, strict=True)
        if not re.search("[:hd]", text):
            return np.array(pairs, float)
        return SkyCoord(list(first), list(second), unit=("hourangle", "deg"))
    except ValueError:
        raise InputError(
            f"{text!r} is no position. Type pixels as 120, 88; or RA and Dec as "
            "18:30:04.1 -02:03:02 or 277.517d -2.051d."
        ) from None
