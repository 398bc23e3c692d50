"""Hidden folders for files that are not finished."""

from __future__ import annotations

import os
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from filutils.errors import InputError

_PREFIX = ".filutils-unfinished-"
_SWEEPS = 50  # more than the files of a tile or a result, each of which can foil one
_NO_LOCKS = (OSError, NotImplementedError)  # as on some shared file systems


def _as_open_as(parent: Path, path: Path) -> None:
    """Give a new folder its parent's permissions, since the workers may run as another user."""
    with suppress(OSError):  # a memory stick or a Windows share has none to give
        path.chmod(stat.S_IMODE(parent.stat().st_mode))


def _lock(path: Path) -> FileLock:
    """Return the lock that a scratch folder's process holds, and loses however it ends."""
    return FileLock(f"{path}.lock", timeout=0, thread_local=False)


def _delete(path: Path, lock: FileLock) -> None:
    # A job that has begun cannot be stopped, and adds files until its folder is gone.
    for _ in range(_SWEEPS):
        shutil.rmtree(path, ignore_errors=True)
    lock.release()
    with suppress(OSError):
        os.unlink(lock.lock_file)


def _others_at_work(own: Path) -> bool:
    """Delete what ended processes left beside `own`, and return whether others still run."""
    running = False
    for other in own.parent.glob(f"{_PREFIX}*"):
        if other != own and other.is_dir():
            try:
                (lock := _lock(other)).acquire()
                _delete(other, lock)
            except _NO_LOCKS as error:
                running |= isinstance(error, Timeout)
    return running


@contextmanager
def scratch_in(folder: Path, alone: bool = False) -> Iterator[Path]:
    """Yield a hidden folder in `folder`, and delete it afterwards, with `folder` if that is new.

    If `alone`, raise `InputError` while another process has one there.
    """
    made = [path for path in (folder, *folder.parents) if not os.path.exists(path)]
    lock = _lock(path := folder.absolute() / f"{_PREFIX}{uuid.uuid4().hex[:12]}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(*_NO_LOCKS):
            lock.acquire()
        path.mkdir()
        _as_open_as(folder, path)
        if _others_at_work(path) and alone:
            raise InputError(
                f"Another run of filutils is writing to {folder}. Wait until it ends, or choose "
                "another folder (--out)."
            )
        yield path
    finally:
        _delete(path, lock)
        for parent in made:
            with suppress(OSError):  # not empty: the write succeeded
                parent.rmdir()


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
