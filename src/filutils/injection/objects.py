"""Place simulated filaments and cores in a map, and hide them there. Sizes are FWHM, in pixels."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, optimize, signal
from scipy.spatial import cKDTree

from filutils import datasets
from filutils.datasets.drawing import box_around, core_stamp, gaussian, log_uniform, ridge_stamp
from filutils.datasets.spheres import sphere_radius, sphere_stamp
from filutils.physics.measure.plummer import flat_radius
from filutils.reading.maps import PixelBeam
from filutils.reading.maps.model import FWHM_PER_SIGMA

FADING = (6, 9)  # FWHM between which a filament's wings fade out, beyond any usual outer radius
CORE_SHAPES = {"gaussian": (1, 2), "bonnor-ebert": (1.3, 4)}  # with their usual sizes in beams
_TRIES = 200  # per object


@dataclass(frozen=True, eq=False)
class Filament:
    """`fwhm` is as observed in the reference band. `new` marks points off the map's own crests.

    `index` is that of its Plummer cylinder.
    """

    xy: np.ndarray
    fwhm: float
    contrast: float
    new: np.ndarray
    index: float = 4.0


@dataclass(frozen=True)
class Core:
    """`fwhm` is as observed in the reference band."""

    x: float
    y: float
    fwhm: float
    contrast: float
    on_filament: bool
    shape: str = "gaussian"


def match_radius(fwhm: float, beam: float) -> float:
    """Return how near a found crest must pass to a point of a true one."""
    return max(beam, fwhm / 2)


@dataclass(frozen=True, eq=False)
class Site:
    """Where objects may go, and what the map already holds.

    `usable` is an image, `crests` a tree of crest points, and `sources` has rows (x, y, FWHM).
    """

    usable: np.ndarray
    beam: float
    crests: cKDTree
    sources: np.ndarray

    def allows(self, xy: np.ndarray) -> bool:
        """Return whether all points lie on usable pixels."""
        x, y = np.rint(xy).astype(int).T
        inside = (x >= 0) & (y >= 0) & (x < self.usable.shape[1]) & (y < self.usable.shape[0])
        return bool(inside.all() and self.usable[y, x].all())

    def anywhere(self, rng: np.random.Generator) -> np.ndarray:
        """Return a random position, which is usable unless hardly any is."""
        xy = rng.uniform(0, np.array(self.usable.shape[::-1]) - 1, (256, 2))
        x, y = np.rint(xy).astype(int).T
        return xy[np.argmax(self.usable[y, x])]

    def place_filaments(
        self,
        rng: np.random.Generator,
        count: int,
        widths: tuple[float, float],
        contrasts: Iterator[float],
        indices: tuple[float, float],
    ) -> list[Filament]:
        """Place gentle curves that keep clear of each other. They may cross the map's own."""
        placed: list[Filament] = []
        trees: list[cKDTree] = []
        for _ in range(count):
            fwhm = log_uniform(rng, *widths)
            length = max(rng.uniform(25, 50) * self.beam, 10 * fwhm)
            steps = int(max(min(length, 0.6 * min(self.usable.shape)), 5 * fwhm))
            phase = np.arange(steps) * (2 * np.pi / steps)
            for _ in range(_TRIES):
                bend = rng.uniform(0, 0.5) * np.sin(rng.uniform(0.3, 1) * phase + rng.uniform(0, 7))
                angle = rng.uniform(0, 2 * np.pi) + bend
                path = np.cumsum(np.column_stack([np.cos(angle), np.sin(angle)]), axis=0)
                xy = self.anywhere(rng) + path - path[steps // 2]
                if not self.allows(xy):
                    continue
                new = self.crests.query(xy)[0] > match_radius(fwhm, self.beam) + self.beam / 2
                gaps = (
                    tree.query(xy[::4])[0].min() / (fwhm + other.fwhm)
                    for tree, other in zip(trees, placed, strict=True)
                )
                if new.mean() >= 0.5 and all(gap > 1.5 for gap in gaps):
                    index = indices[0] if indices[0] == indices[1] else rng.uniform(*indices)
                    placed.append(Filament(xy, fwhm, next(contrasts), new, index))
                    trees.append(cKDTree(xy))
                    break
        return placed

    def place_cores(
        self,
        rng: np.random.Generator,
        count: int,
        sizes: tuple[float, float],
        contrasts: Iterator[float],
        share_on_crests: float,
        filaments: list[Filament],
        shape: str,
    ) -> list[Core]:
        """Place cores clear of each other, of the map's sources and of the simulated filaments."""
        taken = np.vstack(
            [self.sources]
            + [np.column_stack([f.xy, np.full(len(f.xy), f.fwhm)])[::4] for f in filaments]
        )
        placed = []
        for _ in range(count):
            fwhm = log_uniform(rng, *sizes)
            on_crest = rng.uniform() < share_on_crests and self.crests.n > 0
            for _ in range(_TRIES):
                xy = (
                    self.crests.data[rng.integers(self.crests.n)]
                    if on_crest
                    else self.anywhere(rng)
                )
                clear = (np.hypot(*(taken[:, :2] - xy).T) > fwhm + taken[:, 2]).all()
                if clear and self.allows(xy[None]):
                    on_filament = bool(self.crests.query(xy)[0] <= self.beam)
                    placed.append(Core(xy[0], xy[1], fwhm, next(contrasts), on_filament, shape))
                    taken = np.vstack([taken, [*xy, fwhm]])
                    break
        return placed


def cylinder_of(filament: Filament, beam: PixelBeam) -> tuple[float, float]:
    """Return the FWHM that `beam` blurs to the filament's, and by what it lowers the peak."""
    from filutils.physics.measure.models import PlummerProfile

    cos, sin = np.diff(filament.xy, axis=0).T
    variance = beam.covariance @ np.mean([sin**2, -2 * sin * cos, cos**2], axis=1)
    across, radii = FWHM_PER_SIGMA * math.sqrt(variance), np.array([0, filament.fwhm / 2])

    def seen(width: float) -> np.ndarray:
        flat = flat_radius(width, filament.index)
        return PlummerProfile.evaluate(radii, 1.0, flat, filament.index, 0.0, across)

    least, most = 0.1 * across, 1.1 * filament.fwhm  # wide wings alone may reach the width
    reached = seen(least) @ [-0.5, 1] >= 0
    width = least if reached else optimize.brentq(lambda x: seen(x) @ [-0.5, 1], least, most)
    return float(width), float(seen(width)[0])


def hide_filament(
    image: np.ndarray, filament: Filament, peak: float, beam: PixelBeam, reference: PixelBeam
) -> float:
    """Add a filament seen through `beam` to `image`, and return the sum of what it adds."""
    width = cylinder_of(filament, reference)[0]
    half = math.ceil(2 * beam.major)
    box = box_around(filament.xy, FADING[1] * width + half, image.shape)
    sharp = ridge_stamp(filament.xy, width, (filament.index - 1) / 2, FADING, box, exact=True)[0]
    dy, dx = np.ogrid[-half : half + 1, -half : half + 1]
    stamp = signal.fftconvolve(sharp, gaussian(dx, dy, beam.covariance), mode="same")
    crest = (filament.xy - [box[1].start, box[0].start]).T[::-1]
    stamp *= peak / np.median(ndimage.map_coordinates(stamp, crest))
    image[box] += stamp
    return float(stamp[np.isfinite(image[box])].sum())


def _box(core: Core, beam: PixelBeam, shape: tuple[int, ...]) -> tuple[slice, slice]:
    return box_around(np.array([[core.x, core.y]]), 3 * math.hypot(core.fwhm, beam.major), shape)


def hide_sphere(
    image: np.ndarray, core: Core, beam: PixelBeam, reference: PixelBeam, glow: Any
) -> float:
    """Add a Bonnor-Ebert sphere with the `glow` of `sphere_stamp`, and return its peak."""
    box, radius = _box(core, beam, image.shape), sphere_radius(core.fwhm, reference.fwhm)
    place = core.x - box[1].start, core.y - box[0].start
    stamp, top = sphere_stamp(*place, radius, beam, image[box].shape, glow)
    image[box] += stamp
    return top


def hide_core(
    image: np.ndarray, core: Core, peak: float, beam: PixelBeam, reference: PixelBeam
) -> float:
    """Add a round core seen through `beam` to `image`, and return its whole sum."""
    box = _box(core, beam, image.shape)
    if core.shape == "bonnor-ebert":
        stamp = np.zeros(image.shape, image.dtype)
        flux = peak / hide_sphere(stamp, core, beam, reference, 1.0)
        image[box] += flux * stamp[box]
        return flux
    size = math.sqrt(max(core.fwhm**2 - reference.fwhm**2, 0))
    stamp, flux = core_stamp(datasets.Core(core.x, core.y, size, peak), beam, box)
    image[box] += stamp
    return flux
