"""The state behind the forms, and what their buttons do."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from psygnal import Signal

from filutils.dust.weighing import limit_text, mass_limit
from filutils.errors import Cancelled, InputError
from filutils.extraction.result import Extraction
from filutils.injection import completeness
from filutils.reading import TYPED
from filutils.settings import Settings
from filutils.widgets import views
from filutils.widgets.catalog import Choice, object_plots
from filutils.widgets.dust import DustFit, fit_dust, fit_options, weigh_cloud
from filutils.widgets.editor import EDIT, Editor
from filutils.widgets.forms import FIELDS, STAGES, THRESHOLD, size_text
from filutils.widgets.history import History, Outcome
from filutils.widgets.request import Inputs, Request
from filutils.widgets.runner import Job, Runner
from filutils.widgets.script import edited_script, python_script, reading_code
from filutils.widgets.stage_cache import StageCache

RESULT = "result"  # in place of a stage's name
_ENGINE_JOBS = ("extract", "view")


def for_forms(message: str) -> str:
    """Return an engine's message without the flags and keywords that a form does not have."""
    message = re.sub(
        r"Give its FWHM: --beam (\S+), or .*", r"Type its FWHM as the beam, such as \1.", message
    )
    message = re.sub(r"with --overwrite \(.*?\)", 'by ticking "Replace earlier results"', message)
    return re.sub(r" \(--[\w-]+\)", "", message)


