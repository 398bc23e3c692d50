"""Fitting all sources in all bands together, each with its neighbours taken out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from filutils.engine.background.noise import NoiseModel
from filutils.engine.background.spectrum import gaussian_gain
from filutils.engine.scales.grids import nearest_pixels, ramp, sample
from filutils.engine.scales.prepare import Prepared
from filutils.engine.sources import fit
from filutils.engine.sources.detect import SIZE_PER_FWHM, Candidates
from filutils.engine.sources.shapes import (
    FLUX,
    PARAMETERS,
    WINGS,
    XX,
    YY,
    X,
    Y,
    beam_trace,
    draw_sources,
    ellipses,
)
from filutils.reading.maps.model import FWHM_PER_SIGMA
from filutils.runtime.threads import each, together

Prior = tuple[float, float, float]
# The mean of a map's sources, how far that may be off, and their scatter, until they show better:
USUAL_SIZE = (1.15, 0.07, 0.6)  # of the log of the area over the beam's
_USUAL_WINGS = (0.0, 0.14, 0.15)  # of the wings, as in `shapes`
_MANY = 10  # sources, from which their sizes tell of the next
# The means that are tried, in that doubt. A clumpy cloud only ever widens a source, and sizes that
# were learnt upward would make a flux depend on how much of the cloud the map holds.
_TRIED_SIZES, _TRIED_WINGS = np.linspace(-20, 0, 96), np.linspace(-7, 2.5, 96)
_ENOUGH = 2000  # sources, beyond which a sample stands for all
_ALIKE = 0.04  # the least share of that scatter that a map's own sources can show
_TELLING = (0.02, 0.3)  # weight of a source's data over the usual scatter's, as it gains a say
_HEAVY_TAILS = 1.65  # factor on the sigma, since a cloud has heavier tails than a Gaussian
_RIDGE_DOUBT = 0.01  # share of a filament that counts as noise, or its faults would unsettle a fit
_TAILS = 4  # degrees of freedom of Student's t: a blend, or an odd source, may be far off
_ADRIFT = 0.03  # FWHM by which a peak misses its source. A freer fit wanders onto the clump beside.
HELD = 1e-6  # the same for a position that is to stay
_LARGEST = 1.2  # the largest source that is kept, over the largest that is looked for
_TASKS = 32  # into which the fits are divided
_ELLIPTICITY = (0.05, 0.3)  # its scatter among point sources, and what resolved ones add
BLENDING = 0.9  # times the sum of their FWHM, within which sources are fitted together
_BLEND, _BLEND_SLACK = 0.6, 0.02  # and within which a coarse band has this share of its freedom
_OTHER_PLACE, _OTHER_SIZE = 0.04, 0.12  # by which a band may differ: in beams, and in log size


@dataclass(frozen=True, eq=False)
class Sources:
    """Fitted sources, one per row, in the units of the prepared maps.

    Attributes
    ----------
    shapes : ndarray, shape (n, bands, 7)
        As in `filutils.engine.sources.shapes`.
    reports : ndarray, shape (n, bands, 9)
        Significance and errors, as `filutils.engine.sources.fit` lists them. NaN where not covered.
    significance : ndarray
        Of the peak, in sigma: that of the best band, or of all together if that is more.
    lead : ndarray of int
        The band that fixes each position.
    origin : ndarray, shape (n, 2)
        Where each was detected.
    presence : ndarray
        As in `Candidates`.
    adrift : ndarray
        The FWHM by which each fit may be expected to leave its `origin`.
    widest : ndarray
        The major FWHM in pixels from which each fit is no longer `credible`.
    """

    shapes: np.ndarray
    reports: np.ndarray
    significance: np.ndarray
    lead: np.ndarray
    origin: np.ndarray
    presence: np.ndarray
    adrift: np.ndarray
    widest: np.ndarray

    @classmethod
    def start(cls, candidates: Candidates, bands: Sequence[Prepared]) -> Sources:
        """Return round sources of no flux at the candidates' places."""
        shapes = np.zeros((len(candidates), len(bands), PARAMETERS))
        beams = np.array([band.beam.fwhm for band in bands])
        own = np.maximum(candidates.size**2 - beams[candidates.lead] ** 2, 0) / FWHM_PER_SIGMA**2
        for index, band in enumerate(bands):
            shapes[:, index, X : Y + 1] = candidates.xy
            shapes[:, index, XX : YY + 1] = band.beam.covariance + own[:, None] * [1, 0, 1]
        return cls.of_shapes(shapes, candidates)

    @classmethod
    def of_shapes(cls, shapes: np.ndarray, candidates: Candidates) -> Sources:
        """Return the candidates with these `shapes`, which are yet to be fitted."""
        reports = np.full((*shapes.shape[:2], fit.REPORTED), np.nan)
        presence = np.broadcast_to(candidates.presence, len(candidates))
        found = candidates.significance, candidates.lead, candidates.xy
        adrift, widest = np.full(len(candidates), _ADRIFT), np.full(len(candidates), np.inf)
        return cls(shapes, reports, *found, presence, adrift, widest)

    def held(self, rows: np.ndarray) -> Sources:
        """Return the sources, with those of the chosen `rows` put back and held at their origin."""
        shapes = self.shapes.copy()
        shapes[rows, :, X : Y + 1] = self.origin[rows, None]
        return replace(self, shapes=shapes, adrift=np.where(rows, HELD, self.adrift))

    def change(self, before: Sources) -> float:
        """Return the greatest change of a lead band's flux since an earlier fit, over its error."""
        if len(self) != len(before):
            return np.inf
        error = self.reports[np.arange(len(self)), self.lead, fit.FLUX_ERROR] + 1e-30
        return float(np.max(abs(self.leading - before.leading)[:, FLUX] / error, initial=0))

    def moved(self, by: np.ndarray) -> Sources:
        """Return the sources shifted `by` pixels in x and y."""
        shapes = self.shapes.copy()
        shapes[..., X : Y + 1] += by
        return replace(self, shapes=shapes, origin=self.origin + by)

    def __len__(self) -> int:
        return len(self.lead)

    def __getitem__(self, rows: np.ndarray) -> Sources:
        return Sources(*(getattr(self, item.name)[rows] for item in fields(self)))

    def __add__(self, other: Sources) -> Sources:
        names = [item.name for item in fields(self)]
        return Sources(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))

    @property
    def leading(self) -> np.ndarray:
        """Each source's shape in its lead band."""
        return self.shapes[np.arange(len(self)), self.lead]

    @property
    def xy(self) -> np.ndarray:
        """Positions in pixels."""
        return self.leading[:, X : Y + 1]

    @property
    def fwhm(self) -> np.ndarray:
        """The mean FWHM of each core in its lead band, in pixels."""
        return FWHM_PER_SIGMA * np.sqrt((self.leading[:, XX] + self.leading[:, YY]) / 2)

    def image(self, index: int, band: Prepared) -> np.ndarray:
        """Return the image of the sources in one band."""
        shapes = self.shapes[:, index]
        return draw_sources(shapes[shapes[:, FLUX] > 0], band.beam, band.image.shape)


