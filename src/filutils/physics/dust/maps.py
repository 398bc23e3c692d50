"""What a fit of dust maps returns, and its files."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from filutils.errors import InputError
from filutils.reading.maps import Grid, PixelBeam

IMAGES = ("column_density", "column_density_err", "temperature", "temperature_err", "chi2")
PICTURE = "dust.png"
FILES = (*(f"{name}.fits" for name in IMAGES), PICTURE)


@dataclass(frozen=True, eq=False, repr=False)
class DustMaps:
    """Column density and temperature, from `fit_maps`. Pixels without a fit are NaN.

    Attributes
    ----------
    column_density, column_density_err : Quantity
        H2 molecules per square cm, and the error from noise and calibration.
    temperature, temperature_err : Quantity
        In K.
    chi2 : ndarray
        Of the fit to all bands, at the coarsest beam. Two parameters are fitted.
    grid : `filutils.maps.Grid`
    beams : dict of str to `filutils.maps.PixelBeam`
        Those of the five images, by name.
    assumptions : `~astropy.io.fits.Header`
        What went into the fit, as it stands in each file's header.
    inputs : tuple of Path
        The files that were read.
    """

    column_density: u.Quantity
    column_density_err: u.Quantity
    temperature: u.Quantity
    temperature_err: u.Quantity
    chi2: np.ndarray
    grid: Grid
    beams: dict[str, PixelBeam]
    assumptions: fits.Header
    inputs: tuple[Path, ...] = ()

    @property
    def wcs(self) -> WCS | None:
        """The celestial WCS of the images, if the bands have one."""
        return self.grid.wcs

    def to_hdu(self, image: str = "column_density") -> fits.PrimaryHDU:
        """Return one of the images with its WCS, unit, beam and assumptions, ready to extract.

        Parameters
        ----------
        image : str
            The name of the attribute.
        """
        from filutils.io import image_header

        if image not in IMAGES:
            raise InputError(f"There is no image {image!r}. Choose one of {', '.join(IMAGES)}.")
        values = getattr(self, image)
        header = image_header(self.grid, getattr(values, "unit", None), self.beams[image])
        if image.startswith("column"):
            header["BUNIT"] = "H2/cm2"
        header.extend(self.assumptions)
        return fits.PrimaryHDU(np.array(values), header)

    def plot(self) -> Any:
        """Return a figure of the column density and the temperature, not registered with pyplot."""
        from filutils.plot.dust import dust_pictures
        from filutils.plot.stages import draw_pictures

        return draw_pictures(dust_pictures(self))

    def write(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write each image as ``NAME.fits`` and a picture, and return the folder's path.

        Parameters
        ----------
        folder : path
            Made if it does not exist.
        overwrite : bool
            Replace earlier files of those names.
        """
        from filutils.io.destination import adding_files

        with adding_files(self.check_folder(folder, overwrite, self.inputs), FILES) as stage:
            self.write_into(stage)
        return Path(folder).expanduser()

    def write_into(self, stage: Path) -> None:
        """Write the files of `write` into a folder that exists and has none of them."""
        for name in IMAGES:
            self.to_hdu(name).writeto(stage / f"{name}.fits")
        self.plot().savefig(stage / PICTURE, dpi=150)

    @staticmethod
    def check_folder(
        folder: str | os.PathLike[str], overwrite: bool = False, inputs: Iterable[Any] = ()
    ) -> Path:
        """Return the path that `write` would use, or raise the `InputError` that it would."""
        from filutils.io.destination import check_files

        return check_files(folder, FILES, overwrite, "dust maps", inputs)

    def __repr__(self) -> str:
        rows, columns = self.grid.shape
        return f"<Dust maps of {columns} x {rows} pixels, from {self.assumptions['NBANDS']} bands>"
