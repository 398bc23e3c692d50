"""Finding sources: the round peaks of all scales and bands, each object once."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from filutils.engine.background.noise import NoiseModel, measure_noise
from filutils.engine.filaments.polyline import PROBES
from filutils.engine.scales.curvature import FINE_SAMPLES
from filutils.engine.scales.grids import Pyramid, ramp
from filutils.engine.scales.ladder import FACTOR, sharpest
from filutils.engine.scales.prepare import Prepared
from filutils.engine.sources.peaks import Peaks, PeakSigmas, joint_peaks
from filutils.reading.maps.largest import usual_source_size
from filutils.runtime.threads import each

SIZE_PER_FWHM = 0.5  # a source is most significant on a scale smaller than itself
_FIRST_SIZE = 1.3  # the FWHM from which a fit starts, over its scale: too large would blend
_RESOLVED = 0.4  # beams of a band, below which a scale shows only its noise
# A peak fades in, so that one which comes or goes changes neither the filament under it nor its
# neighbours. It does so from this share of the threshold,
_CANDIDATE = 0.75
APART = (0.45, 0.65)  # and as it stands apart, which a filament's end or junction does not
_CLEAREST = 6  # the power of its sigma by which a peak counts in its object
_SAG = 1.5  # sigma by which the map must sag between two peaks, or they are one object
_SAME = 0.6  # resolutions within which two peaks are one, whatever the map does


@dataclass(frozen=True, eq=False)
class Candidates:
    """Peaks that may be sources, one per row.

    Attributes
    ----------
    xy : ndarray, shape (n, 2)
        Positions in pixels.
    size : ndarray
        A rough FWHM in pixels, from the scale on which the peak is most significant.
    significance : ndarray
        In sigma of that scale.
    lead : ndarray of int
        The sharpest band that shows the peak.
    presence : ndarray or float
        1 for a source. Less for a peak that just falls short, and is only partly taken out.
    """

    xy: np.ndarray
    size: np.ndarray
    significance: np.ndarray
    lead: np.ndarray
    presence: np.ndarray | float = 1.0

    @classmethod
    def none(cls) -> Candidates:
        """Return an empty list."""
        return cls(np.zeros((0, 2)), np.zeros(0), np.zeros(0), np.zeros(0, int))

    def __len__(self) -> int:
        return len(self.size)

    def __getitem__(self, rows: np.ndarray) -> Candidates:
        presence = np.broadcast_to(self.presence, len(self))
        parts = self.xy, self.size, self.significance, self.lead, presence
        return Candidates(*(part[rows] for part in parts))


def _scale_candidates(
    parts: dict[int, Peaks],
    cold: dict[int, Peaks],
    beams: np.ndarray,
    threshold: float,
    first: bool,
    window: float,
) -> tuple[np.ndarray, ...]:
    """Return the position, sigma, lead and presence of one scale's peaks, and which come `first`.

    They are those of any band in `parts`, of all together, or of a `cold` map.
    """
    searched, least = list(parts.values()), _CANDIDATE * threshold
    searched += [joint_peaks(tuple(searched), window)] if len(parts) > 1 else []
    tops = [one.maxima(least) for one in searched]
    for index, peaks in cold.items():
        xy, sigma, apart, swell = peaks.maxima(least)
        # A warm source is a hollow in a cold map, whose rim stands apart in no band.
        bands = parts[index], searched[0]
        own = np.maximum(*(one.apart(xy, one.ridges(xy), one.fall(xy)) for one in bands))
        tops.append((xy, sigma, np.minimum(apart, own), 0 * swell))
    xy, sigma, apart, swell = map(np.concatenate, zip(*tops, strict=True))
    leading = np.arange(len(xy)) < first * len(tops[0][0])
    # Each map is another chance of a false peak (Bonferroni's correction, for Gaussian tails).
    trials = 2 * np.log(len(tops)) * ~leading
    both = np.sqrt(np.maximum(np.maximum([sigma, swell], 0) ** 2 - trials, 0))
    compact, swollen = ramp(both / threshold, _CANDIDATE, 1)
    sigma, presence = both.max(0), np.maximum(compact * ramp(apart, *APART), swollen)
    lead = _leads(parts, xy, beams, least) * ~leading
    return tuple(values[presence > 0] for values in (xy, sigma, lead, presence, leading))


def _leads(parts: dict[int, Peaks], xy: np.ndarray, beams: np.ndarray, least: float) -> np.ndarray:
    """Return the sharpest band that shows each peak with `least` sigma, or else the clearest."""
    order = np.array(list(parts))
    if len(order) == 1:
        return order.repeat(len(xy))
    alone = np.array([part.significance(xy) for part in parts.values()])
    clear = alone >= np.minimum(least, alone.max(0))
    return order[np.where(clear, beams[order, None], np.inf).argmin(0)]


def _sag(peaks: Peaks, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Return how far the map falls below the chords between positions, in sigma."""
    along = np.linspace(0, 1, PROBES)[:, None]
    levels = peaks.at(peaks.image, start + along[..., None] * (stop - start))
    chord = levels[0] + along * (levels[-1] - levels[0])
    return (chord - levels).max(0) * peaks.at(1 / peaks.sigma, (start + stop) / 2)


