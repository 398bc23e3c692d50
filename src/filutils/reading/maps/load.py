"""The one reader: any input to maps on a common grid."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData

from filutils.errors import InputError
from filutils.reading import READING, declines
from filutils.reading.maps.beams import choose_beam, with_area
from filutils.reading.maps.blanks import (
    blank_corrupt_rim,
    blank_filled_border,
    blank_filled_holes,
    blank_marks,
    blank_saturated,
)
from filutils.reading.maps.grids import NEARLY_SQUARE, check_pixels, squared
from filutils.reading.maps.inputs import Input, describe_input, read_errors, read_mask
from filutils.reading.maps.limits import check_limit
from filutils.reading.maps.memory import check_memory
from filutils.reading.maps.messages import about_band, warn
from filutils.reading.maps.model import Grid, Map, PixelBeam
from filutils.reading.maps.names import band_names
from filutils.reading.maps.outlines import Area
from filutils.reading.maps.resample import interpolate, resampled
from filutils.reading.maps.spikes import blank_spikes
from filutils.reading.maps.units import check_particles, is_per_beam, jansky_per_pixel
from filutils.reading.maps.wavelengths import (
    Wavelength,
    choose_wavelength,
    doubts,
    named_wavelength,
)

_LEAST_SIDE = 8


def load_maps(
    data: Any,
    *,
    beam: Any = None,
    mask: Any = None,
    hdu: Any = None,
    plane: Any = None,
    pixel_scale: Any = None,
    distance: Any = None,
    unit: Any = None,
    beam_area: Any = None,
    error: Any = None,
    region: Any = None,
    wavelength: Any = None,
    velocity_range: Any = None,
) -> dict[str, Map]:
    """Read one map or several bands, and put them on a common grid.

    The input is never modified. All options but `pixel_scale`, `distance` and `region` may be
    dicts by band.

    Parameters
    ----------
    data : path, HDU, HDUList, NDData, Quantity, array, Map, or a dict or list
        One map; a dict of maps by band name; or a list of paths, named by `band_names`.
        An array may come as ``(array, header)`` or ``(array, wcs)``.
    beam : str, Quantity, float or `radio_beam.Beam`, optional
        The FWHM, as for `to_beam`. By default the header's.
    mask : array, path or False, optional
        True or not 0 where pixels are excluded. One mask for several bands lies on the grid of
        the reference band. By default the file's own MASK plane, which False ignores.
    hdu : int or str, optional
        The HDU of a file. By default its science image.
    plane : int or tuple of int, optional
        The plane of a cube, counted from 0.
    pixel_scale : str or Quantity, optional
        The angle that a pixel spans, for a map without a WCS.
    distance : str or Quantity, optional
        The distance to the cloud, such as ``"140pc"``.
    unit : str or Unit, optional
        The unit of the pixel values, such as ``"cm-2"``, in place of the one that the map states.
    beam_area : str or Quantity, optional
        The beam's solid angle, such as ``"469arcsec2"``. By default that of a known instrument, or
        else of a Gaussian.
    error : array, Quantity, HDU, path or False, optional
        The 1 sigma error of each pixel. By default the error, variance or weight plane that the
        file carries, which False ignores.
    region : path, `regions.Region`, several of those, or array of bool, optional
        Only what is inside is used. A file holds regions of DS9, CARTA or CASA, or an image that
        is not 0 inside. Pixels are those of the common grid.
    wavelength : str or Quantity, optional
        Such as ``"850um"`` or ``"230GHz"``, for dust masses. By default the header's or the name's.
    velocity_range : str or pair of Quantity, optional
        Take a cube as its integral over these velocities, such as ``"2,8km/s"``.

    Returns
    -------
    dict of str to Map
        The reference band, which has the finest grid, and then the others in order of beam. All
        share one `Grid`. A single map has the name ``""``.

    Raises
    ------
    InputError
        With the cause and the cure, if a map cannot be used.

    Examples
    --------
    >>> import filutils
    >>> cloud = filutils.datasets.web(seed=1, size=192).to_hdu()
    >>> band = filutils.maps.load_maps(cloud, beam="27arcsec")[""]
    >>> print(band.unit, round(band.beam.fwhm))
    MJy / sr 6
    """
    given = {name: value for name, value in locals().items() if name in READING}
    bands = named_bands(data)
    check_limit(len(bands), "bands")
    shared_mask = None
    if len(bands) > 1 and not (isinstance(mask, Mapping) or declines(mask)):
        shared_mask, given["mask"] = mask, None
    own = {what: by_band(value, list(bands), what) for what, value in given.items()}
    inputs, beams, maps = {}, {}, {}
    notes: dict[str, list[str]] = {name: [] for name in bands}
    for name, band in bands.items():
        with about_band(name, notes[name]):
            choices = ("hdu", "plane", "pixel_scale", "distance", "unit", "velocity_range")
            inputs[name] = describe_input(band, *(own[what][name] for what in choices))
            _check_shape(inputs[name])
    shared: list[str] = []
    with about_band("", shared):
        inputs = _placed(inputs)
    for name, each in inputs.items():
        with about_band(name, notes[name]):
            beams[name] = _beam(each, own["beam"][name], own["beam_area"][name])
    order, lights, sizes = _order(inputs, beams), [], []
    for name in order:
        with about_band(name, notes[name]):
            planes = own["mask"][name], own["error"][name]
            maps[name] = _read(name, inputs[name], beams[name], *planes)
            light = _wavelength(name, inputs[name], own["wavelength"][name])
        if (microns := light and light.microns) != maps[name].wavelength:
            maps[name] = replace(maps[name], wavelength=microns)
        # Only dust needs a wavelength: for a mass, or for the colours of several bands.
        if maps[name].jansky and (len(bands) > 1 or distance is not None):
            lights.append(light)
            sizes.append(beams[name].fwhm * inputs[name].grid.pixel.value)
    with about_band("", shared):
        if doubt := doubts(lights, sizes):
            warn(doubt)
        excluded = None if shared_mask is None else read_mask(shared_mask, inputs[order[0]])
        maps = _on_common_grid(maps, excluded, fresh=inputs[order[0]].loaded is None)
        maps = maps if region is None else _inside(maps, region)
    return {
        name: replace(band, notes=(*band.notes, *new)) if (new := notes[name] + shared) else band
        for name, band in maps.items()
    }


def named_bands(data: Any) -> dict[str, Any]:
    """Return any form of `data` as single maps by band name."""
    if isinstance(data, Mapping):
        bands = {str(name): band for name, band in data.items()}
        if not bands or len(bands) < len(data) or (len(bands) > 1 and "" in bands):
            raise InputError("Give at least one map, and each band a name of its own.")
        return bands
    if isinstance(data, list | tuple) and not isinstance(data, fits.HDUList) and data:
        if all(isinstance(item, str | os.PathLike) for item in data):
            return dict(zip(band_names(data), data, strict=True))
        maps = (Map, NDData, fits.HDUList, fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU)
        if all(isinstance(item, maps) or getattr(item, "ndim", 0) >= 2 for item in data):
            if len(data) == 1:
                return {"": data[0]}
            raise InputError("Several maps need names. Give a dict, such as {'250': a, '350': b}.")
    return {"": data}


def by_band(value: Any, names: list[str], what: str) -> dict[str, Any]:
    """Return the option `what` for each band, given one value for all or a dict."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(names, value)
    values = {str(name): each for name, each in value.items()}
    if unknown := [name for name in values if name not in names]:
        cure = f"The bands are {', '.join(map(repr, names))}."
        if names == [""]:
            cure = f"A single map has no name: give its {what} alone."
        raise InputError(f"{what} names the band {unknown[0]!r}, which does not exist. {cure}")
    return {name: values.get(name) for name in names}


