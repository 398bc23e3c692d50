"""The notebook's widget."""

from __future__ import annotations

import asyncio
import inspect
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import ipywidgets as ipw

from filutils.errors import InputError
from filutils.extraction.result import Extraction
from filutils.io import is_results_folder, read
from filutils.notebook.arguments import (
    beam_texts,
    checked_code,
    map_inputs,
    option_text,
    plain_mask,
)
from filutils.notebook.controls import MARK, WRAP, Form, button, labelled, on_value, reveal, text
from filutils.notebook.dust import DustPage
from filutils.notebook.gas import GasPage
from filutils.notebook.pages import ExportPage, ResultPage, StagesPage, TablePage
from filutils.physics.dust.maps import DustMaps
from filutils.reading import OPTIONS, TYPED, with_options
from filutils.settings import Settings
from filutils.widgets.catalog import GROUPS, KINDS
from filutils.widgets.differences import BEAM
from filutils.widgets.dust import OF_BANDS
from filutils.widgets.forms import BAND, DISTANCE, METHOD
from filutils.widgets.request import Inputs, MapInput, beam_hints
from filutils.widgets.script import reading_code
from filutils.widgets.session import RESULT, Session
from filutils.widgets.views import result_view

_TABS = (
    "Result",
    "Filaments",
    "Sources",
    "Networks",
    "Hubs",
    "Stages",
    "Dust",
    "Gas",
    "Export",
)
_WHOLE_TITLES = (
    "<style>.filutils-tabs .lm-TabBar-tab {flex: 0 1 auto !important; min-width: max-content"
    " !important} .filutils-tabs .lm-TabBar-content {flex-wrap: wrap}</style>"
)
_STAGES_TAB = _TABS.index("Stages")


