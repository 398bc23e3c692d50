"""The smooth part of the filaments: a profile that is carried along every crest.

A profile is a sum of Gaussians of fixed widths, so it can have any width and any wings, and is
linear in their heights. Those are solved for at each station along the crests, from the curvature
across it on every scale. There is no choice among shapes that could jump.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from filutils.engine.background.noise import ACROSS, NoiseModel
from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.curves import Curves, lines_of, moved_to
from filutils.engine.filaments.polyline import left_of
from filutils.engine.refine.ridges import across_at
from filutils.engine.scales.curvature import SAMPLES, curvature
from filutils.engine.scales.grids import (
    Pyramid,
    nearest_pixels,
    on_map,
    ramp,
    resample,
    sample,
    smooth,
)
from filutils.engine.scales.ladder import FACTOR
from filutils.engine.scales.prepare import Prepared
from filutils.reading.maps.model import FWHM_PER_SIGMA
from filutils.runtime.kernels import kernel
from filutils.runtime.linear import solve
from filutils.runtime.threads import each, in_parts, together

_SURE = 3.0  # the margin from which a filament is wholly taken from under a source
_STIFFNESS = (1.5, 0.6)  # sigma of the smoothing along a crest: in widths, and in resolutions
_BODY = 3  # the finest scales, which show a crest's body and not its wings
# A scale of so many beams needs 1 sigma to count as the filament's, and others by this power.
_WING_SIZE, _WING_RISE = 2.07, 1.3
_ENDS = 0.35  # share of its own profile that a crest's end gets, the least that is made up for
_FALLING = (2.0, 3.0)  # powers of the width by which a scale bounds narrower and wider parts
_PRIOR = 1.4  # the height that a ridge may have, over its curvature
_SIMILAR = 14.0  # Gaussians over which the heights of a profile are correlated
_CROSSING = 0.4  # share of their light that two crests may lack where they cross
_THROUGH = (3.0, 6.0)  # widths from its end, between which a crest comes to pass through a place
_KNOT = 0.2  # share of its height by which a crest may swell before that is taken for a core
_DOUBT = 0.03  # share of the curvature that no symmetric profile can be expected to match
_FILTERED = 10.0  # times what a scale lacks, which is added to its error
_CAP = 0.5  # widths beyond a crest's end at which its ridge has half its height
_MISFIT = 0.3  # share of the sources' median light along a crest that their fits may leave
_PROBES = (0.4, 1.0)  # beams from a crest, at which it is tested for being too sharp
_PASSES = 4  # of holding negative heights at zero: fewer leave a pedestal
_AREA = np.sqrt(2 * np.pi) / FWHM_PER_SIGMA  # under a Gaussian of unit height and FWHM
_HOLDING = 100.0  # how fast a Gaussian's prior narrows as its height turns negative


@kernel
def _scatter(image: np.ndarray, xy: np.ndarray, amounts: np.ndarray) -> None:
    """Share each amount among nine pixels, which adds a variance of 1/4 wherever it falls."""
    for n in range(len(xy)):
        x, y = xy[n, 0], xy[n, 1]
        if not (1 <= x < image.shape[1] - 2 and 1 <= y < image.shape[0] - 2):
            continue
        i, j = int(y + 0.5), int(x + 0.5)
        u, v = x - j, y - i
        along = (0.5 - u) ** 2 / 2, 0.75 - u * u, (0.5 + u) ** 2 / 2
        down = (0.5 - v) ** 2 / 2, 0.75 - v * v, (0.5 + v) ** 2 / 2
        for a in range(3):
            for b in range(3):
                image[i + a - 1, j + b - 1] += amounts[n] * down[a] * along[b]


def _spaced(crests: list[Crest], band: Prepared) -> Curves:
    return Curves.of(moved_to(crests, lines_of(crests).resampled(band.beam.fwhm / 2)))


@dataclass(frozen=True, eq=False)
class Stations:
    """The places along the crests at which one band's profiles are measured.

    `sizes` are those of the scales, and `beam` the resolution for which they were made, in pixels.
    `sigma` is the error of the curvature at each station and on each scale.
    """

    band: Prepared
    sizes: np.ndarray
    beam: float
    curves: Curves
    sigma: np.ndarray

    @classmethod
    def of(cls, crests: list[Crest], noise: NoiseModel, sizes: np.ndarray, beam: float) -> Stations:
        """Lay out stations half a beam apart."""
        band, curves = noise.band, _spaced(crests, noise.band)
        sigmas = (noise.curvature_sigma(size, beam, band.beam_grid, SAMPLES) for size in sizes)
        sigma = np.column_stack([sample(one, curves.xy, band.image.shape) for one in sigmas])
        return cls(band, sizes, beam, curves, ACROSS * sigma)

    @cached_property
    def widths(self) -> np.ndarray:
        """The FWHM of each Gaussian, in pixels: one for each scale, from the beam's up."""
        return self.band.beam.fwhm * FACTOR ** np.arange(len(self.sizes))

    @cached_property
    def resolutions(self) -> np.ndarray:
        """Those of the scales, in pixels."""
        return np.hypot(self.sizes, self.beam)

    @cached_property
    def response(self) -> np.ndarray:
        """The curvature on each scale across each Gaussian ridge of unit height."""
        sizes = self.sizes[:, None]
        seen = self.widths**2 + sizes**2 + self.band.resolution**2 - self.band.beam.fwhm**2
        return (FWHM_PER_SIGMA * self.resolutions[:, None] / 2) ** 2 * self.widths / seen**1.5

    @cached_property
    def crowding(self) -> np.ndarray:
        """How many crests each station shares each scale with, itself included."""
        layers = self._layers(np.ones_like(self.sigma))
        seen = [sample(layer, self.curves.xy, self.band.image.shape) for layer in layers]
        return np.maximum(np.column_stack(seen), _ENDS)

    @cached_property
    def _drawn(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the stations and their places, with each crest carried on beyond its ends."""
        curves, valid = self.curves, self.band.valid
        rows, places = [np.arange(len(curves.xy))], [curves.xy]
        for ends in curves.ends:
            tips = curves.xy[ends]
            running_off = self.band.depth[nearest_pixels(tips, valid.shape)] <= 2
            beyond = 2 * tips[curves.owner] - curves.xy
            steps = abs(np.arange(len(beyond)) - ends[curves.owner])
            kept = steps * curves.spacing < (_CAP * curves.width * ~curves.closed)[curves.owner]
            kept = (steps > 0) & (kept | running_off[curves.owner] & ~on_map(beyond, valid))
            rows.append(np.flatnonzero(kept))
            places.append(beyond[kept])
        return np.concatenate(rows), np.concatenate(places)

    def across(self, image: Pyramid, index: int) -> np.ndarray:
        """Return the curvature of an `image` across the crests, on one of the scales."""
        planes = curvature(image, self.sizes[index], self.beam)
        return across_at(planes, self.curves.xy, self.curves.tangent, image.shape)

    def _layers(self, heights: np.ndarray) -> list[np.ndarray]:
        """Return the image of each Gaussian, on a grid to suit it."""
        grids, amounts = Pyramid(self.band.image), self.curves.spacing * _AREA
        rows, places = self._drawn

        def layer(index: int) -> np.ndarray:
            width = self.widths[index]
            level = grids.level_for(width, 3)
            steps = grids.steps(level)
            pad = int(width / steps.min()) + 3  # or the smoothing would mirror the crests
            image = np.zeros(np.add(grids.shape_at(level), 2 * pad), np.float32)
            flux = heights[:, index] * amounts * width / steps.prod()
            _scatter(image, (places + 0.5) / steps[::-1] - 0.5 + pad, flux[rows])
            # `_scatter` has blurred it already.
            blur = np.sqrt(max(width**2 / steps.prod() - FWHM_PER_SIGMA**2 / 4, 0.5))
            return smooth(image, blur)[pad:-pad, pad:-pad]

        return each(layer, range(heights.shape[1]))

    def draw(self, heights: np.ndarray) -> np.ndarray:
        """Return the image of the profiles."""
        if not heights.any():
            return np.zeros(self.band.image.shape, np.float32)
        image = np.zeros((2, 2), np.float32)
        for layer in self._layers(heights)[::-1]:
            image = resample(image, layer.shape)
            image += layer
        image = resample(image, self.band.image.shape)
        return np.maximum(image, 0, out=image)


@dataclass(frozen=True, eq=False)
class Profiles:
    """The `heights` of each Gaussian at each of the `stations`."""

    stations: Stations
    heights: np.ndarray

    @classmethod
    def flat(cls, stations: Stations) -> Profiles:
        """Return profiles of no height."""
        return cls(stations, np.zeros_like(stations.sigma))

    def of(self, crests: list[Crest], kept: np.ndarray) -> Profiles:
        """Return the profiles of the `crests`, which are those that are `kept` of the present."""
        old, rows = self.stations, kept[self.stations.curves.owner]
        stations = replace(old, curves=_spaced(crests, old.band), sigma=old.sigma[rows])
        return Profiles(stations, self.heights[rows])

    @cached_property
    def image(self) -> np.ndarray:
        """The image of all profiles."""
        return self.stations.draw(self.heights)

    def sure(self, least: float = 1.0) -> np.ndarray:
        """Return the image without the crests near the margin `least`, which may come or go."""
        curves = self.stations.curves
        share = ramp(np.nan_to_num(curves.margin, nan=np.inf), least, _SURE)[curves.owner]
        return self.stations.draw(self.heights * share[:, None])

    def most(self) -> np.ndarray:
        """Return the image with what it may lack where crests cross, and are drawn together."""
        stations, curves = self.stations, self.stations.curves
        steps = abs(np.arange(len(curves.xy)) - curves.ends[:, curves.owner]).min(0)
        # A crest that ends on another is a branch, and hubs do hold cores.
        through = ramp(steps * curves.spacing / curves.width[curves.owner], *_THROUGH)
        layer = stations._layers(through[:, None].repeat(_BODY, 1))[-1]
        shared = np.clip(sample(layer, curves.xy, stations.band.image.shape) - 1, 0, 1)
        return stations.draw(self.heights * (1 + _CROSSING * shared[:, None]))

    def between(self, sources: np.ndarray) -> np.ndarray:
        """Return each crest's light between its `sources`, in sigma.

        It is the median curvature across it without them, times the root of its length in widths.
        What the fit of a blend leaves is uneven, so that scatter counts as noise.
        """
        stations, curves = self.stations, self.stations.curves
        own = abs(np.log(stations.resolutions / curves.width[:, None])).argmin(1)
        band = stations.band
        rest, light = Pyramid(band.detection(band.without(sources))), np.zeros(len(curves.xy))
        for index in np.unique(own).tolist():
            rows = own[curves.owner] == index
            light[rows] = stations.across(rest, index)[rows]
        sigma = stations.sigma[np.arange(len(light)), own[curves.owner]]
        level = curves.quantile(light / sigma)
        scatter = np.sqrt(curves.mean((light / sigma - level[curves.owner]) ** 2))
        misfit = np.minimum(scatter, _MISFIT * curves.quantile(sample(sources, curves.xy) / sigma))
        return level / np.maximum(misfit, 1) * np.sqrt(curves.length / curves.width)

    def broadest(self, sources: np.ndarray) -> np.ndarray:
        """Return an upper limit of 3 sigma to each crest's FWHM in beams, itself up to 1.

        It follows from the map's fall within 0.4 beams of the crest, over its fall within one.
        """
        band, curves = self.stations.band, self.stations.curves
        offsets = np.array([[0, 0], _PROBES, np.negative(_PROBES)])[..., None, None]
        xy = curves.xy + offsets * band.beam.minor * left_of(curves.tangent)
        top, left, right = sample(band.image, xy) - sample(sources, xy)
        near, far = top - (left + right) / 2
        widths = np.linspace(1, 0.3, 30)
        ratios = np.divide(*(1 - 16.0 ** -((np.array(_PROBES)[:, None] / widths) ** 2)))
        scatter = near - far / 2
        error = np.sqrt(
            curves.mean((scatter - curves.mean(scatter)[curves.owner]) ** 2) / curves.counts
        )
        least = (curves.mean(near) - 3 * error) / np.maximum(curves.mean(far), 3 * error + 1e-12)
        return np.interp(least, ratios, widths)

    def widths(self) -> np.ndarray:
        """Return the FWHM of each crest's mean profile in pixels; NaN if it has no height."""
        curves, widths = self.stations.curves, self.stations.widths
        mean = np.column_stack([curves.mean(heights) for heights in self.heights.T])
        trials = np.geomspace(widths[0], widths[-1], 100)
        profile = np.einsum("ck,kt->ct", mean, 2.0 ** -((trials / widths[:, None]) ** 2))
        above = (profile > mean.sum(1, keepdims=True) / 2).sum(1)
        return np.where(mean.any(1), trials[above.clip(max=len(trials) - 1)], np.nan)


def _curvatures(profiles: Profiles, sources: np.ndarray) -> np.ndarray:
    """Return the curvature that is each station's own: its profile's, and its share of the rest."""
    stations = profiles.stations
    band = stations.band
    rest = Pyramid(band.detection(band.without(profiles.image, sources))).built()
    left = each(partial(stations.across, rest), range(len(stations.sizes)))
    own = np.einsum("nk,jk->nj", profiles.heights, stations.response)
    return own + np.column_stack(left) / stations.crowding


def _without_cores(values: np.ndarray, stations: Stations) -> np.ndarray:
    """Smooth the curvatures along the crests, passing over the knots that may be cores."""
    curves, noise, body = stations.curves, stations.sigma[:, _BODY - 1], values[:, _BODY - 1]
    length = _STIFFNESS[0] * np.maximum(curves.width[curves.owner], 2 * stations.band.resolution)
    weight = np.ones(len(body))
    for _ in range(3):
        level = curves.running_mean(body, weight, length)
        swell = np.maximum(body - level, 0) / (_KNOT * abs(level) + 2 * noise)
        weight = 1 / (1 + swell**4) + 1e-5
    lengths = np.hypot(length, _STIFFNESS[1] * stations.resolutions[:, None])
    pairs = zip(values.T, lengths, strict=True)
    return np.column_stack(each(lambda pair: curves.running_mean(pair[0], weight, pair[1]), pairs))


def _significant(values: np.ndarray, stations: Stations) -> np.ndarray:
    """Return each curvature c shrunk to c / (1 + (t / c)^2), where the cloud alone may give t."""
    sizes = stations.sizes / stations.band.resolution
    needed = (sizes / _WING_SIZE) ** _WING_RISE * stations.sigma
    sure = np.maximum(values, 1e-12)
    return sure / (1 + (needed / sure) ** 2)


def _filtered_out(values: np.ndarray, stations: Stations) -> np.ndarray:
    """Return what the coarse scales lack of even a Gaussian ridge, as in a filtered map."""
    curves, response = stations.curves, stations.response
    own = np.searchsorted(stations.widths, curves.width[curves.owner]) - 1
    least = (response / response[_BODY - 1]).T[own.clip(0)] * values[:, _BODY - 1, None]
    least[:, :_BODY] = -np.inf
    return np.maximum(least - values - 2 * stations.sigma, 0)


def _solve(values: np.ndarray, stations: Stations) -> np.ndarray:
    """Return the likeliest heights, given the curvatures and how high they let each Gaussian be."""
    resolutions, response, count = stations.resolutions, stations.response, len(stations.sizes)
    sure, lacking = together(
        *(partial(part, values, stations) for part in (_significant, _filtered_out))
    )
    ratio = stations.widths / resolutions[:, None]
    reach = np.minimum(ratio ** _FALLING[0], ratio ** -_FALLING[1])
    spread = _PRIOR * np.sqrt(np.einsum("nj,jk->nk", sure**2, reach**2))
    alike = np.exp(-1 / _SIMILAR)  # the correlation of neighbouring Gaussians
    # Neighbouring scales see much the same cloud.
    noise = (
        2 * np.outer(resolutions, resolutions) / np.add.outer(resolutions**2, resolutions**2)
    ) ** 1.5
    noise = (1 - _DOUBT) * noise + _DOUBT * np.eye(count)
    doubt = np.hypot(_DOUBT * sure, _FILTERED * lacking)
    given, heights = (values, stations.sigma, doubt, spread), np.empty_like(values)
    in_parts(_posterior, len(values), *given, response, alike, noise, heights, least=200)
    return heights


@kernel
def _posterior(
    start: int,
    stop: int,
    values: np.ndarray,
    sigma: np.ndarray,
    doubt: np.ndarray,
    spread: np.ndarray,
    response: np.ndarray,
    alike: float,
    noise: np.ndarray,
    heights: np.ndarray,
) -> None:
    """Find each station's posterior mean, with the Gaussians that come out negative held at 0."""
    count = len(response)
    mixed, total = np.empty((count, count)), np.empty((count, count))
    free, pull, scaled = np.empty(count), np.empty(count), np.empty((count, count))
    for n in range(start, stop):
        for k in range(count):
            free[k] = spread[n, k]
        for _ in range(_PASSES):
            for i in range(count):
                for k in range(count):
                    scaled[i, k] = response[i, k] * free[k]
                # The correlation falls by one factor at each step, so two running sums apply it.
                below = above = 0.0
                for k in range(count):
                    below = mixed[i, k] = alike * below + scaled[i, k]
                for k in range(count - 1, -1, -1):
                    mixed[i, k] += alike * above
                    above = alike * above + scaled[i, k]
                for j in range(i + 1):
                    entry = noise[i, j] * sigma[n, i] * sigma[n, j]
                    for k in range(count):
                        entry += mixed[i, k] * scaled[j, k]
                    total[i, j] = entry
                total[i, i] += doubt[n, i] * doubt[n, i]
                pull[i] = values[n, i]
            solve(total, pull)
            lowest = 0.0
            for k in range(count):
                relative = 0.0
                for i in range(count):
                    relative += mixed[i, k] * pull[i]
                heights[n, k] = max(relative, 0.0) * free[k]
                free[k] /= np.sqrt(1 + (_HOLDING * min(relative, 0.0)) ** 2)
                lowest = min(lowest, relative)
            if lowest > -1e-3:
                break


def improve_profiles(profiles: Profiles, sources: np.ndarray) -> Profiles:
    """Return the profiles fitted once more, to the map without the image of its `sources`."""
    stations = profiles.stations
    if not len(stations.curves):
        return profiles
    values = _without_cores(_curvatures(profiles, sources), stations)
    return Profiles(stations, _solve(values, stations))
