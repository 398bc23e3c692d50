"""Fitting one ribbon to its cuts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from filutils.filaments.polyline import respace
from filutils.refine.curves import smooth_along
from filutils.refine.cuts import SHAPE_DOUBT, SIDE, Cuts, Surroundings
from filutils.refine.ends import cut_to_ends, lengthened, sudden_step
from filutils.refine.profiles import BODY, CENTRE, OFFSETS, best_profile, is_step
from filutils.refine.ribbon import HEIGHT, PER_WIDTH, RADII, WIDTH, Ribbon


def _height(
    cuts: Cuts, width: float, beam: float, closed: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the smooth height, the weight of each cut, and the period of smoothing in points."""
    spacing, noise = width / PER_WIDTH, cuts.noise[0]
    # Too stiff to follow a core; stiffer still where the cuts are noisy.
    period = max(12 * beam, 3 * width) * min(max((4 * noise / cuts.typical) ** 0.6, 1), 2) / spacing
    height = smooth_along(cuts.heights, cuts.trust, period, 2, closed)
    # Dips cannot be cores. If they are deep, the filament itself is uneven.
    dips = np.maximum(height - cuts.heights, 0)
    uneven = np.sqrt(2 * (dips**2 @ cuts.trust) / cuts.trust.sum())
    if uneven > 1.5 * noise and uneven > 0.08 * cuts.typical:
        period = max(period * 1.2 * noise / uneven, period / 2, 1.5 * PER_WIDTH)
        height = smooth_along(cuts.heights, cuts.trust, period, 2, closed)
    weights = cuts.trust
    for _ in range(2):
        # A core that is not known yet must not lift the filament, so bumps lose their weight.
        dips = np.maximum(height - cuts.heights, 0)
        usual = max(noise, np.sqrt(2 * (dips**2 @ cuts.trust) / cuts.trust.sum()) * 0.7)
        excess = np.maximum(cuts.heights - height, 0) / (2 * usual + 0.04 * np.maximum(height, 0))
        weights = cuts.trust * (0.02 + 0.98 / (1 + excess**4))
        height = smooth_along(cuts.heights, weights, period, 2, closed)
    # Waves that are no stronger than the noise on their scale are left out.
    total, finer = np.zeros_like(height), height
    for factor in (2.5, 6):
        coarser = smooth_along(cuts.heights, weights, factor * period, 2, closed)
        wave = finer - coarser
        chance = 2.5 * cuts.bare_noise**2 * 2 * PER_WIDTH / (factor * period)
        total += wave * max(1 - chance / max(wave @ wave / len(wave), 1e-30), 0)
        finer = coarser
    return np.maximum(total + finer, 0), weights, period


def _mean_cut(
    cuts: Cuts, height: np.ndarray, weights: np.ndarray, profile: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Return the mean cut and its covariance, the mean height, and the length that counts."""
    share = weights * height
    expected = np.interp(abs(OFFSETS), RADII, profile)
    # With each cut's own level and height taken out, it does no harm that the map's edge cuts some.
    left = cuts.values - height[:, None] * expected
    left -= left[:, BODY].mean(1, keepdims=True)
    counted, total = share @ cuts.seen, share.sum()
    level = share @ height / total
    mean = share @ (left * cuts.seen) / np.maximum(counted, 1e-30) + level * expected
    length = max(width / PER_WIDTH * total / level, 2 * width)
    covariance = cuts.covariance * (cuts.roughness**2 / length)
    missing = (total / (counted + 1e-4 * total) - 0.9999) ** 2
    own = covariance.diagonal() - covariance[CENTRE, CENTRE]
    doubt = (0.3 * SHAPE_DOUBT * cuts.roughness * level) ** 2 * (0.03 + expected)
    covariance += np.diag(doubt + missing * own + 1e-11 * covariance[0, 0])
    return mean, covariance, level, length


def fit_ribbon(ribbon: Ribbon, around: Surroundings, move: bool) -> Ribbon:
    """Return a better fit of a ribbon's height, width and profile, and its course if `move`."""
    closed, width, beam = ribbon.closed, ribbon.width, around.band.beam.fwhm
    points = respace(ribbon.points, width / PER_WIDTH, closed)
    find_ends = move and not closed
    if find_ends:
        points = lengthened(points)
    cuts = Cuts(points, ribbon.profile, closed, around)
    if find_ends:
        points = cut_to_ends(points, cuts, ribbon)
    height, weights, period = _height(cuts, width, beam, closed)
    # Under a bright source the height is lost, but the crest carries on.
    height = np.where(cuts.cores > cuts.typical, np.maximum(height, 0.2 * cuts.typical), height)
    if not height.any():
        points[:, HEIGHT] = 0
        return replace(ribbon, points=points, significance=0.0, step=None)

    mean, covariance, level, length = _mean_cut(cuts, height, weights, ribbon.profile, width)
    profile, stretch = best_profile(
        mean,
        covariance,
        2 * SHAPE_DOUBT * level,
        beam / width,
        ribbon.seen_width / width,
        len(points) / PER_WIDTH,
    )
    # The new profile has another height for the same data.
    response = np.interp(abs(OFFSETS[BODY]) / stretch, RADII, profile) @ cuts.height_filter
    points[:, HEIGHT] = height / max(response, 0.5)

    firm = weights * height**2 / (height**2 + 0.1 * cuts.typical**2)
    divisor = np.maximum(height, 0.3 * cuts.typical)
    noise = cuts.noise * cuts.roughness / cuts.typical
    swell = np.log(points[:, WIDTH]) + np.clip(cuts.swells / divisor, -0.5, 0.5)
    swell = smooth_along(swell - swell @ firm / firm.sum(), firm + 0.01, 2 * period, 2, closed)
    swell = np.clip(swell / (1 + (noise[2] / 0.2) ** 2), -0.6, 0.6)
    points[:, WIDTH] = np.maximum(width * stretch * np.exp(swell), beam)
    if move:
        # The traced course has the detail that the data allow, so only the correction is stiff.
        stiff = PER_WIDTH * min(max(14 * noise[1] ** 0.5, 2.5), 10)
        shift = smooth_along(
            np.clip(cuts.shifts / divisor, -0.4, 0.4), firm + 0.01, stiff, 2, closed
        )
        shift *= min(width, 1.5 * ribbon.seen_width) / (1 + (noise[1] / 0.4) ** 2)
        points[:, :2] += np.clip(shift, -0.4 * width, 0.4 * width)[:, None] * cuts.normals
        supple = PER_WIDTH * 2.5 * min(ribbon.seen_width / width, 1)
        for axis in (0, 1):
            points[:, axis] = smooth_along(points[:, axis], firm + 0.3, supple, 3, closed)
        points = respace(points, width / PER_WIDTH, closed)

    step = sudden_step(cuts) if move and not closed else None
    falls = mean[CENTRE] - np.interp([-SIDE, SIDE], OFFSETS, mean)
    lopsided = abs(falls[0] - falls[1] + cuts.source_tilt) / max(falls.sum(), 1e-30)
    if lopsided > 0.7 and is_step(mean, profile, stretch):
        lopsided = np.inf
    return replace(
        ribbon,
        points=points,
        profile=profile,
        significance=level / cuts.noise[0] * np.sqrt(length / (2 * width)),
        lopsided=lopsided,
        step=step and step * len(points) // len(height),
    )
