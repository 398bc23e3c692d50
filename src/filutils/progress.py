"""Telling the user how far a run has come."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

Progress = Callable[[float, str], None]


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
