"""Fitting one ribbon to cuts across its crest, allowing for the background's correlations."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from filutils.background.fluctuations import Fluctuations
from filutils.refine.curves import arc_length, respace, smooth_along, tangents
from filutils.refine.profiles import BODY, GAPS, OFFSETS, best_profile
from filutils.refine.ribbon import HEIGHT, RADII, WIDTH, Ribbon
from filutils.runtime import kernel
from filutils.scales import Prepared
from filutils.scales.grids import bilinear, sample

PER_WIDTH = 3  # points of a ribbon in one width of its length
_BEYOND = 3 * PER_WIDTH  # points by which a ribbon is lengthened to look for its ends
_SHAPE_DOUBT = 0.01  # of the height: no real profile follows a formula more closely


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What a fit needs to know of one band.

    `rest` is the map less the sources and all filaments but the one being fitted.
    """

    band: Prepared
    rest: np.ndarray
    sources: np.ndarray
    fluctuations: Fluctuations
    _covariances: dict[int, np.ndarray] = field(default_factory=dict)

    def covariance(self, width: float) -> np.ndarray:
        """Return the covariance at `OFFSETS` of a mean cut over a unit length, of any level."""
        step = round(4 * np.log2(width))
        if step not in self._covariances:
            rise = self.fluctuations.spectrum.variogram(GAPS * 2 ** (step / 4))
            centre = rise[OFFSETS.size // 2]
            # Differences from the centre have a proper covariance even if the level has none.
            self._covariances[step] = centre + centre[:, None] - rise + 100 * rise[0, -1]
        return self._covariances[step]


@kernel
def _cuts(
    image: np.ndarray, valid: np.ndarray, points: np.ndarray, normals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    values, seen = np.empty((len(points), OFFSETS.size)), np.zeros((len(points), OFFSETS.size))
    for i in range(len(points)):
        for k in range(OFFSETS.size):
            x = points[i, 0] + OFFSETS[k] * points[i, WIDTH] * normals[i, 0]
            y = points[i, 1] + OFFSETS[k] * points[i, WIDTH] * normals[i, 1]
            values[i, k] = bilinear(image, x, y)
            if -0.5 < x < image.shape[1] - 0.5 and -0.5 < y < image.shape[0] - 0.5:
                seen[i, k] = valid[round(y), round(x)]
    return values, seen


def _lengthened(points: np.ndarray) -> np.ndarray:
    steps = np.arange(1, _BEYOND + 1)[:, None]
    ends = []
    for ordered in (points, points[::-1]):
        step = np.zeros(4)
        step[:2] = (ordered[0, :2] - ordered[PER_WIDTH, :2]) / PER_WIDTH
        ends.append(ordered[0] + steps * step)
    return np.concatenate([ends[0][::-1], points, ends[1]])


def _first_point(heights: np.ndarray, trust: np.ndarray, noise: float, profile: np.ndarray) -> int:
    """Return where a lengthened ribbon starts: its height falls off from there as its side does."""
    inner = slice(_BEYOND + PER_WIDTH, min(_BEYOND + 5 * PER_WIDTH, len(heights) - _BEYOND))
    level = heights[inner] @ trust[inner] / trust[inner].sum()
    count = min(2 * _BEYOND + 1, len(heights) // 2)
    starts = np.arange(max(count - PER_WIDTH, 1))
    before = np.maximum(starts[:, None] - np.arange(count), 0) / PER_WIDTH
    model = level * np.interp(before, RADII, profile) ** 1.3
    misfit = (heights[:count] - model) ** 2 @ trust[:count] / (noise**2 + (0.1 * level) ** 2)
    return int(np.argmin(misfit / PER_WIDTH + 0.7 * abs(starts - _BEYOND) / PER_WIDTH))


def fit_ribbon(ribbon: Ribbon, around: Surroundings, move: bool) -> Ribbon:
    """Return a better fit of a ribbon's height, width and profile, and its course if `move`."""
    band, closed, width = around.band, ribbon.closed, ribbon.width
    beam = band.beam.fwhm
    points = respace(ribbon.points, width / PER_WIDTH, closed)
    find_ends = move and not closed
    if find_ends:
        points = _lengthened(points)
    spacing = float(np.hypot(*(points[1, :2] - points[0, :2])))
    normals = tangents(points, closed)[:, ::-1] * [-1, 1]
    cuts, seen = _cuts(around.rest, band.valid, points, normals)
    local = around.fluctuations.level(points[:, :2], width)
    covariance = around.covariance(width) * float(local @ local / len(local))

    # Each cut gives a height, and that height times a shift and times a change of width.
    u = OFFSETS[BODY]
    shape = np.interp(abs(u), RADII, ribbon.profile)
    slope = (
        np.interp(abs(u - 0.05), RADII, ribbon.profile)
        - np.interp(abs(u + 0.05), RADII, ribbon.profile)
    ) * 10
    basis = np.array([shape, slope, u * slope])
    body = covariance[np.ix_(BODY, BODY)] / (2 * width)
    guess = cuts[:, BODY] @ (shape - shape.mean()) / (shape @ (shape - shape.mean()))
    doubt = _SHAPE_DOUBT * max(guess.mean(), 0)
    body += np.eye(len(u)) * (doubt**2 + 1e-11 * body[0, 0]) + np.outer(u, u) * (20 * doubt) ** 2
    filters = np.linalg.solve(body, basis.T)
    filters[:, 2] -= filters[:, 0] * (basis[0] @ filters[:, 2]) / (basis[0] @ filters[:, 0])
    norms = np.einsum("ij,ji->i", basis, filters)
    heights, shifts, swells = (cuts[:, BODY] @ filters / norms).T
    noise = norms**-0.5

    typical = max(float(np.median(heights)), noise[0])
    present = seen[:, OFFSETS.size // 2] + 1e-4
    cores = sample(around.sources, points[:, :2])
    trust = present * (0.03 + 0.97 / (1 + (cores / (0.05 * typical + noise[0])) ** 2))
    if find_ends:
        # A filament that runs off the map has no end there.
        doubtful = np.where(present < 0.5, 1.0, np.maximum(trust, 0.3))
        filled = np.where(
            present < 0.5, np.interp(np.arange(len(heights)), *_known(heights, present)), heights
        )
        first = _first_point(filled, doubtful, noise[0], ribbon.profile)
        last = len(points) - _first_point(filled[::-1], doubtful[::-1], noise[0], ribbon.profile)
        inside = np.flatnonzero(present > 0.5)
        if inside.size:
            first, last = max(first, inside[0] - PER_WIDTH), min(last, inside[-1] + PER_WIDTH + 1)
        kept = slice(first, last) if last - first > 4 else slice(_BEYOND, -_BEYOND)
        points, normals, cuts, seen = points[kept], normals[kept], cuts[kept], seen[kept]
        heights, shifts, swells, trust = heights[kept], shifts[kept], swells[kept], trust[kept]

    # A core that is not known yet must not lift the filament, so bumps lose their weight.
    quality = typical / noise[0]
    period = max(12 * beam, 3 * width) * min(max((8 / quality) ** 0.6, 1), 3) / spacing
    weights = trust
    for _ in range(2):
        height = smooth_along(heights, weights, period, 2, closed)
        excess = np.maximum(heights - height, 0) / (2 * noise[0] + 0.04 * np.maximum(height, 0))
        weights = trust / (1 + excess**4)
    height = np.maximum(smooth_along(heights, weights, period, 2, closed), 0)
    if not height.any():
        points[:, HEIGHT] = 0
        return Ribbon(points, ribbon.profile, closed)

    # The mean cut, with each cut's own level and height taken out where the map's edge cuts it.
    share = weights * height
    expected = np.interp(abs(OFFSETS), RADII, ribbon.profile)
    left = cuts - height[:, None] * expected
    left -= left[:, BODY].mean(1, keepdims=True)
    counted = share @ seen
    mean_height = share @ height / share.sum()
    mean = share @ (left * seen) / np.maximum(counted, 1e-30) + mean_height * expected
    length = max(spacing * share.sum() ** 2 / (share @ height), 2 * width)
    covariance = covariance / length
    missing = (share.sum() / (counted + 1e-4 * share.sum()) - 0.9999) ** 2
    own = covariance.diagonal() - covariance.diagonal().min()
    covariance[np.diag_indices_from(covariance)] += (
        (_SHAPE_DOUBT * mean_height) ** 2 * (0.03 + expected)
        + missing * own
        + 1e-11 * covariance[0, 0]
    )
    profile, stretch = best_profile(mean, covariance, beam / width)

    # The new profile has another height for the same data.
    new = np.interp(abs(u) / stretch, RADII, profile)
    points[:, HEIGHT] = height / max(new @ filters[:, 0] / norms[0], 0.3)
    firm = weights * height**2 / (height**2 + 0.1 * typical**2)
    scale = np.maximum(height, 0.3 * typical)
    wanted = np.log(points[:, WIDTH]) + np.clip(swells / scale, -0.5, 0.5)
    wanted = smooth_along(wanted - wanted @ firm / firm.sum(), firm + 0.01, 1.5 * period, 2, closed)
    believed = 1 / (1 + (noise[2] / typical / 0.2) ** 2)
    points[:, WIDTH] = np.maximum(
        width * stretch * np.exp(np.clip(believed * wanted, -0.6, 0.6)), beam
    )
    if move:
        points[:, :2] += (np.clip(shifts / scale, -0.4, 0.4) * firm * width)[:, None] * normals
        period = PER_WIDTH * min(max(5 * (10 / quality) ** 0.4, 3.5), 10)
        for axis in (0, 1):
            points[:, axis] = smooth_along(points[:, axis], firm + 0.1, period, 3, closed)

    falls = np.interp(0, OFFSETS, mean) - np.interp([-1.2, 1.2], OFFSETS, mean)
    lopsided = abs(falls[0] - falls[1]) / max(falls.sum(), 1e-30)
    significance = mean_height / noise[0] * np.sqrt(length / (2 * width))
    return Ribbon(points, profile, closed, significance, lopsided)


def _known(values: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    index = np.flatnonzero(present >= min(0.5, present.max()))
    return index, values[index]
