"""Finding the image among an array's axes, and giving it a working type."""

from __future__ import annotations

import math
from contextlib import suppress
from numbers import Integral
from typing import Any

import astropy.units as u
import numpy as np

from filutils.errors import InputError
from filutils.reading.maps.headers import Keywords, axis_type, number, sky_axes
from filutils.reading.maps.sizes import spelled_unit

HEALPIX_CURE = (
    "Project the field onto a flat grid first, with reproject.reproject_from_healpix or "
    "healpy.gnomview, and give that image."
)
#: One entry per NumPy axis: a position, or None for the two axes of the image.
Selection = tuple[int | None, ...]
# For each kind of spectral axis, FITS's own unit and the one that is shown.
_SPECTRAL = dict.fromkeys(("VRAD", "VOPT", "VELO", "FELO"), ("m/s", "km/s"))
_SPECTRAL |= {"FREQ": ("Hz", "GHz"), "WAVE": ("m", "um"), "AWAV": ("m", "um")}
_SHOWN = {u.Unit(shown): shown for _, shown in _SPECTRAL.values()}


def select_plane(shape: tuple[int, ...], header: Keywords, plane: Any) -> Selection:
    """Return where the image lies in an array that may have spare axes or be a cube."""
    count = len(shape)
    if count == 1 and shape[0] >= 48 and math.sqrt(shape[0] / 12).is_integer():
        raise InputError(f"The data have 12 nside^2 values, as HEALPix maps do. {HEALPIX_CURE}")
    if count < 2 or not math.prod(shape):
        raise InputError(f"The data have the shape {shape}. Give an image with two axes.")
    image = [count - axis for axis in sky_axes(header, count)]
    if len(image) != 2:
        long = [axis for axis in range(count) if shape[axis] > 1]
        image = long[-2:] if len(long) >= 2 else [count - 2, count - 1]
    extra = [axis for axis in range(count) if axis not in image and shape[axis] > 1]
    chosen = [] if plane is None else list(plane) if isinstance(plane, tuple | list) else [plane]
    if not extra and any(index != 0 for index in chosen):
        raise InputError(f"plane is {plane!r}, but the map is not a cube. Leave plane out.")
    if extra and not (
        len(chosen) == len(extra)
        and all(
            isinstance(index, Integral) and 0 <= int(index) < shape[axis]
            for index, axis in zip(chosen, extra, strict=True)
        )
    ):
        names = [axis_type(header, count - axis) or f"axis {axis}" for axis in range(count)]
        axes = " x ".join(f"{names[axis]} ({shape[axis]})" for axis in reversed(range(count)))
        ranges = " and ".join(f"0 to {shape[axis] - 1} along {names[axis]}" for axis in extra)
        example = ",".join(str(shape[axis] // 2) for axis in extra)
        cause = "The map is a cube" if plane is None else f"There is no plane {plane!r} in the cube"
        raise InputError(
            f"{cause}, with the axes {axes}. Choose a plane, {ranges}, such as --plane {example} "
            "(plane= in Python), or integrate over a velocity_range (--velocity-range)."
        )
    at = dict(zip(extra, chosen, strict=False))
    return tuple(None if axis in image else int(at.get(axis, 0)) for axis in range(count))


def describe_plane(shape: tuple[int, ...], header: Keywords, selection: Selection) -> str | None:
    """Return which plane of a cube is selected, and its velocity or frequency; None for a map."""
    chosen = [
        (len(shape) - n, at) for n, at in enumerate(selection) if at is not None and shape[n] > 1
    ]
    if not chosen:
        return None
    known = (x for pair in chosen if (x := axis_value(header, *pair)) is not None)
    values = ", ".join(f"{x.value:.{7 if x.unit == u.GHz else 4}g} {_SHOWN[x.unit]}" for x in known)
    return f"plane {','.join(str(at) for _, at in chosen)}" + (values and f" ({values})")


def axis_value(header: Keywords, axis: int, index: int) -> u.Quantity | None:
    """Return the value of a linear spectral axis at `index`, or None for any other axis."""
    kind, start = axis_type(header, axis), number(header.get(f"CRVAL{axis}"))
    if kind[:4] not in _SPECTRAL or kind[4:] in ("-LOG", "-TAB") or start is None:
        return None
    step = number(header.get(f"CD{axis}_{axis}")) or number(header.get(f"CDELT{axis}")) or 0.0
    step *= number(header.get(f"PC{axis}_{axis}")) or 1.0
    value = start + step * (index + 1 - (number(header.get(f"CRPIX{axis}")) or 0.0))
    usual, shown = _SPECTRAL[kind[:4]]
    stated = str(header.get(f"CUNIT{axis}", "")).strip() or usual
    with suppress(ValueError):
        if step or not index:
            return u.Quantity(value, spelled_unit(stated) or stated.lower()).to(shown)
    return None


def image_shape(shape: tuple[int, ...], selection: Selection) -> tuple[int, int]:
    """Return the rows and columns of the selected image."""
    rows, columns = (int(n) for n, at in zip(shape, selection, strict=True) if at is None)
    return rows, columns


def image_axes(selection: Selection) -> tuple[int, int]:
    """Return the FITS axes, counted from 1, of the image's x and y."""
    y, x = (len(selection) - axis for axis, at in enumerate(selection) if at is None)
    return x, y


def as_index(
    selection: Selection, rows: slice = slice(None), columns: slice = slice(None)
) -> tuple[int | slice, ...]:
    """Return the index of a part of the selected image."""
    parts = iter((rows, columns))
    return tuple(next(parts) if at is None else at for at in selection)


def working_type(dtype: np.dtype) -> np.dtype:
    """Return float32, or float64 for values that float32 would round."""
    if dtype.kind not in "biuf":
        raise InputError(f"The data are of type {dtype}. Give an image of real numbers.")
    narrow = dtype.itemsize <= (4 if dtype.kind == "f" else 2)
    return np.dtype(np.float32 if narrow else np.float64)


def working_copy(values: np.ndarray) -> np.ndarray:
    """Return a C-ordered copy in the working type, with NaN for infinities."""
    with np.errstate(invalid="ignore"):  # signalling NaNs
        image = np.array(values, working_type(values.dtype), order="C")
    image[np.isinf(image)] = np.nan
    return image
