"""The direction of the magnetic field at crests' points, and its mean along each."""

from __future__ import annotations

import numpy as np

from filutils.physics.measure.trends import BEAMS_PER_VALUE

Values = dict[str, np.ndarray]
DETECTED = 3.0  # debiased polarized intensity over its error, which is 10 degrees in the angle
_MEAN_DETECTED = 4.0  # and that of a filament's mean, which noise reaches once in 3000
_CREST_ERROR = 0.5  # radians by which a crest's direction is uncertain, times its S/N


def debiased(samples: Values) -> tuple[np.ndarray, np.ndarray]:
    """Return the polarized intensity (Wardle & Kronberg 1974) and its error; NaN if undetected."""
    power, error = samples["cos"] ** 2 + samples["sin"] ** 2, samples["error"]
    signal = np.sqrt(np.maximum(power - error**2, 0))
    return np.where((signal > 0) & (signal >= DETECTED * error), signal, np.nan), error


def _vectors(samples: Values) -> np.ndarray:
    return samples["cos"] + 1j * samples["sin"]


def field_angles(samples: Values) -> np.ndarray:
    """Return the field's angle east of north in radians; NaN where no polarization is detected."""
    return np.angle(_vectors(samples)) / 2 % np.pi + 0 * debiased(samples)[0]


def point_fields(samples: Values, crest: np.ndarray, snr: np.ndarray) -> Values:
    """Return the columns of points whose `crest` has that position angle in radians, and `snr`."""
    (signal, error), angle = debiased(samples), field_angles(samples)
    found = {
        "field_angle": angle,
        "field_angle_err": error / signal / 2,
        "relative_angle": abs((angle - crest + np.pi / 2) % np.pi - np.pi / 2),
        "relative_angle_err": np.hypot(error / signal / 2, _CREST_ERROR / np.fmax(snr, 2)),
    }
    found = {name: np.degrees(values) for name, values in found.items()}
    if "intensity" in samples:
        total = np.where(samples["intensity"] > signal, samples["intensity"], np.nan)
        found |= {"polarization": signal / total, "polarization_err": error / total}
    return found


def _mean_angle(
    vectors: np.ndarray, errors: np.ndarray, count: float, seen: bool
) -> tuple[float, float]:
    """Return half the angle of the mean of `vectors`, of which `count` are independent.

    They may cancel where the field turns along the crest, and yet be `seen` at its points.
    """
    mean, noise = vectors.mean(), np.sqrt(np.mean(errors**2) / count)
    if not (seen or abs(mean) > _MEAN_DETECTED * noise):
        return np.nan, np.nan
    return np.degrees(np.angle(mean) / 2), np.degrees(min(noise / abs(mean), 1) / 2)


def filament_field(samples: Values, crest: np.ndarray, beam: float) -> dict[str, float]:
    """Return a filament's columns from its points, a pixel apart; `beam` is in those pixels.

    Points count alike where polarization is detected, and by their signal where it is fainter.
    """
    known = np.isfinite(_vectors(samples) + samples["error"])
    if not known.any():
        return {}
    vectors, error = _vectors(samples)[known], samples["error"][known]
    size = np.maximum(abs(vectors), DETECTED * error) + 1e-300
    count = max(known.sum() / (BEAMS_PER_VALUE * beam), 1)
    seen = bool(np.isfinite(debiased(samples)[0][known]).mean() > 0.5)
    field = _mean_angle(vectors / size, error / size, count, seen)
    relative = _mean_angle(vectors / size * np.exp(-2j * crest[known]), error / size, count, seen)
    found = {"field_angle": field[0] % 180, "field_angle_err": field[1]}
    found |= {"relative_angle": abs(relative[0]), "relative_angle_err": relative[1]}
    if "intensity" in samples and samples["intensity"][known].mean() > 0:
        # The mean of P^2 is too high by the variances of both Q and U.
        signal = np.sqrt(max(np.mean(abs(vectors) ** 2 - 2 * error**2), 0)) + 0 * field[0]
        total = np.sqrt(np.mean(samples["intensity"][known] ** 2))
        found |= {"polarization": signal / total}
        found |= {"polarization_err": np.sqrt(np.mean(error**2) / count) / total + 0 * signal}
    return found
