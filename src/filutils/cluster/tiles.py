"""A worker's job in a mosaic: extracting one tile."""

from __future__ import annotations

import errno
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import QTable

from filutils.cluster.borders import Cleaned
from filutils.cluster.tiling import Box, Tile, corner, shape_of, within
from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.polyline import parts_inside, resample
from filutils.errors import InputError
from filutils.extraction.given import crests_on_map, sources_on_map
from filutils.extraction.pipeline import extract
from filutils.extraction.result import label_pixels
from filutils.io.scratch import own_folder
from filutils.physics.measure.catalog import listed_crests
from filutils.physics.measure.columns import COLUMNS
from filutils.reading.maps import Map, PixelBeam, jansky_per_pixel
from filutils.reading.maps.uncertainty import ErrorImage
from filutils.settings import Settings


@dataclass(frozen=True)
class TileJob:
    """All that a worker needs. The settings' sizes are in pixels."""

    data: Cleaned
    tile: Tile
    beam: PixelBeam
    settings: Settings
    scratch: Path
    error: ErrorImage | None = None
    crests: list[Crest] | None = None
    sources: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class TileResult:
    """What one tile holds. Positions are those of the whole map.

    The images of its zone are files in `folder`, which is None if the zone is blank. `sources` is
    None, and ``image`` the only image, if the tile is constant.
    """

    tile: Tile
    folder: Path | None = None
    crests: tuple[Crest, ...] = ()
    sources: QTable | None = None

    def image(self, name: str) -> np.ndarray:
        """Return an image of the zone, as a memory map."""
        assert self.folder is not None
        return np.load(self.folder / f"{name}.npy", mmap_mode="r")


@contextmanager
def resumable(out: Path) -> Iterator[None]:
    """Turn a failure to write into an `InputError` that says how to go on."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause = f"The disk of {out} is full" if full else f"{out} cannot be written"
        raise InputError(
            f"{cause} ({error.strerror or error}). {'Free some space' if full else 'Mend that'}, "
            "and run the same command again: it goes on from the finished tiles."
        ) from error


def _saved(images: dict[str, np.ndarray], zone: Box, scratch: Path) -> Path:
    with resumable(scratch.parent):
        folder = own_folder(scratch)
        for name, image in images.items():
            np.save(content := io.BytesIO(), image[zone])  # to a file, it hides why it fails
            (folder / f"{name}.npy").write_bytes(content.getbuffer())
    return folder


def _given(job: TileJob, valid: np.ndarray) -> dict[str, Any]:
    """Return the user's crests and sources that the tile holds, in its own pixels."""
    origin, beam, given = corner(job.tile.window), job.beam.fwhm, dict[str, Any]()
    if job.crests is not None:
        moved = (
            replace(crest, xy=resample(crest.xy, crest.closed) - origin) for crest in job.crests
        )
        parts = [part for crest in moved for part in parts_inside(crest, valid.shape)]
        given["crests"] = crests_on_map(parts, valid, 1.1 * beam)
    if job.sources is not None:
        given["sources"] = (job.sources - origin)[sources_on_map(job.sources - origin, valid, beam)]
    return given


def extract_tile(job: TileJob, threads: int) -> TileResult:
    """Extract a tile's window, and save the images of its zone."""
    tile, whole = job.tile, job.data.image
    data, zone = job.data.read(tile.window), within(tile.zone, tile.window)
    if np.isnan(data[zone]).all():
        return TileResult(tile)
    if np.nanmin(data) == np.nanmax(data):
        return TileResult(tile, _saved({"image": data}, zone, job.scratch))
    wcs = None if whole.grid.wcs is None else whole.grid.wcs[tile.window]
    grid = replace(whole.grid, shape=shape_of(tile.window), wcs=wcs)
    jansky = jansky_per_pixel(whole.unit, whole.grid, job.beam)
    error = job.error.read(data, job.beam.major, *tile.window) if job.error else None
    band = Map("", data, whole.unit, job.beam, grid, jansky, error=error)
    result = extract(
        band,
        **_given(job, np.isfinite(data)),
        settings=replace(job.settings, temperature=None),  # masses come with the whole catalog
        workers=threads,
        progress=False,
    )
    parts = result.bands[""].components
    images = {
        "image": data,
        "filaments": parts.filaments,
        "source_image": parts.sources,
        "background": parts.background,
        "background_rms": parts.rms,
        "significance": result.significance,
        "source_segments": label_pixels(result, "source_segments"),
    }
    if job.error:
        images["error"] = np.full_like(data, np.nan) if error is None else error
    folder = _saved(images, zone, job.scratch)
    origin, sources = corner(tile.window), result.source_table
    sources.remove_columns([name for name in COLUMNS["source"] if name in sources.colnames])
    sources["x_centroid"] += origin[0]
    sources["y_centroid"] += origin[1]
    crests = listed_crests(result.filament_table, result.crest_table, band)
    return TileResult(tile, folder, tuple(replace(c, xy=c.xy + origin) for c in crests), sources)
