"""Positions as they are typed into a box."""

from __future__ import annotations

import re

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord

from filutils.errors import InputError
from filutils.reading.catalogs.angles import parse_angle
from filutils.reading.catalogs.positions import on_grid
from filutils.reading.maps.frames import stated_frame
from filutils.reading.maps.model import Grid

_PRINTED = r"[-+]?\d+\.\d{4,}"  # no one types a pixel so finely


def _pair(text: str) -> list[str]:
    words = re.split(r"[,\s]+", text.replace("\u2212", "-").strip(" ()\t"))
    signed = [n for n, word in enumerate(words) if n and word[:1] in ("+", "-")]
    if len(words) < 2 or (len(words) % 2 and not signed):
        raise ValueError(text)
    middle = signed[0] if signed else len(words) // 2  # SIMBAD parts sexagesimal by spaces
    return [" ".join(words[:middle]), " ".join(words[middle:])]


def typed_positions(text: str, grid: Grid) -> tuple[np.ndarray, str]:
    """Return positions that semicolons part, in a grid's pixels, and how they were read.

    Plain numbers are pixels, unless they have four decimals or lie on the map only as degrees.
    """

    def inside(xy: np.ndarray) -> bool:
        return bool(((xy > -0.5) & (xy < np.array(grid.shape[::-1]) - 0.5)).all())

    try:
        pairs = np.array([_pair(part) for part in text.split(";") if part.strip()]).reshape(-1, 2)
        frame = None if grid.wcs is None else stated_frame(grid.wcs)
        if not re.search("[^-+.0-9]", "".join(pairs.ravel()) or "?"):
            numbers, said = pairs.astype(float), "pixels x and y, from 0"
            fine = all(re.fullmatch(_PRINTED, word) for word in pairs.ravel())
            if frame is None or abs(numbers[:, 1]).max() > 90:
                return numbers, said
            xy = on_grid(SkyCoord(numbers, unit=u.deg, frame=frame), grid)
            if not inside(xy) or (inside(numbers) and not fine):
                return numbers, said
            return xy, f"degrees in {frame.name.upper()}, at pixel {xy[0, 0]:.1f}, {xy[0, 1]:.1f}"
        hours = [u.hourangle if re.search("[: ]", first) else u.deg for first in pairs[:, 0]]
        angles = [
            [parse_angle(a, unit), parse_angle(b, u.deg)]
            for (a, b), unit in zip(pairs, hours, strict=True)
        ]
        sky = SkyCoord(*np.transpose(angles), unit=u.deg)
    except (ValueError, TypeError):
        raise InputError(
            f"{text!r} is no position. Type pixels as 120, 88; degrees as 277.51712 -2.05064; or "
            "RA and Dec as 18:30:04.1 -02:03:02 or 18 30 04.1 -02 03 02."
        ) from None
    xy = on_grid(sky, grid)
    return xy, f"RA and Dec in ICRS, at pixel {xy[0, 0]:.1f}, {xy[0, 1]:.1f}"
