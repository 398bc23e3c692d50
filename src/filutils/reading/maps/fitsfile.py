"""Opening a FITS image without reading it, and reading all or part of it."""

from __future__ import annotations

import lzma
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyUserWarning

from filutils.errors import FilutilsWarning, InputError
from filutils.reading.maps.beams import SkyBeam, choose_beam, header_beam, table_beam, to_beam
from filutils.reading.maps.grids import make_grid
from filutils.reading.maps.headers import (
    Keywords,
    axis_type,
    celestial_wcs,
    keywords,
    linear_scale,
    number,
    physical_transform,
    sky_axes,
)
from filutils.reading.maps.messages import warn
from filutils.reading.maps.model import Grid, PixelBeam
from filutils.reading.maps.planes import (
    HEALPIX_CURE,
    Selection,
    as_index,
    describe_plane,
    image_axes,
    image_shape,
    select_plane,
    working_copy,
)
from filutils.reading.maps.uncertainty import ErrorImage, error_kind
from filutils.reading.maps.units import (
    counts_atoms,
    dust_assumptions,
    given_unit,
    is_per_beam,
    jansky_per_pixel,
    parse_unit,
)
from filutils.reading.maps.wavelengths import Wavelength, header_wavelength

IMAGE_HDUS = (fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU)

_SCIENCE = re.compile(r"IMAGE|SCI|SCIENCE|SIGNAL|DATA|MAP|FLUX|INTENSITY")
_AUXILIARY = re.compile(
    r"ERR|UNC|COV|WEIGHT|WHT|WGT|VAR|MASK|DQ|STD|SIGMA|NOISE|RMS|HIT|EXP|FLAG|QUAL|PSF|SNR"
)
# Keywords that describe one HDU's own array, and so are not inherited from the primary header.
_OWN = re.compile(r"BSCALE|BZERO|BLANK|EXTNAME")
_WCS = re.compile(r"(C(TYPE|UNIT|RVAL|RPIX|DELT|ROTA|D)|PC|PV)\d")
_DAMAGE = (
    *(OSError, EOFError, ValueError, TypeError, KeyError, IndexError, AttributeError),
    *(fits.VerifyError, zlib.error, lzma.LZMAError, zipfile.BadZipFile),
)