class Explorer(ipw.VBox):
    """The widget that `explore` returns. It shows itself as the last line of a cell."""

    def __init__(
        self, maps: dict[str, MapInput], beams: dict[str, str], mask: Any, workers: int | None
    ) -> None:
        self._maps, self._mask = maps, mask
        self._given: dict[str, Any] = {}
        self._column: MapInput | None = None  # which is extracted in place of the bands
        self._of_bands: dict[str, str] = {}  # the boxes that are put aside meanwhile
        self._session = session = Session(self._gather, self._waker(), workers)
        self._beams = {name: self._beam_box(name, beams[name]) for name in maps}
        self._form, self._band = Form(session, [DISTANCE, METHOD]), Form(session, [BAND])
        reveal(self._band, len(maps) > 1)
        self._run = button("Extract", "Find the filaments and sources.", session.extract, "primary")
        self._cancel = button("Cancel", "Stop. Finished stages are kept.", session.cancel)
        self._bar, self._message = ipw.FloatProgress(max=1), ipw.HTML()
        self._overview, self._stages = ResultPage(session), StagesPage(session)
        self._tables = {kind: TablePage(session, kind) for kind in KINDS + GROUPS}
        self._dust, self._export = DustPage(session, self._use), ExportPage(session)
        self._gas, self._origin = GasPage(session), ipw.HTML()
        self._restore = button("Restore", "Make the form hold what made it.", session.restore)
        pages = [
            self._overview,
            *self._tables.values(),
            self._stages,
            self._dust,
            self._gas,
            self._export,
        ]
        self._tabs = ipw.Tab(pages, titles=_TABS)
        inputs = ipw.HBox([*self._beams.values(), self._form, self._band], layout=WRAP)
        self._message.layout.flex = "1 1 200px"
        self._go_on: Callable[[], None] = lambda: None
        self._discard = button("Discard the edits", "And extract.", lambda: self._go_on(), "danger")
        buttons = [self._run, self._cancel, self._discard]
        running = ipw.HBox([*buttons, self._bar, self._message], layout=WRAP)
        made = ipw.HBox([self._origin, self._restore, ipw.HTML(_WHOLE_TITLES)], layout=WRAP)
        super().__init__([inputs, running, made, self._tabs])
        self._tabs.add_class("filutils-tabs")
        session.compared.connect(self._name_origin)
        session.restored.connect(self._take)
        self._name_origin()
        self._tabs.observe(self._on_tab, "selected_index")
        session.progressed.connect(self._progress)
        session.busy_changed.connect(self._busy)
        session.said.connect(self._say)
        session.doubted.connect(self._ask)
        session.result_changed.connect(self._retitle)
        session.view_changed.connect(self._follow_view)
        self._busy(False)

    @property
    def result(self) -> Extraction:
        """The latest extraction. This waits for a run that is under way.

        Raises
        ------
        InputError
            If there is none, or the last run ended in a mistake.
        """
        self._session.runner.wait()
        self._session.compare()
        if self._session.mistake or self._session.result is None:
            raise InputError(self._session.mistake or "There is no result yet. Press Extract.")
        return self._session.result

    @property
    def dust(self) -> DustMaps:
        """The maps that the Dust tab has fitted. This waits for a fit that is under way.

        Raises
        ------
        InputError
            If there are none.
        """
        self._session.runner.wait()
        if self._dust.dust is None:
            raise InputError("There are no dust maps yet. Press Fit the bands, under Dust.")
        return self._dust.dust

    @property
    def settings(self) -> Settings:
        """The settings that the forms hold, ready for `filutils.extract`."""
        return self._session.settings

    @property
    def script(self) -> str:
        """Python that reproduces `result`. A map in memory has its variable's name, or ``data``."""
        self._session.runner.wait()
        return self._session.script()

    def __repr__(self) -> str:
        return "<filutils explorer: open this notebook in Jupyter, with ipywidgets, to see it>"

    def _waker(self) -> Callable[[], None]:
        try:
            loop = asyncio.get_running_loop()
        except RuntimeError:  # not in a kernel: `result` collects the output
            return lambda: None

        def wake() -> None:
            with suppress(RuntimeError):  # the kernel is shutting down
                loop.call_soon_threadsafe(self._session.runner.deliver)

        return wake

    def _beam_box(self, name: str, value: str) -> ipw.Text:
        hint, help = beam_hints(self._maps[name].beam, self._maps[name].grid)
        box = ipw.Text(value, placeholder=hint, **labelled(f"Beam {name}".strip(), help))
        on_value(box, lambda _: self._session.compare())
        return box

    def _use(self, column: MapInput | None) -> None:
        session = self._session
        if (column is None) != (self._column is None):
            texts = self._of_bands if column is None else dict.fromkeys(OF_BANDS, "")
            self._of_bands = {name: session.values[name] for name in OF_BANDS}
            for name, value in texts.items():
                session.fill(name, value)
        self._column = column
        for box in self._beams.values():
            reveal(box, column is None)
        reveal(self._band, column is None and len(self._maps) > 1)

    def _gather(self) -> Inputs:
        if self._column is not None:
            given = {name: x for name, x in self._given.items() if name not in OF_BANDS}
            return Inputs({"": self._column}, {"": ""}, None, given, chosen=self._column)
        return Inputs(
            self._maps,
            {name: box.value for name, box in self._beams.items()},
            self._mask,
            self._given,
        )

    def _take(self, inputs: Inputs) -> None:
        self._use(inputs.chosen)
        for name, box in self._beams.items() if inputs.chosen is None else ():
            box.value = inputs.beams[name]

    def _name_origin(self) -> None:
        changed = self._session.differences
        self._origin.value = text(self._session.origin, "warning" if changed else "info")
        reveal(self._restore, bool(changed))
        for box in self._beams.values():
            box.layout.border_right = MARK if BEAM in changed else None

    def _progress(self, done: float, words: str) -> None:
        self._bar.value, self._message.value = done, text(words)

    def _busy(self, busy: bool) -> None:
        reveal(self._bar, busy)
        reveal(self._cancel, busy)
        reveal(self._discard, False)
        if not busy:
            self._bar.value = 0
            self._say(*self._session.status)

    def _say(self, level: str, words: str) -> None:
        self._message.value = text(words, level)
        reveal(self._discard, False)

    def _ask(self, question: str, go_on: Callable[[], None]) -> None:
        self._go_on, self._message.value = go_on, text(question, "warning")
        reveal(self._discard, True)

    def _retitle(self) -> None:
        for index, kind in enumerate(self._tables, start=1):
            both = self._session.shown if kind in KINDS else None, self._session.result
            count = "/".join(
                dict.fromkeys(str(len(getattr(x, f"{kind}_table"))) for x in both if x)
            )
            self._tabs.set_title(index, f"{_TABS[index]} ({count})")

    def _on_tab(self, change: dict) -> None:
        self._stages.on_view = change["new"] == _STAGES_TAB
        self._session.compare()  # a file may have changed
        if self._stages.on_view and self._session.view is not None:
            self._stages.show()

    def _follow_view(self) -> None:
        if self._session.stage == RESULT and self._tabs.selected_index == _STAGES_TAB:
            self._tabs.selected_index = 0


