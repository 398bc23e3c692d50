"""What there is to see of each stage, and of a result."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import Normalize

from filutils.engine.published.decompose import single_scale
from filutils.engine.scales.grids import resample
from filutils.errors import InputError
from filutils.extraction.result import Extraction, label_pixels
from filutils.physics.measure.columns import plain
from filutils.plot import plot_widths, source_ellipses, stretch
from filutils.plot.dust import dust_pictures
from filutils.plot.stages import (
    Picture,
    about_zero,
    composite,
    from_zero,
    plot_sigmas,
    plot_survivors,
)
from filutils.plot.strokes import colour_columns, contour_strokes, crest_strokes, field_strokes
from filutils.reading.maps import Map, describe_beam
from filutils.widgets.stage_cache import StageCache

EDGES = "crest edges"  # dark lines under coloured crests, which may have any lightness
FIRST, FINAL = "First pass", "Final result"
Values = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class View:
    """Pictures, with a sentence and perhaps a plot.

    Attributes
    ----------
    pictures : list of Picture
        The first image is the one to show first. One named "map" is the input.
    note : str
    plot : callable, optional
        Draws on the axes that it is given as `ax`.
    scales : list of str
        The name of each position of the scale sliders.
    chosen : dict
        The positions of the sliders that the view used.
    """

    pictures: list[Picture]
    note: str = ""
    plot: Callable[..., Any] | None = None
    scales: list[str] = field(default_factory=list)
    chosen: dict[str, int] = field(default_factory=dict)


def counted(count: int, noun: str) -> str:
    """Return "1 source" or "2 sources"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def summary(result: Extraction) -> str:
    """Return how many filaments and sources a result holds, in words."""
    filaments, sources = len(result.filament_table), len(result.source_table)
    plane = next(iter(result.bands.values())).map.plane
    where = f" in {plane}" if plane else ""
    return f"{counted(filaments, 'filament')} and {counted(sources, 'source')}{where}"


def like_map(name: str, image: Any, band: Map) -> Picture:
    return Picture(name, "image", np.asarray(image), band, stretch(band.data), like=band.data)


def map_picture(band: Map) -> Picture:
    return like_map("map", band.data, band)


def _from_zero(name: str, image: Any, band: Map) -> Picture:
    return Picture(name, "image", np.asarray(image), band, from_zero(image))


def _signed(name: str, image: np.ndarray, band: Map) -> Picture:
    return Picture(name, "image", image, band, about_zero(image), colours="gray")


def mask_picture(name: str, mask: np.ndarray, band: Map, opacity: float) -> Picture:
    return Picture(name, "labels", mask.astype(np.uint8), band, opacity=opacity)


def _skeleton(result: Extraction, band: Map) -> list[Picture]:
    """Return the skeleton, and its crests as lines, which show at any zoom."""
    pixels = Picture("skeleton", "labels", label_pixels(result, "skeleton"), band, shown=False)
    return [pixels, crest_strokes(result, band)]


def sources_picture(result: Extraction, band: Map) -> Picture:
    x, y, major, minor, _ = source_ellipses(result.source_table, band.grid, band.beam)
    circles = np.column_stack([x, y, np.sqrt(major * minor)])
    return Picture("sources", "points", circles, band, table=result.source_table)


def result_view(result: Extraction, name: str | None = None) -> View:
    """Return the images of the band `name`; by default the overview and the reference band's."""
    parts = result.bands.get(name or "", next(iter(result.bands.values())))
    band = parts.map
    pictures = [
        _from_zero("filaments", (parts if name in result.bands else result).filaments, band),
        # A cube's layer cannot stand for its integral.
        *[like_map("integral", band.data, band)] * (band.plane or "").startswith("the integral"),
        map_picture(band),
        like_map("residual", parts.residual, band),
        like_map("background", parts.components.background, band),
        _from_zero("source image", parts.source_image, band),
        *(dust_pictures(result.dust) if result.dust else ()),
        *_objects(result, band),
    ]
    return View(pictures, f"Found {summary(result)}.")


def _objects(result: Extraction, band: Map) -> list[Picture]:
    footprints = partial(Picture, kind="labels", band=band, shown=False, opacity=0.35)
    return [
        footprints("filament footprints", data=label_pixels(result, "filament_segments")),
        footprints("source footprints", data=label_pixels(result, "source_segments")),
        *([field_strokes(result, band)] if result.stokes else []),
        *_skeleton(result, band),
        sources_picture(result, band),
    ]


