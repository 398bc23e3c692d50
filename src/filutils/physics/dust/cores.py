"""The masses of cores from their spectra, with a range of temperatures in each."""

from __future__ import annotations

import numpy as np

from filutils.physics.dust.emission import emissivity, steepness
from filutils.settings import Settings

_LOG_T = np.linspace(np.log(4.0), np.log(150.0), 240)
USUAL_KELVIN = 12.0
_MANY = 10  # cores with a temperature, from which a map has its own usual one
_PRIOR_SCALE, _TAILS = 0.15, 4  # of Student's t in ln T
# Errors of ln T between which the prior comes in. The usual 0.06 of a bright core needs none.
_DOUBTFUL = (0.08, 0.16)
# ln(size**2) rises with `steepness` by the covariance of ln T and ln(r**2). This is that rise over
# the deviation of ln T: the median of twelve model spheres that warm outward, from 0.5 to 1.6.
_RISE_PER_SPREAD = 1.25
_USUAL_RISE, _MOST_SPREAD = 0.4, 0.25
_SIZE_DOUBT = 0.05  # of ln(size**2), since a core's shape differs from band to band
_GRADIENT_DOUBT = 0.5  # share of the correction for that range
_SHARED = 0.75  # of the calibration's variance: Herschel's bands have the same standards
# The bands see one cloud under a core, so their errors are correlated: by this power of the ratio
# of their wavelengths. Cores that were hidden in Aquila show 0.5; noise makes it larger.
_ALIKE = 0.7
_NODES, _WEIGHTS = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6  # Gauss-Hermite
_AT_ONCE = 500


def usual_temperature(kelvin: np.ndarray) -> float:
    """Return the median of the temperatures, to half a kelvin to be steady.

    The well-measured ones alone are too warm, since it takes short wavelengths to measure well.
    """
    known = kelvin[np.isfinite(kelvin)]
    return round(2 * float(np.median(known))) / 2 if len(known) >= _MANY else USUAL_KELVIN


def temperature_spread(microns: np.ndarray, kelvin: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the deviation of ln T within each core, from how it grows toward short wavelengths.

    `sizes` holds the FWHM, its error and the beam, each with a row per core and a column per band.
    """
    fwhm, error, beam = np.nan_to_num(sizes)
    area = np.maximum(fwhm**2 - beam**2, 1e-3 * beam**2 + 1e-30)
    weight = (fwhm > beam) / ((2 * fwhm * error / area) ** 2 + _SIZE_DOUBT**2)
    power = steepness(microns, kelvin[:, None])
    power -= (weight * power).sum(1, keepdims=True) / (weight.sum(1, keepdims=True) + 1e-30)
    rise = (weight * power * np.log(area)).sum(1) / ((weight * power**2).sum(1) + _USUAL_RISE**-2)
    return np.clip(rise / _RISE_PER_SPREAD, 0, _MOST_SPREAD)


def _posterior(
    flux: np.ndarray, weight: np.ndarray, shapes: np.ndarray, usual: float
) -> tuple[np.ndarray, ...]:
    """Return each core's amplitude, its error, and the weight that the prior was given.

    `weight` is the inverse of the covariance of a core's fluxes.
    """
    weighted = shapes @ weight
    norm = (weighted * shapes).sum(2) + 1e-300
    best = np.einsum("nb,ntb->nt", flux, weighted) / norm
    likelihood = np.maximum(best, 0) ** 2 * norm / 2

    def moments(score: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chance = np.exp(score - score.max(1, keepdims=True))
        chance /= chance.sum(1, keepdims=True)
        mean = (chance * values).sum(1)
        return mean, np.sqrt((chance * (values - mean[:, None]) ** 2).sum(1))

    low, high = _DOUBTFUL
    needed = np.clip((moments(likelihood, _LOG_T)[1] - low) / (high - low), 0, 1)
    unusual = np.log1p((_LOG_T - np.log(usual)) ** 2 / _PRIOR_SCALE**2 / _TAILS)
    score = likelihood - needed[:, None] * (_TAILS + 1) / 2 * unusual
    place = np.interp(moments(score, _LOG_T)[0], _LOG_T, np.arange(len(_LOG_T)) * (1 - 1e-9))
    rows, below = np.arange(len(flux)), place.astype(int)
    amount, noise = (
        x[rows, below] + place % 1 * (x[rows, below + 1] - x[rows, below])
        for x in (best, norm**-0.5)
    )
    doubt = moments(score, np.log(np.maximum(best, norm**-0.5)))[1]
    return amount, np.hypot(noise, amount * doubt), needed


def core_masses(
    microns: np.ndarray,
    flux: np.ndarray,
    error: np.ndarray,
    spread: np.ndarray,
    usual: float,
    settings: Settings,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each core's mass, its error, and whether it rests on the `usual` temperature.

    `flux` and `error` have a row per core, in the unit in which `emissivity` is that of a unit
    mass. Each core's ln T is normal with the deviation `spread`. The mass is that at the
    posterior's mean temperature.
    """
    calibration = max((1 - _SHARED) * settings.calibration_error**2, 1e-4) * flux**2
    used = error**2 + calibration > 0
    flux, error = np.where(used, [flux, error], 0)
    alike = np.exp(-_ALIKE * abs(np.log(microns / microns[:, None])))
    covariance = error[:, None] * alike * error[..., None]
    covariance += np.eye(len(microns)) * np.where(used, calibration + 1e-6 * error**2, 1)[:, None]
    weight = np.linalg.inv(covariance) * used[:, None]
    found, even = np.empty((4, len(flux))), emissivity(microns, np.exp(_LOG_T)[:, None], settings)
    for part in (slice(start, start + _AT_ONCE) for start in range(0, len(flux), _AT_ONCE)):
        kelvin = np.exp(_LOG_T[:, None] + spread[part, None, None] * _NODES)
        shapes = _WEIGHTS @ emissivity(microns, kelvin[..., None], settings)
        found[:3, part] = _posterior(flux[part], weight[part], shapes, usual)
        found[3, part] = _posterior(flux[part], weight[part], even[None], usual)[0]
    mass, own, needed, plain = np.where(used.any(1), found, np.nan)
    shared = np.sqrt(_SHARED) * settings.calibration_error * mass
    return mass, np.hypot.reduce([own, shared, _GRADIENT_DOUBT * (mass - plain)]), needed > 0.5
