"""Telling the user how far a run has come."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

Progress = Callable[[float, str], None]

#: The text of a report that the run is waiting for the compiler.
COMPILING = "Compiling, which is needed only once"
_STEP = 0.25  # share of a run after which a log gets another line on the same step


def _shows_a_bar() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


class _Lines:
    """Writes a line for each new step, for a log in which a bar would leave hundreds."""

    def __init__(self) -> None:
        self._written: dict[str, float] = {}

    def __call__(self, done: float, text: str) -> None:
        step = re.sub(r"\d+", "", text)
        if done - self._written.get(step, -1) >= _STEP and sys.stderr is not None:
            self._written[step] = 1 if text == COMPILING else done
            print(f"{done:4.0%} {text}", file=sys.stderr, flush=True)


@contextmanager
def reporting(progress: bool | Progress) -> Iterator[Progress]:
    """Yield the user's callable, or else one that shows the progress if `progress` is true."""
    if callable(progress):
        yield progress
    elif not progress:
        yield lambda done, text: None
    elif not _shows_a_bar():
        yield _Lines()
    else:
        layout = "{desc:37}{percentage:3.0f}%|{bar}| {elapsed}"
        with tqdm(total=1.0, leave=False, bar_format=layout) as bar:

            def report(done: float, text: str) -> None:
                bar.n = done
                bar.set_description_str(text)

            yield report
