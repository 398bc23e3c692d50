"""A map with its beam, unit and grid, and the parts that it separates into."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.wcs import WCS

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


def integrated_over(unit: u.UnitBase | None) -> u.UnitBase | None:
    """Return km/s, Hz or um if `unit` is a flux density, per anything, times one of their kind."""
    kinds = u.Jy, u.Jy / u.pix, u.Jy / u.beam, u.Jy / u.sr
    widths = (u.km / u.s, u.Hz, u.um) if unit is not None else ()
    return next((width for width in widths if (unit / width).is_equivalent(kinds)), None)


def is_column_density(unit: u.UnitBase | None) -> bool:
    """Return whether `unit` is a number or a mass per area."""
    return unit is not None and unit.is_equivalent((u.cm**-2, u.g / u.cm**2))


@dataclass(frozen=True)
class PixelBeam:
    """A Gaussian beam on a pixel grid.

    Attributes
    ----------
    major, minor : float
        FWHM in pixels.
    angle : float
        Direction of the major axis in radians, from +x toward +y.
    origin : str
        Where the beam came from, in words.
    area_ratio : float
        The true beam's area over that of this Gaussian. It is above 1 for a beam with wings.
    """

    major: float
    minor: float
    angle: float = 0.0
    origin: str = "given"
    area_ratio: float = 1.0

    @property
    def fwhm(self) -> float:
        """FWHM of the round beam of the same area, in pixels."""
        return math.sqrt(self.major * self.minor)

    @property
    def area(self) -> float:
        """The true beam's area, in pixels."""
        return self.area_ratio * 2 * math.pi * (self.fwhm / FWHM_PER_SIGMA) ** 2

    @property
    def covariance(self) -> np.ndarray:
        """Second moments (xx, xy, yy) in square pixels."""
        a, b = (self.major / FWHM_PER_SIGMA) ** 2, (self.minor / FWHM_PER_SIGMA) ** 2
        cos, sin = math.cos(self.angle), math.sin(self.angle)
        return np.array([a * cos**2 + b * sin**2, (a - b) * cos * sin, a * sin**2 + b * cos**2])


@dataclass(frozen=True, eq=False)
class Grid:
    """Square pixels, and where they lie on the sky.

    Attributes
    ----------
    shape : tuple of int
        Rows and columns.
    wcs : `~astropy.wcs.WCS` or None
        A celestial WCS of two axes.
    pixel_scale : Quantity or None
        The angle that a pixel's side spans, from the WCS or from the user.
    distance : Quantity or None
        Distance to the cloud.
    physical : tuple of float
        LTM, LTV1 and LTV2, which place the physical coordinates of DS9 regions.
    """

    shape: tuple[int, int]
    wcs: WCS | None = None
    pixel_scale: u.Quantity | None = None
    distance: u.Quantity | None = None
    physical: tuple[float, float, float] = (1.0, 0.0, 0.0)

    @property
    def pixel(self) -> u.Quantity:
        """One pixel in the unit of reported sizes: arcsec where that is known, else pixels."""
        return 1.0 * u.pix if self.pixel_scale is None else self.pixel_scale.to(u.arcsec)


@dataclass(frozen=True, eq=False)
class Map:
    """One band, ready for extraction.

    Attributes
    ----------
    name : str
        The band's name; empty for a single map.
    data : ndarray
        Native-endian float32, or float64 where the input had that precision. NaN is excluded.
    unit : Unit or None
        The unit of `data`.
    beam : PixelBeam
    grid : Grid
    jansky : float or None
        The flux in `flux_unit` of one pixel of value 1, where the unit and the grid allow.
    path : Path or None
        The file that the map was read from, which writing results never replaces.
    error : ndarray or None
        The 1 sigma error of each pixel, in `unit`.
    atomic : bool
        Whether a column density counts hydrogen atoms rather than molecules.
    notes : tuple of str
        What had to be assumed in reading the map: the texts of the warnings.
    plane : str or None
        Which plane of a cube this is, in words, such as "plane 26 (4.25 km/s)".
    wavelength : float or None
        In microns, if it is known.
    coarseness : float
        The side of the map's own pixels, in those of `grid`.
    made_with : dict
        The settings that a column density's header says it was fitted with, by their names.
    """

    name: str
    data: np.ndarray
    unit: u.UnitBase | None
    beam: PixelBeam
    grid: Grid
    jansky: float | None = None
    path: Path | None = None
    error: np.ndarray | None = None
    atomic: bool = False
    notes: tuple[str, ...] = ()
    plane: str | None = None
    wavelength: float | None = None
    coarseness: float = 1.0
    made_with: dict[str, float] = field(default_factory=dict)

    @property
    def flux_unit(self) -> u.UnitBase | None:
        """Jy; times km/s, Hz or um for an integrated line; `unit` if fluxes are sums of pixels."""
        if self.jansky is None:
            return self.unit
        return u.Jy * (integrated_over(self.unit) or u.one)


@dataclass(frozen=True, eq=False)
class Components:
    """What one band separates into: plain arrays in the map's unit, NaN where it is excluded.

    ``map.data - filaments - sources - background`` is noise and small-scale fluctuation, whose
    local deviation is `rms`. `sign` is -1 if the filaments and sources are dark, and else 1.
    """

    map: Map
    filaments: np.ndarray
    sources: np.ndarray
    background: np.ndarray
    rms: np.ndarray
    sign: int = 1
