"""Extract a map again and again, with simulated objects hidden in it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle
from numbers import Integral, Real
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy import ndimage
from scipy.spatial import cKDTree

import filutils
from filutils.dust.cloud import extract_like
from filutils.errors import FilutilsWarning, InputError
from filutils.extraction.result import Extraction
from filutils.injection import matching
from filutils.injection.cold import USUAL_CENTRE, hide_in_bands
from filutils.injection.objects import CORE_SHAPES, Core, Filament, Site, hide_core, hide_filament
from filutils.injection.report import OBJECT_COLUMNS, Completeness, summarise
from filutils.injection.scrambling import chance_table, scrambled
from filutils.physics.measure.columns import as_table, described, in_unit
from filutils.physics.measure.physical import parsecs_per_pixel, particle_weight, surface_density
from filutils.reading import GIVEN
from filutils.reading.maps import Components, Map, to_pixels
from filutils.runtime.progress import COMPILING, Progress, reporting

_CONTRASTS = {"background": 0.05 * 2.0 ** np.arange(7), "rms": 0.5 * 2.0 ** np.arange(7)}
# Square beams per object: sparse enough to leave the map's statistics as they were.
_AREA_PER_FILAMENT, _AREA_PER_CORE = 4000, 500
_PER_CONTRAST, _MOST_ROUNDS = 20, 20


def completeness(
    data: Any,
    beam: Any = None,
    *,
    seed: int = 0,
    rounds: int | None = None,
    contrasts: Sequence[float] | None = None,
    relative_to: str = "auto",
    filament_fwhm: Any = None,
    filament_index: Any = 4.0,
    core_fwhm: Any = None,
    core_shape: str = "gaussian",
    core_temperature: Any = None,
    cores_on_filaments: float = 0.5,
    progress: bool | Progress = True,
    **options: Any,
) -> Completeness:
    """Hide simulated filaments and cores in a map, extract it again, and count what comes back.

    Parameters
    ----------
    data, beam
        As for `filutils.extract`; or an `Extraction`, which brings its maps and settings. Objects
        are hidden in every band, and measured in the reference band.
    seed : int
        The same seed gives the same objects.
    rounds : int, optional
        How many times to hide new objects. By default enough for 20 filaments per contrast,
        but at most 20. The map as it is, and a scrambled copy, are extracted too.
    contrasts : sequence of float, optional
        The peaks to try, relative to the local level. By default seven, a factor of two apart,
        from 0.05 times the background or 0.5 times the rms; for cold cores, from four times that.
    relative_to : {"auto", "background", "rms"}
        The local level. "auto" takes the background if that exceeds three times the rms on
        80% of the map, which it does not in an interferometer's map.
    filament_fwhm, core_fwhm : size, or pair of sizes, optional
        The width as observed, or its range, written as for the beam. By default 1.5 to 5 beams
        for filaments, 1 to 2 for Gaussian cores and 1.3 to 4 for Bonnor-Ebert ones.
    filament_index : float, or pair of floats
        The Plummer index of the filaments, from 1.5 to 20, or its range. Real ones have about 2,
        an isothermal cylinder has 4, and 20 is nearly a Gaussian.
    core_shape : {"gaussian", "bonnor-ebert"}
        The second is a critical sphere: flat-topped and truncated, as starless cores are. Cold
        cores always have that shape.
    core_temperature : float or Quantity, or pair of these, optional
        That at the centre of cold cores in K, or its range. With it, the objects are dust that is
        hidden in the bands, which then go through `filutils.dust.extract`. For a result of that
        function it is 7 to 11 K by default.
    cores_on_filaments : float
        The share of the cores that are put on the map's own crests.
    progress : bool or callable
        As for `filutils.extract`.
    **options
        Passed to `filutils.extract`.

    Returns
    -------
    Completeness

    Examples
    --------
    >>> import filutils
    >>> cloud = filutils.datasets.cirrus(size=256).to_hdu()
    >>> test = filutils.completeness(cloud, rounds=1, contrasts=[0.001, 3], progress=False)
    >>> test.summary["completeness"][test.summary["kind"] == "core"].tolist()
    [0.0, 1.0]
    """
    cold = core_temperature is not None or getattr(data, "dust", None) is not None
    _check(seed, rounds, relative_to, cores_on_filaments, core_shape)
    core_shape = "bonnor-ebert" if cold else core_shape
    if given := [name for name in GIVEN if options.get(name) is not None]:
        raise InputError(
            f"Completeness tests the search, which {given[0]}= replaces. Leave it out."
        )
    indices = _checked_pair(filament_index, "filament_index", 1.5, 20)
    centre = USUAL_CENTRE if core_temperature is None else core_temperature
    centre = _checked_pair(centre, "core_temperature", 4, 100, u.K)
    levels = None if contrasts is None else _checked_contrasts(contrasts)

    with reporting(progress) as report:
        report(0.0, "Extracting the map as it is")
        compiling = lambda done, text: report(0.0, text) if text == COMPILING else None  # noqa: E731
        before = _as_it_is(data, beam, cold, compiling, options)
        again = partial(_again, before, options.get("workers"))
        bands = [band.components for band in before.bands.values()]
        reference = bands[0].map
        fwhm, major = reference.beam.fwhm, reference.beam.major
        widths = _range(filament_fwhm, (1.5 * major, 5 * major), 1.2 * major, reference, "filament")
        least, most = CORE_SHAPES[core_shape]
        sizes = _range(core_fwhm, (least * fwhm, most * fwhm), fwhm, reference, "core")
        site, relative_to = _site(before, bands[0], relative_to)
        levels = _CONTRASTS[relative_to] * (4 if cold else 1) if levels is None else levels
        area = site.usable.sum() / fwhm**2
        counts = [math.ceil(area / _AREA_PER_FILAMENT) + 1, math.ceil(area / _AREA_PER_CORE)]
        counts[0] *= before.settings.find_filaments
        if rounds is None:
            wanted = _PER_CONTRAST * len(levels) / (counts[0] or counts[1])
            rounds = min(math.ceil(wanted), _MOST_ROUNDS)

        rng, of_filaments, of_cores = np.random.default_rng(seed), cycle(levels), cycle(levels)
        filament_rows, core_rows = [], []
        for number in range(1, rounds + 1):
            report(number / (rounds + 2), f"Round {number} of {rounds}")
            filaments = site.place_filaments(rng, counts[0], widths, of_filaments, indices)
            cores = site.place_cores(
                rng, counts[1], sizes, of_cores, cores_on_filaments, filaments, core_shape
            )
            hidden = [
                _hide(band, filaments, cores, relative_to, reference)
                for band in bands[: 1 if cold else None]
            ]
            maps, truth = {band.name: band for band, _ in hidden}, hidden[0][1]
            if cold:
                sums, kelvins = [true[2] for true in truth], rng.uniform(*centre, len(cores))
                maps = hide_in_bands(before, filaments, cores, sums, kelvins)
            after = again(maps)
            matches = matching.match_filaments(filaments, after, fwhm)
            for filament, true, (share, row) in zip(filaments, truth, matches, strict=False):
                own = matching.measured_cylinder(filament, true[0], after, int(row))
                own |= {"length": len(filament.xy) - 1, "traced": share, "recovered": share >= 0.5}
                middle = filament.xy[len(filament.xy) // 2]
                filament_rows.append(_row(number, middle, filament, true, reference) | own)
            truth = truth[len(filaments) :]
            matches = matching.match_cores(cores, [true[0] for true in truth], after)
            for core, true, found in zip(cores, truth, matches, strict=True):
                own = dict(zip(matching.CORE_COLUMNS, found, strict=True))
                own |= {"on_filament": core.on_filament, "mass": true[2] * _suns(before)}
                core_rows.append(_row(number, (core.x, core.y), core, true, reference) | own)
        report((rounds + 1) / (rounds + 2), "Extracting a scrambled copy")
        chance = chance_table(before, again(scrambled(bands[cold:], rng)))
        report(1.0, "Done")

    for kind, rows, count in zip(
        ("filament", "core"), (filament_rows, core_rows), counts, strict=True
    ):
        if count and not rows:
            message = f"The map has no room for a simulated {kind}. Try a smaller {kind}_fwhm."
            warnings.warn(message, FilutilsWarning, stacklevel=2)
    meta = {"seed": int(seed), "rounds": int(rounds), "relative_to": relative_to}
    meta |= {"core_shape": core_shape, "filament_index": list(indices)}
    meta |= {"core_temperature": list(centre)} if cold else {}
    meta |= {"version": filutils.__version__, "settings": before.settings.to_dict()}
    tables = (
        _table(filament_rows, True, reference, meta),
        _table(core_rows, False, reference, meta),
    )
    return Completeness(summarise(*tables), *tables, chance)


def _as_it_is(data: Any, beam: Any, cold: bool, progress: Progress, options: dict) -> Extraction:
    if not isinstance(data, Extraction):
        extract = filutils.dust.extract if cold else filutils.extract
        return extract(data, beam, progress=progress, **options)
    if given := [
        name
        for name, x in (options | {"beam": beam}).items()
        if name != "workers" and x is not None
    ]:
        raise InputError(f"A result brings its own maps and settings. Leave out {given[0]}.")
    if cold and data.dust is None:
        raise InputError("Cold cores need the bands, or a result of filutils.dust.extract.")
    return data


def _again(before: Extraction, workers: int | None, maps: dict[str, Map]) -> Extraction:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FilutilsWarning)  # the first extraction gave them
        if before.dust is not None:
            return extract_like(before, maps, workers=workers, progress=False)
        return filutils.extract(maps, settings=before.settings, workers=workers, progress=False)


def _suns(result: Extraction) -> float:
    """Return the solar masses in a unit sum of the reference band, or NaN if it is no column."""
    band = next(iter(result.bands.values())).map
    parsecs = parsecs_per_pixel(band.grid)
    density = surface_density(band.unit, particle_weight(band, result.settings))
    return (
        np.nan if parsecs is None or density is None else (density * parsecs**2).to_value(u.solMass)
    )


def _check(seed: Any, rounds: Any, relative_to: Any, on_filaments: Any, shape: Any) -> None:
    if shape not in CORE_SHAPES:
        raise InputError(f'core_shape is {shape!r}. Choose "gaussian" or "bonnor-ebert".')
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed is {seed!r}. Give a whole number, 0 or more.")
    if rounds is not None and (not isinstance(rounds, Integral) or int(rounds) < 1):
        raise InputError(f"rounds is {rounds!r}. Give a whole number, 1 or more.")
    if relative_to not in ("auto", *_CONTRASTS):
        raise InputError(f'relative_to is {relative_to!r}. Choose "auto", "background" or "rms".')
    if not isinstance(on_filaments, Real) or not 0 <= float(on_filaments) <= 1:
        raise InputError(f"cores_on_filaments is {on_filaments!r}. Give a share from 0 to 1.")


def _checked_contrasts(contrasts: Any) -> np.ndarray:
    try:
        levels = np.unique(np.asarray(contrasts, float))
    except (TypeError, ValueError):
        levels = np.zeros(0)
    if not len(levels) or not (np.isfinite(levels) & (levels > 0)).all():
        raise InputError(f"contrasts is {contrasts!r}. Give numbers above 0, such as [0.2, 1].")
    return levels


def _checked_pair(
    given: Any, name: str, low: float, high: float, unit: u.UnitBase = u.one
) -> tuple[float, float]:
    try:
        ends = u.Quantity(given, unit).value.ravel()
    except (TypeError, ValueError):
        ends = np.zeros(0)
    if len(ends) not in (1, 2) or not ((ends >= low) & (ends <= high)).all():
        raise InputError(f"{name} is {given!r}. Give one or two numbers from {low} to {high}.")
    return float(ends.min()), float(ends.max())


def _range(
    given: Any, default: tuple[float, float], least: float, band: Map, kind: str
) -> tuple[float, float]:
    if given is None:
        return default
    several = isinstance(given, (tuple, list)) or np.ndim(given) > 0
    sizes = [to_pixels(size, band.grid, f"{kind}_fwhm") for size in (given if several else [given])]
    if len(sizes) not in (1, 2) or min(sizes) < 0.999 * least:
        raise InputError(
            f"{kind}_fwhm is {given!r}. Give one size or two, of at least "
            f"{least * band.grid.pixel:.3g}: they include the beam."
        )
    return min(sizes), max(sizes)


def _site(before: Extraction, band: Components, relative_to: str) -> tuple[Site, str]:
    """Return where objects may go, and what their contrast is relative to."""
    seen, beam = np.isfinite(band.map.data), band.map.beam.fwhm
    if relative_to == "auto":
        bright = np.count_nonzero(band.background > 3 * band.rms) >= 0.8 * seen.sum()
        relative_to = "background" if bright else "rms"
    level = band.background if relative_to == "background" else band.rms
    # A lone blank pixel does not stop a filament; the map's edge and larger holes do.
    covered = ndimage.maximum_filter(seen, 3)
    inner = ndimage.minimum_filter(covered, 2 * math.ceil(2 * beam) + 3, mode="constant")
    usable = inner & ndimage.maximum_filter(level > 0, 3)
    if not usable.any():
        raise InputError(
            f"The map has no pixel two beams from its edge whose {relative_to} is above 0. "
            "Give a larger map, or another relative_to."
        )
    sizes = np.fmax(matching.source_sizes(before), beam)
    sources = np.column_stack([matching.source_points(before), sizes])
    return Site(usable, beam, cKDTree(matching.crest_points(before)), sources), relative_to


def _around(image: np.ndarray, xy: np.ndarray) -> float:
    """Return the median of `image` at and beside the points; 0 if it is blank or negative."""
    x, y = np.rint(xy).astype(int).T
    values = np.array([image[y + dy, x + dx] for dy in (-1, 0, 1) for dx in (-1, 0, 1)], float)
    values = values[np.isfinite(values)]
    return max(float(np.median(values)), 0.0) if len(values) else 0.0


def _hide(
    band: Components, filaments: list[Filament], cores: list[Core], relative_to: str, reference: Map
) -> tuple[Map, list[tuple[float, float, float]]]:
    """Return the band with the objects in it, and the peak, rms and sum of each."""
    image, beams, truth = band.sign * band.map.data, (band.map.beam, reference.beam), []
    level = band.background if relative_to == "background" else band.rms
    for filament in filaments:
        peak = filament.contrast * _around(level, filament.xy)
        total = hide_filament(image, filament, peak, *beams)
        truth.append((peak, _around(band.rms, filament.xy), total))
    for core in cores:
        xy = np.array([[core.x, core.y]])
        under = _around(band.filaments, xy) if relative_to == "background" else 0.0
        peak = core.contrast * (_around(level, xy) + under)
        truth.append((peak, _around(band.rms, xy), hide_core(image, core, peak, *beams)))
    return replace(band.map, data=band.sign * image), truth


def _row(number: int, xy: Any, hidden: Filament | Core, true: tuple, band: Map) -> dict[str, Any]:
    peak, rms, total = true
    values = {"round": number, "x": xy[0], "y": xy[1], "contrast": hidden.contrast, "peak": peak}
    values |= {"snr": peak / rms if rms > 0 else np.nan, "fwhm": hidden.fwhm}
    return values | {"flux": total * (band.jansky or 1.0) if total > 0 else np.nan}


def _table(rows: list[dict], of_filaments: bool, band: Map, meta: dict[str, Any]) -> QTable:
    pixel, columns = band.grid.pixel, {}
    for name, description in OBJECT_COLUMNS.items():
        if description.endswith("cores only." if of_filaments else "filaments only."):
            continue
        kind = {"round": int, "recovered": bool, "on_filament": bool}.get(name, float)
        values: Any = np.array([row[name] for row in rows], kind)
        if name.startswith(("fwhm", "length")):
            values = values * pixel
        elif name.startswith(("flux", "peak")):
            values = in_unit(values, band.unit if name == "peak" else band.flux_unit)
        elif name.startswith("mass"):
            if not np.isfinite([row["mass"] for row in rows]).any():
                continue
            values = values * u.solMass
        columns[name] = described(values / pixel if "per_length" in name else values, description)
    return as_table(columns, **meta)