@dataclass(frozen=True, eq=False)
class FitsImage:
    """One image of a FITS file, described but not read; see `open_fits`.

    It holds no open file. One that was opened from a path can be pickled and sent to a worker.

    Attributes
    ----------
    path : Path or None
        The file, if there is one.
    hdu : int
        The index of the chosen HDU.
    grid : Grid
        The file's own grid. Unlike `load_maps`, `open_fits` never resamples it.
    unit : Unit or None
    atomic : bool or None
        Whether the unit names atoms or molecules, if it names either.
    error : ErrorImage or None
        The error, variance or weight plane that the file carries.
    plane : str or None
        As for a `Map`.
    wavelength : float or None
        The one that the header states, in microns.
    made_with : dict
        As for a `Map`.
    mask : FitsImage or None
        The file's MASK plane, if it has one of the kind that `~astropy.nddata.CCDData` writes.
    """

    path: Path | None
    hdu: int
    grid: Grid
    unit: u.UnitBase | None
    _stated_beam: SkyBeam | None = field(repr=False)
    _selection: Selection = field(repr=False)
    _in_memory: Any = field(repr=False)
    atomic: bool | None = None
    error: ErrorImage | None = field(default=None, repr=False)
    plane: str | None = None
    wavelength: float | None = None
    made_with: dict[str, float] = field(default_factory=dict)
    mask: FitsImage | None = field(default=None, repr=False)
    _stated_wavelength: Wavelength | None = field(default=None, repr=False)
    _stated_unit: u.UnitBase | None = field(default=None, repr=False)
    _kinds: tuple[str, ...] = field(default=(), repr=False)  # its UTYPE and its name

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.grid.shape

    @property
    def beam(self) -> PixelBeam | None:
        """The beam that the file states, if it states one and has a pixel scale."""
        if self._stated_beam is None or self.grid.pixel_scale is None:
            return None
        return to_beam(self._stated_beam, self.grid)

    @property
    def jansky(self) -> float | None:
        """The flux in Jy of one pixel of value 1, with the file's own beam."""
        return jansky_per_pixel(self.unit, self.grid, self.beam)

    def choose_beam(self, beam: Any = None, area: Any = None) -> PixelBeam:
        """Return `beam` in pixels, or else the file's, with the checks of `load_maps`."""
        return choose_beam(beam, self._stated_beam, self.grid, is_per_beam(self.unit), area)

    def read(self, rows: slice = slice(None), columns: slice = slice(None)) -> np.ndarray:
        """Return a new float array of the image or a part of it, reading no more than needed.

        BSCALE and BZERO are applied; BLANK and infinities become NaN. Filled borders and corrupt
        rims stay, since only the whole map shows them.

        Parameters
        ----------
        rows, columns : slice
            As in ``image[rows, columns]``, with positive steps.
        """
        rows, columns = slice(*rows.indices(self.shape[0])), slice(*columns.indices(self.shape[1]))
        if self._in_memory is not None:
            with _explained(self.path):
                hdu = self._in_memory
                values = hdu.data[as_index(self._selection, rows, columns)]
            # astropy has scaled the values already, unless they are still in FITS's own types.
            stored = values.dtype.kind in "iu" and values.dtype.str[1:] in ("u1", "i2", "i4", "i8")
            return physical_values(values, keywords(hdu.header), stored)
        assert self.path is not None
        with _opened(self.path) as hdus:
            hdu = hdus[self.hdu]
            if isinstance(hdu, fits.CompImageHDU):
                values = hdu.section[as_index(self._selection, rows, columns)]
            elif _is_plain(self.path):
                values = hdu.data[as_index(self._selection, rows, columns)]
            else:  # a compressed stream is read fastest in whole rows
                whole_rows = as_index(self._selection, slice(rows.start, rows.stop))
                values = hdu.section[whole_rows][:: rows.step, columns]
            return physical_values(values, keywords(hdu.header), stored=True)


def physical_values(values: np.ndarray, header: Keywords, stored: bool) -> np.ndarray:
    """Return a float copy with NaN for blanks, scaled if the `values` are as they were `stored`."""
    image = working_copy(np.asarray(values))
    scale, zero = number(header.get("BSCALE")) or 1.0, number(header.get("BZERO")) or 0.0
    blank = number(header.get("BLANK"))
    if blank is not None and values.dtype.kind in "iu":
        image[image == (blank if stored else blank + zero)] = np.nan
    if stored and (scale != 1 or zero != 0):
        image *= scale
        image += zero
    if np.ma.is_masked(values):
        image[np.ma.getmaskarray(values)] = np.nan
    return image


def _is_plain(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6) == b"SIMPLE"


@contextmanager
def _explained(path: Path | None) -> Iterator[None]:
    """Turn what astropy raises for a damaged file into a message."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AstropyUserWarning)
            yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path} may not be read. Check its permissions.") from error
    except Exception as error:
        # The tile decompressors raise a type of their own that astropy does not export.
        if not isinstance(error, _DAMAGE) and "Cfitsio" not in type(error).__name__:
            raise
        raise InputError(
            f"{path or 'The HDU'} cannot be read: it is truncated, damaged, closed or not FITS. "
            "Check that the file is a complete FITS image, and copy it again if not."
        ) from error


@contextmanager
def _opened(path: Path) -> Iterator[fits.HDUList]:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a FITS file.")
    if not os.path.exists(path):
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    with (
        _explained(path),
        fits.open(path.absolute(), "denywrite", do_not_scale_image_data=True, uint=False) as hdus,
    ):
        yield hdus


def _is_image(hdu: Any) -> bool:
    if not isinstance(hdu, IMAGE_HDUS) or isinstance(hdu, fits.GroupsHDU):
        return False
    return len(hdu.shape) >= 2 and all(hdu.shape)


def _choose_hdu(hdus: Any, wanted: Any, label: str) -> int:
    def name(index: int) -> str:
        return _name(hdus[index])

    if wanted is None and len(hdus[:1]) and _is_image(hdus[0]) and not _AUXILIARY.search(name(0)):
        return 0  # without looking further, which would unpack a compressed file
    images = [index for index, hdu in enumerate(hdus) if _is_image(hdu)]
    listed = ", ".join(f"{index} ({name(index) or 'no name'})" for index in images)
    if not images:
        check_healpix(hdus, label)
        raise InputError(
            f"{label} holds no image, only headers or tables, or is truncated. "
            "Give a FITS file with a two-dimensional map."
        )
    if wanted is not None:
        text = str(wanted).strip().upper()
        if isinstance(wanted, Integral) and int(wanted) < 0:
            text = str(len(hdus) + int(wanted))
        for index in images:
            if text in (str(index), name(index)):
                return index
        raise InputError(f"{label} has no image in HDU {wanted!r}. Choose hdu from {listed}.")
    likely = (
        [index for index in images if _SCIENCE.fullmatch(name(index))]
        or [index for index in images if not _AUXILIARY.search(name(index))]
        or images
    )
    if len(likely) > 1:
        warn(f"{label} has images in HDUs {listed}. {likely[0]} was taken; hdu (--hdu) chooses.")
    return likely[0]


def _inherited(header: Keywords, primary: Keywords) -> Keywords:
    """Return an extension's keywords, completed by those of a primary HDU without data."""
    own_wcs = bool(sky_axes(header, 9))
    return {
        key: value
        for key, value in primary.items()
        if not _OWN.match(key) and not (own_wcs and _WCS.match(key))
    } | header


