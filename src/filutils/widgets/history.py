"""The results that Undo and Redo return to."""

from __future__ import annotations

import math
from dataclasses import dataclass

from filutils.extraction.result import Extraction
from filutils.widgets.request import Request

_MOST_BYTES = 2e9
_BYTES_PER_PIXEL = 32  # of each band, in the images that one edit replaces
_LEAST_STEPS = 3


@dataclass(frozen=True, eq=False)
class Outcome:
    """A `result`, which `steps` have made of the `base` that the request `first` gave.

    Each step is a line of Python. `request` has the distance and the assumptions of the last one.
    """

    result: Extraction
    base: Extraction
    first: Request
    request: Request
    opened: str | None = None  # the Python expression for a base that was not extracted here
    steps: tuple[str, ...] = ()


class History:
    """The present outcome, those before it and those that were undone."""

    def __init__(self) -> None:
        self.now: Outcome | None = None
        self.before: list[Outcome] = []
        self.after: list[Outcome] = []

    def advance(self, outcome: Outcome) -> None:
        """Go on to `outcome`. The present one is kept for Undo."""
        now, result = self.now, outcome.result
        if now is not None and now.result is not result:
            self.before.append(now)
            self.after.clear()
        size = _BYTES_PER_PIXEL * math.prod(result.grid.shape) * len(result.bands)
        del self.before[: -max(int(_MOST_BYTES / size), _LEAST_STEPS)]
        self.now = outcome

    def step(self, back: bool) -> bool:
        """Undo or redo one change, and return whether there was any."""
        source, target = (self.before, self.after) if back else (self.after, self.before)
        if not source or self.now is None:
            return False
        target.append(self.now)
        self.now = source.pop()
        return True