class Session:
    """One map's extraction, as any number of forms see and steer it.

    Its methods are called, and its signals emitted, on the GUI's thread.

    Parameters
    ----------
    gather : callable
        Returns the present `Inputs`, or raises `InputError`.
    wake : callable
        As for `Runner`.
    workers : int, optional

    Attributes
    ----------
    values : dict
        The value of every field.
    history : History
        The result and its past.
    editor : Editor
    result_view : View or None
    stage : str
        The stage that is being looked at, or `RESULT`.
    view : View or None
        What there is to see of it.
    status : tuple of str
        The last message's level ("info", "warning" or "error") and text.
    mistake : str
        Why the last run failed, if it did.
    """

    changed = Signal(str)  # a field's value, choices or range
    progressed = Signal(float, str)
    busy_changed = Signal(bool)
    said = Signal(str, str)
    result_changed = Signal()
    view_changed = Signal()
    chosen = Signal(bool)  # whether to bring the choice into view
    plots_changed = Signal()
    succeeded = Signal()  # a run or an edit has ended well
    edit_dropped = Signal()  # an edit has failed, or was cancelled
    dust_fitted = Signal(object)  # a DustFit
    tested = Signal()  # `mass_limit` is known
    doubted = Signal(str, object)  # a question for the user, and what to call if the answer is yes

    def __init__(
        self, gather: Callable[[], Inputs], wake: Callable[[], None], workers: int | None = None
    ) -> None:
        self.values: dict[str, Any] = {name: field.default for name, field in FIELDS.items()}
        self.history, self.editor = History(), Editor(self)
        self.result_view: views.View | None = None
        self.stage = RESULT
        self.view: views.View | None = None
        self.choice: Choice | None = None
        self.plots: dict[str, Any] = {}
        self.bands: list[str] = []
        self.status, self.mistake = ("info", ""), ""
        self.runner = Runner(wake, self._idle)
        self.cache = StageCache(workers)
        self._gather = gather
        self._wanted = RESULT  # the stage asked for last, which may not be ready yet
        self._asked: Request | None = None
        self._stored: dict[str, tuple] = {}  # the edits that each opened or written result holds
        self._warnings: list[str] = []
        self._limits: WeakKeyDictionary[Extraction, Any] = WeakKeyDictionary()

    @property
    def result(self) -> Extraction | None:
        """The present result, with its edits."""
        return self.history.now.result if self.history.now else None

    @property
    def shown_inputs(self) -> Inputs | None:
        """The inputs of what is on view."""
        now = self.history.now
        request = now.request if now and self.stage == RESULT else self._asked
        return request.inputs if request else None

    # The forms

    def choices(self, name: str) -> list[tuple[str, str]]:
        """Return the labels and values of a field of the kind "choice"."""
        if name == "band":
            return [("Overview", ""), *((band, band) for band in self.bands if band)]
        return [(each, each) for each in (views.FIRST, views.FINAL)]

    def slider(self, stage: str, name: str) -> tuple[int, list[str]] | None:
        """Return a scale slider's position and the names of all, if its stage is on view."""
        if self.stage != stage or self.view is None or not self.view.scales:
            return None
        moved, names = self.values[name], self.view.scales
        return self.view.chosen[name] if moved is None else min(moved, len(names) - 1), names

    def set(self, name: str, value: Any) -> None:
        """Change a field. A live one updates the view; the others wait for the next run."""
        if self.values[name] == value:
            return
        self.values[name] = value
        self.changed.emit(name)
        if name == THRESHOLD and self.result is not None:
            self._display("skeleton", views.threshold_view(self.result, self.values["band"], value))
            self.show("skeleton", same_inputs=True)
        elif name == "band" and self.result is not None:
            self._restyle()
        elif name == THRESHOLD or not FIELDS[name].live:
            self.touch()
        if name == THRESHOLD or not FIELDS[name].live or self._asked is None:
            return
        owners = [stage for stage, declared in STAGES.items() if FIELDS[name] in declared.fields]
        stage = owners[0] if owners and self._wanted not in owners else self._wanted
        if stage != RESULT:
            self.show(stage, same_inputs=True)

    def touch(self) -> None:
        """Say that the result no longer follows from the forms."""
        if self.result is not None and not self.runner.busy:
            self.say("info", "The settings have changed. Extract again to apply them.")

    @property
    def settings(self) -> Settings:
        """The settings that the forms hold."""
        values = {info.name: self.values[info.name] for info in Settings.describe()}
        return Settings.from_dict(
            {k: (v.strip() or None) if isinstance(v, str) else v for k, v in values.items()}
        )

    @settings.setter
    def settings(self, settings: Settings) -> None:
        for name, value in settings.to_dict().items():
            self.fill(name, size_text(value) if FIELDS[name].kind == "text" else value)

    def fill(self, name: str, value: Any) -> None:
        """Change a field without any consequence."""
        self.values[name] = value
        self.changed.emit(name)

    def say(self, level: str, text: str) -> None:
        """Tell the user something."""
        self.status = level, text
        self.said.emit(level, text)

    # The buttons

    def extract(self) -> None:
        """Run every stage that is out of date, and show the result."""
        self.extract_after(lambda: None)

    def switch_method(self) -> None:
        """Change between the refinement and the published method, and show the new result."""
        self.extract_after(lambda: self.fill("refine", not self.values["refine"]))

    def weigh(self) -> None:
        """Take the bands to the dust maps and a catalog with masses, and show that."""
        self.extract_after(lambda: None, dust=True)

    def extract_after(self, change: Callable[[], None], dust: bool = False) -> None:
        """Make a `change` to the forms and extract; but ask first if edits would be discarded."""

        def go() -> None:
            change()
            self._submit("extract", RESULT, same_inputs=False, dust=dust)

        if self.result is not None and self.result.edits:
            edits = views.counted(len(self.result.edits), "edit")
            self.doubted.emit(f"Extracting again discards your {edits}. Go on?", go)
        else:
            go()

    def fit_dust(self) -> None:
        """Fit maps of column density and temperature to the present bands."""
        try:
            request = self._request(same_inputs=False)
        except InputError as error:
            self.failed(error)
            return

        def done(fit: DustFit) -> None:
            self.dust_fitted.emit(fit)
            self.succeeded.emit()
            text = " ".join([fit.note, *map(for_forms, fit.warnings)])
            self.say("warning" if fit.warnings else "info", text)

        work = partial(fit_dust, request, dict(self.values), self.cache.workers)
        self.runner.submit(Job("dust", lambda job: work(), done, self.failed))
        self.busy_changed.emit(True)
        self.progressed.emit(0.5, "Fitting the dust")

    @property
    def mass_limit(self) -> Any:
        """The mass above which 90% of the result's cores are found, if that was tested."""
        return self._limits.get(self.history.now.base) if self.history.now else None

    def test_completeness(self) -> None:
        """Hide cores in the result's maps, for `mass_limit`."""
        assert self.history.now is not None
        base = self.history.now.base

        def work(job: Job) -> Any:
            test = completeness(
                base, workers=self.cache.workers, progress=partial(self._progress, job)
            )
            return mass_limit(base, test)

        def done(limit: Any) -> None:
            self._limits[base] = limit
            self.tested.emit()
            self.say("info", limit_text(limit))

        self.runner.submit(Job("completeness", work, done, self.failed))
        self.busy_changed.emit(True)

    def show_result(self, view: views.View | None = None) -> None:
        """Show the result that the history stands at, whose `view` may be at hand."""
        assert self.result is not None
        self.runner.cancel("view")
        self._set_bands(list(self.result.bands))
        self.result_view = view or views.result_view(self.result, self.values["band"])
        self.result_changed.emit()
        self._display(RESULT, self.result_view)

    def show(self, stage: str, *, same_inputs: bool = False) -> None:
        """Run the stages up to `stage`, and show it. `RESULT` returns to the last result."""
        if stage != RESULT:
            self._submit("view", stage, same_inputs)
        elif self.result_view is not None:
            self.runner.cancel("view")
            if self.stage != RESULT and self.status[1].startswith("Showing"):
                self.say("info", self.result_view.note)
            self._display(RESULT, self.result_view)

    def cancel(self) -> None:
        """Stop the run. The stages that it finished are kept."""
        if self.runner.cancel(*_ENGINE_JOBS, EDIT, "dust", "completeness"):
            self.edit_dropped.emit()
            self.say("info", "Cancelled.")

    def forget_inputs(self) -> None:
        """Stop work on maps that are no longer the chosen ones."""
        if self.result is not None:
            self.say("info", "The maps have changed. Extract again to replace the result.")
        self.cancel()
        self._asked = None
        for name, field in FIELDS.items():
            if field.kind == "scale":
                self.values[name] = None

    def clear(self) -> None:
        """Let go of the result and of every stage."""
        self.cancel()
        self.choose(None)
        self.result_view = self.view = self._asked = None
        self.history = History()
        self.stage = self._wanted = RESULT
        self.cache = StageCache(self.cache.workers)
        self.result_changed.emit()
        self.view_changed.emit()
        self.say("info", "")

    def adopt(self, result: Extraction, view: views.View, code: str = "data") -> None:
        """Take over a finished result of the present inputs, which a script gets by `code`."""
        self.forget_inputs()
        self.settings = result.settings
        for name in TYPED:
            self.fill(name, size_text(result.grid.distance if name == "distance" else None))
        self.fill("band", "")
        self._asked = self._request(same_inputs=False)
        self._set_bands(list(result.bands))
        self._stored[code] = result.edits
        self._set_result(Outcome(result, result, self._asked, code), view)
        self._display(RESULT, view)
        self.say("info", f"Opened {views.summary(result)}.")

    def choose(self, choice: Choice | None, *, reveal: bool = False) -> None:
        """Choose a filament or a source. Its plots follow when their fits are done."""
        self.choice, result = choice, self.result
        self.runner.cancel("plots")
        self.chosen.emit(reveal)
        if result is None or choice is None:
            self._set_plots({})
            return
        work = partial(object_plots, result, choice, self.values["band"])
        self.runner.submit(Job("plots", lambda job: work(), self._set_plots, self.failed))

    def script(self) -> str:
        """Return the Python that reproduces the result, or else what the forms ask for."""
        if (now := self.history.now) is None:
            return python_script(self._request(same_inputs=False))
        edits, stored = now.result.edits, self._stored.get(now.opened or "")
        if stored is not None and edits[: len(stored)] == stored:
            return edited_script(
                f"import filutils\n\nresult = {now.opened}\n", edits[len(stored) :]
            )
        return python_script(now.request, edits)

    def export(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the results folder."""
        if self.result is None:
            self.say("error", "There is nothing to export yet. Press Extract first.")
            return

        def write(job: Job) -> tuple[Path, tuple]:
            result = self.result  # as the edits that are still waiting will leave it
            assert result is not None
            return result.write(folder, overwrite=overwrite).absolute(), result.edits

        def done(output: tuple[Path, tuple]) -> None:
            self._stored[reading_code(output[0])] = output[1]
            self.say("info", f"Wrote the results to {output[0]}.")

        self.runner.submit(Job(f"export to {folder}", write, done, self.failed))
        self.busy_changed.emit(True)
        self.progressed.emit(0.5, "Writing")

    # Running

    def _request(self, same_inputs: bool) -> Request:
        inputs = self._asked.inputs if same_inputs and self._asked else self._gather()
        return Request(inputs, {name: self.values[name] for name in TYPED}, self.settings)

    def _submit(self, kind: str, stage: str, same_inputs: bool, dust: bool = False) -> None:
        try:
            request = self._request(same_inputs)
            request = replace(request, dust=fit_options(self.values)) if dust else request
        except InputError as error:
            self._run_failed(error)
            return
        if self._asked is not None and self._asked.settings != request.settings:
            self.runner.cancel("view")
        if kind == "extract":
            self.runner.cancel(*_ENGINE_JOBS, EDIT)
        self._asked, self._wanted, self.mistake = request, stage, ""
        work = partial(self._work, request, stage, dict(self.values), self.result)
        self.runner.submit(Job(kind, work, partial(self._done, request, stage), self._run_failed))
        self.busy_changed.emit(True)

    def _work(
        self, request: Request, stage: str, values: dict, known: Extraction | None, job: Job
    ) -> tuple:
        """Compute a view. This alone runs on the worker's thread."""
        cache, band, progress = self.cache, values["band"], partial(self._progress, job)

        def warn(text: str) -> None:
            self.runner.post(partial(self._warn, for_forms(text)))

        if request.dust is not None:
            cloud, told = weigh_cloud(request, workers=cache.workers, progress=progress)
            for text in told:
                warn(text)
            shown = views.result_view(cloud, band)
            return shown, cloud, shown, list(cloud.bands), True
        with cache.serving(request, band, job, progress, warn):
            view = None
            if stage == RESULT:
                cache.run("measure")
            else:
                view = STAGES[stage].view(cache, values)
            result, whole = cache.result, None
            if result is not None and (result is not known or stage == RESULT):
                whole = views.result_view(result, band)
        return view or whole, result, whole, list(cache.pipeline.maps), cache.computed

    def _progress(self, job: Job, done: float, text: str) -> None:
        if job.is_set():
            raise Cancelled
        self.runner.post(partial(self.progressed.emit, done, text))

    def _done(self, request: Request, stage: str, output: tuple) -> None:
        view, result, whole, bands, computed = output
        self._set_bands(bands)
        edited = stage != RESULT and self.result is not None and bool(self.result.edits)
        if whole is not None and not edited:  # only Extract, which asks, discards edits
            self._set_result(Outcome(result, result, request), whole)
        if not self._warnings:
            self.succeeded.emit()
        if stage == self._wanted:
            self._display(stage, view)
        if stage == RESULT:
            text = view.note
            if not computed:
                text += " The result was up to date."
            if self.settings != request.settings:
                text += " The settings have changed since."
        elif self.history.now is not None and self.history.now.request.settings != request.settings:
            text = "The result has other settings. Extract again to update it."
        else:
            text = f"Showing the {STAGES[stage].title} stage{', without your edits' * edited}."
        text, self._warnings = " ".join([text, *self._warnings]), []
        self.say("info", text)

    def _warn(self, text: str) -> None:
        self._warnings.append(text)
        self.say("warning", text)

    def _run_failed(self, error: Exception) -> None:
        self._warnings, self.mistake = [], for_forms(str(error)) or repr(error)
        self.failed(error)

    def failed(self, error: Exception) -> None:
        """Tell the user why a job has failed."""
        if isinstance(error, MemoryError):
            self.say("error", "Memory ran out. Extract the map in tiles with `filutils mosaic`.")
        elif isinstance(error, InputError | OSError):
            self.say("error", for_forms(str(error)))
        else:  # a fault of ours, whose traceback is worth having
            logging.getLogger("filutils").error("A run failed.", exc_info=error)
            self.say("error", f"filutils failed with {error!r}. The log has the traceback.")

    def _idle(self) -> None:
        self.busy_changed.emit(False)

    def _restyle(self) -> None:
        """Show the result in the band that is chosen now."""
        assert self.result is not None
        self.result_view = views.result_view(self.result, self.values["band"])
        self.result_changed.emit()
        if self.stage == RESULT:
            self.view = self.result_view
            self.view_changed.emit()
        self.choose(self.choice)

    def _set_bands(self, bands: list[str]) -> None:
        if bands != self.bands:
            self.bands = bands
            self.fill("band", self.values["band"] if self.values["band"] in bands else "")

    def _set_result(self, outcome: Outcome, view: views.View) -> None:
        if outcome.result is not self.result:
            self.choose(None)  # its label may belong to another object now
        self.history.advance(outcome)
        self.result_view = view
        self.result_changed.emit()

    def _set_plots(self, plots: dict[str, Any]) -> None:
        self.plots = plots
        self.plots_changed.emit()

    def _display(self, stage: str, view: views.View) -> None:
        self.stage, self._wanted, self.view = stage, stage, view
        self.view_changed.emit()