def _beam_in_table(hdus: Any, header: Keywords, selection: Selection) -> SkyBeam | None:
    channel = polarization = 0
    for axis, at in enumerate(reversed(selection), start=1):
        if at and axis_type(header, axis) == "STOKES":
            polarization = at
        elif at:
            channel = at
    for hdu in hdus:
        if isinstance(hdu, fits.BinTableHDU) and hdu.name.upper() == "BEAMS":
            return table_beam(hdu, channel, polarization)
    return None


def _name(hdu: Any) -> str:
    return str(hdu.name).strip().upper()


def _as_plane(image: FitsImage, hdus: Any, index: int) -> FitsImage:
    """Return `image` with the pixels, the stated unit and the kind of the HDU `index`."""
    header = keywords(hdus[index].header)
    with warnings.catch_warnings(action="ignore", category=FilutilsWarning):
        unit = parse_unit(header.get("BUNIT"))
    kinds = tuple(filter(None, (str(header.get("UTYPE", "")).strip(), _name(hdus[index]))))
    held = None if image._in_memory is None else hdus[index]
    return replace(image, hdu=index, _in_memory=held, _stated_unit=unit, _kinds=kinds)


def _with_planes(image: FitsImage, hdus: Any) -> FitsImage:
    """Return `image` with the errors and the mask that follow it in its file."""
    own, errors, mask = hdus[image.hdu], [], None
    for index, hdu in enumerate(hdus[image.hdu + 1 :], start=image.hdu + 1):
        if _is_image(hdu) and _SCIENCE.fullmatch(_name(hdu)):
            break  # what follows is another image's
        if _is_image(hdu) and hdu.shape == own.shape:
            if kind := error_kind(_name(hdu), _name(own)):
                errors.append((kind, index))
            elif _name(hdu) == "MASK" and hdu.header["BITPIX"] == 8:
                mask = _as_plane(image, hdus, index)
    error = ErrorImage.of(_as_plane(image, hdus, min(errors)[1]), own=True) if errors else None
    return replace(image, error=error, mask=mask)


def image_names(source: Any) -> dict[int, str]:
    """Return the name of each image in a file or in HDUs, by its index."""
    if isinstance(source, str | os.PathLike):
        with _opened(Path(os.path.expanduser(source))) as hdus:
            return image_names(hdus)
    hdus = source if isinstance(source, fits.HDUList) else [source]
    return {index: _name(hdu) for index, hdu in enumerate(hdus) if _is_image(hdu)}