def restyled(view: View, shown: Extraction | None, result: Extraction, values: Values) -> View:
    """Return a result's `view` with the colours and contours asked for, and any objects `shown`."""
    band, column = view.pictures[0].band, values["colour_by"]
    images = [x for x in view.pictures if not x.is_overlay]
    images += [contour_strokes(band)] if values["contours"] else []
    drawn = [x for x in view.pictures if x.is_overlay] if shown is None else _objects(shown, band)
    if column in colour_columns(result):
        lines = crest_strokes(shown or result, band, column)
        at = [picture.name for picture in drawn].index(lines.name)
        drawn[at : at + 1] = [
            replace(
                lines,
                name=EDGES,
                colours="binary",
                data=_dark(lines),
                norm=Normalize(0, 1),
                legend="",
            ),
            lines,
        ]
    return replace(view, pictures=images + drawn)


def _dark(lines: Picture) -> np.ndarray:
    return np.column_stack([lines.data[:, :4], np.ones(len(lines.data))])


def _scales(cache: StageCache, values: Values, **beams: float) -> tuple[np.ndarray, View]:
    """Return the sizes, and a view that knows its sliders; unmoved ones are at so many `beams`."""
    sizes, band = cache.of_band("decompose"), cache.map
    chosen = {}
    for name, usual in beams.items():
        nearest = int(np.argmin(abs(np.log(sizes / (usual * band.beam.major)))))
        chosen[name] = nearest if values[name] is None else min(values[name], len(sizes) - 1)
    pixel = band.grid.pixel
    names = [f"{float(f'{size * pixel.value:.3g}'):g} {pixel.unit}" for size in sizes]
    return sizes, View([], scales=names, chosen=chosen)


def _detection(cache: StageCache) -> np.ndarray:
    return cache.derived("prepare", "detection", lambda: cache.prepared.detection())


def _with_unit(value: float, band: Map) -> str:
    return f"{value:.3g}" if band.unit is None else f"{value:.3g} {band.unit:unicode}"


def prepare(cache: StageCache, values: Values) -> View:
    """Show the detection image and the excluded pixels."""
    band, prepared = cache.map, cache.prepared
    detection = cache.restored(_detection(cache)) + prepared.zero
    pictures = [
        like_map("detection image", detection, band),
        map_picture(band),
        mask_picture("excluded", ~prepared.valid, band, 0.4),
    ]
    share = 1 - prepared.valid.mean()
    beam = describe_beam(band.beam, band.grid)
    return View(pictures, f"The beam is {beam}. {share:.1%} of the pixels are blank or masked.")


def decompose(cache: StageCache, values: Values) -> View:
    """Show one single scale."""
    sizes, view = _scales(cache, values, scale=2)
    band, index = cache.map, view.chosen["scale"]
    image = cache.restored(single_scale(_detection(cache), sizes, index))
    beams = sizes[index] / band.beam.major
    note = f"Scale {index + 1} of {len(sizes)}: {sizes[index]:.1f} pixels, or {beams:.1f} beams."
    return replace(
        view, pictures=[_signed("single scale", image, band), map_picture(band)], note=note
    )


def clean(cache: StageCache, values: Values) -> View:
    """Show what the cleaning keeps and removes of one scale, and sigma against scale."""
    if not cache.pipeline.settings.find_filaments:
        raise InputError("No scale is cleaned while Find filaments is off. Turn it on.")
    sizes, view = _scales(cache, values, scale=2)
    band, index = cache.map, view.chosen["scale"]
    scale, shape = cache.clean_scale(index), band.grid.shape
    image, kept = (cache.restored(resample(x, shape)) for x in (scale.image, scale.filaments))
    inside = (resample(scale.masks[0], shape, "linear") > 0.5) & cache.prepared.valid
    whole = _signed("single scale", image, band)
    pictures = [
        whole,
        replace(whole, name="kept", data=kept),
        replace(whole, name="removed", data=image - kept),
        mask_picture("kept clusters", inside, band, 0.35),
    ]
    sigmas = cache.of_band("clean").sigmas.astype(float) * abs(cache.prepared.scale)
    note = (
        f"Sigma is {_with_unit(sigmas[index], band)}. The clusters that are kept cover "
        f"{inside.sum() / cache.prepared.valid.sum():.1%} of the map."
    )
    plot = partial(plot_sigmas, sizes * band.grid.pixel, sigmas, band.unit, index)
    return replace(view, pictures=pictures, note=note, plot=plot)


def reconstruct(cache: StageCache, values: Values) -> View:
    """Show the filaments up to one scale, what they leave, and three such images in colour."""
    sizes, view = _scales(cache, values, up_to=1e6, red=32, green=6, blue=1.2)
    band, last = cache.map, len(sizes) - 1

    def up_to(index: int) -> np.ndarray:
        size = float(sizes[index])
        if values["pass"] == FIRST:
            return cache.filament_pass(up_to=None if index == last else size)
        result = cache.run("measure")
        if index == last:
            return result.bands[band.name].components.filaments
        make = partial(result.filaments_up_to, f"{size!r}pix", band.name)
        return cache.derived("measure", size, lambda: np.asarray(make()))

    filaments, channels = up_to(view.chosen["up_to"]), ("red", "green", "blue")
    colours = composite(
        *(cache.pipeline.settings.sign * up_to(view.chosen[name]) for name in channels)
    )
    pictures = [
        _from_zero("reconstructed", filaments, band),
        like_map("subtracted", band.data - filaments, band),
        Picture("composite", "rgb", colours, band),
    ]
    view.scales[last] = "all scales"
    note = "In the composite, wide filaments are red and thin ones are blue or white."
    if values["pass"] == FIRST:
        note += " The first pass can leave negative bowls, which the refinement does not."
    return replace(view, pictures=pictures, note=note)


