"""Many maps, with a results folder each."""

from __future__ import annotations

import math
import os
import shutil
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from astropy.table import QTable

from filutils.cluster.fields import (
    SUMMARY,
    Field,
    absolute,
    files_of,
    fingerprint,
    finished,
    list_fields,
    with_paths,
)
from filutils.cluster.pool import Outcome, Resources, memory_for, room_within
from filutils.cluster.summary import check_summary, summarise, summary_table, write_summary
from filutils.errors import FilutilsWarning, InputError
from filutils.extraction.pipeline import extract
from filutils.io import complete_folder, staging
from filutils.io.scratch import own_folder, scratch_in
from filutils.reading import split_options, with_options
from filutils.reading.maps import open_fits
from filutils.reading.maps.memory import bytes_per_pixel
from filutils.runtime.progress import Progress, reporting
from filutils.settings import Settings


@dataclass(frozen=True)
class _Job:
    field: Field
    options: dict[str, Any]
    settings: Settings
    mark: dict[str, Any]
    scratch: Path


@with_options
def batch(
    maps: Any,
    out: str | os.PathLike[str],
    beam: Any = None,
    *,
    settings: Settings | Mapping[str, Any] | None = None,
    overwrite: bool = False,
    scheduler: Any = None,
    processes: int | None = None,
    workers: int | None = None,
    memory_limit: int | str | None = None,
    progress: bool | Progress = True,
    **options: Any,
) -> QTable:
    """Extract many maps on Dask, each into a results folder of its own, and return a summary.

    A map that fails gives a `FilutilsWarning` and a row that says why, and the others go on. A map
    whose results are there already is skipped, unless its file or a setting has changed.

    Parameters
    ----------
    maps : paths, or dict
        FITS files, or folders of them. In a dict, the key names the results folder, and the value
        is a file or a dict of files by band name.
    out : path
        The folder for the results folders and ``summary.ecsv``.
    beam, settings, **options : optional
        As for `filutils.extract`, for every map. Those that may be files must be.
    overwrite : bool
        Extract every map afresh, and also replace results that another map or command gave.
    scheduler : str or `distributed.Client`, optional
        A Dask scheduler's address, whose workers see the same files. By default a cluster is
        started on this machine; a script must then call this under ``if __name__ == "__main__":``.
    processes : int, optional
        Local worker processes. By default one per core, or as many as memory holds.
    workers : int, optional
        The threads of all local processes together; by default all cores.
    memory_limit : int or str, optional
        Each local process's memory, in bytes or as ``"4GB"``. By default an equal share.
    progress : bool or callable
        Show a progress bar. A callable is given the share done and a short text instead.

    Returns
    -------
    `~astropy.table.QTable`
        One row per map, in their order, as written to ``summary.ecsv``.

    Raises
    ------
    InputError
        For a mistake that concerns all maps, such as a setting or the scheduler's address.

    Examples
    --------
    >>> import filutils
    >>> cloud = filutils.datasets.web(seed=1, size=192).to_hdu()
    >>> cloud.writeto("field.fits")
    >>> summary = filutils.cluster.batch(["field.fits"], "survey", processes=1, progress=False)
    >>> summary["status"].tolist()
    ['done']
    """
    resources = Resources(scheduler, processes, workers, memory_limit)
    reading, settings = split_options(options | {"beam": beam}, settings)
    options = with_paths(reading)
    fields, folder = list_fields(maps), absolute(out)
    check_summary(folder / SUMMARY)
    rows: dict[str, dict[str, Any]] = {}
    try:
        with scratch_in(folder, alone=True) as scratch, reporting(progress) as report:
            marks = [fingerprint(field, folder, options, settings) for field in fields]
            jobs = [
                _Job(field, options, settings, mark, scratch)
                for field, mark in zip(fields, marks, strict=True)
            ]
            report(0.0, f"0 of {len(fields)} maps")
            for field, row in _rows(jobs, folder, overwrite, resources):
                files = ", ".join(map(str, field.bands.values()))
                rows[field.name] = row | {"name": field.name, "input": files}
                if row["status"] != "skipped" and row["message"]:
                    verb = " failed" if row["status"] == "failed" else ""
                    warnings.warn(f"{field.name}{verb}: {row['message']}", FilutilsWarning, 2)
                report(len(rows) / len(fields), f"{len(rows)} of {len(fields)} maps")
            table = summary_table([rows[field.name] for field in fields])
            write_summary(folder / SUMMARY, table, scratch)
    except OSError as error:
        raise InputError(
            f"The batch could not be written to {folder}: {error.strerror or error}. "
            "Free some space or choose another folder (--out); finished maps are untouched."
        ) from error
    return table


