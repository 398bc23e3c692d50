"""Putting new results in place all at once, and losing nothing if that fails."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filutils.errors import InputError
from filutils.extraction.layout import (
    MEASURED,
    all_files,
    error_files,
    is_results_folder,
    listed_files,
    read_manifest,
)
from filutils.io.scratch import scratch_in

PathLike = str | os.PathLike[str]


def _earlier_files(folder: Path) -> list[str]:
    """Return the files of earlier results in `folder`, the manifest last."""
    if not is_results_folder(folder):
        return []
    names = listed_files(read_manifest(folder))
    return [name for name in names if os.path.isfile(folder / name)]


def check_destination(
    folder: PathLike,
    overwrite: bool = False,
    *,
    bands: Iterable[str] = ("",),
    inputs: Iterable[PathLike] = (),
    dust: bool = False,
) -> Path:
    """Return `folder` as a Path if results could be written there. Nothing is changed.

    Parameters
    ----------
    folder : path
    overwrite : bool
        Whether earlier results may be replaced.
    bands : iterable of str
        The bands' names, which decide the files' names.
    inputs : iterable of paths
        Files that must survive.
    dust : bool
        Whether the results have dust maps.

    Raises
    ------
    InputError
        If the folder cannot be written, or writing would replace something that it may not.
    """
    folder = Path(os.path.expanduser(folder))
    nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, so results cannot go there. Choose another folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest} may not be written to. Choose another folder (--out).")
    earlier = _earlier_files(folder)
    for path in filter(os.path.exists, inputs):
        if any(os.path.samefile(path, folder / name) for name in earlier):
            raise InputError(
                f"The input {path} is one of the results in {folder}, and would be replaced. "
                "Choose another folder (--out)."
            )
    if earlier and not overwrite:
        raise InputError(
            f"{folder} holds earlier results. Choose another folder (--out), or replace them "
            "with --overwrite (overwrite=True in Python)."
        )
    _check_own(folder, all_files(bands, dust=dust), earlier)
    return folder


def _check_own(folder: Path, names: list[str], earlier: list[str]) -> None:
    if foreign := [
        name for name in names if name not in earlier and os.path.lexists(folder / name)
    ]:
        raise InputError(
            f"{folder} already holds {', '.join(foreign)}, not from earlier results of filutils. "
            "Such files are never replaced: move them, or choose another folder (--out)."
        )


@contextmanager
def staging(
    folder: PathLike,
    overwrite: bool = False,
    *,
    bands: Iterable[str] = ("",),
    inputs: Iterable[PathLike] = (),
    dust: bool = False,
) -> Iterator[Path]:
    """Yield a hidden, empty folder whose results move into `folder` if the block succeeds.

    If the block fails or is interrupted, `folder` is left as it was. Files other than those of
    a results folder are scratch, and are deleted. The parameters are those of `check_destination`.

    Examples
    --------
    A writer that streams its images::

        with staging(folder) as stage:
            filaments = create_image(stage / image_files([""])["filaments", ""], grid, "f4")
            ...
            complete_folder(result, stage)
    """
    bands, inputs = list(bands), list(inputs)
    folder = check_destination(folder, overwrite, bands=bands, inputs=inputs, dust=dust)
    with _staged(folder) as stage:
        yield stage
        # Once more, since time has passed.
        check_destination(folder, overwrite, bands=bands, inputs=inputs, dust=dust)
        more = [x for x in (*error_files(bands).values(), *MEASURED) if (stage / x).exists()]
        _check_own(folder, more, earlier := _earlier_files(folder))
        _swap(stage, folder, more + all_files(bands, dust=dust), earlier)


@contextmanager
def _staged(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder in `folder`, which is made for it, and goes again if it stays empty."""
    try:
        with scratch_in(folder) as stage:
            yield stage
    except OSError as error:
        raise InputError(
            f"The results could not be written to {folder}: {error.strerror or error}. "
            "Free some space or choose another folder; earlier results are untouched."
        ) from error


def _swap(stage: Path, folder: Path, names: list[str], earlier: list[str]) -> None:
    """Move the `earlier` files out and the new ones in.

    A manifest, the last of both, leaves first and arrives last, so no mixture passes for a result.
    """
    for name in names:  # a full network disk may only say so here
        with open(stage / name, "rb+") as file:
            os.fsync(file.fileno())
    aside = Path(tempfile.mkdtemp(prefix=".filutils-earlier-", dir=folder))
    moves = [(folder / name, aside / name) for name in reversed(earlier)]
    moves += [(stage / name, folder / name) for name in names]
    begun = []
    try:
        for origin, target in moves:
            begun.append((origin, target))
            os.replace(origin, target)
    except BaseException:
        for origin, target in reversed(begun):
            if not os.path.lexists(origin):
                os.replace(target, origin)
        aside.rmdir()  # not reached if undoing fails too, so that the earlier files survive
        raise
    shutil.rmtree(aside, ignore_errors=True)


def check_files(
    folder: PathLike,
    names: Iterable[str],
    overwrite: bool,
    what: str,
    inputs: Iterable[PathLike] = (),
    dust: bool = False,
) -> Path:
    """Return `folder` as a Path, if `what` may be written into it as the files `names`."""
    path = Path(folder).expanduser()
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give a folder.")
    there = [path / name for name in names if (path / name).exists()]
    for given in filter(os.path.exists, inputs):
        if any(file.samefile(given) for file in there):
            raise InputError(f"The input {given} would be replaced. Choose another folder (--out).")
    if there and not overwrite:
        raise InputError(
            f"{path} already holds {what}. Choose another folder, or replace "
            "it with overwrite=True (--overwrite)."
        )
    return path


@contextmanager
def adding_files(folder: Path, names: Iterable[str]) -> Iterator[Path]:
    """Yield a hidden folder whose files `names` move into `folder` once all are written."""
    with _staged(folder) as stage:
        yield stage
        names = list(names)
        _swap(stage, folder, names, [name for name in names if (folder / name).is_file()])
