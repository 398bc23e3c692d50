"""The observed image, the detection image and the observational mask (Sect. 2.2)."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce

import numpy as np

from filutils.engine.scales.blanks import Blanks, edge_distance, fill_blanks
from filutils.engine.scales.grids import Pyramid, as_image, pixelwise, ramp, resample, smooth
from filutils.errors import InputError
from filutils.reading.maps.model import FWHM_PER_SIGMA, PixelBeam
from filutils.runtime.threads import together

DEGRADATION = 1.05  # the detection image's beam over the observed one's
_SAMPLES = 100_000  # pixels that give a map's zero and scale
_DYNAMIC = 30.0  # the most that the scale may be, over the spread of the fainter pixels


def detection_image(image: np.ndarray, beam: float | PixelBeam) -> np.ndarray:
    """Smooth an image to a round beam, 5% wider than the observed beam's major axis.

    This damps noise below the beam, and keeps an elliptical beam from looking like a filament.

    Parameters
    ----------
    image : ndarray
        Without blanks; see `fill_blanks`.
    beam : float or PixelBeam
        FWHM in pixels.

    Returns
    -------
    ndarray
        float32, in the unit of `image`.

    References
    ----------
    Men'shchikov (2013), A&A 560, A63, Sect. 2.2.
    """
    if not isinstance(beam, PixelBeam):
        beam = PixelBeam(beam, beam)
    return smooth(round_off(image, beam), beam.major * np.sqrt(DEGRADATION**2 - 1))


def round_off(image: np.ndarray, beam: PixelBeam) -> np.ndarray:
    """Smooth along the beam's minor axis only, until the beam is round."""
    if beam.major <= 1.02 * beam.minor:
        return image
    from scipy import signal  # slow to import, and only an elliptical beam needs it

    sigma = np.sqrt(beam.major**2 - beam.minor**2) / FWHM_PER_SIGMA
    reach = int(4 * sigma) + 3
    ky, kx = 2 * np.pi * np.fft.fftfreq(2 * reach + 1)[np.indices((2 * reach + 1,) * 2)]
    across = ky * np.cos(beam.angle) - kx * np.sin(beam.angle)
    stamp = np.fft.fftshift(np.fft.ifft2(np.exp(-0.5 * (sigma * across) ** 2)).real)
    padded = np.pad(as_image(image), reach, mode="symmetric")
    return signal.oaconvolve(padded, stamp.astype(np.float32), mode="valid")