def _joined(
    found: Candidates, scale: np.ndarray, scales: Sequence[dict[int, Peaks]], reach: float
) -> list[list[int]]:
    """Return, for each peak, the earlier ones that no valley parts it from."""
    early, late = KDTree(found.xy).query_pairs(reach, output_type="ndarray").T
    same = np.zeros(len(early), bool)
    for index, parts in enumerate(scales):
        for band, peaks in parts.items():
            rows = (scale[early] == index) & (found.lead[early] == band)
            start, stop = found.xy[early[rows]], found.xy[late[rows]]
            near = np.hypot(*(stop - start).T) < _SAME * peaks.resolution
            same[rows] = near | (_sag(peaks, start, stop) < _SAG)
    # On a clump the map need not sag between two point sources. They differ from the bumps on a
    # flat-topped core's rim in that no coarser scale shows the object better.
    sigma, coarser, best = found.significance, scale[late] > scale[early], np.zeros(len(scale))
    np.maximum.at(best, early[same & coarser], sigma[late[same & coarser]])
    plain = np.greater_equal(found.presence, 1)
    twins = plain[early] & plain[late] & ~coarser & (sigma[early] > best[early])
    same &= ~(twins & (np.hypot(*(found.xy[early] - found.xy[late]).T) > _SAME * found.size[early]))
    joined: list[list[int]] = [[] for _ in scale]
    for first, second in zip(early[same].tolist(), late[same].tolist(), strict=True):
        joined[second].append(first)
    return joined


def _objects(found: Candidates, joined: list[list[int]], threshold: float) -> Candidates:
    """Return one peak for each object. They come in order of their scales.

    A peak takes the place of the finer ones that it covers if it is more significant, unless two of
    them are above the `threshold`: then it is only their blend.
    """
    sigma, heir = found.significance.tolist(), list(range(len(found)))

    def holder(row: int) -> int:
        return row if row < 0 or heir[row] == row else holder(heir[row])

    for row, others in enumerate(joined):
        covered = sorted(set(map(holder, others)) - {-1}, key=sigma.__getitem__)
        if len(covered) > 1 and sigma[covered[-2]] >= threshold:
            heir[row] = -1
        elif covered and sigma[covered[-1]] >= sigma[row]:
            heir[row] = covered[-1]
        else:
            for other in covered:
                heir[other] = row
    return _averaged(found, np.array(list(map(holder, range(len(heir)))), int))


def _averaged(found: Candidates, holders: np.ndarray) -> Candidates:
    """Return the `holders` of peaks (-1 is none), each with their best presence and mean place.

    The place and the size then do not jump when another scale comes to show an object best.
    """
    parts, holders = found[holders >= 0], holders[holders >= 0]
    rows, owners = np.unique(holders, return_inverse=True)
    weight = (parts.significance / found.significance[holders]) ** _CLEAREST
    weight /= np.bincount(owners, weight)[owners]
    x, y, size = (np.bincount(owners, weight * one) for one in (*parts.xy.T, np.log(parts.size)))
    np.maximum.at(presence := np.zeros(len(rows)), owners, parts.presence)
    return replace(found[rows], xy=np.column_stack([x, y]), size=np.exp(size), presence=presence)


def _merged(first: Candidates, others: Candidates) -> Candidates:
    """Return the `first` objects, as sure as any of the `others` makes them, and the rest."""
    away, nearest = KDTree(first.xy).query(others.xy)
    same = away < _SAME * others.size
    both = Candidates(
        *map(np.concatenate, zip(astuple(first), astuple(others[~same]), strict=True))
    )
    for name in "presence", "significance":
        np.maximum.at(getattr(both, name), nearest[same], getattr(others, name)[same])
    return both


@dataclass(frozen=True, eq=False)
class SearchScales:
    """The `sizes` that are searched, with the sigmas of the bands and of their `cold` maps."""

    bands: Sequence[Prepared]
    sizes: np.ndarray
    own: dict[int, PeakSigmas]
    cold: dict[int, PeakSigmas]

    @classmethod
    def of(
        cls,
        noises: Sequence[NoiseModel],
        largest: float,
        cold: dict[int, NoiseModel] | None = None,
    ) -> SearchScales:
        """Choose the scales that each band resolves."""
        bands = [noise.band for noise in noises]
        beam, beams = sharpest(bands), np.array([band.beam.major for band in bands])
        top = max(SIZE_PER_FWHM * largest, FACTOR * _RESOLVED * beams.max())
        sizes = beam * FACTOR ** np.arange(
            -1, max(round(np.log(top / beam) / np.log(FACTOR)), 0) + 1
        )
        shown = [sizes[sizes > _RESOLVED * own].tolist() for own in beams]
        own = {i: PeakSigmas.of(noise, shown[i], beam) for i, noise in enumerate(noises)}
        colder = {i: PeakSigmas.of(noise, shown[i], beam) for i, noise in (cold or {}).items()}
        return cls(bands, sizes, own, colder)