def _failed(reason: object) -> dict[str, Any]:
    return {"status": "failed", "message": str(reason)}


def _rows(
    jobs: list[_Job], out: Path, overwrite: bool, resources: Resources
) -> Iterator[tuple[Field, dict[str, Any]]]:
    """Yield each field's row as soon as it is known. No cluster starts unless one is needed."""
    sized = []
    for job in jobs:
        field = job.field
        try:
            earlier = finished(field, out / field.name, job.mark, files_of(job.options), overwrite)
            if earlier is None:
                sized.append((_needed(job), job))
                continue
            row = {"message": ""} | earlier | {"status": "skipped"}
        except InputError as error:
            row = _failed(error)
        yield field, row
    if not sized:
        return
    sized.sort(key=lambda pair: -pair[0])  # so that no large map is left to run alone at the end
    room = room_within(resources.local(1, 0)[1])
    largest = max((needed for needed, _ in sized if needed <= room), default=0)
    with resources.pool(len(sized), largest) as pool:
        todo = []
        for needed, job in sized:
            if needed <= room_within(pool.memory):
                todo.append(job)
            else:
                yield job.field, _failed(_too_large(needed, pool.memory))
        for index, outcome in pool.run(_extract, todo):
            yield todo[index].field, _commit(todo[index], outcome, out, overwrite)


def _needed(job: _Job) -> int:
    """Return the bytes that all bands need on their common grid, from the headers."""
    pixels, beam = 0, math.inf
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FilutilsWarning)  # the worker gives them again
        for band, path in job.field.bands.items():
            own = {key: job.options[key] for key in ("hdu", "plane", "pixel_scale", "beam")}
            own = {key: v.get(band) if isinstance(v, Mapping) else v for key, v in own.items()}
            with suppress(Exception):  # the worker says what is wrong with the file
                given = own.pop("beam")
                image = open_fits(path, **own, distance=job.options["distance"])
                pixels = max(pixels, math.prod(image.shape))
                beam = min(beam, image.choose_beam(given).major)
    return pixels * bytes_per_pixel(beam, len(job.field.bands))


def _too_large(needed: int, memory: float) -> str:
    return (
        f"It needs about {memory_for(needed) / 1e9:,.1f} GB of memory, and a "
        f"worker has {memory / 1e9:,.1f} GB. Give the workers more (--memory-limit, or fewer "
        "--processes), or extract it in tiles with `filutils mosaic`."
    )


def _extract(job: _Job, threads: int) -> tuple[Path, list[str], dict[str, Any]]:
    """On a worker: write one field's results into scratch, where its death can harm nothing."""
    start, folder = time.perf_counter(), own_folder(job.scratch)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FilutilsWarning)
        result = extract(
            job.field.bands, **job.options, settings=job.settings, workers=threads, progress=False
        )
    said = dict.fromkeys(str(each.message) for each in caught if each.category is FilutilsWarning)
    row = summarise(result, time.perf_counter() - start) | {"message": " ".join(said)}
    try:
        complete_folder(result, folder, {"batch": job.mark | {"summary": row}})
    except OSError:
        shutil.rmtree(folder, ignore_errors=True)  # a smaller map may still fit on the disk
        raise
    return folder, list(result.bands), row


def _commit(job: _Job, outcome: Outcome, out: Path, overwrite: bool) -> dict[str, Any]:
    """Move a worker's finished files into place, and return the field's row."""
    if outcome.error:
        return _failed(outcome.error)
    written, bands, row = outcome.value
    inputs = [*job.field.bands.values(), *files_of(job.options)]
    try:
        # It may have been edited meanwhile.
        finished(job.field, out / job.field.name, job.mark, files_of(job.options), overwrite)
        with staging(out / job.field.name, True, bands=bands, inputs=inputs) as stage:
            for path in list(written.iterdir()):
                shutil.move(path, stage / path.name)
    except InputError as error:
        return _failed(error)
    return row | {"status": "done"}
