"""Part the mean profile across a filament into the filament and the cloud under it.

A Plummer cylinder is fitted by generalised least squares, with the cloud as correlated noise. A
real ridge may hold more than that cylinder, which a plain sum finds. The two are weighted by how
far their difference stands out from the cloud beside the filament.

Lengths are in the cuts' `width`, and slopes per step, until a `Section` is made.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from filutils.measure.cuts import STEPS_PER_WIDTH, Cuts
from filutils.measure.plummer import Cylinders, area, blurring, central_density, column, nodes
from filutils.measure.slopes import Slopes, mean_slopes
from filutils.measure.stack import half_radius

_FITTED = 6  # widths from the crest
RIM = 1.15  # outer radii, out to which a plain sum's baseline is taken
_STEP = 1 / STEPS_PER_WIDTH
# The cloud's structure function is (d**2 + (_CORE * beam)**2) ** (_POWER / 2) at the distance d.
_POWER, _CORE = 1.65, 0.5
_CLOUDY = 0.8  # power of the single cuts' structure function from which all is cloud, and no noise
_WHITE = 0.02  # share of the slopes' variance that is not correlated at all
_LEAST_RADIUS = (2.5, 1.5)  # by default, in FWHM without the beam and with it
_LEVEL = 0.03  # share of the peak: a profile that falls less from r to 1.5 r has met its cloud
# Sigma at which the sum and the fit count alike. A radius that was chosen by the profile's own
# fall favours chance excesses, so it needs more than one that was stated.
_STANDS_OUT = {"chosen": 3.0, "stated": 1.5}
# Sigma by which the map must lack a cylinder's outer wings: in noise, and in a cloud.
_PLAINLY = (2.5, 7.0)
_TOLERANCE = 0.01  # share of the area by which a sum may differ from an exact cylinder's
# What the fit leaves is smoothed into the baseline, by a Gaussian whose sigma is 2 widths.
_BELL = np.exp(-0.5 * (np.arange(-6, 6 + _STEP, _STEP) / 2) ** 2)


@dataclass(frozen=True, eq=False)
class Section:
    """A filament's mean profile, in pixels and the map's unit.

    Attributes
    ----------
    profile, error, baseline : ndarray
        At each offset of the cuts: the filament, its error, and the cloud less its level on the
        crest. The first and the last are NaN where too few cuts reach.
    values, errors : dict
        The cylinder's "fwhm" as observed, "fwhm_deconvolved", "flat_radius", "index", "amplitude"
        and "central_density", the "offset" that it stands on, and the filament's "integral".
    outer_radius : float
        That of the integral.
    sum_weight : float
        0 if the integral is the fitted cylinder's, and 1 if it is a plain sum's.
    significance : float
        The cylinder's amplitude, or the integral, over its error.
    """

    profile: np.ndarray
    error: np.ndarray
    baseline: np.ndarray
    values: dict[str, float]
    errors: dict[str, float]
    outer_radius: float
    sum_weight: float
    significance: float


def _summed(slopes: np.ndarray) -> np.ndarray:
    """Return the profile that has these slopes, and is 0 on the crest."""
    total = np.concatenate([[0], np.cumsum(slopes)])
    return total - total[len(total) // 2]


def _standing_out(value: float, needed: float) -> float:
    """Return a smooth step from 0 to 1, which is one half where `value` is as large as `needed`."""
    return value**4 / (value**4 + needed**4 + 1e-100)


class _Fit:
    """The Plummer `cylinders` that fit the weighted slopes, which lie at `x`.

    `model` is their mean profile at the `offsets`, as observed, and `spread` its error. `others`
    are the slopes that the cloud's gradient and the parallel neighbours account for.
    """

    def __init__(self, cuts: Cuts, slopes: Slopes) -> None:
        self.slopes, self.offsets, beam = slopes, cuts.offsets / cuts.width, cuts.beam / cuts.width
        x = self.x = self.offsets[1:] - _STEP / 2
        self.both = (
            slopes.seen & slopes.seen[::-1]
        )  # one side alone cannot tell a wing from a slope
        distances = np.arange(-1, len(x) + 1) * _STEP
        cloud = (distances**2 + (_CORE * beam) ** 2) ** (_POWER / 2)
        noise = -(4.0 ** -np.minimum((distances / beam) ** 2, 100))  # smoothed by the beam
        cloudy = np.clip(slopes.power / _CLOUDY, 0.05, 1) ** 2
        self.plainly = np.interp(cloudy, (0, 1), _PLAINLY)
        lags = np.diff([cloud, noise], 2)
        lags = [cloudy, 1 - cloudy] / lags[:, 0] @ lags
        self.correlation = linalg.toeplitz(lags + _WHITE * (distances[1:-1] == 0))
        self.error = slopes.error + 1e-4 * abs(slopes.weighted).max() + 1e-10
        reach = math.ceil(x[-1] + 2)
        self.radii, self.blur = nodes(reach)[0], blurring(self.offsets, reach, beam)
        beside = np.zeros_like(self.blur)
        for offset, height in cuts.neighbours:  # their wings are taken to be like this filament's
            beside += height * blurring(self.offsets - offset / cuts.width, reach, beam)

        used, steps = slopes.seen & (abs(x) < _FITTED), np.diff(self.blur + beside, axis=0)
        columns = np.column_stack([np.ones(len(x)), slopes.weighted, steps]) / self.error[:, None]
        root = linalg.cholesky(self.correlation[np.ix_(used, used)], lower=True, check_finite=False)
        white = linalg.solve_triangular(root, columns[used], lower=True, check_finite=False)
        gradient = white[:, 0] @ white / (white[:, 0] @ white[:, 0])
        white -= np.outer(white[:, 0], gradient)  # that of the cloud is free
        count = used.sum() * min((3 - 2 * cloudy) * _STEP / beam, 1)  # of a cloud, one to a beam
        fits = self.cylinders = Cylinders.fit(self.radii, white[:, 2:], white[:, 1], count)

        sharp = fits.profiles(self.radii)
        mean, seen = fits.weight @ sharp, sharp @ self.blur[len(x) // 2 :].T
        self.model = self.blur @ mean
        self.others = gradient[1] - gradient[2:] @ mean + np.diff(beside @ mean)
        half = fits.weight @ (seen - fits.weight @ seen) ** 2
        self.spread = np.sqrt(np.append(half[:0:-1], half) + (fits.doubt * self.model) ** 2)
        self.fwhm = fits.estimate(2 * _STEP * np.fmin(half_radius(seen), len(half)))

    def residual(self, slopes: np.ndarray) -> np.ndarray:
        """Return the profile of `slopes`, less the mean cylinder and the `others`."""
        return _summed((slopes - np.diff(self.model) - self.others) * self.slopes.seen)

    def sigma(self, weights: np.ndarray) -> np.ndarray:
        """Return the error of sums of slopes, from their weights times their errors."""
        return np.sqrt(((weights @ self.correlation) * weights).sum(-1))

    def outer_radius(self) -> float:
        """Return the radius from which the mean of both sides has stopped falling."""
        x, most = self.x, self.x[-1] / RIM
        widths = self.cylinders.estimate(self.cylinders.fwhm)[0], self.fwhm[0]
        radii = np.geomspace(min(np.multiply(_LEAST_RADIUS, widths).max(), most), most, 16)
        inside = np.minimum(abs(x) - radii[:, None], 1.5 * radii[:, None] - abs(x)) / _STEP + 0.5
        weights = -np.sign(x) / 2 * inside.clip(0, 1) * self.both
        noise = self.sigma(weights * self.error) * math.sqrt(self.cylinders.variance) / 2
        least = np.hypot(noise, _LEVEL * self.model.max()) + 1e-30
        falling = weights @ (self.slopes.weighted - self.others) / least
        # Summed, so that a short level stretch does not end it. A soft maximum cannot jump.
        gain = np.cumsum((falling - 1).clip(-2, 1)) * math.log(radii[1] / radii[0], 1.5)
        return float(np.average(radii, weights=np.exp(20 * (gain - gain.max()))))

    def cloud(self, reach: float, patches: float) -> float:
        """Return the error of a trimmed slope, if the crest crosses so many `patches` of cloud.

        It is taken beside the filament, whose own changes along the crest are no error.
        """
        seen, away = self.slopes.seen, abs(self.x)
        beside = seen & (away > reach) & (away < 3 * reach)
        scatter = self.slopes.scatter[beside if beside.sum() > 4 else seen]
        return float(np.median(scatter)) / math.sqrt(max(patches, 1))

    def missing_wings(self, reach: float, cloud: float) -> float:
        """Return the share of the cylinder's fall beyond `reach` that the map plainly lacks."""
        weights = -np.sign(self.x) * (abs(self.x) > reach) * self.slopes.seen
        lacking = max(-weights @ np.diff(self.residual(self.slopes.trimmed)), 0)
        share = min(lacking / max(weights @ np.diff(self.model), 1e-30), 1)
        return share * _standing_out(lacking, self.plainly * cloud * float(self.sigma(weights)))

    def plain_sum(self, reach: float, cloud: float) -> tuple[np.ndarray, float, float]:
        """Return what a plain sum finds beyond the cylinder: a profile, its area and that's error.

        The profile is above a straight line through the rim. `cloud` is the error of a slope.
        """
        x, slopes = self.x, self.slopes
        rest, rim = self.residual(slopes.trimmed), ((RIM - abs(x) / reach) / (RIM - 1)).clip(0, 1)
        left, right = (side * np.diff(rest) @ (rim * (side * x > 0)) for side in (-1, 1))
        line = (left + right) / 2 + (right - left) * self.offsets / (reach * (1 + RIM))
        weights = -np.sign(x) * np.minimum(abs(x), reach) * rim
        return rest - line, weights @ np.diff(rest), cloud * float(self.sigma(weights))

    def parameters(self, ridge: np.ndarray | None, reach: float, doubt: float) -> dict[str, tuple]:
        """Return the value and the error of each parameter of the cylinder.

        A `ridge` that holds more than the fitted one is fitted anew. The change has the relative
        error `doubt`, which is that of what was added.
        """
        first = last = self.cylinders
        if ridge is not None:
            inside = np.isfinite(ridge) & (abs(self.offsets) < max(reach, 1))
            weight = (1 + abs(self.offsets[inside])) ** -0.5  # or the many outer ones would decide
            design, data = self.blur[inside] * weight[:, None], ridge[inside] * weight
            last = Cylinders.fit(self.radii, design, data, inside.sum())
        found = {"fwhm": (self.fwhm[0], math.prod(self.fwhm))}
        for name, of, more in (
            ("fwhm_deconvolved", lambda c: c.fwhm, 0),
            ("flat_radius", lambda c: c.flat_radius, 0),
            ("index", lambda c: c.index - 1, 0),
            ("amplitude", lambda c: c.amplitude, first.doubt),
            (
                "central_density",
                lambda c: central_density(c.amplitude, c.flat_radius, c.index),
                first.doubt,
            ),
        ):
            before, own = first.estimate(of(first))
            value = before if ridge is None else last.estimate(of(last))[0]
            change = math.log(value / before) if value > 0 and before > 0 else 0
            error = value * math.hypot(own, more, change * doubt)
            found[name] = value + (name == "index"), error
        return found


