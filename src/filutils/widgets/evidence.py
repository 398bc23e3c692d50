"""What there is to see of the default method's stages."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import Normalize

from filutils.engine.background.noise import Part
from filutils.engine.refine.diagnosis import CREST_TESTS, PEAK_TESTS
from filutils.engine.refine.field import PER_WIDTH
from filutils.engine.scales.curvature import SAMPLES
from filutils.engine.scales.grids import resample
from filutils.plot import stretch
from filutils.plot.stages import Picture, plot_sigmas, stroke_colours
from filutils.plot.statistics import plot_mean_profiles
from filutils.plot.strokes import crest_strokes, strokes_of
from filutils.settings import Settings
from filutils.widgets import views
from filutils.widgets.stage_cache import StageCache
from filutils.widgets.views import Values, View, counted

_SHOWN = {"filament": 0.4, "source": 0.65}  # the least margin of a rejected candidate that is drawn
_REASON_COLOURS = (0, 4, 5, 7, 3, 6)  # of Set1, none of which is a listed crest's
_TURN = np.exp(1j * np.linspace(0, 2 * np.pi, 13))


def _whole(cache: StageCache, image: np.ndarray) -> np.ndarray:
    return np.where(cache.prepared.valid, resample(image, cache.map.grid.shape, "linear"), np.nan)


def _sizes(cache: StageCache, values: Values, name: str, sizes: np.ndarray) -> tuple[int, View]:
    """Return the position of a slider over `sizes` in pixels, and a view that knows it."""
    index, pixel = (
        min(1 if values[name] is None else values[name], len(sizes) - 1),
        cache.map.grid.pixel,
    )
    names = [f"{float(f'{size * pixel.value:.3g}'):g} {pixel.unit}" for size in sizes]
    return index, View([], scales=names, chosen={name: index})


def noise(cache: StageCache, values: Values) -> View:
    """Show the three sigmas of one scale."""
    model, band = cache.diagnosis.noises[cache.index], cache.map
    index, view = _sizes(cache, values, "noise_scale", model.sizes)

    def sigma(size: float, part: Part) -> np.ndarray:
        grid, beam = model.band.beam_grid, model.band.resolution
        return model.curvature_sigma(size, beam, grid, SAMPLES, part) * abs(model.band.scale)

    images = {part.name.lower(): _whole(cache, sigma(model.sizes[index], part)) for part in Part}
    norm = stretch(np.hstack(list(images.values())), floor=0)
    pictures = [Picture(name, "image", x, band, norm, "viridis") for name, x in images.items()]
    usual = np.array([np.median(sigma(size, Part.TOTAL)) for size in model.sizes])
    note = "Crests must stand out from the total, and sources from the cirrus. Each is a sigma."
    plot = partial(plot_sigmas, model.sizes * band.grid.pixel, usual, band.unit, index)
    return replace(view, pictures=[*pictures, views.map_picture(band)], note=note, plot=plot)


def _ratio(cache: StageCache, name: str, image: np.ndarray, top: float) -> Picture:
    whole = _whole(cache, image)
    return Picture(name, "image", whole, cache.map, Normalize(0, top), "magma", in_map_unit=False)


def ridges(cache: StageCache, values: Values) -> View:
    """Show how strongly the map curves down across its ridges on one scale."""
    found = cache.diagnosis.maps.ridges
    widths = np.array([one.scale.resolution / PER_WIDTH for one in found])
    index, view = _sizes(cache, values, "ridge_width", widths)
    mean, plus, cross = found[index].curvature / found[index].scale.sigma
    strength = _ratio(cache, "ridge strength", mean + np.hypot(plus, cross), 6)
    penalty = cache.diagnosis.thresholds.penalty
    note = (
        f"The curvature across ridges of that width, in sigma. A crest earns above {penalty:.2f}."
    )
    return replace(view, pictures=[strength, views.map_picture(cache.map)], note=note)


def evidence(cache: StageCache, values: Values) -> View:
    """Show the evidence of the best path through each pixel, and where it is enough."""
    image, least = cache.diagnosis.maps.field.evidence(), cache.pipeline.settings.crest_threshold
    pictures = [_ratio(cache, "evidence", image, 3 * least), views.map_picture(cache.map)]
    enough = (image >= least) & cache.prepared.valid
    share = enough.sum() / cache.prepared.valid.sum()
    note = f"{share:.0%} of the map has an evidence of {least:g} or more."
    return View([*pictures, views.mask_picture("enough evidence", enough, cache.map, 0.25)], note)


def _plot_reasons(counts: Sequence[int], tests: Sequence[str], colours: Any, ax: Any) -> None:
    ax.bar_label(ax.barh(tests, counts, color=colours), padding=2)
    ax.set(xlabel="Rejected, by the test failed most", xlim=(0, 1.2 * max(*counts, 1)))
    ax.invert_yaxis()


def _rejected(cache: StageCache, values: Values, kind: str) -> View:
    """Show the listed objects of a `kind`, and the rejected ones, coloured by their reasons."""
    result, band = cache.run("measure"), cache.map
    tests = CREST_TESTS if kind == "filament" else PEAK_TESTS
    name = "crest_threshold" if kind == "filament" else "source_threshold"
    stricter = max(getattr(result.settings, name) / getattr(Settings(), name), 1)
    found = [one for one in result._rejected[kind] if _SHOWN[kind] / stricter <= one.margin < 1]
    curves = [
        x.xy[::2] if kind == "filament" else x.xy + x.size / 2 * np.c_[_TURN.real, _TURN.imag]
        for x in found
    ]
    strokes = strokes_of(curves, [_REASON_COLOURS[tests.index(one.worst)] for one in found])
    lines = Picture("rejected", "lines", strokes, band, Normalize(-0.5, 8.5), "Set1")
    grey = replace(views.map_picture(band), name="grey map", colours="gray")
    kept = (
        crest_strokes(result, band) if kind == "filament" else views.sources_picture(result, band)
    )
    counts = Counter(one.worst for one in found)
    colours = stroke_colours(replace(lines, data=np.tile(_REASON_COLOURS, (5, 1)).T))
    plot = partial(_plot_reasons, [counts[name] for name in tests], tests, colours)
    listed = counted(len(getattr(result, f"{kind}_table")), kind)
    return View([grey, lines, kept], f"Kept {listed}, and rejected the {len(found)} drawn.", plot)


crests, peaks = partial(_rejected, kind="filament"), partial(_rejected, kind="source")


def profiles(cache: StageCache, values: Values) -> View:
    """Show the filaments and sources that were fitted, what they leave, and the profiles."""
    result, band = cache.run("measure"), cache.map
    parts, view = result.bands[band.name].components, views.result_view(result, band.name)
    left = views.like_map("what is left", band.data - parts.filaments - parts.sources, band)
    own = [x for x in view.pictures if x.name in ("filaments", "source image", "map")]
    note = "A ridge or a trough in what is left shows where a profile is wrong."
    return View([*own, left], note, partial(plot_mean_profiles, result, band.name))