def open_hdu(source: Any, hdu: Any = None) -> tuple[Keywords, np.ndarray, bool]:
    """Return an HDU's keywords and array, a memory map if it can be, and whether it is unscaled."""
    if isinstance(source, str | os.PathLike):
        with _opened(Path(os.path.expanduser(source))) as hdus:
            return *open_hdu(hdus, _choose_hdu(hdus, hdu, str(source)))[:2], True
    hdus = source if isinstance(source, fits.HDUList) else [source]
    with _explained(None):
        index = _choose_hdu(hdus, hdu if hdus is source else None, "The input")
        data, header = hdus[index].data, keywords(hdus[index].header)
    if index and not _is_image(hdus[0]):
        header = _inherited(header, keywords(hdus[0].header))
    return header, data, data.dtype.str[1:] in ("u1", "i2", "i4", "i8")


def check_healpix(hdus: Any, label: object) -> None:
    """Raise `InputError` if one of the HDUs holds a HEALPix map."""
    for header in (keywords(hdu.header) for hdu in hdus):
        if "HEALPIX" in str(header.get("PIXTYPE")).upper() or {"NSIDE", "ORDERING"} <= set(header):
            raise InputError(f"{label} is a HEALPix map, which is no flat image. {HEALPIX_CURE}")


def describe_header(
    header: Keywords, shape: tuple[int, ...], plane: Any, pixel_scale: Any, distance: Any
) -> tuple[Selection, Grid]:
    """Return where the image lies in an array of `shape` with this header, and its grid."""
    selection = select_plane(shape, header, plane)
    wcs = celestial_wcs(header, image_axes(selection))
    if wcs is None and pixel_scale is None:
        pixel_scale = linear_scale(header, image_axes(selection))
    grid = make_grid(image_shape(shape, selection), wcs, pixel_scale, distance)
    return selection, replace(grid, physical=physical_transform(header))


def open_fits(
    source: Any,
    *,
    hdu: int | str | None = None,
    plane: int | tuple[int, ...] | None = None,
    pixel_scale: Any = None,
    distance: Any = None,
    unit: Any = None,
) -> FitsImage:
    """Describe the image in a FITS file from its headers, without reading its data.

    It needs no beam, and takes a file of any size.

    Parameters
    ----------
    source : path, HDU or HDUList
    hdu, plane, pixel_scale, distance, unit : optional
        As for `load_maps`.

    Raises
    ------
    InputError
        If the file is missing, is not FITS, holds no image, or is a cube and `plane` is not given.
    """

    def describe(hdus: Any, path: Path | None, in_memory: bool) -> FitsImage:
        index = _choose_hdu(hdus, hdu, str(path or "The input"))
        chosen = hdus[index]
        header = keywords(chosen.header)
        if index and not _is_image(hdus[0]):
            header = _inherited(header, keywords(hdus[0].header))
        selection, grid = describe_header(header, chosen.shape, plane, pixel_scale, distance)
        own = parse_unit(header.get("BUNIT")) if unit is None else given_unit(unit)
        atomic = counts_atoms(header.get("BUNIT") if unit is None else unit)
        beam = header_beam(header, own)
        if header.get("CASAMBM") or not number(header.get("BMAJ")):
            beam = _beam_in_table(hdus, header, selection) or beam
        path = path and path.absolute()
        held = chosen if in_memory else None
        image = FitsImage(path, index, grid, own, beam, selection, held, atomic)
        named = describe_plane(chosen.shape, header, selection)
        light = header_wavelength(header, selection)
        image = replace(image, wavelength=light and light.microns, _stated_wavelength=light)
        image = replace(image, plane=named, made_with=dust_assumptions(header))
        image = _as_plane(image, hdus, index)
        if unit is None:  # it may be the primary header's
            image = replace(image, _stated_unit=own)
        # Looking further would unpack a compressed file.
        alone = not (index or header.get("EXTEND") or in_memory or (path and _is_plain(path)))
        return image if alone or _AUXILIARY.search(_name(chosen)) else _with_planes(image, hdus)

    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        with _opened(path) as hdus:
            return describe(hdus, path, in_memory=False)
    if isinstance(source, fits.HDUList):
        hdus, filename = source, source.filename()
    else:
        hdus, hdu = [source], None
        filename = getattr((source.fileinfo() or {}).get("file"), "name", None)
    origin = Path(filename) if isinstance(filename, str) else None
    with _explained(origin):
        return describe(hdus, origin, in_memory=True)
