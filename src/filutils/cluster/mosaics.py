"""One map that is larger than memory, extracted in overlapping tiles."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from filutils.cluster import borders
from filutils.cluster.fields import Field, absolute, files_of, fingerprint, with_paths
from filutils.cluster.pool import Outcome, Pool, Resources
from filutils.cluster.resume import KeptTiles, kept_tiles
from filutils.cluster.seams import join_crests
from filutils.cluster.sizes import choose_sizes
from filutils.cluster.sources import merge_sources
from filutils.cluster.stitch import stitch
from filutils.cluster.tiles import TileJob, TileResult, extract_tile, resumable
from filutils.cluster.tiling import Tile, plan_tiles
from filutils.errors import InputError
from filutils.extraction.given import with_own_columns
from filutils.extraction.layout import BAND_IMAGES, error_files
from filutils.extraction.objects import (
    crest_curves,
    opened_sources,
    source_columns,
    source_positions,
)
from filutils.extraction.result import Band, Extraction
from filutils.io import DiskImage, check_destination, complete_folder, image_files, staging
from filutils.io.scratch import scratch_in
from filutils.physics.dust.assumptions import applied_settings
from filutils.physics.dust.masses import DESCRIPTIONS as MASSES
from filutils.physics.dust.masses import with_masses
from filutils.physics.measure import catalog_filaments
from filutils.reading import declines, split_options, with_options
from filutils.reading.maps import Components, FitsImage, Map, PixelBeam, jansky_per_pixel, open_fits
from filutils.reading.maps.grids import NEARLY_SQUARE, check_pixels
from filutils.reading.maps.inputs import Input, error_image, mask_image
from filutils.reading.maps.messages import about_band, warn
from filutils.reading.maps.outlines import Area
from filutils.reading.maps.units import check_particles
from filutils.reading.maps.wavelengths import choose_wavelength, doubts, named_wavelength
from filutils.runtime.progress import Progress, reporting
from filutils.runtime.threads import running
from filutils.settings import Settings


@dataclass(frozen=True)
class Mosaic:
    """What `mosaic` did. `filutils.read` opens the results.

    Attributes
    ----------
    folder : Path
        The results folder.
    n_filaments, n_sources, n_tiles : int
    tile_size, overlap : int
        The most pixels along a tile's side, and those that it reaches beyond each seam.
    """

    folder: Path
    n_filaments: int
    n_sources: int
    n_tiles: int
    tile_size: int
    overlap: int


@with_options
def mosaic(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str],
    beam: Any = None,
    *,
    settings: Settings | Mapping[str, Any] | None = None,
    tile_size: Any = None,
    overlap: Any = None,
    overwrite: bool = False,
    scheduler: Any = None,
    processes: int | None = None,
    workers: int | None = None,
    memory_limit: int | str | None = None,
    progress: bool | Progress = True,
    **options: Any,
) -> Mosaic:
    """Extract a map of any size in overlapping tiles on Dask, into an ordinary results folder.

    Filaments are joined across the seams and measured whole, and each source is listed once. No
    process holds a whole image. After an interruption, the same call skips the finished tiles.

    Parameters
    ----------
    path : path
        A FITS file with one band.
    out : path
        The results folder.
    beam, settings, **options : optional
        As for `filutils.extract`. Those that may be files must be. Given crests and sources
        are labelled afresh.
    tile_size : size, optional
        The longest side of a tile, overlaps included: a number of pixels, or a size written as for
        the beam. By default what the workers' memory allows, up to 4096 pixels.
    overlap : size, optional
        How far a tile reaches beyond each seam, written likewise. By default three times the
        widest filament or the largest source, which must not exceed it.
    overwrite : bool
        Replace earlier results in `out`.
    scheduler, processes, workers, memory_limit, progress : optional
        As for `batch`.

    Returns
    -------
    Mosaic

    Raises
    ------
    InputError
        For a mistake in the input, or a tile that fails. Results in `out` are then untouched.

    Examples
    --------
    >>> import filutils
    >>> cloud = filutils.datasets.web(seed=1, size=192).to_hdu()
    >>> cloud.writeto("plane.fits")
    >>> filutils.cluster.mosaic("plane.fits", "plane", processes=1, progress=False).n_tiles
    1
    """
    resources = Resources(scheduler, processes, workers, memory_limit)
    reading, settings = split_options(options | {"beam": beam}, settings)
    reading, notes = with_paths(reading), list[str]()
    inputs = [absolute(path), *files_of(reading)]
    with about_band("", notes):
        image, chosen = describe_mosaic(inputs[0], reading)
        settings = applied_settings([_as_map(image, chosen, np.zeros((0, 0)))], settings)
        band = Input.of(image)
        excluded = None if declines(reading["mask"]) else mask_image(reading["mask"], band)
        error = None if declines(reading["error"]) else error_image(reading["error"], band, chosen)
        area = reading["region"] and Area.of(reading["region"], image.grid)
        lines = reading["crests"] and crest_curves(reading["crests"], image.grid, chosen.fwhm)
        listed = reading["sources"] and opened_sources(reading["sources"], image.grid)
        places = None if listed is None else source_positions(listed, image.grid)
    sizes = choose_sizes(image.grid, chosen, settings, tile_size, overlap)
    if scheduler is None:  # so that too little memory is reported before a cluster starts
        sizes = sizes.within(resources.local(math.inf, sizes.needed)[1])
    folder = check_destination(out, overwrite, inputs=inputs)  # before any kept tile is deleted
    digest = fingerprint(Field("", {"": inputs[0]}), absolute(out), reading, settings)["digest"]
    with (
        kept_tiles(folder, digest[:16]) as kept,
        staging(out, overwrite, inputs=inputs) as stage,
        resumable(folder),
        reporting(progress) as report,
        about_band("", notes),
    ):
        report(0.0, "Starting the workers")
        images = _create_images(stage, image, chosen, bool(error))  # a full disk shows at once
        with scratch_in(stage.parent) as scratch:
            count = len(plan_tiles(image.shape, sizes.side, sizes.overlap))
            with resources.pool(count, sizes.needed) as pool:
                sizes = sizes.within(pool.memory)
                tiles = plan_tiles(image.shape, sizes.side, sizes.overlap)
                data = _cleaned(pool, image, excluded, chosen.minor, tiles, report)
                data = replace(data, area=area)
                jobs = [
                    TileJob(data, tile, chosen, sizes.settings, scratch, error, lines, places)
                    for tile in tiles
                ]
                results = _extracted(pool, jobs, kept, report)
            _check_content(results, kept)
            sources, labels = merge_sources(results, image.grid.pixel.value, chosen.fwhm)
            if places is not None:
                xy = np.column_stack([sources["x_centroid"], sources["y_centroid"]])
                own = source_columns(listed)
                if own.colnames:
                    own = own[KDTree(np.nan_to_num(places, nan=-1e9)).query(xy)[1]]
                sources = with_own_columns(sources, own, sources["label"], MASSES["source"])
            for done in stitch(results, labels, images):
                report(0.8 + 0.05 * done / len(tiles), "Writing the images")
        report(0.85, "Measuring")
        crests = join_crests(((each.tile, each.crests) for each in results), chosen.fwhm)
        crests = [replace(c, label=0, origin="found" if lines is None else "user") for c in crests]
        del results
        with running(resources.workers):
            result = _measured(image, chosen, notes, images, crests, sources, settings)
        report(0.95, "Writing the tables")
        layout = {"tile_size": sizes.side, "overlap": sizes.overlap, "n_tiles": len(tiles)}
        complete_folder(result, stage, {"mosaic": layout})
        report(1.0, "Done")
    found = len(result.filament_table), len(result.source_table)
    return Mosaic(Path(os.path.expanduser(out)), *found, **layout)


def describe_mosaic(path: Any, reading: dict[str, Any]) -> tuple[FitsImage, PixelBeam]:
    """Return the map and its beam as the `reading` options ask, without reading any pixels."""
    if reading["velocity_range"] is not None:
        raise InputError(
            "A mosaic takes no velocity_range. Save the cube's integral, and give that."
        )
    own = {name: reading[name] for name in ("hdu", "plane", "pixel_scale", "distance", "unit")}
    image = open_fits(path, **own)
    if (ratio := check_pixels(image.grid)) > NEARLY_SQUARE:
        raise InputError(
            f"The pixels are not square on the sky (axis ratio {ratio:.3g}). "
            "A mosaic is not resampled: reproject it to square pixels first."
        )
    check_particles(image.unit, image.atomic, image.grid)
    named = named_wavelength("", image.path)
    light = choose_wavelength(reading["wavelength"], image._stated_wavelength, named)
    if doubt := doubts([light]):
        warn(doubt)
    image = replace(image, wavelength=light and light.microns)
    return image, image.choose_beam(reading["beam"], reading["beam_area"])


def _create_images(
    stage: Path, image: FitsImage, beam: PixelBeam, errors: bool
) -> dict[str, DiskImage]:
    # The last pixel, so that a truncated file is refused now.
    dtype, images = image.read(slice(-1, None), slice(-1, None)).dtype, {}
    for (kind, _), name in image_files([""]).items():
        like: tuple = (np.int16 if kind == "significance" else np.int32,)
        if kind in BAND_IMAGES:
            like = dtype, image.unit, beam
        images[kind] = DiskImage.create(stage / name, image.grid, *like)
    if errors:
        images["error"] = DiskImage.create(
            stage / error_files([""])[""], image.grid, dtype, image.unit, beam
        )
    return images


def _each_tile(
    pool: Pool, function: Callable[[Any, int], Any], jobs: Sequence[Any], tiles: list[Tile]
) -> Iterator[tuple[int, Outcome]]:
    """Yield the index and the outcome of each tile's job as it ends, or raise if one fails."""
    for index, outcome in pool.run(function, jobs):
        if outcome.error:
            rows, columns = tiles[index].window
            raise InputError(
                f"The tile of columns {columns.start} to {columns.stop - 1} and rows {rows.start} "
                f"to {rows.stop - 1} failed. {outcome.error}"
            )
        yield index, outcome