@with_options
def explore(
    data: Any,
    beam: Any = None,
    *,
    workers: int | None = None,
    settings: Settings | Mapping[str, Any] | None = None,
    run: bool = True,
    **changes: Any,
) -> Explorer:
    """Return a widget in which to extract a map, and to see and steer each stage.

    Parameters
    ----------
    data
        As for `filutils.extract`; or an `~filutils.Extraction` or a results folder, which is
        shown as it is, with its own settings.
    beam, workers, settings : optional
        As for `filutils.extract`. They fill in the forms.
    run : bool
        Start the extraction at once, in the background.
    **changes
        The other options of `filutils.extract`, and single settings such as ``min_area=20``.

    Returns
    -------
    Explorer
        Its `~Explorer.result` is the `~filutils.Extraction`.

    Examples
    --------
    >>> import filutils
    >>> cloud = filutils.datasets.web(seed=1, size=192).to_hdu()
    >>> explorer = filutils.notebook.explore(cloud, distance="140pc")
    >>> "length_pc" in explorer.result.filament_table.colnames
    True
    """
    reading = {name: changes.pop(name, None) for name in OPTIONS} | {"beam": beam}
    names, folder = inspect.currentframe().f_back.f_globals, None  # type: ignore[union-attr]
    variable = next(
        (n for n, x in names.items() if x is data and n[0] != "_" and n != "result"), "data"
    )
    origin = variable
    if isinstance(data, str | os.PathLike) and is_results_folder(os.path.expanduser(data)):
        folder = Path(data).expanduser().absolute()
        origin, data = reading_code(folder), read(folder)
    done = data if isinstance(data, Extraction) else None
    as_it_is = all(x is None for x in (*reading.values(), settings, *changes.values()))
    if done is not None:
        data = {name: band.map for name, band in done.bands.items()}
    maps = map_inputs(data, reading, variable)
    if done is not None:
        origin = origin if folder else checked_code(origin, done)
        maps = {
            n: replace(
                one, code=f"{origin}.bands[{n!r}].map", name=folder.name if folder else variable
            )
            for n, one in maps.items()
        }
        settings = done.settings if settings is None else settings
    values = settings.to_dict() if isinstance(settings, Settings) else dict(settings or {})
    values |= {name: value for name, value in changes.items() if value is not None}

    explorer = Explorer(maps, beam_texts(beam, maps), plain_mask(reading["mask"]), workers)
    session = explorer._session
    session.settings = Settings.from_dict(values)
    for name in TYPED:
        if (text := option_text(reading[name])) is None:
            explorer._given[name] = reading[name]
        session.fill(name, text or "")
    if done is not None and as_it_is:
        session.adopt(done, result_view(done), origin, folder)
    elif run:
        session.extract()
    return explorer
