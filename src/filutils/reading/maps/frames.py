"""The frame that a WCS states. astropy takes ecliptic coordinates for equatorial ones."""

from __future__ import annotations

import math
from typing import Any

import astropy.units as u
from astropy import coordinates
from astropy.time import Time
from astropy.wcs import WCS
from astropy.wcs.utils import wcs_to_celestial_frame

_ECLIPTIC = {
    "ELON": coordinates.BarycentricMeanEcliptic,
    "HLON": coordinates.HeliocentricMeanEcliptic,
}


def stated_frame(wcs: WCS) -> Any:
    """Return the frame of a celestial WCS, or raise `ValueError` if it is none on the sky."""
    kind = wcs.wcs.ctype[wcs.wcs.lng][:4]
    if kind == "RA--":
        return wcs_to_celestial_frame(wcs)
    if kind in _ECLIPTIC:
        year = 2000.0 if math.isnan(wcs.wcs.equinox) else wcs.wcs.equinox
        return _ECLIPTIC[kind](equinox=Time(year, format="jyear", scale="tt"))
    if kind in ("GLON", "SLON"):
        return coordinates.Galactic() if kind == "GLON" else coordinates.Supergalactic()
    raise ValueError(f"{kind} is no known frame on the sky")


class SkyWCS(WCS):
    """A celestial WCS whose `~astropy.coordinates.SkyCoord` objects are in its stated frame."""

    @property
    def world_axis_object_classes(self) -> dict[str, Any]:
        """The class of the world coordinates, and how to make one."""
        options = {"frame": stated_frame(self), "unit": (u.deg, u.deg)}
        return {"celestial": (coordinates.SkyCoord, (), options)}

    @property
    def world_axis_object_components(self) -> list[tuple[str, int, str]]:
        """Where each world axis is found in one."""
        both = [("celestial", 0, "spherical.lon.degree"), ("celestial", 1, "spherical.lat.degree")]
        return both[:: -1 if self.wcs.lng else 1]


def sky_wcs(header: Any) -> WCS:
    """Return the WCS of a header: astropy's own where that knows the frame."""
    wcs = WCS(header)
    wcs.wcs.set()
    if not wcs.is_celestial or wcs.wcs.ctype[wcs.wcs.lng][:4] == "RA--":
        return wcs
    if stated_frame(wcs).name == "galactic":
        wcs.wcs.radesys, wcs.wcs.equinox = "", math.nan  # or astropy would take it for that system
        return wcs
    return SkyWCS(header)
