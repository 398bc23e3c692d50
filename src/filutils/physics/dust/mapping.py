"""Column density and temperature maps, at the resolution of the sharpest band."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from filutils.engine.scales.blanks import fill_blanks
from filutils.engine.scales.grids import smooth
from filutils.errors import InputError
from filutils.physics.dust.bands import DustBand, dust_bands
from filutils.physics.dust.emission import SHORTEST, emissivity, grams_per_molecule, steepness
from filutils.physics.dust.maps import DustMaps
from filutils.physics.dust.solver import Fit, solve
from filutils.reading.maps import Map, PixelBeam, load_maps
from filutils.reading.maps.messages import warn
from filutils.reading.maps.model import FWHM_PER_SIGMA
from filutils.runtime.threads import each, running
from filutils.settings import Settings, merged_settings

_SAME_BEAM = 1.03
_CALMER = 1.2  # times a beam, at which the temperature for that beam is fitted
_LEAST_ERROR = 1e-3  # share of a value, so that no band has an infinite weight


@dataclass(frozen=True, eq=False)
class Estimate:
    """An `image`, and how it depends on the bands, from which its errors follow.

    `by_noise` holds, for a band's index and the square of the FWHM by which that band was smoothed,
    the factor with which it enters. `by_gain` is the image's change per share of a band's scale.
    """

    image: np.ndarray
    by_noise: dict[tuple[int, int], np.ndarray]
    by_gain: dict[int, np.ndarray]

    def with_detail(self, finer: Estimate, blur2: float) -> Estimate:
        """Add all of a `finer` estimate that smoothing by the square FWHM `blur2` removes."""

        def detail(image: np.ndarray) -> np.ndarray:
            return image - smooth(image, math.sqrt(blur2))

        by_noise: dict[tuple[int, int], Any] = defaultdict(float, self.by_noise)
        for (band, size2), factor in finer.by_noise.items():
            by_noise[band, size2] = by_noise[band, size2] + factor
            wider = band, size2 + round(blur2)
            by_noise[wider] = by_noise[wider] - factor
        image, *gains = each(detail, [finer.image, *finer.by_gain.values()])
        by_gain = {n: self.by_gain[n] + gain for n, gain in zip(finer.by_gain, gains, strict=True)}
        return Estimate(self.image + image, by_noise, self.by_gain | by_gain)

    def error(self, bands: list[DustBand]) -> np.ndarray:
        """Return the error of each pixel."""

        def variance(index: int) -> np.ndarray:
            band, terms = (
                bands[index],
                [(k[1], x) for k, x in self.by_noise.items() if k[0] == index],
            )
            total = np.zeros_like(self.image)
            for n, (size2, factor) in enumerate(terms):
                others = (2 * _kept(band, size2, other2) * x for other2, x in terms[:n])
                total += factor * sum(others, _kept(band, size2, size2) * factor)
            return total * band.noise**2 + (band.calibration * self.by_gain[index]) ** 2

        return np.sqrt(np.maximum(sum(each(variance, self.by_gain)), 0))


def _kept(band: DustBand, first2: float, second2: float) -> float:
    """Return the covariance of a band's unit noise under two smoothings, given as squared FWHM."""
    own, more = (2 * math.pi * x / FWHM_PER_SIGMA**2 for x in (2 * band.grain**2, first2 + second2))
    area = max(band.map.coarseness**2, own)
    return area / max(area, own + more)


def _blur2(band: DustBand, fwhm: float) -> int:
    """Return the square of the FWHM that takes a band to a beam, in whole steps that add up."""
    return round(fwhm**2) - round(band.fwhm**2)


def _fitted(
    bands: list[DustBand], fwhm: float, settings: Settings, near: np.ndarray | None
) -> tuple[Estimate, Estimate, Fit, np.ndarray]:
    """Return the amount, the temperature, the fit and the noise's variances at the beam `fwhm`."""

    def smoothed(band: DustBand) -> np.ndarray:
        blur2 = fwhm**2 - band.fwhm**2
        return smooth(band.image, math.sqrt(blur2)) if blur2 > 0 else band.image

    values, shape = np.stack(each(smoothed, bands)), bands[0].image.shape
    sizes = [_blur2(band, fwhm) for band in bands]
    noise, weights = np.empty_like(values), np.empty_like(values)
    for n, band in enumerate(bands):
        noise[n] = band.noise**2 * _kept(band, sizes[n], sizes[n])
        weights[n] = 1 / (noise[n] + (max(band.calibration, _LEAST_ERROR) * values[n]) ** 2 + 1e-12)
    microns, rows = np.array([band.microns for band in bands]), (len(bands), -1)
    fit = solve(microns, values.reshape(rows), weights.reshape(rows), settings, near)

    def estimate(image: np.ndarray, slopes: np.ndarray) -> Estimate:
        slopes = np.nan_to_num(slopes.reshape(values.shape), copy=False, posinf=0, neginf=0)
        by_noise = {(n, size2): slopes[n] for n, size2 in enumerate(sizes)}
        return Estimate(image.reshape(shape), by_noise, dict(enumerate(slopes * values)))

    amount, kelvin = estimate(fit.amount, fit.by_amount), estimate(fit.kelvin, fit.by_kelvin)
    return amount, kelvin, fit, noise.reshape(rows)


