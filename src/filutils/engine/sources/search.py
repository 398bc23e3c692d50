"""Finding, fitting and measuring the sources above given filaments."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from filutils.engine.background.noise import NoiseModel, measure_noise
from filutils.engine.scales.ladder import sharpest
from filutils.engine.scales.prepare import Prepared
from filutils.engine.scope import Scope
from filutils.engine.sources.colours import cold_maps
from filutils.engine.sources.deblend import HELD, USUAL_SIZE, Prior, Sources, credible, fit_sources
from filutils.engine.sources.detect import Candidates, SearchScales, find_candidates
from filutils.engine.sources.photometry import Photometry, measure_sources, no_apertures
from filutils.engine.sources.placing import place_candidates
from filutils.engine.sources.saturated import fit_saturated
from filutils.engine.sources.shapes import FLUX
from filutils.engine.sources.sharpness import too_sharp

Images = Sequence[np.ndarray]  # one for each band, in the unit of the prepared map
# Where ridges or edges meet, the curvature peaks but a fit finds little. So in some band a fit must
# have this share of the peak's significance, or a height of so many times its error.
_CONFIRMED = (0.2, 1.5)
_GROWTH = 2.0  # a fit that grows to so many times its peak's size has taken the ridge under it


@dataclass(frozen=True, eq=False)
class SourceSearch:
    """The steps of a search, each of which returns a new value.

    Attributes
    ----------
    noises : sequence of NoiseModel
        One for each band.
    scope : Scope
    given : bool
        Whether the sources are a user's, none of which may be dropped.
    sizes : tuple of float
        What is known of the sizes of the map's sources, as from `usual_size`.
    """

    noises: Sequence[NoiseModel]
    scope: Scope
    given: bool = False
    sizes: Prior = USUAL_SIZE

    @property
    def bands(self) -> list[Prepared]:
        """The prepared maps."""
        return [noise.band for noise in self.noises]

    def begin(self, xy: np.ndarray | None) -> Callable[[Images], Sources]:
        """Do what needs no filaments, and return the function from those to unfitted sources.

        They are the peaks that the filaments do not account for, or those at given positions `xy`.
        """
        scope, searched = self.scope, self.scope.searched
        if xy is not None:
            return partial(self.place, xy, snap=scope.settings.snap)
        cold = cold_maps({searched.index(i): (self.bands[i], wave) for i, wave in scope.emission})
        noises, box = [self.noises[i] for i in searched], scope.settings.flatten_window
        beam = sharpest([noise.band for noise in noises])
        colder = {i: measure_noise(band, scope.largest, beam, box) for i, band in cold.items()}
        scales = SearchScales.of(noises, scope.largest, colder)

        def detect(filaments: Images) -> Sources:
            under = [filaments[index] for index in searched]
            limits = scope.settings.source_threshold, scope.largest
            found = find_candidates(scales, under, *limits, first=scope.traced != searched)
            return replace(self._started(found, filaments), widest=_GROWTH * found.size)

        return detect

    def place(
        self, xy: np.ndarray, filaments: Images, snap: bool, others: np.ndarray | None = None
    ) -> Sources:
        """Return sources at given positions, which keep off the peaks of `others`."""
        noises = [self.noises[index] for index in self.scope.searched]
        found = place_candidates(
            noises, xy, self.scope.largest, snap, xy[:0] if others is None else others
        )
        sources = self._started(found, filaments)
        return sources if snap else replace(sources, adrift=np.full(len(xy), HELD))

    def _started(self, found: Candidates, filaments: Images) -> Sources:
        found = replace(found, lead=np.array(self.scope.searched)[found.lead])
        return fit_saturated(Sources.start(found, self.bands), self.bands, filaments)

    def images(self, sources: Sources) -> list[np.ndarray]:
        """Return each band's image of the sources, those below the threshold fading out."""
        return [sources.image(*pair) for pair in enumerate(self.bands)]

    def fit(self, sources: Sources, filaments: Images) -> Sources:
        """Return the sources fitted once more, without those that fail unless they are given."""
        largest = self.scope.largest
        fitted = fit_sources(sources, self.bands, filaments, self.noises, largest, self.sizes)
        sound = credible(fitted, self.bands, largest)
        if not self.given:
            return fitted[sound]  # one without flux may gain it once the filament is fitted anew
        sound &= fitted.leading[:, FLUX] > 0
        if (astray := ~sound & (sources.adrift > HELD)).any():
            return self.fit(sources.held(astray), filaments)
        return fitted

    def without(self, sources: Images) -> SourceSearch:
        """Return the search with the noise of the bands less their `sources`.

        A source raises the amplitude at its own place by a tenth or two, and so its own error.
        """
        scope, noises = self.scope, []
        for old, image in zip(self.noises, sources, strict=True):
            rest = replace(old.band, image=old.band.without(image))
            box = scope.settings.flatten_window
            noise = measure_noise(rest, scope.largest, box=box, pattern=old.pattern)
            noises.append(replace(noise, band=old.band))
        return replace(self, noises=noises)

    def measure(self, sources: Sources, filaments: Images) -> tuple[Sources, list[Photometry]]:
        """Return the sources that reach the threshold, and each band's photometry of them."""
        listed = (sources.presence >= 1) & (self.given | (sources.leading[:, FLUX] > 0))
        searched = () if self.given else self.scope.searched
        apertures, leading = no_apertures(sources), set(sources.lead.tolist())
        for index in () if self.given else leading:
            band, rows = self.bands[index], listed & (sources.lead == index)
            rest = band.without(filaments[index], sources.image(index, band))
            listed[rows] = ~too_sharp(sources.leading[rows], band, rest)
            del rest

        def measure(index: int) -> Photometry:
            images = self.bands[index], filaments[index], self.noises[index]
            return measure_sources(sources, index, *images, index in searched, apertures)

        for index in leading if len(self.bands) > 1 else ():
            measure(index)
        measured = list(map(measure, range(len(self.bands))))
        if not self.given:
            least, times = _CONFIRMED[0] * sources.significance, _CONFIRMED[1]
            shown = [(x.significance > least) | (x.peak > times * x.peak_err) for x in measured]
            listed &= np.any(shown, axis=0)
        return sources[listed], [one[listed] for one in measured]
