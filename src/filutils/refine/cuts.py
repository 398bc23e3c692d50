"""Cuts across a ribbon, and what each says of its height, course and width."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from filutils.background.fluctuations import CRESTS, Fluctuations
from filutils.filaments.polyline import tangents
from filutils.refine.curves import median
from filutils.refine.profiles import BODY, CENTRE, GAPS, OFFSETS
from filutils.refine.ribbon import RADII, WIDTH
from filutils.runtime import kernel
from filutils.scales import Prepared
from filutils.scales.grids import bilinear, sample

SHAPE_DOUBT = 0.01  # of the height: no real profile follows a formula more closely
SIDE = 1.2  # widths from the crest at which both sides must have fallen
_BEADED = 0.1  # the median of the sources on a crest, over that of the filament
_U = OFFSETS[BODY]
_NUDGES = np.array([[0], [-0.05], [0.05]])
_SLOPES = np.outer(_U, _U)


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
            centre = rise[CENTRE]
            # Differences from the centre have a proper covariance even if the level has none.
            self._covariances[step] = centre + centre[:, None] - rise + 100 * rise[0, -1]
        return self._covariances[step]


@kernel
def _sample(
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
        # Past a bend, a cut comes nearer to another stretch of the same filament.
        inward, outward = np.inf, np.inf
        for j in range(0, len(points), 2):
            dx, dy = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1]
            across = dx * normals[i, 0] + dy * normals[i, 1]
            if across > points[i, WIDTH]:
                outward = min(outward, (dx * dx + dy * dy) / across)
            elif across < -points[i, WIDTH]:
                inward = min(inward, -(dx * dx + dy * dy) / across)
        for k in range(OFFSETS.size):
            seen[i, k] *= -0.55 * inward < OFFSETS[k] * points[i, WIDTH] < 0.55 * outward
    return values, seen


class Cuts:
    """One cut through each point of a ribbon, reduced by generalised least squares.

    Attributes
    ----------
    values, seen : ndarray, shape (n, len(OFFSETS))
        The map along each cut, and where it has data that belong to that cut.
    heights, shifts, swells : ndarray
        Each cut's height, and that height times the crest's offset and times the relative excess
        of its width.
    noise : ndarray
        The error of those three in one cut.
    bare_noise : float
        That of the height from the background alone, without the doubt about the profile.
    roughness : float
        How much more the cuts vary than the background alone would make them, at least 1.
    cores : ndarray
        The brightness of the sources on the crest.
    source_tilt : float
        How much brighter the sources are on one side than on the other, as around a large one.
    trust : ndarray
        Near 0 on sources and off the map, low where the map is noisier than usual, else 1.
    """

    def __init__(
        self, points: np.ndarray, profile: np.ndarray, closed: bool, around: Surroundings
    ) -> None:
        width = points[:, WIDTH].sum() / len(points)
        self.normals = tangents(points, closed)[:, ::-1] * [-1, 1]
        self.values, self.seen = _sample(around.rest, around.band.valid, points, self.normals)
        sides = np.array([0, -SIDE, SIDE])[:, None, None] * width * self.normals
        self.cores, *beside = sample(around.sources, points[:, :2] + sides)
        self.source_tilt = median(beside[1] - beside[0])
        self._take_back_beads(points, around)
        local = around.fluctuations.level(points[:, :2], 0.7 * width, CRESTS)
        usual = median(local)
        self.covariance = around.covariance(width) * usual**2

        shape, inner, outer = np.interp(abs(_U + _NUDGES), RADII, profile)
        basis = np.array([shape, 10 * (inner - outer), 10 * _U * (inner - outer)])
        body, centred = self.values[:, BODY], shape - shape.sum() / shape.size
        doubt = SHAPE_DOUBT * max(body.sum(0) @ centred / (shape @ centred) / len(body), 0)
        covariance = self.covariance[BODY, BODY] / (2 * width)
        covariance += np.eye(_U.size) * (doubt**2 + 1e-11 * covariance[0, 0])
        precision = np.linalg.inv(covariance + _SLOPES * (20 * doubt) ** 2)
        filters = precision @ basis.T
        filters[:, 2] -= filters[:, 0] * (shape @ filters[:, 2]) / (shape @ filters[:, 0])
        norms = np.einsum("ij,ji->i", basis, filters)
        self.height_filter = filters[:, 0] / norms[0]
        self.heights, self.shifts, self.swells = (filters / norms).T @ body.T
        self.noise = norms**-0.5
        bare = self.height_filter @ self.covariance[BODY, BODY] @ self.height_filter / (2 * width)
        self.bare_noise = np.sqrt(max(bare, 0))
        self.typical = max(median(self.heights), self.noise[0])

        # What is the same all along is the profile's to explain.
        left = body - self.heights[:, None] * shape
        left -= left.sum(0) / len(left)
        self.roughness = max(median(((left @ precision) * left).sum(1)) / _U.size, 1.0) ** 0.5
        cores = self.cores / (0.05 * self.typical + self.noise[0])
        self.trust = (self.seen[:, CENTRE] + 1e-4) * (0.03 + 0.97 / (1 + cores**2))
        self.trust *= np.clip(1.3 * usual / local, 0.1, 1) ** 2

    def _take_back_beads(self, points: np.ndarray, around: Surroundings) -> None:
        """Count as filament what sources hold along most of the crest: it is a row of beads."""
        level = median(self.cores)
        relief = self.values[:, CENTRE] - self.values[:, [BODY.start, BODY.stop - 1]].mean(1)
        if level > _BEADED * max(median(relief), 0):
            share = np.minimum(level / (self.cores + 1e-30), 1)
            beads = _sample(around.sources, around.band.valid, points, self.normals)[0]
            self.values[:, BODY] += share[:, None] * beads[:, BODY]
            self.cores = self.cores * (1 - share)

    def keep(self, rows: slice) -> None:
        """Drop the cuts outside `rows`."""
        for name in ("normals", "values", "seen", "heights", "shifts", "swells", "cores", "trust"):
            setattr(self, name, getattr(self, name)[rows])