def _at_temperature(
    bands: list[DustBand], index: int, kelvin: Estimate, settings: Settings
) -> Estimate:
    """Return the amount that a single band gives at a temperature."""
    band = bands[index]
    gain = (1 / emissivity(band.microns, kelvin.image, settings)).astype(np.float32)
    amount = band.image * gain
    slope = (-amount * steepness(band.microns, kelvin.image) / kelvin.image).astype(np.float32)
    by_noise = {key: slope * factor for key, factor in kelvin.by_noise.items()}
    by_gain = {n: slope * change for n, change in kelvin.by_gain.items()}
    by_gain[index] += amount
    return Estimate(amount, by_noise | {(index, 0): gain}, by_gain)


def _levels(bands: list[DustBand]) -> list[int]:
    """Return how many bands are at least as sharp as each distinct beam, from the coarsest on."""
    wider = (n for n in range(1, len(bands)) if bands[n].fwhm > _SAME_BEAM * bands[n - 1].fwhm)
    return [len(bands), *reversed(list(wider))]


def _assumptions(bands: list[DustBand], settings: Settings, resolution: str) -> fits.Header:
    header = fits.Header()
    header["KAPPA0"] = settings.opacity, "[cm2/g] opacity per mass of gas and dust"
    header["NU0"] = 1e12, "[Hz] frequency of that opacity"
    header["BETA"] = settings.opacity_index, "opacity index"
    header["MU_H2"] = settings.mean_molecular_weight, "mass per H2 molecule, in H atom masses"
    header["RESOLUTN"] = resolution, "the band whose beam the fit has"
    header["NBANDS"] = len(bands), "bands in the optically thin fit"
    for n, band in enumerate(bands, start=1):
        header[f"LAMBDA{n}"] = round(band.microns, 3), f"[um] wavelength of band {n}"
        header[f"FWHM{n}"] = (
            round(band.fwhm * band.map.grid.pixel.value, 4),
            f"[{band.map.grid.pixel.unit}] its beam",
        )
        header[f"ZERO{n}"] = band.zero, "[MJy/sr] zero level that was added"
        header[f"CALERR{n}"] = band.calibration, "calibration error, as a share"
    return header


def fit_maps(
    data: Any,
    beam: Any = None,
    *,
    resolution: str = "sharpest",
    zero_level: Any = None,
    calibration_error: Any = None,
    opacity: float | None = None,
    opacity_index: float | None = None,
    mean_molecular_weight: float | None = None,
    settings: Settings | Mapping[str, Any] | None = None,
    workers: int | None = None,
    **options: Any,
) -> DustMaps:
    """Fit a modified blackbody to every pixel of three or more bands.

    All bands are fitted at the coarsest beam. Then each finer beam adds the detail that it alone
    resolves, from a fit to the bands that are at least as sharp. Bands below 90 um are left out.

    Parameters
    ----------
    data : dict of maps by band name, or list of paths
        As for `filutils.extract`, in any unit of brightness and on any grids.
    beam : size or dict of sizes, optional
        By default from the headers.
    resolution : {"sharpest", "coarsest"}
    zero_level : float, Quantity, or dict of these, optional
        What is to be added to a band, in MJy/sr. By default nothing.
    calibration_error : float or dict, optional
        As a share of a band's values; by default 0.1.
    opacity, opacity_index : float, optional
        Per gram of gas and dust at 1 THz, by default 0.1 cm2/g; and its power of the frequency, 2.
    mean_molecular_weight : float, optional
        The mass per H2 molecule, in hydrogen atom masses; by default 2.8.
    settings : Settings or dict, optional
        Gives the last four, unless they are named.
    workers : int, optional
        The number of threads; by default all cores.
    **options
        Those of `filutils.maps.load_maps`, such as `wavelength`, `unit`, `error` and `region`.

    Returns
    -------
    DustMaps
        On the finest band's grid.

    References
    ----------
    Palmeirim et al. (2013), A&A 550, A38; Men'shchikov (2021), A&A 649, A89.

    Examples
    --------
    >>> import filutils
    >>> cloud = filutils.datasets.dusty_cloud(size=128)
    >>> dust = filutils.dust.fit_maps(cloud.bands)
    >>> dust.column_density.shape, str(dust.temperature.unit)
    ((128, 128), 'K')
    """
    named = {"opacity": opacity, "opacity_index": opacity_index}
    named["mean_molecular_weight"] = mean_molecular_weight
    maps = load_maps(data, beam=beam, **options)
    dust = fitted_maps(maps, resolution, zero_level, calibration_error, settings, named, workers)[0]
    for band in (band for band in maps.values() if 0 < (band.wavelength or 0) < SHORTEST):
        warn(
            f"Band {band.name!r} is left out of the fit: below {SHORTEST:g} um, small grains and "
            "protostars outshine the cold dust."
        )
    return dust


