"""Images that go with a map and keep a grid of their own, as of velocities or polarization."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.wcs.utils import pixel_to_pixel
from scipy import ndimage

from filutils.errors import InputError
from filutils.reading.maps.beams import SkyBeam, to_beam
from filutils.reading.maps.cubes import KMS, rest_frequency
from filutils.reading.maps.fitsfile import open_hdu
from filutils.reading.maps.grids import check_alike
from filutils.reading.maps.headers import Keywords, keywords
from filutils.reading.maps.inputs import Input, describe_input, has_header
from filutils.reading.maps.messages import warn
from filutils.reading.maps.model import Grid, Map
from filutils.reading.maps.uncertainty import measured_noise

_MISSING = 1e30  # beyond which a value is a mark for missing data, as in HEALPix
_FILLED = 0.01  # share of a fitted map that is exactly zero, from which zero means no fit


@dataclass(frozen=True, eq=False)
class Images:
    """Named `planes` on one `grid`, with NaN for blanks. `beam` is a FWHM in its pixels."""

    grid: Grid
    beam: float
    planes: dict[str, np.ndarray]

    def at(self, xy: np.ndarray, grid: Grid) -> dict[str, np.ndarray]:
        """Return each plane interpolated at positions (..., 2) of another `grid`."""
        where = np.nan_to_num(on_other(xy, grid, self.grid), nan=-9).reshape(-1, 2).T[::-1]

        def sample(image: np.ndarray) -> np.ndarray:
            values, seen = (
                ndimage.map_coordinates(x, where, float, order=1, mode="grid-constant")
                for x in (np.nan_to_num(image), np.isfinite(image).view(np.uint8))
            )
            return (values / np.where(seen >= 0.5, seen, np.nan)).reshape(xy.shape[:-1])

        return {name: sample(image) for name, image in self.planes.items()}


def on_other(xy: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """Return positions (..., 2) on another grid. One without a WCS is taken to be aligned."""
    if source.wcs is None or target.wcs is None or not xy.size:
        return xy
    return np.stack(pixel_to_pixel(source.wcs, target.wcs, xy[..., 0], xy[..., 1]), -1)


def pixel_ratio(own: Grid, grid: Grid) -> float:
    """Return the side of the pixels of the grid `own`, in those of `grid`."""
    return 1.0 if own.wcs is None or grid.wcs is None else float(own.pixel / grid.pixel)


def placed_beam(own: Grid, stated: SkyBeam | None, given: Any, band: Map, what: str) -> float:
    """Check that `what` lies on a map, and return its beam in the pixels of its `own` grid."""
    grid = band.grid
    if own.wcs is None or grid.wcs is None:
        if own.shape != grid.shape:
            raise InputError(
                f"The {what} has the shape {own.shape} and the map {grid.shape}, and one has no "
                "WCS. Give both a WCS, or the same grid."
            )
        own = grid
    for first, second in ((own, grid), (grid, own)):
        points = np.stack(np.meshgrid(*(np.linspace(0, n - 1, 33) for n in first.shape[::-1])), -1)
        xy = on_other(points, first, second)
        if ((xy > -0.5) & (xy < np.array(second.shape[::-1]) - 0.5)).all(-1).any():
            break
    else:
        raise InputError(f"The {what} does not overlap the map. Give one of the same field.")
    if given is not None or (stated is not None and own.pixel_scale is not None):
        return max(to_beam(stated if given is None else given, own).fwhm, 1.0)
    warn(
        f"The {what} states no beam. It is taken to be the map's, and at least two pixels, which "
        "sets how many values count as independent. To state it, give beam (--beam)."
    )
    return max(band.beam.fwhm / pixel_ratio(own, grid), 2.0)


def open_image(data: Any, what: str, like: Input | None = None, **which: Any) -> Input:
    """Describe one image, which must lie on the grid of any that it is `like`."""
    image = describe_input(data, which.get("hdu"), which.get("plane"), None, None)
    if like is not None:
        check_alike(image.grid, like.grid, what)
    return image


def header_of(data: Any, hdu: Any = None) -> Keywords:
    """Return the keywords of any kind of image."""
    if isinstance(data, str | os.PathLike | fits.HDUList):
        return open_hdu(data, hdu)[0]
    extra = data[1] if has_header(data) else getattr(data, "header", getattr(data, "meta", None))
    return keywords(extra if isinstance(extra, fits.Header | dict) else None)


def pixels_in(image: Input, unit: u.UnitBase | None, what: str) -> np.ndarray:
    """Return an image's pixels in a `unit`, which its own must be convertible to."""
    values = np.array(image.read(), float)
    values[abs(values) > _MISSING] = np.nan
    if unit is None:
        return values
    if image.unit is None or not image.unit.is_equivalent(unit):
        raise InputError(
            f"The unit of {what} is {image.unit or 'not stated'}. Set its BUNIT to one like "
            f"{unit}, or give it as a Quantity."
        )
    return values * image.unit.to(unit)


def errors_of(image: Input, given: Any, values: np.ndarray, beam: float, unit: Any) -> np.ndarray:
    """Return the errors of `values` in `unit`: as `given`, the file's own, or else measured."""
    own = None
    if given is not None:
        if np.ndim(given) == 0 and isinstance(given, u.Quantity | int | float):
            given = np.ones(values.shape) * given
        own = open_image(given, "map of errors", image)
        error = pixels_in(own, image.unit if own.unit else None, "the errors")
    elif isinstance(image.error, np.ndarray):
        error = image.error
    elif image.error is not None and image.error.factor:
        error = abs(image.error.image.read()) ** image.error.power
        if (stated := image.error.image._stated_unit) and stated.is_equivalent(image.unit or 1):
            error *= stated.to(image.unit)
    else:
        return np.where(np.isfinite(values), measured_noise(values, beam), np.nan)
    error = error * (image.unit.to(unit) if unit and image.unit else 1)
    return np.where((error > 0) & np.isfinite(error + values), error, np.nan)


def open_velocities(maps: dict[str, Any], beam: Any, band: Map) -> tuple[Images, float | None]:
    """Return fitted `maps` in km/s, and their line's frequency in Hz if they state it."""
    first = open_image(maps["velocity"], "map of velocities")
    size = placed_beam(first.grid, first.stated_beam, beam, band, "map of velocities")
    planes: dict[str, np.ndarray] = {}
    for name in (x for x in ("velocity", "dispersion") if maps[x] is not None):
        image = open_image(maps[name], f"map of {name}", first)
        squared = image.unit is not None and image.unit.is_equivalent(KMS**2)  # a second moment
        values = pixels_in(image, KMS**2 if squared else KMS, name)
        if name == "dispersion":
            values = np.where(values > 0, values, np.nan) ** (0.5 if squared else 1)
        elif np.mean(values == 0) > _FILLED:
            warn("Velocities that are exactly 0 were taken as places where no line was fitted.")
            values[values == 0] = np.nan
        errors = errors_of(image, maps[f"{name}_error"], values, size, None if squared else KMS)
        planes |= {name: values, f"{name}_err": errors}
    return Images(first.grid, size, planes), rest_frequency(header_of(maps["velocity"]))
