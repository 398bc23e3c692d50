"""A map's errors: those that the user gives, or the plane that its file carries."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from filutils.errors import InputError
from filutils.reading.maps.grids import check_alike
from filutils.reading.maps.messages import warn
from filutils.reading.maps.model import Grid, PixelBeam
from filutils.reading.maps.units import unit_factor

if TYPE_CHECKING:
    from filutils.reading.maps.fitsfile import FitsImage

# The words for such planes, the best first, and the power of each that is an error. Those that
# end in UNCERTAINTY, and INVERSEVARIANCE, are the values of astropy's UTYPE.
_KINDS = {
    r"ERR(OR)?S?(MAP)?|UNC\w*|SIGMA|STDD?EV(UNCERTAINTY)?|RMS|NOISE": 1.0,
    r"VAR(IANCE)?(UNCERTAINTY)?": 0.5,
    r"I(NV)?VAR|INVERSEVARIANCE|WEIGHTS?|WHT|WGT": -0.5,
}
_BUMP = 3  # beams: a narrower rise of a file's errors is a source's own doing
_RISING = 1.3  # factor from one lag to twice that, above which the noise is still correlated


def error_kind(name: str, of: str = "") -> tuple[int, float] | None:
    """Return the rank and the power of a plane of this `name`, if it has the errors `of` an image.

    ERROR I has those of STOKES I, and not those of STOKES Q.
    """
    words, own = (set(re.findall(r"[A-Z\d]+", text.upper())) for text in (name, of))
    if len(words := words - own - {"MAP", "IMAGE"}) == 1:
        for rank, (pattern, power) in enumerate(_KINDS.items()):
            if re.fullmatch(pattern, *words):
                return rank, power
    return None


def measured_noise(image: np.ndarray, beam: float) -> float:
    """Return the sigma of an image's noise, at the least lag over which it is not correlated."""

    def sigma(lag: int) -> float:  # of second differences along both axes, which the sky lacks
        bends = abs(np.diff(np.diff(image[::lag, ::lag], 2, axis=0), 2, axis=1))
        bends = bends[np.isfinite(bends)]
        return float(np.median(bends)) / (6 * 0.6745) if bends.size else 0.0

    lag = 1
    while lag < 1.5 * beam and sigma(2 * lag) > _RISING * sigma(lag):
        lag *= 2
    return sigma(lag)


@dataclass(frozen=True)
class ErrorImage:
    """A FITS image whose `power`, times a `factor`, is an error in the map's unit.

    It has a `name` if it came with the map. Weights have no factor, since they may have any scale.
    """

    image: FitsImage
    power: float = 1.0
    name: str = ""
    factor: float | None = 1.0

    @classmethod
    def of(cls, image: FitsImage, own: bool = False) -> ErrorImage:
        """Return the errors in an image, of the kind that its UTYPE or else its name states."""
        words = re.findall(r"[^\W_]+", " ".join(image._kinds))
        stated = [(word, kind[1]) for word in words if (kind := error_kind(word))]
        word, power = stated[0] if stated else ("", 1.0)
        name = image._kinds[-1] if own else ""
        return cls(image, power, name, None if word.upper().startswith("W") else 1.0)

    def for_map(self, units: tuple[Any, ...], grid: Grid, beam: PixelBeam) -> ErrorImage | None:
        """Return it converted for a map with the first of `units`, or None if it is of no use.

        The others are units that the map's header states, and that the user has replaced.
        """
        if self.name:
            warn(
                f"The file's {self.name} plane gives the errors; error=False (--error) ignores it."
            )
        else:
            check_alike(self.image.grid, grid, "map of errors")
        if (unit := self.image._stated_unit) is None or unit in units:
            return self
        if units[0] is None:
            warn(f"The errors are in {unit}. They are taken to be in the unit that the map lacks.")
            return self
        # A variance often has a copy of its map's BUNIT, and an unnamed one may have the square.
        for raised, power in ((1, self.power), *((each, each) for each in _KINDS.values())):
            if factor := unit_factor(unit**raised, units[0], grid, beam):
                weights = self.factor is None and raised == 1
                return self if weights else replace(self, power=power, factor=factor)
        if self.factor is None:
            return self
        cause = f"The errors are in {unit}, which cannot be converted to the map's {units[0]}"
        if not self.name:
            raise InputError(f"{cause}. Give them in the map's unit, or correct their BUNIT.")
        warn(f"{cause}. They are left out after all.")
        return None

    def read(self, data: np.ndarray, beam: float, *box: slice) -> np.ndarray | None:
        """Return the errors of `data`, which is the part `box` of the map; None if it has none."""
        values = self.image.read(*box)
        known = (values > 0) & np.isfinite(data)
        error = np.power(values, self.power, out=values, where=known)
        if known.any():
            error *= self.factor or measured_noise(data / np.where(known, error, np.nan), beam)
        if not self.name:
            return checked_errors(error, data)
        if not (error[known] > 0).any():
            return None
        from scipy import ndimage

        error[~known] = error[known].max()
        return np.where(known, ndimage.grey_opening(error, math.ceil(_BUMP * beam)), np.nan)


def in_unit_of_map(error: Any, units: tuple[Any, ...], grid: Grid, beam: PixelBeam) -> Any:
    """Return the plain values of errors that may be a Quantity; see `ErrorImage.for_map`."""
    if not isinstance(error, u.Quantity):
        return error
    factor = error.unit in (*units, u.one) or unit_factor(error.unit, units[0], grid, beam)
    if not factor:
        raise InputError(f"error is in {error.unit}, and the map is not. Give the map's unit.")
    return error.value * factor


def checked_errors(values: Any, data: np.ndarray) -> np.ndarray:
    """Return errors that the user gave, with NaN where they are unknown."""
    values = np.squeeze(np.ma.filled(values, 0))
    if values.shape not in (data.shape, ()) or values.dtype.kind not in "iuf":
        raise InputError(
            f"error has the shape {values.shape} and the map {data.shape}. "
            "Give one number, or an image of the map's shape."
        )
    error, seen = np.broadcast_to(values, data.shape).astype(data.dtype), np.isfinite(data)
    if (error[seen] < 0).any():
        raise InputError("error is negative in places. Give 1 sigma errors, in the map's unit.")
    error[~((error > 0) & np.isfinite(error))] = np.nan
    unknown = np.count_nonzero(np.isnan(error) & seen)
    if unknown == np.count_nonzero(seen) > 0:
        raise InputError("error is zero or blank on the whole map. Give another, or leave it out.")
    if unknown:
        warn(f"error is zero or blank in {unknown} pixels with data, where it is interpolated.")
    return error