def fitted_maps(
    maps: Mapping[str, Map],
    resolution: str,
    zero_level: Any,
    calibration: Any,
    settings: Settings | Mapping[str, Any] | None,
    named: dict[str, Any],
    workers: int | None,
) -> tuple[DustMaps, Settings]:
    """Return the dust maps of loaded bands, and the `settings` with the `named` ones in them.

    Their calibration error is the bands' root mean square.
    """
    if resolution not in ("sharpest", "coarsest"):
        raise InputError(f'resolution is {resolution!r}. Choose "sharpest" or "coarsest".')
    settings = merged_settings(settings, **named)
    with running(workers):
        bands, covered = dust_bands(maps, zero_level, calibration, settings)
        counts = _levels(bands)[: None if resolution == "sharpest" else 1]
        header = _assumptions(bands, settings, resolution)
        dust = _combined(bands, covered, counts, settings, header)
    share = math.sqrt(np.mean([band.calibration**2 for band in bands]))
    return dust, replace(settings, calibration_error=round(share, 6))


def _combined(
    bands: list[DustBand], covered: np.ndarray, counts: list[int], settings: Settings, header: Any
) -> DustMaps:
    """Fit at each beam that so many `counts` of the bands reach, and add up the details."""
    fwhm = coarsest = warmth_fwhm = bands[-1].fwhm
    amount, kelvin, fit, noise = _fitted(bands, fwhm, settings, None)
    good = covered & fit.constrained(noise).reshape(covered.shape)
    if (lost := 1 - good.sum() / covered.sum()) == 1:
        raise InputError(
            "No pixel has a spectrum like that of dust. Check the bands' wavelengths, units and "
            "zero levels."
        )
    if lost > 0.001:
        warn(f"{lost:.1%} of the pixels are too faint for a temperature, and are left blank.")
    chi2, last = (
        fit.chi2.reshape(good.shape),
        replace(kelvin, image=fill_blanks(kelvin.image, good)),
    )
    del fit, noise
    for count in counts[1:]:
        blur2, fwhm = fwhm**2 - bands[count - 1].fwhm ** 2, bands[count - 1].fwhm
        if count > 1:
            # Ripples finer than the beam, as of a band's own pixels, must not pass for temperature.
            warmth = min(fwhm * _CALMER, warmth_fwhm / _SAME_BEAM)
            last = _fitted(bands[:count], warmth, settings, last.image.ravel())[1]
            kelvin = kelvin.with_detail(last, warmth_fwhm**2 - warmth**2)
            warmth_fwhm = warmth
        amount = amount.with_detail(_at_temperature(bands, count - 1, last, settings), blur2)

    def shown(image: np.ndarray, factor: float = 1.0) -> np.ndarray:
        return np.where(good, image * np.float32(factor), np.float32(np.nan))

    molecules = 1 / grams_per_molecule(settings)
    sizes = {"column_density": fwhm, "temperature": warmth_fwhm}
    sizes |= {f"{name}_err": size for name, size in sizes.items()} | {"chi2": coarsest}
    return DustMaps(
        shown(amount.image, molecules) << u.cm**-2,
        shown(amount.error(bands), molecules) << u.cm**-2,
        shown(kelvin.image) << u.K,
        shown(kelvin.error(bands)) << u.K,
        shown(chi2),
        bands[0].map.grid,
        {name: PixelBeam(size, size, origin="the dust fit") for name, size in sizes.items()},
        header,
        tuple(band.map.path for band in bands if band.map.path),
    )
