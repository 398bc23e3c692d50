"""Hidden folders for files that are not finished."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filutils.errors import InputError


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder in `folder`, and delete it afterwards."""
    path = Path(tempfile.mkdtemp(prefix=".filutils-unfinished-", dir=folder)).absolute()
    try:
        path.chmod(folder.stat().st_mode & 0o7777)  # the workers may run as another user
        yield path
    finally:
        shutil.rmtree(path, ignore_errors=True)


def own_folder(scratch: Path) -> Path:
    """Return a new folder for one attempt at a job, so that a repeat never meets its files."""
    if not scratch.is_dir():
        raise InputError(
            f"A worker cannot see {scratch.parent}. The maps and the results must have the same "
            "paths on every worker: put them on a shared file system."
        )
    path = Path(tempfile.mkdtemp(dir=scratch))
    path.chmod(scratch.stat().st_mode & 0o7777)
    return path