def measure_section(
    cuts: Cuts, outer_radius: float | None = None, sum_weight: float | None = None
) -> Section | None:
    """Return the filament that cuts show, or None if they hold too little to tell.

    The `outer_radius`, in pixels, and the `sum_weight` are chosen unless they are given.
    """
    width, middle = cuts.width, len(cuts.offsets) // 2
    unit = float(np.fmax.reduce(abs(np.diff(cuts.values)), None, initial=0))
    if not unit > 0 or not np.isfinite(cuts.values[:, middle - 1 : middle + 2]).all(1).any():
        return None
    if (slopes := mean_slopes(cuts, unit)).seen.sum() < STEPS_PER_WIDTH // 2:
        return None
    fit = _Fit(cuts, slopes)
    fits, radius = fit.cylinders, outer_radius / width if outer_radius else fit.outer_radius()
    reach = min(max(radius, 0.5), fit.x[-1] / RIM)
    noise = fit.cloud(reach, len(cuts.along) * cuts.spacing / max(reach * width, cuts.beam))
    more, excess, chance = fit.plain_sum(reach, noise)

    areas = fits.amplitude * area(radius, fits.flat_radius, fits.index)
    integral, doubt = fits.estimate(areas)
    model = fit.model + (integral - fits.weight @ areas) / 2 / radius  # so that its area is that
    # The wings go on beyond the outer radius, but lower the baseline only as far as they are sure.
    wings, unsure = fits.estimate(fits.amplitude * column(radius, fits.flat_radius, fits.index))
    offset = wings * ((1 - fit.missing_wings(reach, noise)) / (1 + 1.5 * unsure**2) - 1)
    if (share := sum_weight) is None:
        needed = _STANDS_OUT["stated" if outer_radius else "chosen"]
        needed *= math.hypot(chance, _TOLERANCE * integral)
        share = _standing_out(excess, needed) * (radius > 0.5)
        share *= np.clip(2 * fit.both[abs(fit.x) < reach].mean() - 1, 0, 1)
    added = math.sqrt(share * chance**2 + share * (1 - share) * excess**2)
    error = math.hypot(doubt * integral, fits.doubt * integral, added, 1.5 * radius * offset)
    integral += 2 * radius * offset + share * excess

    reached, calm = np.insert(slopes.seen, middle, True), fit.residual(slopes.weighted)
    sums = [
        np.convolve(row, _BELL)[len(_BELL) // 2 :][: len(row)] for row in (calm * reached, reached)
    ]
    cloud = sums[0] / (sums[1] + 1e-9)
    cloud += np.mean((calm - cloud)[reached & (abs(fit.offsets) <= reach)])  # adds no area
    ridge = np.where(reached, model + share * more, np.nan)
    profile = ridge + offset + (1 - share) * (calm - cloud)
    baseline = share * (fit.residual(slopes.trimmed) - more) + (1 - share) * cloud
    baseline += _summed(fit.others) + 0 * profile
    spread = np.hypot(fit.spread, added / 2 / reach)

    change = min(added / (abs(share * excess) + 1e-30), 1.5)
    found = fit.parameters(ridge if share > 0.05 else None, reach, change)
    found |= {"offset": (offset, wings * unsure), "integral": (integral, error)}
    scales = {"index": 1, "amplitude": unit, "offset": unit, "integral": unit * width}
    scales["central_density"] = unit / width
    values, errors = ({n: x[k] * scales.get(n, width) for n, x in found.items()} for k in (0, 1))
    significance = max(1 / fits.doubt, integral / (error + 1e-30))
    baseline = (baseline - baseline[middle]) * unit
    return Section(
        profile * unit, spread * unit, baseline, values, errors, radius * width, share, significance
    )
