"""What the default method saw in a map, and the candidates that it rejected, with the reasons."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from filutils.engine.background.noise import NoiseModel
from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.polyline import draw_lines
from filutils.engine.refine import rounds
from filutils.engine.refine.judging import OWN, RidgeMaps, Thresholds, shares
from filutils.engine.refine.profiles import improve_profiles
from filutils.engine.refine.tracing import CANDIDATE, candidate_crests, ridge_points
from filutils.engine.scales.grids import Pyramid
from filutils.engine.scales.prepare import Prepared
from filutils.engine.scope import Scope
from filutils.engine.sources.detect import APART, SearchScales, first_size, peaks_on

#: A crest's tests, in the order of `shares`, and then those of `light_and_width`.
CREST_TESTS = (
    "evidence",
    "own evidence",
    "length",
    "range of scales",
    "light between cores",
    "width",
)
PEAK_TESTS = ("significance", "excess over the filament", "isolation")
_FAINTEST = 0.15  # share of the threshold down to which ridges are followed here
_LEAST_PEAK = 2.0  # sigma
_SLACK = 0.9  # share of what a candidate has, at which a threshold is proposed


@dataclass(frozen=True, eq=False)
class Rejected:
    """A crest along `xy`, or a peak at its one point, with a FWHM `size` in pixels.

    `tests` holds what it has and what it needs, by name. `settings` would keep it, if any can.
    """

    xy: np.ndarray
    size: float
    tests: dict[str, tuple[float, float]]
    settings: dict[str, float]

    @property
    def worst(self) -> str:
        """The test that it fails by most, or passes by least."""
        return min(self.tests, key=lambda name: self.tests[name][0] / self.tests[name][1])

    @property
    def margin(self) -> float:
        """What it has over what it needs, in that test."""
        return self.tests[self.worst][0] / self.tests[self.worst][1]


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The steps of a search of `bands`, each computed again when it is first asked for."""

    bands: Sequence[Prepared]
    scope: Scope

    @cached_property
    def noises(self) -> list[NoiseModel]:
        """Each band's noise and cloud."""
        return rounds.band_noises(self.bands, self.scope)

    @property
    def thresholds(self) -> Thresholds:
        """What a crest needs."""
        return rounds.crest_thresholds(self.scope.settings)

    @cached_property
    def maps(self) -> RidgeMaps:
        """The ridges and their evidence."""
        return rounds.ridge_maps(
            self.bands, rounds.band_ridges(self.noises, self.scope), self.scope
        )

    def crests(self, kept: list[Crest], sources: Sequence[np.ndarray]) -> list[Rejected]:
        """Return the ridges that are not among the `kept` crests, given each band's `sources`."""
        maps, needs = self.maps, self.thresholds
        found: list[Crest] = []
        for level in (CANDIDATE, _FAINTEST):  # first those that the search itself has followed
            taken = draw_lines((crest.xy for crest in kept + found), maps.valid.shape)
            taken = ndimage.maximum_filter(taken, 2 * round(maps.beam) + 1)
            fresh = candidate_crests(
                ridge_points(maps, level * needs.evidence) & ~taken, maps, needs
            )
            found += [crest for crest in fresh if len(crest.xy) > 1.5 * crest.width]
        if not found:
            return []
        last = rounds.light_and_width(
            (rounds.flat_profiles(found, self.noises[i], self.scope), sources[i])
            for i in self.scope.traced
        )
        wanted = needs.evidence, OWN * needs.evidence, needs.length, needs.scales
        values = np.vstack([shares(found, maps, needs) * np.array(wanted)[:, None], *last]).T
        limits = *wanted, rounds.BETWEEN, rounds.NARROWEST
        pairs = (zip(own, limits, strict=True) for own in values.tolist())
        tests = [dict(zip(CREST_TESTS, own, strict=True)) for own in pairs]
        return [
            Rejected(c.xy, c.width, t, self._keeping(t, needs))
            for c, t in zip(found, tests, strict=True)
        ]

    def _keeping(
        self, tests: dict[str, tuple[float, float]], needs: Thresholds
    ) -> dict[str, float]:
        """Return the settings under which a crest would pass its `tests`."""
        evidence, own, length, scales, light, width = (tests[name][0] for name in CREST_TESTS)
        now, changed = self.scope.settings, dict[str, float]()
        if light < rounds.BETWEEN or width < rounds.NARROWEST:
            return changed
        if (least := min(evidence, own / OWN)) < needs.evidence:
            changed["crest_threshold"] = max(_SLACK * least, 4)
        if (lack := 4 / _SLACK - least) > 0:  # each of its widths must then earn that much more
            changed["filament_threshold"] = now.filament_threshold * (
                1 - lack / length / needs.penalty
            )
        if length < needs.length:
            changed["min_length"] = _SLACK * now.min_length * length / needs.length
        if scales < needs.scales:
            changed["min_significance"] = math.floor(_SLACK * scales)
        return changed

    def peaks(self, crests: list[Crest], kept: np.ndarray) -> list[Rejected]:
        """Return the peaks on the `crests` and off them that are none of `kept`: x, y and FWHM."""
        scope, under, least = self.scope, [], self.scope.settings.source_threshold
        for noise in (noises := [self.noises[index] for index in scope.searched]):
            profiles = rounds.flat_profiles(crests, noise, scope)
            profiles = improve_profiles(improve_profiles(profiles, none := profiles.image), none)
            under.append(Pyramid(noise.band.detection(profiles.most())))
        scales, found = SearchScales.of(noises, scope.largest), []
        for size in scales.sizes.tolist():
            for index, peaks in peaks_on(size, scales.own, under).items():
                xy, values, swell = peaks.tested(_LEAST_PEAK)
                # A swell of a ridge need not stand apart.
                compact = values[:2].min(0) * (values[2] >= APART[1])
                swollen = swell > np.maximum(compact, _LEAST_PEAK)
                np.maximum(values, [swell, swell, 0 * swell + APART[1]], out=values, where=swollen)
                fwhm = first_size(np.full(len(xy), size), np.array(noises[index].band.beam.major))
                found.append(np.column_stack([xy, fwhm, values.T]))
        rows, wanted = np.concatenate(found), np.array([least, least, APART[1]])
        rows = rows[np.argsort(-(rows[:, 3:] / wanted).min(1), kind="stable")]
        # Each object once, on the scale that comes nearest to keeping it.
        places = np.vstack([kept, rows[:, :3]])
        near = KDTree(places[:, :2]).query_ball_point(places[:, :2], 0.6 * places[:, 2])
        taken, listed = np.zeros(len(places), bool), np.arange(len(places)) < len(kept)
        for row, others in enumerate(near):
            listed[row] |= not (taken[row] or listed[others].any())
            taken[others] |= listed[row]
        return [self._peak(row, wanted) for row in rows[listed[len(kept) :]]]

    def _peak(self, row: np.ndarray, wanted: np.ndarray) -> Rejected:
        tests = dict(
            zip(PEAK_TESTS, zip(row[3:].tolist(), wanted.tolist(), strict=True), strict=True)
        )
        peak = Rejected(row[None, :2], float(row[2]), tests, {})
        curable = row[5] >= wanted[2] and peak.margin < 1
        return replace(
            peak, settings={"source_threshold": 0.97 * row[3:5].min()} if curable else {}
        )
