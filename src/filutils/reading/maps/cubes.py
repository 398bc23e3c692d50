"""A spectral cube, which is read only where it is needed."""

from __future__ import annotations

import os
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from filutils.errors import InputError
from filutils.reading.maps.beams import SkyBeam, header_beam
from filutils.reading.maps.fitsfile import describe_header, open_fits, open_hdu, physical_values
from filutils.reading.maps.headers import Keywords, axis_type, keywords, number, stated_unit
from filutils.reading.maps.model import Grid
from filutils.reading.maps.sizes import parse_quantity, spelled_unit
from filutils.reading.maps.units import parse_unit

KMS = u.km / u.s
_UNITS = dict.fromkeys(("VRAD", "VOPT", "VELO", "FELO"), "m/s") | {"FREQ": "Hz", "WAVE": "m"}
_LEAST_CHANNELS = 8
_FINEST = 0.002  # km/s: narrower channels mean that an axis without a unit is not in m/s
_TILE = 64  # pixels along the side of what is asked of a SpectralCube at once


@dataclass(frozen=True, eq=False)
class Cube:
    """Spectra on a `grid`, with each channel's velocity in km/s.

    `rest` is the line's frequency in Hz, and `axis` has the CTYPE and SPECSYS of the velocities.
    `path` is set if that file holds just this cube.
    """

    grid: Grid
    velocities: np.ndarray
    unit: u.UnitBase | None
    stated_beam: SkyBeam | None
    rest: float | None
    axis: tuple[str, str]
    path: Path | None
    _data: Any = field(repr=False)  # channels, rows and columns: as stored, or a SpectralCube
    _scaling: tuple[Keywords, bool] = field(repr=False, default_factory=lambda: ({}, False))

    def keywords(self, axis: int) -> dict[str, Any]:
        """Return the FITS keywords of the unit, and of the velocities as the given `axis`."""
        step = float(np.mean(np.diff(self.velocities)))
        own = {"CTYPE": self.axis[0], "CUNIT": "km/s", "CRPIX": 1.0, "CDELT": step}
        found = {f"{key}{axis}": x for key, x in (own | {"CRVAL": self.velocities[0]}).items()}
        facts = {"SPECSYS": self.axis[1], "RESTFRQ": self.rest, "BUNIT": str(self.unit or "")}
        return found | {key: value for key, value in facts.items() if value}

    def plane(self, channel: int) -> np.ndarray:
        """Return one channel's image, with NaN for blanks."""
        data = getattr(self._data, "unitless_filled_data", self._data)
        return physical_values(np.asarray(data[channel, :, :]), *self._scaling)

    def spectra(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the spectra of pixels, of the shape (channels, pixels), with NaN for blanks."""
        if isinstance(self._data, np.ndarray):
            if not self._data.flags.c_contiguous:
                return physical_values(self._data[:, rows, columns], *self._scaling)
            planes = self._data.reshape(len(self._data), -1)  # three times as fast
            return physical_values(
                planes.take(rows * self.grid.shape[1] + columns, 1), *self._scaling
            )
        found = np.empty((len(self.velocities), len(rows)), np.float32)
        tiles = np.column_stack([rows, columns]) // _TILE * _TILE
        for y, x in np.unique(tiles, axis=0).tolist():
            own = (tiles == (y, x)).all(1)
            block = np.asarray(self._data.unitless_filled_data[:, y : y + _TILE, x : x + _TILE])
            found[:, own] = block[:, rows[own] - y, columns[own] - x]
        return found

    def integrated(self, low: float, high: float) -> np.ndarray:
        """Return the integral from `low` to `high` km/s. The end channels count in part."""
        half = abs(np.gradient(self.velocities)) / 2
        widths = np.minimum(self.velocities + half, high) - np.maximum(self.velocities - half, low)
        if not (widths > 0).any():
            raise InputError(
                f"The cube runs from {self.velocities.min():.4g} to {self.velocities.max():.4g} "
                f"km/s, and has nothing from {low:g} to {high:g}. Give a velocity_range within it."
            )
        total, seen = np.zeros(self.grid.shape, np.float32), np.zeros(self.grid.shape, bool)
        for channel in np.flatnonzero(widths > 0).tolist():
            total += widths[channel] * np.nan_to_num(plane := self.plane(channel))
            seen |= np.isfinite(plane)
        return np.where(seen, total, np.nan)


def to_velocity_range(given: Any) -> tuple[float, float]:
    """Return the ends, in km/s, of a text such as "2 to 8 km/s" or of a pair of velocities."""
    ends = given
    if isinstance(given, str):
        end = r"\s*([-+]?\d*\.?\d+)\s*"
        found = re.fullmatch(rf"{end}([a-zA-Z/]*?)\s*(?:to|[,~:\s]){end}([a-zA-Z].*)", given)
        ends = found and (found[1] + (found[2] or found[4]), found[3] + found[4])
    try:
        low, high = sorted(u.Quantity(end).to_value(KMS) for end in ends)
    except (TypeError, ValueError):
        low = high = 0.0
    if not low < high:
        raise InputError(f"velocity_range is {given!r}. Give it with its unit, such as 2,8km/s.")
    return float(low), float(high)


def rest_frequency(header: Keywords, given: Any = None) -> float | None:
    """Return the frequency of the line in Hz: the `given` one, or the header's."""
    if given is not None:
        value = parse_quantity(given)
        if value is None or not value.unit.is_equivalent((u.Hz, u.m)) or value.value <= 0:
            raise InputError(f"rest_frequency is {given!r}. Give it with its unit, as 110.2GHz.")
        return float(value.to_value(u.Hz, u.spectral()))
    for key, usual in (("RESTFRQ", u.Hz), ("RESTFREQ", u.Hz), ("RESTWAV", u.m)):
        if (size := number(header.get(key)) or 0) > 0:
            return float(
                (size * (stated_unit(header, key, usual) or usual)).to_value(u.Hz, u.spectral())
            )
    return None


def _velocities(header: Keywords, axis: int, count: int, rest: float | None) -> np.ndarray:
    kind, written = axis_type(header, axis), str(header.get(f"CUNIT{axis}", "")).strip()
    unit = spelled_unit(written) or parse_unit(written) or u.Unit(_UNITS[kind[:4]])
    step = number(header.get(f"CD{axis}_{axis}")) or number(header.get(f"CDELT{axis}")) or 0.0
    if not step or kind[4:] == "-TAB" or not unit.is_equivalent((KMS, u.Hz, u.m)):
        raise InputError(
            f"The cube's axis {kind} has no usable CDELT{axis} or CUNIT{axis}. Add them."
        )
    algorithm = kind[4:] if re.fullmatch(r"-(LOG|[FWV]2[FWV])", kind[4:]) else ""
    wcs = WCS(naxis=1)
    wcs.wcs.ctype, wcs.wcs.cunit = [kind[:4].replace("FELO", "VOPT") + algorithm], [unit]
    wcs.wcs.crpix, wcs.wcs.crval = (
        [number(header.get(f"{k}{axis}")) or 0] for k in ("CRPIX", "CRVAL")
    )
    wcs.wcs.cdelt = [step * (number(header.get(f"PC{axis}_{axis}")) or 1.0)]
    wcs.wcs.restfrq = rest or 0.0
    if not rest and (algorithm[2:3] == "2" or not unit.is_equivalent(KMS)):
        raise InputError(
            f"The cube's axis is {kind}, and it states no rest frequency. Give rest_frequency "
            "(--rest-frequency), such as 110.2014GHz, or add RESTFRQ to its header."
        )
    values = wcs.pixel_to_world_values(np.arange(count)) * wcs.wcs.cunit[0]
    doppler = u.doppler_optical if kind[:4] == "WAVE" else u.doppler_radio
    speeds = values.to_value(KMS, doppler(rest * u.Hz) if rest else [])
    if not written and abs(speeds[1] - speeds[0]) < _FINEST:
        raise InputError(f"The cube's axis {kind} has no unit, and is not in m/s. Add CUNIT{axis}.")
    return speeds


def _spectral_axis(header: Keywords, shape: tuple[int, ...], label: object) -> int:
    for axis, length in enumerate(reversed(shape), start=1):
        if axis_type(header, axis)[:4] in _UNITS and length >= _LEAST_CHANNELS:
            return axis
    raise InputError(
        f"{label} has no spectral axis of {_LEAST_CHANNELS} channels or more. Give a cube whose "
        "CTYPE3 is a velocity or a frequency, or a map of centroids as velocity (--velocity)."
    )


def is_spectral_cube(data: Any) -> bool:
    """Return whether `data` is a cube of the `spectral-cube` package."""
    return hasattr(type(data), "spectral_axis") and hasattr(type(data), "unitless_filled_data")


def open_cube(source: Any, rest: Any = None, hdu: Any = None) -> Cube:
    """Describe a FITS cube, a CASA image or a `SpectralCube`, without reading its data."""
    if isinstance(source, str | os.PathLike) and os.path.isfile(Path(source, "table.dat")):
        from spectral_cube import SpectralCube

        with warnings.catch_warnings(action="ignore"):
            source = SpectralCube.read(os.fspath(source), format="casa_image")
    if is_spectral_cube(source):
        header, data, stored, path = keywords(source.header), source, False, None
        axis = _spectral_axis(header, shape := source.shape, "The cube")
        grid, unit = describe_header(header, shape, 0, None, None)[1], parse_unit(source.unit)
        beam = header_beam(header, None)
    elif isinstance(source, str | os.PathLike | fits.HDUList | fits.PrimaryHDU | fits.ImageHDU):
        header, data, stored = open_hdu(source, hdu)
        path = (
            Path(source).expanduser().absolute() if isinstance(source, str | os.PathLike) else None
        )
        axis = _spectral_axis(header, shape := data.shape, path or "The cube")
        # Of a Stokes axis, the first plane is the intensity.
        longer = [n for n in range(len(shape), 0, -1) if shape[-n] > 1]
        others = [n for n in longer if n == axis or axis_type(header, n) == "STOKES"]
        image = open_fits(
            source, hdu=hdu, plane=tuple(shape[-n] // 2 * (n == axis) for n in others)
        )
        grid, unit, beam = image.grid, image.unit, image._stated_beam
        kept = [n for n, at in enumerate(image._selection) if at is None or n == len(shape) - axis]
        data = data[tuple(slice(None) if n in kept else 0 for n in range(len(shape)))]
        data = np.moveaxis(data, kept.index(len(shape) - axis), 0)
    else:
        raise InputError(
            f"A {type(source).__name__} is no cube. Give a FITS file, an HDU or a SpectralCube."
        )
    line = rest_frequency(header, rest)
    kind = {"FREQ": "VRAD", "WAVE": "VOPT", "FELO": "VOPT"}.get(
        own := axis_type(header, axis)[:4], own
    )
    named = kind, str(header.get("SPECSYS", "")).strip()
    speeds = _velocities(header, axis, shape[-axis], line)
    return Cube(grid, speeds, unit, beam, line, named, path, data, (header, stored))
