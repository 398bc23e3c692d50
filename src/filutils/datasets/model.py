"""A simulated map and its truth."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from astropy.io import fits

SOURCE = np.dtype([(name, float) for name in ("x", "y", "fwhm", "peak", "flux")])


@dataclass
class Core:
    """A compact source.

    Attributes
    ----------
    x, y : float
        Position in pixels, counted from 0.
    size : float
        FWHM in pixels before the beam; 0 is a point source.
    peak : float
        Height as observed.
    axis_ratio : float
        Major over minor axis, before the beam.
    angle : float
        Direction of the major axis in radians, from +x toward +y.
    halo : float
        Share of the flux in an envelope of twice the size.
    """

    x: float
    y: float
    size: float
    peak: float
    axis_ratio: float = 1.0
    angle: float = 0.0
    halo: float = 0.0


@dataclass
class TrueCrest:
    """The crest of a simulated filament.

    Attributes
    ----------
    xy : ndarray
        One (x, y) per pixel of length.
    fwhm : float
        The filament's width in pixels, as observed: the beam is included.
    """

    xy: np.ndarray
    fwhm: float


def as_hdu(image: np.ndarray, pixel: float, beam: float, unit: str) -> fits.PrimaryHDU:
    """Return a copy of an image with a WCS, given its pixel and its beam in arcsec."""
    header = fits.Header({"BUNIT": unit, "BMAJ": beam / 3600, "BMIN": beam / 3600, "BPA": 0.0})
    header.update(CTYPE1="RA---TAN", CRVAL1=83.0, CRPIX1=1.0, CDELT1=-pixel / 3600)
    header.update(CTYPE2="DEC--TAN", CRVAL2=-5.0, CRPIX2=1.0, CDELT2=pixel / 3600)
    return fits.PrimaryHDU(image.copy(), header)


@dataclass
class Scene:
    """A simulated map with what is in it.

    Attributes
    ----------
    image : ndarray
        The map.
    beam : float
        Its FWHM in pixels.
    filaments : ndarray
        The filaments alone.
    crests : list of TrueCrest
    sources : structured ndarray
        ``x``, ``y`` and ``fwhm`` in pixels, ``peak``, and ``flux`` as a sum of pixel values.
    cores : list of Core
        The shapes behind `sources`, in the same order.
    pixel : float
        The side of a pixel in arcsec, for `to_hdu`.
    """

    image: np.ndarray
    beam: float
    filaments: np.ndarray
    crests: list[TrueCrest] = field(default_factory=list)
    sources: np.ndarray = field(default_factory=lambda: np.zeros(0, SOURCE))
    cores: list[Core] = field(default_factory=list)
    pixel: float = 4.5

    def to_hdu(self, pixel: float | None = None, unit: str = "MJy/sr") -> fits.PrimaryHDU:
        """Return a copy of the map with a WCS, a unit and its beam in the header.

        Parameters
        ----------
        pixel : float, optional
            The side of a pixel in arcsec; by default the scene's.
        unit : str
            The value of BUNIT.
        """
        pixel = self.pixel if pixel is None else pixel
        return as_hdu(self.image, pixel, self.beam * pixel, unit)


@dataclass
class SimulatedBand:
    """One waveband. The first pixel of every band is at the same place on the sky.

    Attributes
    ----------
    image : ndarray
        In MJy/sr.
    pixel, beam : float
        In arcsec.
    flux : ndarray
        In Jy, one value per core; NaN where the core is too faint to measure.
    """

    image: np.ndarray
    pixel: float
    beam: float
    flux: np.ndarray

    def to_hdu(self) -> fits.PrimaryHDU:
        """Return a copy of the map with its WCS, unit and beam in the header."""
        return as_hdu(self.image, self.pixel, self.beam, "MJy/sr")
