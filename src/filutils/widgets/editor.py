"""Edits of a session's result: made in the background, in the order given, and with undo."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from filutils.errors import FilutilsWarning, InputError
from filutils.extraction.result import Extraction
from filutils.physics.measure.columns import are_cores
from filutils.widgets.catalog import KINDS, Choice, listing
from filutils.widgets.forms import for_forms
from filutils.widgets.request import Request
from filutils.widgets.runner import Job
from filutils.widgets.script import call_line
from filutils.widgets.views import counted, result_view

if TYPE_CHECKING:
    from filutils.widgets.session import Session

Step = Callable[[Extraction], tuple[Extraction, str]]
Told = Callable[[Extraction, Extraction], tuple[str, Choice | None]]
EDIT = "edit"  # the kind of job
_VERBS = {"extend_filaments": "Extended", "split_filaments": "Split", "join_filaments": "Joined"}
# Of each group of columns, the first that a table has.
_TOLD = {
    "filament": (("length_pc", "length"), ("fwhm_pc", "fwhm")),
    "source": (("mass", "flux"), ("significance",)),
}
_LEAST_SIGNIFICANCE = 2.0


def _only_in(first: Extraction, second: Extraction, kind: str) -> list[Choice]:
    own, other = (np.asarray(getattr(each, f"{kind}_table")["label"]) for each in (first, second))
    return [Choice(kind, label) for label in np.setdiff1d(own, other).tolist()]


def _named(objects: list[Choice]) -> str:
    kind, label = objects[0]
    return f"{kind} {label}" if len(objects) == 1 else counted(len(objects), kind)


def _measured(result: Extraction, choice: Choice) -> str:
    columns = {column.name: column for column in listing(result, choice.kind)}
    row, band = int(np.argmax(columns["label"].values == choice.label)), next(iter(result.bands))
    told = [
        next(columns[n] for name in names for n in (name, f"{name}_{band}") if n in columns)
        for names in _TOLD[choice.kind]
    ]
    if choice.kind == "source" and not are_cores(result.source_table)[row]:
        return "its flux is negative, so it is flagged, and counts as no core. Undo takes it back"
    if choice.kind == "source" and not told[-1].values[row] >= _LEAST_SIGNIFICANCE:
        return "no clear peak is there. Undo takes it back"
    texts = (f"{c.name.removesuffix('_pc')} {c.text(row)} {c.unit}" for c in told if c.text(row))
    return ", ".join(map(str.strip, texts)) or "nothing could be measured"


def describe(before: Extraction, after: Extraction) -> tuple[str, Choice | None]:
    """Return what the last edit of `after` did, in words, and the object to look at now."""
    for name, verb in _VERBS.items():
        if changed := after.edits[-1].get(name):
            choice = Choice("filament", changed[0][0])
            return f"{verb} {_named([choice])}: {_measured(after, choice)}.", choice
    said, added = [], []
    for kind in KINDS:
        gone, new = _only_in(before, after, kind), _only_in(after, before, kind)
        said += [f"Removed {_named(gone)}."] if gone else []
        if new:
            values = f": {_measured(after, new[0])}" if len(new) == 1 else ""
            said.append(f"Added {_named(new)}{values}.")
        added += new
    return " ".join(said), added[0] if len(added) == 1 else None


class Editor:
    """What the editing tools of a `Session` do."""

    def __init__(self, session: Session) -> None:
        self._session = session

    def edit(self, **arguments: Any) -> None:
        """Change the result by the arguments of `Extraction.edit`, after the edits that wait."""

        def step(result: Extraction) -> tuple[Extraction, str]:
            edited = result.edit(**arguments, workers=self._session.cache.workers)
            return edited, call_line("result.edit(", edited.edits[-1])

        self.change(step, describe)

    def change(self, step: Step, told: Told, request: Request | None = None) -> None:
        """Take a `step`, which returns the new result and its line of Python, and say what `told`.

        The result then answers to any other `request`.
        """
        session = self._session
        if session.history.now is None:
            session.say("error", "There is no result to edit. Press Extract first.")
        elif session.of_other_maps:
            self._failed(InputError("The result is of other maps. Restore the form, or Extract."))
        else:
            work = partial(self._work, session.history.now.base, step, session.values["band"])
            session.runner.append(Job(EDIT, work, partial(self._done, told, request), self._failed))
            session.busy_changed.emit(True)
            session.progressed.emit(0.5, "Measuring")

    def remove_chosen(self) -> None:
        """Remove the chosen filaments or sources."""
        if (choice := self._session.choice) is None:
            self._session.say("info", "Nothing is chosen. Click a filament or a source first.")
        elif choice.kind not in KINDS:
            self._session.say("info", f"A {choice.kind} follows from its filaments. Edit those.")
        else:
            labels = [each.label for each in self._session.several]
            self._session.choose(None)
            self.edit(**{f"remove_{choice.kind}s": labels})

    def undo(self) -> None:
        """Take back the last edit, or drop those that are still being measured."""
        if self._session.runner.cancel(EDIT):
            self._session.edit_dropped.emit()
            self._session.say("info", "Undone.")
        else:
            self._step(True, "Undone.", "There is nothing to undo.")

    def redo(self) -> None:
        """Make the edit again that was undone last."""
        self._step(False, "Redone.", "There is nothing to redo.")

    def _step(self, back: bool, done: str, nothing: str) -> None:
        session = self._session
        if moved := session.history.step(back):
            session.runner.cancel(EDIT)
            session.choose(None)
            session.restore()
        session.say("info", done if moved else nothing)

    def _work(self, base: Extraction, step: Step, band: str, job: Job) -> tuple:
        """Edit the result as the earlier jobs have left it. This runs on the worker's thread."""
        now = self._session.history.now
        if now is None or now.base is not base:
            raise InputError("The result was replaced before the edit's turn came. Make it again.")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FilutilsWarning)
            result, line = step(now.result)
        told = [for_forms(str(each.message)) for each in caught if each.category is FilutilsWarning]
        return (
            now,
            replace(now, result=result, steps=(*now.steps, line)),
            result_view(result, band),
            told,
        )

    def _done(self, words: Told, request: Request | None, output: tuple) -> None:
        (before, now, view, told), session = output, self._session
        text, choice = words(before.result, now.result)
        session.choose(None)
        session.history.advance(replace(now, request=request or now.request))
        session.show_result(view)
        session.choose(choice)
        session.succeeded.emit()
        session.say("warning" if told else "info", " ".join([text, *told]))

    def _failed(self, error: Exception) -> None:
        self._session.edit_dropped.emit()
        self._session.failed(error)