def _learnt(
    own: np.ndarray, weight: np.ndarray, now: np.ndarray, usual: Prior, tried: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the mean of a quantity among a map's sources, and its scatter as each may expect it.

    The sources' data alone give `own`, with the inverse variance `weight`; their fits give `now`.
    """
    centre, doubt, scatter = usual
    means = centre + doubt * tried
    spreads = scatter * np.geomspace(_ALIKE, 1, 8)[:, None]
    say = ramp(weight * scatter**2, *_TELLING)
    rows = np.flatnonzero(say > 0)
    rows = rows[:: len(rows) // _ENOUGH + 1]
    variance = spreads[..., None] ** 2 + 1 / weight[rows]
    misfit = np.log1p((own[rows] - means[:, None]) ** 2 / (_TAILS * variance)) * (_TAILS + 1) / 2
    cost = ((misfit + 0.5 * np.log(variance)) * say[rows]).sum(-1)
    cost += 2 * np.log1p(((means - centre) / doubt) ** 2 / 3) + np.log(spreads / scatter) ** 2
    chance = np.exp(cost.min() - cost)
    chance /= chance.sum()
    mean = float(np.sum(chance * means))
    variance = np.sum(chance * (spreads**2 + (means - mean) ** 2))
    return mean, np.sqrt((_TAILS * variance + (now - mean) ** 2) / _TAILS)


def usual_size(fitted: Sources, bands: Sequence[Prepared]) -> Prior:
    """Return what a few further fits may expect of their sizes, given a map's `fitted` sources."""
    if len(fitted) < _MANY:
        return USUAL_SIZE
    beams = np.array([beam_trace(band.beam) for band in bands])[fitted.lead]
    sizes = np.log((fitted.leading[:, XX] + fitted.leading[:, YY]) / beams)
    return float(np.median(sizes)), USUAL_SIZE[1] / 2, USUAL_SIZE[2]


def _priors(sources: Sources, index: int, bands: Sequence[Prepared], sizes: Prior) -> np.ndarray:
    """Leave a source free in its lead band, and hold it near that fit in the others."""
    beam, leads = bands[index].beam, sources.lead == index
    beams = np.array([band.beam.covariance for band in bands])
    own = sources.leading[:, XX : YY + 1] - beams[sources.lead]
    own[leads | (own[:, 0] + own[:, 2] < 0)] = 0
    xx, xy, yy = (own + beam.covariance).T
    priors = np.empty((len(sources), fit.PRIORS))
    priors[:, fit.AT_X : fit.AT_Y + 1] = np.where(leads[:, None], sources.origin, sources.xy)
    shapes = sources.shapes[:, index]
    # In a blend, the sharp band's positions and shapes are all that tells the sources apart.
    slack = np.where(np.diff(overlaps(shapes, _BLEND).indptr) > 0, _BLEND_SLACK, 1)
    adrift = sources.adrift * sources.fwhm
    priors[:, fit.AT_SPREAD] = np.where(leads, adrift, _OTHER_PLACE * slack * beam.fwhm)
    reports, unit = sources.reports[:, index].T, np.log(beam_trace(beam))
    size = np.log(shapes[:, XX] + shapes[:, YY]) - unit
    weight = reports[fit.SIZE_WEIGHT] * leads
    own_wings, wings_weight, wings = *reports[fit.OWN_WINGS :], shapes[:, WINGS]
    (mean, spread), (priors[:, fit.WING], priors[:, fit.WING_SPREAD]) = together(
        partial(_learnt, reports[fit.OWN_SIZE] - unit, weight, size, sizes, _TRIED_SIZES),
        # The wings act far from linearly, so a whole step would overshoot.
        partial(_learnt, (own_wings + wings) / 2, wings_weight, wings, _USUAL_WINGS, _TRIED_WINGS),
    )
    priors[:, fit.SIZE] = np.where(leads, unit + mean, np.log(xx + yy))
    priors[:, fit.SIZE_SPREAD] = np.where(leads, spread, _OTHER_SIZE * slack)
    priors[:, fit.PLUS], priors[:, fit.CROSS] = xx - yy, 2 * xy
    # A point source has the beam's shape, and a resolved one may have any.
    resolved = np.maximum(1 - beam_trace(beam) / (shapes[:, XX] + shapes[:, YY]), 0)
    scatter = _ELLIPTICITY[0] + _ELLIPTICITY[1] * resolved
    priors[:, fit.SHAPE_SPREAD] = np.where(leads, scatter, scatter * slack / 2)
    return priors


def overlaps(shapes: np.ndarray, reach: float) -> sparse.csr_array:
    """Return which shapes lie closer together than `reach` times the sum of their FWHM."""
    xy, size = shapes[:, X : Y + 1], FWHM_PER_SIGMA * np.sqrt((shapes[:, XX] + shapes[:, YY]) / 2)
    i, j = KDTree(xy).query_pairs(2 * reach * size.max(initial=0), output_type="ndarray").T
    close = np.hypot(*(xy[i] - xy[j]).T) < reach * (size[i] + size[j])
    pairs = np.concatenate([i[close], j[close]]), np.concatenate([j[close], i[close]])
    return sparse.csr_array((np.ones(len(pairs[0]), bool), pairs), shape=(len(xy),) * 2)


def _covered(band: Prepared, xy: np.ndarray) -> np.ndarray:
    return band.depth[nearest_pixels(xy, band.depth.shape)] > 0


def _fit_band(
    sources: Sources,
    index: int,
    bands: Sequence[Prepared],
    rest: np.ndarray,
    fluctuations: NoiseModel,
    largest: float,
    sizes: Prior,
) -> None:
    band, spectrum = bands[index], fluctuations.spectrum
    rows = np.flatnonzero(_covered(band, sources.xy))
    if not rows.size:
        return
    shapes = sources.shapes[rows, index]
    shapes[:, FLUX] = np.maximum(shapes[:, FLUX], 0)
    white, priors = together(
        lambda: spectrum.whiten(band.without(rest, draw_sources(shapes, band.beam, rest.shape))),
        partial(_priors, sources, index, bands, sizes),
    )
    fwhm = FWHM_PER_SIGMA * np.sqrt((shapes[:, XX] + shapes[:, YY]) / 2)
    cloud = fluctuations.amplitude_at(shapes[:, X : Y + 1], SIZE_PER_FWHM * fwhm) * _HEAVY_TAILS
    ridge = sample(rest, shapes[:, X : Y + 1]) / spectrum.deviation(gaussian_gain(band.beam.fwhm))
    noise = np.hypot(cloud, _RIDGE_DOUBT * ridge)

    near = overlaps(shapes, BLENDING)
    count, group = connected_components(near, directed=False)
    group = np.argsort(np.argsort(-np.bincount(group), kind="stable"))[group]  # the largest first
    members = np.lexsort((-sources.significance[rows], group))
    groups = np.searchsorted(group[members], np.arange(count + 1))
    reports = np.empty((len(rows), fit.REPORTED))
    links = groups, members, near.indptr.astype(np.int64), near.indices.astype(np.int64)
    data = (
        white,
        spectrum.gain,
        spectrum.power / _HEAVY_TAILS**2,
        noise,
        priors[rows],
        sources.presence[rows],
    )
    limits = (
        beam_trace(band.beam),
        2.2 * (_LARGEST * max(largest, band.beam.major) / FWHM_PER_SIGMA) ** 2,  # a little more
    )
    arguments: Any = *links, *data, *limits, shapes.copy(), shapes, reports
    # Blends cost many times as much as single sources, so the tasks are sized by their work.
    work = np.cumsum(np.diff(groups) ** 2.0)
    bounds = np.unique(np.searchsorted(work, np.linspace(0, work[-1], _TASKS), "right"))
    each(lambda pair: fit.fit_groups(*pair, *arguments), pairwise([0, *bounds.tolist()]))
    reports[:, fit.SIGNIFICANCE] *= noise / cloud  # a peak's is against the cloud alone too
    sources.shapes[:, index, FLUX], sources.reports[:, index] = 0, np.nan
    sources.shapes[rows, index], sources.reports[rows, index] = shapes, reports


def fit_sources(
    sources: Sources,
    bands: Sequence[Prepared],
    filaments: Sequence[np.ndarray],
    fluctuations: Sequence[NoiseModel],
    largest: float,
    sizes: Prior = USUAL_SIZE,
) -> Sources:
    """Improve the fit of every source in every band, sharpest band first.

    The fits start from `sources`, so calling this again deblends further. `largest` is the
    largest FWHM of a source, in pixels.
    """
    sources = replace(sources, shapes=sources.shapes.copy(), reports=sources.reports.copy())
    if len(sources):
        for i in np.argsort([band.beam.fwhm for band in bands], kind="stable").tolist():
            _fit_band(sources, i, bands, filaments[i], fluctuations[i], largest, sizes)
    return sources


def credible(sources: Sources, bands: Sequence[Prepared], largest: float) -> np.ndarray:
    """Return which fits are compact and on the map."""
    keep = ellipses(sources.leading)[0] < sources.widest
    for index, band in enumerate(bands):
        large = sources.fwhm > _LARGEST * max(largest, band.beam.major)
        keep &= ~((sources.lead == index) & (large | ~_covered(band, sources.xy)))
    return keep
