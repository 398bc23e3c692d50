"""What batches and mosaics share: their settings, scratch folders and progress."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

from filutils.errors import InputError
from filutils.settings import Settings

Progress = Callable[[float, str], None]


def merged_settings(settings: Settings | Mapping[str, Any] | None, **given: Any) -> Settings:
    """Return `settings`, changed by those of `given` that are not None."""
    values = settings.to_dict() if isinstance(settings, Settings) else dict(settings or {})
    return Settings.from_dict(values | {name: v for name, v in given.items() if v is not None})


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder for the workers' files, and delete it afterwards."""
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


@contextmanager
def reporting(progress: bool | Progress) -> Iterator[Progress]:
    """Yield the user's callable, or else one that moves a bar if `progress` is true."""
    if callable(progress):
        yield progress
        return
    layout = "{desc:28}{percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(total=1.0, disable=not progress, leave=False, bar_format=layout) as bar:

        def report(done: float, text: str) -> None:
            bar.n = done
            bar.set_description_str(text)

        yield report