def _extracted(
    pool: Pool, jobs: list[TileJob], kept: KeptTiles, report: Progress
) -> list[TileResult]:
    """Return every tile's result, in order, extracting those that are not `kept`."""
    found: dict[int, Any] = {i: one for i, job in enumerate(jobs) if (one := kept.get(job.tile))}
    todo = [index for index in range(len(jobs)) if index not in found]

    def say(text: str) -> None:
        report(0.02 + 0.78 * len(found) / len(jobs), f"{text}: {len(found)} of {len(jobs)}")

    say("Tiles kept from the last run" if found else "Tiles")
    fresh = [jobs[index] for index in todo]
    for index, outcome in _each_tile(pool, extract_tile, fresh, [job.tile for job in fresh]):
        found[todo[index]] = kept.keep(outcome.value, outcome.warnings), outcome.warnings
        say("Tiles")
    results, said = zip(*(found[index] for index in range(len(jobs))), strict=True)
    for message in dict.fromkeys(text for texts in said for text in texts):
        warn(message)
    return list(results)


def _cleaned(
    pool: Pool,
    image: FitsImage,
    mask: FitsImage | None,
    beam: float,
    tiles: list[Tile],
    report: Progress,
) -> borders.Cleaned:
    jobs = [(image, tile.window) for tile in tiles]
    report(0.0, "Looking for filled borders")
    votes = dict(_each_tile(pool, borders.vote, jobs, tiles))
    for message in dict.fromkeys(text for vote in votes.values() for text in vote.warnings):
        warn(message)
    fills = borders.elected([votes[index].value for index in range(len(tiles))])
    for fill in fills:
        warn(
            f"A border of pixels equal to {fill + 0.0:g} was taken as blank, since the data stop "
            "abruptly there."
        )
    rows, columns = inside = borders.inside_rim(image, fills)
    if inside != (slice(0, image.shape[0]), slice(0, image.shape[1])):
        warn(
            "The map's outermost lines jump away from the rest and were taken as blank. Columns "
            f"{columns.start} to {columns.stop - 1} and rows {rows.start} to {rows.stop - 1} stay."
        )
    return borders.Cleaned(image, fills, inside, mask, beam)


