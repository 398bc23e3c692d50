"""The state that the final stages work on, and the published way of finishing it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from filutils.background.fluctuations import Fluctuations, likeness, measure_fluctuations, sharpest
from filutils.filaments.crest import Crest
from filutils.scales import Prepared
from filutils.sources.deblend import Sources, add_candidates, credible, fit_sources
from filutils.sources.detect import SIZE_PER_FWHM, Candidates, detect_sources
from filutils.sources.photometry import Photometry, measure_sources

# A peak is a candidate at this share of the threshold, since its fit may make more of it.
_CANDIDATE = 0.8


@dataclass(eq=False)
class Separation:
    """Filaments and sources of all bands, in the units of the prepared maps.

    Attributes
    ----------
    bands : sequence of Prepared
    filaments, flats : list of ndarray
        Each band's filaments and flattening map.
    threshold : float
        The least significance of a source, in sigma.
    largest : float
        The largest FWHM of a source, in pixels.
    significance : ndarray
        In how many scales a pixel lies on a crest, summed over the bands.
    crests : list of Crest or None
        None if they are still to be drawn from `significance`.
    changes : list of float
        The relative change of the filaments in each round of the refinement.
    """

    bands: Sequence[Prepared]
    filaments: list[np.ndarray]
    flats: list[np.ndarray]
    threshold: float
    largest: float
    significance: np.ndarray
    crests: list[Crest] | None = None
    changes: list[float] = field(default_factory=list)
    likeness: float = field(init=False)
    sources: Sources = field(init=False)
    fluctuations: list[Fluctuations] = field(init=False)
    photometry: list[Photometry] = field(init=False)

    def __post_init__(self) -> None:
        self.likeness = likeness(self.bands, [band.image for band in self.bands])
        self.forget_sources()

    def forget_sources(self) -> None:
        """Start the list of sources afresh."""
        self.sources = Sources.start(Candidates.none(), self.bands)

    def source_images(self) -> list[np.ndarray]:
        """Return each band's image of the sources."""
        return [self.sources.image(index, band) for index, band in enumerate(self.bands)]

    def survey(self, up_to: float = 0, subtract: bool = True) -> None:
        """Measure each band's fluctuations, on scales up to `up_to` at least.

        They are those of the map itself unless `subtract`.
        """
        self.fluctuations, size = [], SIZE_PER_FWHM * self.largest
        for i, band in enumerate(self.bands):
            found = self.sources.image(i, band) if len(self.sources) else None
            parts = [self.filaments[i]] if found is None else [self.filaments[i], found]
            rest = band.without(*parts) if subtract else band.image
            limits = sharpest(self.bands), max(up_to, 2 * size), size
            self.fluctuations.append(
                measure_fluctuations(band, rest, found, self.flats[i], *limits)
            )

    def find_sources(self, positive_only: bool) -> None:
        """Add the peaks that the filaments and the known sources leave."""
        found = detect_sources(
            self.bands,
            self.filaments,
            self.fluctuations,
            known=self.source_images() if len(self.sources) else None,
            threshold=_CANDIDATE * self.threshold,
            largest=self.largest,
            positive_only=positive_only,
        )
        self.sources = add_candidates(self.sources, found, self.bands)

    def fit_sources(self, strict: bool = True) -> None:
        """Fit the sources once more, and drop those that fail."""
        bands, filaments = self.bands, self.filaments
        fitted = fit_sources(
            self.sources, bands, filaments, self.fluctuations, self.largest, self.likeness
        )
        threshold = self.threshold * (1 if strict else _CANDIDATE)
        self.sources = credible(fitted, bands, filaments, threshold, self.largest)

    def measure(self) -> None:
        """Make the photometry of the sources as they stand."""
        self.photometry = [
            measure_sources(self.sources, i, band, self.filaments[i], self.fluctuations[i])
            for i, band in enumerate(self.bands)
        ]


def extract_sources(state: Separation) -> Separation:
    """Detect and measure the sources of the final extraction, leaving the filaments as they are."""
    state.survey()
    state.find_sources(positive_only=True)
    state.fit_sources(strict=False)
    state.survey()
    state.find_sources(positive_only=True)
    for _ in range(3):
        state.fit_sources()
    state.measure()
    return state