@dataclass(frozen=True, eq=False)
class Prepared:
    """A map as the stages need it: float32, of order one, and without blanks.

    Attributes
    ----------
    image : ndarray
        ``(data - zero) / scale``, extended over the excluded pixels. The stages take and return
        brightness in this unit, so a map's zero level and magnitude cannot matter.
    valid : ndarray of bool
        The observational mask: True where the map is used.
    depth : ndarray
        Distance from the map's edge, in pixels.
    beam : PixelBeam
    zero, scale : float
        In the map's unit. The scale is negative where dark structures are sought.
    error : ndarray or None
        The 1 sigma error of each pixel, if it is known.
    """

    image: np.ndarray
    valid: np.ndarray
    depth: np.ndarray
    beam: PixelBeam
    zero: float
    scale: float
    error: np.ndarray | None = field(default=None, kw_only=True)
    _coverage: dict[tuple[int, ...], np.ndarray] = field(default_factory=dict, repr=False)

    @property
    def resolution(self) -> float:
        """FWHM of the detection image's beam, in pixels."""
        return DEGRADATION * self.beam.major

    @property
    def beam_grid(self) -> tuple[int, ...]:
        """The shape of a grid with one pixel for each beam."""
        return tuple(max(round(side / self.resolution), 2) for side in self.image.shape)

    def blur(self, wavenumbers: np.ndarray) -> np.ndarray:
        """Return the gain of the detection image over the map's, at radians per pixel."""
        variance = (self.resolution**2 - self.beam.fwhm**2) / FWHM_PER_SIGMA**2
        return np.exp(-0.5 * variance * wavenumbers**2)

    def coverage(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return the valid share of each pixel of a coarser grid. It must not be changed."""
        if shape == self.valid.shape:
            return as_image(self.valid)
        if shape not in self._coverage:
            self._coverage[shape] = resample(self.valid, shape, "mean")
        return self._coverage[shape]

    @cached_property
    def _coarse_depths(self) -> list[np.ndarray]:
        return Pyramid(self.depth).levels()[1:]

    @cached_property
    def _blanks(self) -> Blanks | None:
        return None if self.valid.all() else Blanks(as_image(self.valid))

    def inside(self, level: int, low: float, high: float) -> np.ndarray:
        """Return 0 within `low` pixels of the edge and 1 from `high`, on a level of a `Pyramid`."""
        depth = self._coarse_depths[level - 1] if level else self.depth
        return pixelwise(lambda part: ramp(part.astype(np.float32), low, high), depth)

    def detection(self, image: np.ndarray | None = None) -> np.ndarray:
        """Return the detection image of `image`, by default of the map itself."""
        return detection_image(self.image if image is None else image, self.beam)

    def without(self, *parts: np.ndarray) -> np.ndarray:
        """Return the map minus `parts`, extended afresh so that no part is mirrored in a blank."""
        rest = pixelwise(lambda *images: reduce(np.subtract, images), self.image, *parts)
        if self._blanks is None:
            return rest
        rest[~self.valid] = 0
        return self._blanks.fill(rest)

    def through(self, beam: float) -> Prepared:
        """Return the map as a round `beam` of this FWHM in pixels shows it, if that is wider."""
        if beam <= self.beam.major:
            return self
        image = smooth(round_off(self.image, self.beam), np.sqrt(beam**2 - self.beam.major**2))
        error = None if self.error is None else self.error * np.float32(self.beam.fwhm / beam)
        return replace(self, image=image, beam=PixelBeam(beam, beam), error=error)

    def cut(self, box: tuple[slice, ...]) -> Prepared:
        """Return a part of the map, in the same unit."""
        image, valid, depth = (part[box].copy() for part in (self.image, self.valid, self.depth))
        error = None if self.error is None else self.error[box].copy()
        return Prepared(image, valid, depth, self.beam, self.zero, self.scale, error=error)

    def restore(self, image: np.ndarray, dtype: type | np.dtype = np.float64) -> np.ndarray:
        """Return a part of the map in the map's unit, with NaN on the excluded pixels."""
        out = np.multiply(image, self.scale, dtype=dtype)
        out[~self.valid] = np.nan
        return out


def prepare(
    data: np.ndarray,
    beam: float | PixelBeam,
    mask: np.ndarray | None = None,
    *,
    error: np.ndarray | None = None,
    absorption: bool = False,
) -> Prepared:
    """Mask, normalise and extend a map.

    Parameters
    ----------
    data : ndarray
        The map, in any unit. NaN and infinite pixels are excluded.
    beam : float or PixelBeam
        FWHM in pixels.
    mask : ndarray of bool, optional
        True is excluded.
    error : ndarray, optional
        The 1 sigma error of each pixel, in the map's unit. NaN is interpolated.
    absorption : bool
        Turn the map over, so that what is dark stands out.

    Returns
    -------
    Prepared

    References
    ----------
    Men'shchikov (2013), A&A 560, A63, Sect. 2.2.
    """
    data = np.asarray(data)
    if data.dtype.kind != "f":
        data = data.astype(float)
    valid = np.isfinite(data, order="C")
    if mask is not None:
        valid &= ~np.asarray(mask, bool)
    if not valid.any():
        raise InputError("Every pixel is blank or masked. Check the map and the mask.")
    if not isinstance(beam, PixelBeam):
        beam = PixelBeam(float(beam), float(beam))
    (image, zero, scale), depth = together(
        partial(_normalised, data, valid, -1 if absorption else 1),
        partial(edge_distance, valid, beam.major),
    )
    if error is not None:
        error = fill_blanks(as_image(error / abs(scale)), valid & np.isfinite(error))
    return Prepared(image, valid, depth, beam, zero, scale, error=error)


def _normalised(data: np.ndarray, valid: np.ndarray, sign: int) -> tuple[np.ndarray, float, float]:
    """Return the `image`, `zero` and `scale` of a `Prepared`."""
    values = data[valid]
    values = values[:: values.size // _SAMPLES + 1].astype(float)
    zero = float(np.median(values))
    spread, below = np.mean(abs(values - zero)), zero - np.quantile(values, 0.16)
    if below > 1e-9 * spread:  # a map with noise: one bright source must not set its scale
        spread = min(spread, _DYNAMIC * below)
    scale = sign * float(spread or np.ptp(data[valid]) or 1.0)
    return fill_blanks(pixelwise(lambda part: (part - zero) / scale, data), valid), zero, scale