def peaks_on(
    size: float, maps: dict[int, PeakSigmas], filaments: Sequence[Pyramid] = ()
) -> dict[int, Peaks]:
    """Return one scale of those `maps` that resolve it."""
    return {
        index: one.peaks(size, filaments[index] if filaments else None)
        for index, one in maps.items()
        if size in one.sizes
    }


def first_size(scale: np.ndarray, beam: np.ndarray) -> np.ndarray:
    """Return the FWHM from which the fit of a peak of the size `scale` starts, in pixels."""
    return np.hypot(_FIRST_SIZE * scale, beam)


def find_candidates(
    searched: SearchScales,
    filaments: Sequence[np.ndarray],
    threshold: float,
    largest: float,
    first: bool = False,
) -> Candidates:
    """Return the objects of any presence, the most significant first.

    With `first`, the first band keeps the objects that it shows alone, and the others add to them.
    """
    sizes, beams = searched.sizes, np.array([band.beam.major for band in searched.bands])
    under = [Pyramid(image) for image in map(Prepared.detection, searched.bands, filaments)]

    def search(size: float) -> tuple[tuple[np.ndarray, ...], dict[int, Peaks]]:
        parts, cold = peaks_on(size, searched.own, under), peaks_on(size, searched.cold)
        rows = _scale_candidates(parts, cold, beams, threshold, first, searched.own[0].noise.window)
        # Joining the peaks needs no curvature, which is most of a scale's memory.
        return rows, {band: replace(one, curvature=np.zeros(0)) for band, one in parts.items()}

    # Two scales at once on the map's own grid would take too much memory.
    fine = np.hypot(sizes, sharpest(searched.bands)) < 2 * FINE_SAMPLES
    searches = [*map(search, sizes[fine].tolist()), *each(search, sizes[~fine].tolist())]
    rows, scales = zip(*searches, strict=True)
    xy, sigma, lead, presence, leading = map(np.concatenate, zip(*rows, strict=True))
    scale = np.repeat(np.arange(len(rows)), [len(row[1]) for row in rows])
    order = np.lexsort((-sigma, scale))
    peaks = Candidates(xy, first_size(sizes[scale], beams[lead]), sigma, lead, presence)
    found = _merged(
        *(
            _objects(peaks[part], _joined(peaks[part], scale[part], scales, largest), threshold)
            for part in (order[leading[order]], order[~leading[order]])
        )
    )
    return found[np.argsort(-found.significance, kind="stable")]


def detect_sources(
    bands: Sequence[Prepared],
    filaments: Sequence[np.ndarray] | None = None,
    fluctuations: object = None,
    *,
    known: Sequence[np.ndarray] | None = None,
    threshold: float = 5.0,
    largest: float | None = None,
    positive_only: bool = True,
) -> Candidates:
    """Find the round, compact peaks of maps that their filaments do not account for.

    Parameters
    ----------
    bands : sequence of Prepared
        One map, or several on one grid. They are searched one by one and jointly.
    filaments : sequence of ndarray, optional
        Each band's filaments, in the unit of the prepared map.
    fluctuations, positive_only
        Deprecated since 0.2, and without effect: leave them out.
    known : sequence of ndarray, optional
        Each band's image of the sources found already, to look for more.
    threshold : float
        In local sigma of the scale that shows a peak best.
    largest : float, optional
        The largest FWHM in pixels; by default five of the sharpest beam, or three of the widest.

    Returns
    -------
    Candidates

    Notes
    -----
    This is filutils' own method: round peaks of the curvature, against a sigma from the map's
    hollows. It takes the place of Sect. 2.6 of Men'shchikov (2013), A&A 560, A63.
    """
    if fluctuations is not None or not positive_only:
        message = (
            "detect_sources needs neither fluctuations nor positive_only since filutils 0.2: it "
            "measures the local sigma itself, and filaments cannot make a peak. Leave them out."
        )
        warnings.warn(message, DeprecationWarning, stacklevel=2)
    largest = largest or usual_source_size([band.beam.major for band in bands])
    if known is not None:
        bands = [replace(x, image=x.without(own)) for x, own in zip(bands, known, strict=True)]
    searched = SearchScales.of([measure_noise(x, largest, sharpest(bands)) for x in bands], largest)
    found = find_candidates(searched, () if filaments is None else filaments, threshold, largest)
    return found[np.greater_equal(found.presence, 1)]
