"""Part the mean profile across a filament into the filament and the cloud under it.

A Plummer cylinder is fitted by generalised least squares, with the cloud as correlated noise. A
real ridge may hold more than that cylinder, which a plain sum finds. The two are weighted by how
far their difference stands out from the cloud beside the filament.

Lengths are in the cuts' `width`, and slopes per step, until a `Section` is made. Many filaments are
fitted at once: arrays have a row for each, and single values are columns.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from filutils.engine.filaments.polyline import middle as median
from filutils.physics.measure.cuts import STEPS_PER_WIDTH, Cuts
from filutils.physics.measure.plummer import (
    FINE,
    PARAMETERS,
    Cylinders,
    area,
    blurring,
    column,
    dot,
    nodes,
)
from filutils.physics.measure.slopes import Slopes, mean_slopes
from filutils.physics.measure.stack import half_radius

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
    """Return the profiles that have these slopes, and are 0 on the crest."""
    total = np.cumsum(np.insert(slopes, 0, 0, axis=1), axis=1)
    return total - total[:, [total.shape[1] // 2]]


def _standing_out(value: Any, needed: Any) -> Any:
    """Return a smooth step from 0 to 1, which is one half where `value` is as large as `needed`."""
    return value**4 / (value**4 + needed**4 + 1e-100)


def _mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return dot(values, weights) / (weights.sum(1, keepdims=True) + 1e-30)


class _Fit:
    """The Plummer `cylinders` that fit the weighted slopes, which lie at `x`.

    `model` is their mean profile at the `offsets`, as observed, and `spread` its error. `others`
    are the slopes that the cloud's gradient and the parallel neighbours account for. `rest` is the
    profile of the trimmed slopes less those two.
    """

    def __init__(self, cuts: Sequence[Cuts], slopes: Slopes) -> None:
        middle, beam = len(cuts[0].offsets) // 2, np.array([[c.beam / c.width] for c in cuts])
        self.slopes, self.offsets = slopes, np.arange(-middle, middle + 1) * _STEP
        x = self.x = self.offsets[1:] - _STEP / 2
        # One side alone cannot tell a wing from a slope.
        self.both = slopes.seen & slopes.seen[:, ::-1]
        distances = np.arange(-1, len(x) + 1) * _STEP
        cloud = (distances**2 + (_CORE * beam) ** 2) ** (_POWER / 2)
        noise = -(4.0 ** -np.minimum((distances / beam) ** 2, 100))  # smoothed by the beam
        cloudy = np.clip(slopes.power[:, None] / _CLOUDY, 0.05, 1) ** 2
        self.plainly = np.interp(cloudy, (0, 1), _PLAINLY)
        cloud, noise = (lags / lags[:, :1] for lags in np.diff([cloud, noise], 2))
        lags = cloudy * cloud + (1 - cloudy) * noise + _WHITE * (distances[1:-1] == 0)
        self.correlation = lags.take(abs(np.arange(len(x)) - np.arange(len(x))[:, None]), axis=1)
        self.error = slopes.error + 1e-4 * abs(slopes.weighted).max(1, keepdims=True) + 1e-10
        reach = math.ceil(x[-1] + 2)
        self.radii, fine = nodes(reach)[0], blurring(reach, beam)

        def rows(offset: float) -> np.ndarray:
            steps = np.rint(abs(self.offsets - offset) / FINE).astype(int)
            return np.minimum(steps, fine.shape[1] - 1)

        self.blur = fine.take(rows(0), axis=1)
        design = self.blur.copy()
        for k, one in enumerate(cuts):
            for offset, height in one.neighbours:  # their wings are taken to be like this one's
                design[k] += height * fine[k, rows(offset / one.width)]
        design = np.diff(design, axis=1)

        near = slice(middle - round(_FITTED / _STEP), middle + round(_FITTED / _STEP))
        used = slopes.seen[:, near, None]
        columns = np.dstack([np.ones_like(self.error), slopes.weighted, design])[:, near]
        columns *= used / self.error[:, near, None]
        covariance = np.where(
            used & used.mT, self.correlation[:, near, near], np.eye(used.shape[1])
        )
        normal = columns.mT @ np.linalg.solve(covariance, columns)
        gradient = normal[:, 0, 1:] / normal[:, :1, 0]  # that of the cloud is free
        normal = normal[:, 1:, 1:] - normal[:, 1:, :1] * gradient[:, None]
        count = used.sum(1) * np.minimum((3 - 2 * cloudy) * _STEP / beam, 1)  # a cloud has 1 a beam
        fits = self.cylinders = Cylinders.fit(self.radii, normal, count)

        sharp = fits.profiles(self.radii)
        mean, seen = fits.weight[:, None] @ sharp, sharp @ self.blur[:, middle:].mT
        self.model = (mean @ self.blur.mT)[:, 0]
        self.others = gradient[:, :1] - dot(gradient[:, 1:], mean[:, 0]) - np.diff(self.model)
        self.others += (mean @ design.mT)[:, 0]
        radius = half_radius(seen.reshape(-1, middle + 1)).reshape(fits.weight.shape)
        self.fwhm = fits.estimate(2 * _STEP * np.fmin(radius, middle + 1))
        seen -= self.model[:, None, middle:]
        half = (fits.weight[:, None] @ np.square(seen, out=seen))[:, 0]
        self.spread = np.sqrt(np.hstack([half[:, :0:-1], half]) + (fits.doubt * self.model) ** 2)
        self.rest = self.residual(slopes.trimmed)

    def residual(self, slopes: np.ndarray) -> np.ndarray:
        """Return the profile of `slopes`, less the mean cylinder and the `others`."""
        return _summed((slopes - np.diff(self.model) - self.others) * self.slopes.seen)

    def sigma(self, weights: np.ndarray) -> np.ndarray:
        """Return the errors of sums of slopes, from their weights times their errors."""
        weights = weights.reshape(len(weights), -1, len(self.x))
        return np.sqrt(dot(weights @ self.correlation, weights)[..., 0])

    def outer_radius(self) -> np.ndarray:
        """Return the radius from which the mean of both sides has stopped falling."""
        x, most = self.x, self.x[-1] / RIM
        sharp = self.cylinders.estimate(self.cylinders.fwhm)[0]
        least = np.maximum(_LEAST_RADIUS[0] * sharp, _LEAST_RADIUS[1] * self.fwhm[0])
        radii = np.geomspace(least[:, 0].clip(_STEP, most), most, 16, axis=1)
        inside = np.minimum(abs(x) - radii[..., None], 1.5 * radii[..., None] - abs(x)) / _STEP
        weights = -np.sign(x) / 2 * (inside + 0.5).clip(0, 1) * self.both[:, None]
        noise = self.sigma(weights * self.error[:, None]) * np.sqrt(self.cylinders.variance) / 2
        level = np.hypot(noise, _LEVEL * self.model.max(1, keepdims=True)) + 1e-30
        falling = dot(weights, (self.slopes.weighted - self.others)[:, None])[..., 0] / level
        # Summed, so that a short level stretch does not end it. A soft maximum cannot jump.
        gain = np.cumsum((falling - 1).clip(-2, 1), axis=1) * np.log(radii[:, 1:2] / radii[:, :1])
        return _mean(radii, np.exp(20 / math.log(1.5) * (gain - gain.max(1, keepdims=True))))

    def cloud(self, reach: np.ndarray, patches: np.ndarray) -> np.ndarray:
        """Return the error of a trimmed slope, if the crest crosses so many `patches` of cloud.

        It is taken beside the filament, whose own changes along the crest are no error.
        """
        seen, away = self.slopes.seen, abs(self.x)
        beside = seen & (away > reach) & (away < 3 * reach)
        beside = np.where(beside.sum(1, keepdims=True) > 4, beside, seen)
        scatter = [
            [median(row[used])] for row, used in zip(self.slopes.scatter, beside, strict=True)
        ]
        return scatter / np.sqrt(np.maximum(patches, 1))

    def missing_wings(self, reach: np.ndarray, cloud: np.ndarray) -> np.ndarray:
        """Return the share of the cylinder's fall beyond `reach` that the map plainly lacks."""
        weights = -np.sign(self.x) * (abs(self.x) > reach) * self.slopes.seen
        lacking = np.maximum(-dot(weights, np.diff(self.rest)), 0)
        share = np.minimum(lacking / np.maximum(dot(weights, np.diff(self.model)), 1e-30), 1)
        return share * _standing_out(lacking, self.plainly * cloud * self.sigma(weights))

    def plain_sum(self, reach: np.ndarray, cloud: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return what a plain sum finds beyond the cylinder: a profile, its area and that's error.

        The profile is above a straight line through the rim. `cloud` is the error of a slope.
        """
        x, slopes = self.x, np.diff(self.rest)
        rim = ((RIM - abs(x) / reach) / (RIM - 1)).clip(0, 1)
        left, right = (side * dot(slopes, rim * (side * x > 0)) for side in (-1, 1))
        line = (left + right) / 2 + (right - left) * self.offsets / (reach * (1 + RIM))
        weights = -np.sign(x) * np.minimum(abs(x), reach) * rim
        return self.rest - line, dot(weights, slopes), cloud * self.sigma(weights)

    def parameters(
        self, ridge: np.ndarray, again: np.ndarray, reach: np.ndarray, doubt: np.ndarray
    ) -> dict[str, tuple]:
        """Return the value and the error of each parameter of the cylinder.

        The rows `again` of `ridge` hold more than the fitted one, and are fitted anew. The change
        has the relative error `doubt`, which is that of what was added.
        """
        before, own = self.cylinders.parameters()
        inside = (np.isfinite(ridge) & (abs(self.offsets) < np.maximum(reach, 1)))[again, :, None]
        columns = np.dstack([np.nan_to_num(ridge[again]), self.blur[again]]) * inside
        weight = 1 / (1 + abs(self.offsets))  # or the many outer offsets would decide
        last = Cylinders.fit(self.radii, columns.mT * weight @ columns, inside.sum(1))
        values = before.copy()
        values[:, again] = last.parameters()[0]
        change = np.log(values / (before + 1e-300) + 1e-300) * (values * before > 0)
        own[-2:] = np.hypot(own[-2:], self.cylinders.doubt)  # these two scale with the amplitude
        found = zip(PARAMETERS, values, values * np.hypot(own, change * doubt), strict=True)
        return {"fwhm": (self.fwhm[0], math.prod(self.fwhm))} | {
            name: (value + (name == "index"), error) for name, value, error in found
        }


def measure_sections(cuts: Sequence[Cuts], apertures: np.ndarray) -> list[Section | None]:
    """Return the filaments that cuts show, or None where they hold too little to tell.

    `apertures` has each one's outer radius, in pixels, and `sum_weight`; NaN to have them chosen.
    """
    slopes, sizes = list(map(mean_slopes, cuts)), [len(one.offsets) for one in cuts]
    found: dict[int, Section] = {}
    for size in set(sizes):
        if alike := {k: one for k, one in enumerate(slopes) if one and sizes[k] == size}:
            stacked = Slopes(*map(np.array, zip(*alike.values(), strict=True)))
            sections = _sections([cuts[k] for k in alike], stacked, apertures[list(alike)])
            found.update(zip(alike, sections, strict=True))
    return [found.get(k) for k in range(len(cuts))]


def _sections(cuts: Sequence[Cuts], slopes: Slopes, apertures: np.ndarray) -> list[Section]:
    fit, middle, unit = _Fit(cuts, slopes), len(cuts[0].offsets) // 2, slopes.unit[:, None]
    sizes = [(one.width, one.beam, len(one.along) * one.spacing) for one in cuts]
    (width, beam, length), (stated, given) = np.array(sizes).T[..., None], apertures.T[..., None]
    fits, radius = fit.cylinders, np.where(stated > 0, stated / width, fit.outer_radius())
    reach = radius.clip(0.5, fit.x[-1] / RIM)
    noise = fit.cloud(reach, length / np.maximum(reach * width, beam))
    more, excess, chance = fit.plain_sum(reach, noise)

    areas = fits.amplitude * area(radius, fits.flat_radius, fits.index)
    integral, doubt = fits.estimate(areas)
    model = fit.model + (integral - dot(fits.weight, areas)) / 2 / radius  # to have that area
    # The wings go on beyond the outer radius, but lower the baseline only as far as they are sure.
    wings, unsure = fits.estimate(fits.amplitude * column(radius, fits.flat_radius, fits.index))
    offset = wings * ((1 - fit.missing_wings(reach, noise)) / (1 + 1.5 * unsure**2) - 1)
    needed = np.where(stated > 0, _STANDS_OUT["stated"], _STANDS_OUT["chosen"])
    share = _standing_out(excess, needed * np.hypot(chance, _TOLERANCE * integral)) * (radius > 0.5)
    share *= np.clip(2 * _mean(fit.both, 1.0 * (abs(fit.x) < reach)) - 1, 0, 1)
    share = np.where(np.isnan(given), share, given)
    added = np.sqrt(share * chance**2 + share * (1 - share) * excess**2)
    error = np.hypot.reduce([doubt * integral, fits.doubt * integral, added, 1.5 * radius * offset])
    integral += 2 * radius * offset + share * excess

    reached, calm = np.insert(slopes.seen, middle, True, axis=1), fit.residual(slopes.weighted)
    sums = ndimage.convolve1d([calm * reached, reached], _BELL, mode="constant")
    cloud = sums[0] / (sums[1] + 1e-9)
    cloud += _mean(calm - cloud, reached & (abs(fit.offsets) <= reach))  # so that it adds no area
    ridge = np.where(reached, model + share * more, np.nan)
    profile = ridge + offset + (1 - share) * (calm - cloud)
    baseline = share * (fit.rest - more) + (1 - share) * cloud + _summed(fit.others) + 0 * profile
    spread = np.hypot(fit.spread, added / 2 / reach)

    change = np.minimum(added / (abs(share * excess) + 1e-30), 1.5)
    found = fit.parameters(ridge, share[:, 0] > 0.05, reach, change)
    found |= {"offset": (offset, wings * unsure), "integral": (integral, error)}
    scales = {"index": 1, "amplitude": unit, "offset": unit, "integral": unit * width}
    scales["central_density"] = unit / width
    numbers = np.dstack([np.hstack(pair) * scales.get(name, width) for name, pair in found.items()])
    significance = np.maximum(1 / fits.doubt, integral / (error + 1e-30))
    curves = np.stack([profile, spread, baseline - baseline[:, [middle]]], 1) * unit[..., None]
    others = np.hstack([radius * width, share, significance]).tolist()
    return [
        Section(*rows, *(dict(zip(found, row, strict=True)) for row in pair), *rest)
        for rows, pair, rest in zip(curves, numbers.tolist(), others, strict=True)
    ]
