"""The maps of a batch: their names, and whether a folder holds their results already."""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filutils._version import __version__
from filutils.cluster.summary import summarise
from filutils.errors import InputError
from filutils.extraction.layout import listed_files, read_manifest
from filutils.io import check_destination, is_results_folder, read
from filutils.reading import OPTIONS, declines
from filutils.reading.maps.messages import warn
from filutils.reading.maps.names import stem
from filutils.reading.maps.textfile import first_bytes
from filutils.settings import Settings

SUMMARY = "summary.ecsv"


@dataclass(frozen=True)
class Field:
    """One map, or the bands of one field, with the name of its results folder."""

    name: str
    bands: dict[str, Path]


def absolute(path: Any) -> Path:
    """Return a path that means the same on a worker."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"A {type(path).__name__} cannot be read by the workers. Save it as a file, and give "
            "its path."
        )
    return Path(os.path.abspath(os.path.expanduser(path)))


def list_fields(maps: Any) -> list[Field]:
    """Return the fields that `batch` was given, each with a folder name of its own."""
    if isinstance(maps, Mapping):
        names = [str(name) for name in maps]
        given = [each if isinstance(each, Mapping) else {"": each} for each in maps.values()]
        bands = [{str(band): absolute(path) for band, path in each.items()} for each in given]
    else:
        several = isinstance(maps, Iterable) and not isinstance(maps, str)
        listed = (file for each in (maps if several else [maps]) for file in _files(absolute(each)))
        paths = list(dict.fromkeys(listed))
        names, bands = _names(paths), [{"": path} for path in paths]
    if not names:
        raise InputError("No map was given. Name FITS files, or a folder that holds some.")
    return [Field(*pair) for pair in zip(_distinct(names), bands, strict=True)]


def _files(path: Path) -> list[Path]:
    if not os.path.isdir(path):
        return [path]
    pattern = re.compile(r"[^.].*\.(fits?|fts)(\.(gz|bz2|xz|fz|zip))?", re.IGNORECASE)
    seen = sorted(file for file in path.iterdir() if not file.name.startswith("."))
    if not (
        files := [file for file in seen if pattern.fullmatch(file.name) or _begins_as_fits(file)]
    ):
        raise InputError(f"The folder {path} holds no FITS file. Name the maps, or their folder.")
    # Results, of this batch or of another, are never meant.
    ours = {
        x for x in seen if x.name == SUMMARY or is_results_folder(x) or os.path.isfile(x / SUMMARY)
    }
    if others := [file.name for file in seen if file not in ours and file not in files]:
        warn(
            f"{len(others)} of the entries of {path} are no FITS files, and are left out: "
            f"{', '.join(others[:5])}{', ...' * (len(others) > 5)}. Folders in it are not searched."
        )
    return files


def _begins_as_fits(path: Path) -> bool:
    with suppress(InputError):
        return first_bytes(path, 9) == b"SIMPLE  ="
    return False


def _names(paths: list[Path]) -> list[str]:
    """Name maps after their files, and those of one name also after the folders that differ."""
    same: dict[str, list[Path]] = {}
    for path in paths:
        same.setdefault(_safe(stem(path)).casefold(), []).append(path)
    names = {}
    for group in same.values():
        parents = [path.parent.parts for path in group]
        for path, own in zip(group, parents, strict=True):
            words = [word for word in own if not all(word in other for other in parents)]
            names[path] = "_".join([*words, stem(path)])
    repeats = Counter(_safe(name).casefold() for name in names.values())
    for path, name in names.items():
        if repeats[_safe(name).casefold()] > 1:  # as a.fits and a.fits.gz
            names[path] += path.name[len(stem(path)) :].replace(".", "_")
    return [names[path] for path in paths]


def _safe(name: str) -> str:
    return (
        re.sub(r"[^\w.+-]+", "_", name).encode()[-200:].decode(errors="ignore").strip(".") or "map"
    )


def _distinct(names: list[str]) -> list[str]:
    """Return names that are safe on any file system, and differ even where case does not count."""
    taken, distinct = {SUMMARY}, []
    for name in map(_safe, names):
        chosen, count = name, 1
        while chosen.casefold() in taken:
            count += 1
            chosen = f"{name}_{count}"
        taken.add(chosen.casefold())
        distinct.append(chosen)
    return distinct


def with_paths(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options of `load_maps`, with the files among them as a worker can find them."""

    def path(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {band: path(each) for band, each in value.items()}
        return value if value is None or declines(value) else absolute(value)

    return {n: path(v) if OPTIONS[n].metavar == "FILE" else v for n, v in options.items()}


def files_of(options: dict[str, Any]) -> list[Path]:
    """Return the files of masks and errors among the options that `with_paths` returned."""
    groups = (v.values() if isinstance(v, Mapping) else [v] for v in options.values())
    return [value for group in groups for value in group if isinstance(value, Path)]


def _seen_from(folder: Path, path: Path) -> str:
    """Return a relative path, so that a project may be moved with its maps and results."""
    with suppress(ValueError):  # on another drive
        return Path(os.path.relpath(path, folder)).as_posix()
    return path.as_posix()


def fingerprint(
    field: Field, folder: Path, options: dict[str, Any], settings: Settings
) -> dict[str, Any]:
    """Return the field's files, and a digest of everything that its results depend on."""

    def state(path: Path) -> Any:
        with suppress(OSError):
            status = path.stat()
            return _seen_from(folder, path), status.st_size, status.st_mtime_ns
        return None

    def plain(value: Any) -> Any:
        return state(value) if isinstance(value, Path) else str(value)

    text = json.dumps([__version__, field.bands, options, settings.to_dict()], default=plain)
    return {
        "inputs": sorted(_seen_from(folder, path) for path in field.bands.values()),
        "digest": hashlib.sha256(text.encode()).hexdigest(),
    }


def finished(
    field: Field, folder: Path, mark: dict[str, Any], masks: list[Path], overwrite: bool
) -> dict[str, Any] | None:
    """Return the summary of up-to-date results in `folder`, or None if they are to be made.

    Raises
    ------
    InputError
        If the folder holds anything that may not be replaced. A batch's outdated results for the
        same files may be, unless they were edited.
    """
    note: Any = None
    if is_results_folder(folder) and not overwrite:
        manifest = read_manifest(folder)
        note = manifest.get("batch")
    ours = isinstance(note, dict) and note.get("inputs") == mark["inputs"]
    same = ours and note.get("digest") == mark["digest"] and isinstance(note.get("summary"), dict)
    if same and all((folder / name).is_file() for name in listed_files(manifest)):
        row = note["summary"]
        return row | summarise(read(folder), row.get("time", 0)) if manifest.get("edits") else row
    if ours and manifest.get("edits"):
        raise InputError(
            f"The results in {folder} are out of date, and were edited. To replace them and lose "
            "the edits, give --overwrite (overwrite=True); or choose another folder (--out)."
        )
    inputs = [*field.bands.values(), *masks]
    check_destination(folder, overwrite or ours, bands=field.bands, inputs=inputs)
    return None