def _check_content(results: list[TileResult], kept: KeptTiles) -> None:
    if all(result.sources is None for result in results):
        kept.discard()  # there is nothing to go on with
        raise InputError(
            "All pixels are blank, masked or equal, so there is nothing to extract. Check the "
            "file, the HDU and the plane, and that the mask is 0 wherever pixels are kept."
        )


def _as_map(image: FitsImage, beam: PixelBeam, pixels: Any) -> Map:
    jansky = jansky_per_pixel(image.unit, image.grid, beam)
    band = Map("", pixels, image.unit, beam, image.grid, jansky, image.path)
    band = replace(band, atomic=bool(image.atomic), made_with=image.made_with)
    return replace(band, plane=image.plane, wavelength=image.wavelength)


def _measured(
    image: FitsImage,
    beam: PixelBeam,
    notes: list[str],
    images: dict[str, Any],
    crests: list[Any],
    sources: Any,
    settings: Settings,
) -> Extraction:
    """Catalog the joined crests as a whole run does, on images that stay on disk."""
    band = replace(
        _as_map(image, beam, images["image"]), notes=tuple(notes), error=images.get("error")
    )
    names = ("filaments", "source_image", "background", "background_rms")
    parts = Components(band, *(images[name] for name in names))
    parts = replace(parts, sign=settings.sign)
    out = images["skeleton"], images["filament_segments"]
    catalog = catalog_filaments(
        crests, {"": parts}, images["significance"], sources, settings, out=out
    )
    return Extraction(
        bands={"": Band(parts)},
        significance=images["significance"],
        skeleton=images["skeleton"],
        filament_segments=images["filament_segments"],
        source_segments=images["source_segments"],
        settings=settings,
        **with_masses(catalog.tables, [band], settings),
    )
