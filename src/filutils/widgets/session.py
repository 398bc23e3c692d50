"""The state behind the forms, and what their buttons do."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from psygnal import Signal

from filutils.dust.weighing import WEIGHING, limit_text, mass_limit, weigh
from filutils.errors import Cancelled, InputError
from filutils.extraction.explaining import Explanation
from filutils.extraction.result import Extraction
from filutils.injection import completeness
from filutils.plot.strokes import colour_columns
from filutils.reading import TYPED
from filutils.settings import Settings
from filutils.widgets import views
from filutils.widgets.catalog import KINDS, Choice, object_plots
from filutils.widgets.differences import OTHER_MAPS, differences, form_value, origin
from filutils.widgets.dust import DustFit, fit_dust, fit_options, weigh_cloud
from filutils.widgets.editor import EDIT, Editor
from filutils.widgets.filters import filtered
from filutils.widgets.folders import Folders
from filutils.widgets.forms import (
    COLOUR_BY,
    CONTOURS,
    FIELDS,
    PAGES,
    THRESHOLD,
    for_forms,
    size_text,
)
from filutils.widgets.history import History, Outcome
from filutils.widgets.request import Inputs, Request
from filutils.widgets.runner import Job, Runner
from filutils.widgets.script import call_line, python_script, reading_code
from filutils.widgets.stage_cache import StageCache

RESULT = "result"  # in place of a stage's name
_ENGINE_JOBS = ("extract", "view")


class Session:
    """One map's extraction, as any number of forms see and steer it.

    A result knows the request that made it. Only Extract, an edit, Undo and opening a folder change
    the result; `differences` always says where the forms have left it. All methods are called, and
    all signals emitted, on the GUI's thread.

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
    shown : Extraction or None
        The result's objects that pass the `filters`.
    several : list of Choice
        All that is chosen, of which `choice` is the first.
    mistake : str
        Why the last run failed, if it did.
    """

    compared = Signal()  # `differences` or `origin`
    restored = Signal(object)  # the Inputs that are to be chosen again
    stored = Signal()  # a folder was written
    explained = Signal()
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
        self.several: list[Choice] = []
        self.shown: Extraction | None = None
        self.filters = dict.fromkeys(KINDS, "")
        self.differences: list[str] = []
        self.explanation: Explanation | None = None
        self._images: views.View | None = None  # the result's view, before it is filtered
        self.plots: dict[str, Any] = {}
        self.bands: list[str] = []
        self.status, self.mistake = ("info", ""), ""
        self.runner = Runner(wake, self._idle)
        self.cache = StageCache(workers)
        self._gather = gather
        self._wanted = RESULT  # the stage asked for last, which may not be ready yet
        self._asked: Request | None = None
        self._folders = Folders()
        self._warnings: list[str] = []
        self._limits: WeakKeyDictionary[Extraction, Any] = WeakKeyDictionary()

    @property
    def result(self) -> Extraction | None:
        """The present result, with its edits."""
        return self.history.now.result if self.history.now else None

    @property
    def choice(self) -> Choice | None:
        """The chosen object."""
        return self.several[0] if self.several else None

    @property
    def origin(self) -> str:
        """What made the result and what has changed since, in words; empty without a result."""
        now = self.history.now
        return origin(now.request, len(now.result.edits), self.differences) if now else ""

    @property
    def of_other_maps(self) -> bool:
        """Whether none of the maps that made the result is chosen."""
        return OTHER_MAPS in self.differences

    @property
    def folder(self) -> Path | None:
        """The folder that the result was opened from or last written to."""
        return self._folders.path_of(self.history.now) if self.history.now else None

    @property
    def unsaved(self) -> bool:
        """Whether the result has edits that no folder holds."""
        now = self.history.now
        return bool(now and now.steps and not self._folders.hold(now))

    @property
    def shown_inputs(self) -> Inputs | None:
        """The inputs of what is on view."""
        now = self.history.now
        request = now.request if now and self.stage == RESULT else self._asked
        return request.inputs if request else None

    # The forms

    def choices(self, name: str) -> list[tuple[str, Any]]:
        """Return the labels and values of a field of the kind "choice"."""
        if name == "band":
            return [("Overview", ""), *((band, band) for band in self.bands if band)]
        if name == "refine":
            return [("Default", True), ("As published", False)]
        if name == "colour_by":
            names = colour_columns(self.result) if self.result else []
            return [
                ("Label", ""),
                *((x, x) for x in dict.fromkeys([*names, self.values[name]]) if x),
            ]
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
        self.compare()
        if name == THRESHOLD and self._wanted == "skeleton" and self._asked is not None:
            if self.cache.result is not None:
                view = views.threshold_view(self.cache.result, self.values["band"], value)
                self._display("skeleton", view)
            self.show("skeleton", same_inputs=True)
        elif name == "band" and self.result is not None:
            self._restyle(views.result_view(self.result, value))
            self.choose(*self.several)
        elif name in (COLOUR_BY.name, CONTOURS.name):
            self._restyle()
        if self._asked is None or not (FIELDS[name].kind == "scale" or name in ("band", "pass")):
            return
        owners = [stage for stage, declared in PAGES.items() if FIELDS[name] in declared.fields]
        stage = owners[0] if owners and self._wanted not in owners else self._wanted
        if stage != RESULT:
            self.show(stage, same_inputs=True)

    def compare(self) -> None:
        """Work out anew where the forms differ from what made the result."""
        now, inputs = self.history.now, None
        with suppress(InputError):
            inputs = self._gather() if now else None
        self.differences = differences(now.request, self.values, inputs) if now else []
        self.compared.emit()

    def restore(self) -> None:
        """Make the forms hold what made the result, and show that."""
        if (now := self.history.now) is not None:
            self.restored.emit(now.request.inputs)
            self.settings, self._asked = now.request.settings, now.request
            for name, text in now.request.typed.items():
                self.fill(name, text)
            self.show_result()
            self.say("info", "The form holds what made the result.")

    def set_filter(self, kind: str, condition: str) -> None:
        """Show only those objects of a `kind` that meet a `condition`."""
        if condition != self.filters[kind]:
            self.filters[kind] = condition
            self.say("info", "")
            self.choose(None)
            self._restyle()

    @property
    def settings(self) -> Settings:
        """The settings that the forms hold."""
        names = (info.name for info in Settings.describe())
        return Settings.from_dict({name: form_value(self.values[name]) for name in names})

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
        if not self._weigh_anew():
            self.extract_after(lambda: None)

    def _weigh_anew(self) -> bool:
        """Apply a new distance or dust assumption to the objects as they are, if that is all."""
        self.compare()
        now, changed = self.history.now, set(self.differences)
        if not (
            now and (now.steps or now.opened) and changed and changed <= {"distance", *WEIGHING}
        ):
            return False
        try:
            request = replace(self._request(same_inputs=False), dust=now.request.dust)
        except InputError:
            return False
        distance = request.typed["distance"].strip()
        if not distance or now.result.grid.pixel_scale is None:
            return False
        settings, first = request.settings.to_dict(), now.first.settings.to_dict()
        given = {x: settings[x] for x in WEIGHING if x in changed or settings[x] != first[x]}
        given |= {"distance": distance} if "distance" in changed else {}
        line = call_line("filutils.dust.weigh(result", given)
        text = "Weighed the same objects anew. Your edits are kept."
        self.editor.change(
            lambda result: (weigh(result, **given), line), lambda *_: (text, None), request
        )
        return True

    def switch_method(self) -> None:
        """Change between the refinement and the published method, and show the new result."""
        self.use_settings({"refine": not self.values["refine"]})

    def weigh(self) -> None:
        """Take the bands to the dust maps and a catalog with masses, and show that."""
        if not (self.result and self.result.dust and self._weigh_anew()):
            self.extract_after(lambda: None, dust=True)

    def extract_after(self, change: Callable[[], None], dust: bool = False) -> None:
        """Make a `change` to the forms and extract; but ask first if edits would be discarded."""

        def go() -> None:
            change()
            self._submit("extract", RESULT, same_inputs=False, dust=dust)

        now = self.history.now
        if now is not None and (count := len(now.base.edits) + len(now.steps)):
            edits = views.counted(count, "edit")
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
        self.stage = self._wanted = RESULT
        self._restyle(view or views.result_view(self.result, self.values["band"]))

    def show(self, stage: str, *, same_inputs: bool = False) -> None:
        """Run the stages up to `stage`, and show it. `RESULT` returns to the last result."""
        if stage != RESULT:
            self._submit("view", stage, same_inputs)
        elif self.result_view is not None:
            self.runner.cancel("view")
            self._set_bands(list(self.result.bands) if self.result else [])
            if self.stage != RESULT and self.status[1].startswith("Showing"):
                self.say("info", self.result_view.note)
            self._display(RESULT, self.result_view)

    def cancel(self) -> None:
        """Stop the run. The stages that it finished are kept."""
        if self.runner.cancel(*_ENGINE_JOBS, EDIT, "dust", "completeness", "explain"):
            self.edit_dropped.emit()
            self.say("info", "Cancelled.")

    def forget_inputs(self) -> None:
        """Stop work on maps that are no longer the chosen ones."""
        self.cancel()
        self.compare()
        self._asked = None
        for name, field in FIELDS.items():
            if field.kind == "scale":
                self.values[name] = None

    def clear(self) -> None:
        """Let go of the result and of every stage."""
        self.cancel()
        self.choose(None)
        self.result_view = self.view = self._asked = self.shown = self._images = None
        self.history, self.filters = History(), dict.fromkeys(KINDS, "")
        self.compare()
        self.stage = self._wanted = RESULT
        self.cache = StageCache(self.cache.workers)
        self.result_changed.emit()
        self.view_changed.emit()
        self.say("info", "")

    def adopt(
        self, result: Extraction, view: views.View, code: str = "data", folder: Path | None = None
    ) -> None:
        """Take over a finished result of the present inputs, which a script gets by `code`."""
        self.forget_inputs()
        self.settings = result.settings
        for name in TYPED:
            self.fill(name, size_text(result.grid.distance if name == "distance" else None))
        self.fill("band", "")
        self._asked = request = self._request(same_inputs=False)
        self._folders.note(code, opened := Outcome(result, result, request, request, code), folder)
        self._set_result(opened, view)
        self.say("info", f"Opened {views.summary(result)}.")

    def explain(self, x: float, y: float) -> None:
        """Find out why the result has an object at a pixel, or none, for `explanation`."""
        if self.result is None:
            self.say("error", "There is no result to explain. Press Extract first.")
            return

        def work(job: Job) -> tuple[Extraction, Explanation]:
            result = self.result  # as the edits that are still waiting will leave it
            assert result is not None
            return result, result.explain(x, y)

        def done(output: tuple[Extraction, Explanation]) -> None:
            if self.result is output[0]:
                self.choose(None)
                self.explanation = output[1]
                self.explained.emit()

        self.runner.submit(Job("explain", work, done, self.failed))
        self.busy_changed.emit(True)
        self.progressed.emit(0.5, "Looking at the rejected candidates")

    def use_settings(self, settings: dict[str, Any]) -> None:
        """Extract with other `settings`."""

        def change() -> None:
            for name, value in settings.items():
                self.fill(name, value)

        self.extract_after(change)

    def choose(self, choice: Choice | None = None, *more: Choice, reveal: bool = False) -> None:
        """Choose objects of one kind. The first one's plots follow when their fits are done."""
        self.several, result = [choice, *more] if choice else [], self.result
        self.runner.cancel("plots")
        self.explanation = None
        self.explained.emit()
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
        return self._folders.script(now)

    def save(self) -> None:
        """Write the result back to its `folder`."""
        if self.folder is not None:
            self.export(self.folder, overwrite=True)

    def export(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the results folder."""
        if self.result is None:
            self.say("error", "There is nothing to export yet. Press Extract first.")
            return

        def write(job: Job) -> tuple[Path, Outcome]:
            now = self.history.now  # as the edits that are still waiting will leave it
            assert now is not None
            return now.result.write(folder, overwrite=overwrite).absolute(), now

        def done(output: tuple[Path, Outcome]) -> None:
            path, written = output
            self._folders.note(reading_code(path), written, path)
            self.stored.emit()
            self.say("info", f"Wrote the results to {path}.")

        self.runner.submit(Job(f"export to {folder}", write, done, self.failed))
        self.busy_changed.emit(True)
        self.progressed.emit(0.5, "Writing")

    # Running

    def _request(self, same_inputs: bool) -> Request:
        inputs = self._asked.inputs if same_inputs and self._asked else self._gather()
        return Request(inputs, {name: self.values[name] for name in TYPED}, self.settings).stamped()

    def _submit(self, kind: str, stage: str, same_inputs: bool, dust: bool = False) -> None:
        try:
            request = self._request(same_inputs)
            request = replace(request, dust=fit_options(self.values)) if dust else request
        except InputError as error:
            self._run_failed(stage, error)
            return
        if self._asked is not None and self._asked.settings != request.settings:
            self.runner.cancel("view")
        if kind == "extract":
            self.runner.cancel(*_ENGINE_JOBS, EDIT)
        self._asked, self._wanted = request, stage
        self.mistake = "" if stage == RESULT else self.mistake
        work = partial(self._work, request, stage, dict(self.values))
        self.runner.submit(
            Job(kind, work, partial(self._done, request, stage), partial(self._run_failed, stage))
        )
        self.busy_changed.emit(True)

    def _work(self, request: Request, stage: str, values: dict, job: Job) -> tuple:
        """Compute a view. This alone runs on the worker's thread."""
        cache, band, progress = self.cache, values["band"], partial(self._progress, job)

        def warn(text: str) -> None:
            self.runner.post(partial(self._warn, for_forms(text)))

        if request.dust is not None:
            cloud, told = weigh_cloud(request, workers=cache.workers, progress=progress)
            for text in told:
                warn(text)
            shown = views.result_view(cloud, band)
            return shown, cloud, list(cloud.bands), True
        with cache.serving(request, band, job, progress, warn):
            result = cache.run("measure") if stage == RESULT else None
            view = (
                PAGES[stage].view(cache, values)
                if result is None
                else views.result_view(result, band)
            )
        return view, result, list(cache.pipeline.maps), cache.computed

    def _progress(self, job: Job, done: float, text: str) -> None:
        if job.is_set():
            raise Cancelled
        self.runner.post(partial(self.progressed.emit, done, text))

    def _done(self, request: Request, stage: str, output: tuple) -> None:
        view, result, bands, computed = output
        fresh, wanted = result is not self.result, self._wanted
        if not self._warnings:
            self.succeeded.emit()
        if result is not None:
            self._set_result(Outcome(result, result, request, request), view, wanted == RESULT)
            text = view.note + " The result was up to date." * (not (computed or fresh))
        else:
            if stage == wanted:
                self._set_bands(bands)
                self._display(stage, view)
            now = self.history.now
            other = bool(now and (self.differences or now.steps or now.opened))
            whose = " of the form, not of the result" * other
            text = f"Showing the {PAGES[stage].title} stage{whose}."
        text, self._warnings = " ".join([text, *self._warnings]), []
        self.say("info", text)

    def _warn(self, text: str) -> None:
        self._warnings.append(text)
        self.say("warning", text)

    def _run_failed(self, stage: str, error: Exception) -> None:
        self._warnings = []
        if stage == RESULT:
            self.mistake = for_forms(str(error)) or repr(error)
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

    def _restyle(self, images: views.View | None = None) -> None:
        """Show the result, or other `images` of it, as the filters and the colours ask."""
        self._images, result = images or self._images, self.result
        if self._images is None or result is None:
            return
        self.shown = result
        for kind, condition in self.filters.items():
            try:
                self.shown = filtered(self.shown, kind, condition)
            except InputError as error:
                self.say("warning", str(error))
        part = None if self.shown is result else self.shown
        self.result_view = views.restyled(self._images, part, result, self.values)
        self.compare()
        self.changed.emit(COLOUR_BY.name)
        self.result_changed.emit()
        if self.stage == RESULT:
            self.view = self.result_view
            self.view_changed.emit()

    def _set_bands(self, bands: list[str]) -> None:
        if bands != self.bands:
            self.bands = bands
            self.fill("band", self.values["band"] if self.values["band"] in bands else "")

    def _set_result(self, outcome: Outcome, view: views.View, show: bool = True) -> None:
        if outcome.result is not self.result:
            self.choose(None)  # its label may belong to another object now
        self.history.advance(outcome)
        self._set_bands(list(outcome.result.bands))
        if show:
            self.stage = self._wanted = RESULT
        self._restyle(view)

    def _set_plots(self, plots: dict[str, Any]) -> None:
        self.plots = plots
        self.plots_changed.emit()

    def _display(self, stage: str, view: views.View) -> None:
        self.stage, self._wanted, self.view = stage, stage, view
        self.view_changed.emit()
