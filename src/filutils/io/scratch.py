"""Hidden folders for files that are not finished."""

from __future__ import annotations

import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filutils.errors import InputError

_SWEEPS = 50  # more than the files of a tile or a result, each of which can foil one


def _as_open_as(parent: Path, path: Path) -> None:
    """Give a new folder its parent's permissions, since the workers may run as another user."""
    with suppress(OSError):  # a memory stick or a Windows share has none to give
        path.chmod(stat.S_IMODE(parent.stat().st_mode))


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder in `folder`, and delete it afterwards."""
    path = Path(tempfile.mkdtemp(prefix=".filutils-unfinished-", dir=folder)).absolute()
    try:
        _as_open_as(folder, path)
        yield path
    finally:
        # A job that has begun cannot be stopped, and adds files until its folder is gone.
        for _ in range(_SWEEPS):
            shutil.rmtree(path, ignore_errors=True)


def own_folder(scratch: Path) -> Path:
    """Return a new folder for one attempt at a job, so that a repeat never meets its files."""
    if not scratch.is_dir():
        raise InputError(
            f"A worker cannot see {scratch.parent}. The maps and the results must have the same "
            "paths on every worker: put them on a shared file system."
        )
    path = Path(tempfile.mkdtemp(dir=scratch))
    _as_open_as(scratch, path)
    return path