def _check_shape(band: Input) -> None:
    rows, columns = band.grid.shape
    if min(rows, columns) < _LEAST_SIDE:
        raise InputError(
            f"The map has only {columns} x {rows} pixels, too small to hold filaments. "
            f"Give one of at least {_LEAST_SIDE} pixels and 4 beams on each side."
        )
    if band.loaded is None:
        check_memory(band.grid.shape)


def _placed(inputs: dict[str, Input]) -> dict[str, Input]:
    """Give each band without a WCS the grid of the band that it must be aligned with."""
    anchor = min(inputs, key=lambda n: (inputs[n].grid.wcs is None, _pixel_size(inputs[n].grid)))
    grid, placed = inputs[anchor].grid, dict(inputs)
    for name, band in inputs.items():
        if band.grid.wcs is not None or band.grid is grid:
            continue
        if band.grid.shape != grid.shape:
            raise InputError(
                f"Band {name!r} has no WCS, and its shape {band.grid.shape} differs from the "
                f"{grid.shape} of band {anchor!r}. Give every band a WCS, or the same grid."
            )
        if band.grid.pixel_scale is not None and _pixel_size(band.grid) != _pixel_size(grid):
            raise InputError(
                f"Band {name!r} has no WCS, and its pixel scale differs from that of band "
                f"{anchor!r}. Give every band a WCS, or the same grid."
            )
        if grid.wcs is not None:
            warn(f"Band {name!r} has no WCS. It is taken to lie on the grid of band {anchor!r}.")
        placed[name] = replace(band, grid=grid)
    return placed


def _pixel_size(grid: Grid) -> float:
    return np.inf if grid.pixel_scale is None else float(f"{grid.pixel.value:.4g}")