def sources(cache: StageCache, values: Values) -> View:
    """Show the first candidates or the final sources, on the map without its filaments."""
    band = cache.map
    if values["pass"] == FIRST:
        found = cache.run("sources")
        filaments = cache.restored(cache.of_band("clean").filaments)
        circles = np.column_stack([found.xy, found.size])
        points, more = Picture("candidates", "points", circles, band), []
        levels, note = found.significance, f"{counted(len(circles), 'candidate')}, before fitting."
    else:
        result = cache.run("measure")
        parts = result.bands[band.name].components
        filaments, points = parts.filaments, sources_picture(result, band)
        more = [like_map("without sources", band.data - filaments - parts.sources, band)]
        table = result.source_table
        names = [name for name in table.colnames if name.startswith("significance")]
        levels = np.fmax.reduce([plain(table[name]) for name in names])
        note = f"{counted(len(table), 'source')}."
    pictures = [
        like_map("without filaments", band.data - filaments, band),
        *more,
        map_picture(band),
    ]
    least = cache.pipeline.settings.source_threshold
    plot = partial(plot_survivors, levels, least, "Significance [sigma]", "Sources kept")
    return View([*pictures, points], note, plot)


def flatten(cache: StageCache, values: Values) -> View:
    """Show the flattening map, and the published pass that it leads to."""
    band = cache.map
    flat = abs(cache.restored(resample(cache.of_band("flatten"), band.grid.shape, "linear")))
    final = cache.filament_pass(flattened=True)
    first = cache.restored(cache.of_band("clean").filaments)
    after = _from_zero("final pass", final, band)
    pictures = [
        Picture("flattening", "image", flat, band, stretch(flat), colours="viridis"),
        replace(after, name="first pass", data=first),
        after,
    ]
    low, high = np.nanpercentile(flat, [1, 99])
    note = f"The fluctuations range from {low:.3g} to {_with_unit(high, band)} over the map."
    return View(pictures, note)


def refine(cache: StageCache, values: Values) -> View:
    """Show the refined filaments beside those of the published steps."""
    result, band = cache.run("measure"), cache.map
    refined = result.bands[band.name].components.filaments
    published = cache.filament_pass(flattened=True)
    after = _from_zero("refined", refined, band)
    pictures = [
        after,
        replace(after, name="published", data=published),
        _signed("difference", refined - published, band),
        like_map("subtracted", band.data - refined, band),
        *_skeleton(result, band),
    ]
    off = "" if result.settings.refine else " Refine is off, so these are the published steps."
    return View(pictures, f"{summary(result)}.{off}")


def threshold_view(result: Extraction, name: str, least: int) -> View:
    """Return the pixels that are significant enough, which takes no time to find."""
    band = result.bands.get(name, next(iter(result.bands.values()))).map
    counts = np.asarray(result.significance)
    norm = Normalize(0, max(int(counts.max()), 1))
    pictures = [
        map_picture(band),
        Picture("significance", "image", counts, band, norm, "magma", in_map_unit=False),
        mask_picture("above threshold", counts >= least, band, 0.45),
    ]
    plot = partial(plot_survivors, counts, least, "Significance [scales]", "Pixels kept")
    return View(pictures, f"Crests on at least {counted(least, 'scale')}.", plot)


def skeleton(cache: StageCache, values: Values) -> View:
    """Show the significance, and the skeleton that the threshold leaves."""
    result, band = cache.run("measure"), cache.map
    view = threshold_view(result, band.name, result.settings.min_significance)
    note = f"{view.note[:-1]}: {counted(len(result.filament_table), 'filament')}."
    return replace(view, pictures=[*view.pictures, *_skeleton(result, band)], note=note)


def measure(cache: StageCache, values: Values) -> View:
    """Show the footprints, the noise and the distribution of widths."""
    result, band = cache.run("measure"), cache.map
    rms = result.bands[band.name].components.rms
    pictures = [
        map_picture(band),
        Picture("background rms", "image", rms, band, stretch(rms), colours="viridis"),
        Picture("filament footprints", "labels", result.filament_segments.data, band, opacity=0.35),
        *_skeleton(result, band),
    ]
    return View(pictures, f"{summary(result)}.", partial(plot_widths, result, band.name))
