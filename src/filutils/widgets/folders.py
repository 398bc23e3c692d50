"""What the folders that a viewer has opened or written hold."""

from __future__ import annotations

from pathlib import Path

from filutils.widgets.history import Outcome
from filutils.widgets.request import Request
from filutils.widgets.script import call_line, finished, python_script


class Folders:
    """Tells from that whether a result is saved, and where a script for it can start."""

    def __init__(self) -> None:
        # By the code that reads each, the newest last.
        self._held: dict[str, tuple[Request, tuple[str, ...], Path | None]] = {}

    def note(self, code: str, outcome: Outcome, path: Path | None) -> None:
        """Remember that `code` now gives the result of an `outcome`, from `path` if it is one."""
        self._held.pop(code, None)
        self._held[code] = outcome.first, outcome.steps, path

    def path_of(self, now: Outcome) -> Path | None:
        """Return the folder that a result was opened from or last written to."""
        own = [path for first, _, path in self._held.values() if first is now.first]
        return own[-1] if own else None

    def hold(self, now: Outcome) -> bool:
        """Return whether one of them has the result with all of its edits."""
        return any(x is now.first and steps == now.steps for x, steps, _ in self._held.values())

    def script(self, now: Outcome) -> str:
        """Return the Python that reproduces a result, from its folder if that still can."""
        first, stored, _ = self._held.get(now.opened or "", (None, (), None))
        if first is now.first and now.steps[: len(stored)] == stored:
            return finished(f"import filutils\n\nresult = {now.opened}\n", now.steps[len(stored) :])
        earlier = [call_line("result.edit(", edit) for edit in now.base.edits]
        return python_script(now.first, [*earlier, *now.steps])