def _beam(band: Input, given: Any, area: Any) -> PixelBeam:
    if band.loaded is not None and given is None:
        return with_area(band.loaded.beam, area, band.grid)
    return choose_beam(given, band.stated_beam, band.grid, is_per_beam(band.unit), area)


def _order(inputs: dict[str, Input], beams: dict[str, PixelBeam]) -> list[str]:
    """Return the reference band's name, and then the others' from the sharpest beam on."""
    names = sorted(inputs, key=lambda name: beams[name].fwhm * inputs[name].grid.pixel.value)
    reference = min(names, key=lambda name: _pixel_size(inputs[name].grid))
    first = next(iter(inputs.values())).loaded
    if first and all(band.loaded and band.loaded.grid is first.grid for band in inputs.values()):
        reference = next(iter(inputs))  # resampled before: their own grids are forgotten
    return [reference, *(name for name in names if name != reference)]


def _read(name: str, band: Input, beam: PixelBeam, mask: Any, error: Any) -> Map:
    loaded, jansky = band.loaded, jansky_per_pixel(band.unit, band.grid, beam)
    if loaded and band.unit == loaded.unit and beam is loaded.beam and band.grid is loaded.grid:
        jansky = loaded.jansky
        if (name, bool(band.atomic)) == (loaded.name, loaded.atomic) and mask is error is None:
            return loaded
    data = band.read()
    if loaded is None:
        blank_filled_border(data)
        blank_corrupt_rim(data)
        blank_saturated(data)
        blank_filled_holes(data)
        blank_marks(data)
    if (excluded := read_mask(mask, band)) is not None:
        data = data.copy() if loaded else data
        data[excluded] = np.nan
    _check_values(data)
    if loaded is None:
        blank_spikes(data, beam.minor)
    check_particles(band.unit, band.atomic, band.grid)
    facts = read_errors(error, band, data, beam), bool(band.atomic)
    notes = loaded.notes if loaded else ()
    read = Map(name, data, band.unit, beam, band.grid, jansky, band.path, *facts, notes, band.plane)
    return replace(read, coarseness=loaded.coarseness if loaded else 1.0, made_with=band.made_with)


def _wavelength(name: str, band: Input, given: Any) -> Wavelength | None:
    settled = band.loaded is not None and (band.wavelength or name == band.loaded.name)
    named = None if settled else named_wavelength(name, band.path)
    return choose_wavelength(given, band.wavelength, named)


def _check_values(data: np.ndarray) -> None:
    low, high = np.fmin.reduce(data, axis=None), np.fmax.reduce(data, axis=None)
    if np.isnan(low):
        raise InputError(
            "All pixels are blank or masked. Check the HDU and the plane, and that the mask "
            "is True only where pixels are excluded."
        )
    if low == high:
        raise InputError(
            f"The map is constant: every pixel is {low:g}, so there is nothing to extract. "
            "Check the file, the HDU and the plane."
        )


def _inside(maps: dict[str, Map], region: Any) -> dict[str, Map]:
    reference = next(iter(maps.values()))
    inside, kept = Area.of(region, reference.grid).inside(), {}
    for name, band in maps.items():
        kept[name] = replace(band, data=np.where(inside, band.data, np.nan))
        if np.isfinite(kept[name].data).sum() < _LEAST_SIDE**2:
            raise InputError(
                f"The region holds next to no data{name and f' of band {name!r}'}. Check that it "
                "lies on the map and is in the right frame, and make it several beams wide."
            )
    return kept


def _square(grid: Grid) -> Grid:
    if (ratio := check_pixels(grid)) <= NEARLY_SQUARE:
        return grid
    square = squared(grid)
    check_memory(square.shape)
    warn(
        f"The pixels are not square on the sky (axis ratio {ratio:.3g}). "
        f"The map was resampled to square pixels of {square.pixel:.3g}."
    )
    return square


def _on_common_grid(maps: dict[str, Map], excluded: Any, fresh: bool) -> dict[str, Map]:
    reference = next(iter(maps.values()))
    grid = _square(reference.grid) if fresh else reference.grid
    common = {name: resampled(band, grid) for name, band in maps.items()}
    if len(maps) == 1:
        return common
    seen = np.isfinite(common[reference.name].data)
    if apart := [name for name, band in common.items() if np.isnan(band.data[seen]).all()]:
        raise InputError(
            f"Band {' and '.join(map(repr, apart))} does not overlap band {reference.name!r} on "
            "the sky. Give maps of the same field, or extract them one by one."
        )
    if excluded is not None:
        if grid is not reference.grid:
            excluded = interpolate(excluded.astype("f4"), reference.grid, grid) > 0.5
        for name, band in common.items():
            common[name] = replace(band, data=np.where(excluded, np.nan, band.data))
            with about_band(name):
                _check_values(common[name].data)
    return common
