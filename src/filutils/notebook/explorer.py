"""The notebook's widget."""

from __future__ import annotations

import asyncio
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import ipywidgets as ipw

from filutils.errors import InputError
from filutils.extraction.result import Extraction
from filutils.io import is_results_folder, read
from filutils.notebook.arguments import beam_texts, map_inputs, option_text, plain_mask
from filutils.notebook.controls import WRAP, Form, button, labelled, on_value, reveal, text
from filutils.notebook.dust import DustPage
from filutils.notebook.pages import ExportPage, ResultPage, StagesPage, TablePage
from filutils.physics.dust.maps import DustMaps
from filutils.reading import OPTIONS, TYPED, with_options
from filutils.settings import Settings
from filutils.widgets.catalog import GROUPS, KINDS
from filutils.widgets.dust import OF_BANDS
from filutils.widgets.forms import BAND, DISTANCE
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
    "Stages and settings",
    "Dust",
    "Export",
)
_STAGES_TAB = _TABS.index("Stages and settings")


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
        self._form, self._band = Form(session, [DISTANCE]), Form(session, [BAND])
        reveal(self._band, len(maps) > 1)
        self._run = button("Extract", "Find the filaments and sources.", session.extract, "primary")
        self._cancel = button("Cancel", "Stop. Finished stages are kept.", session.cancel)
        self._bar, self._message = ipw.FloatProgress(max=1), ipw.HTML()
        self._overview, self._stages = ResultPage(session), StagesPage(session)
        self._tables = {kind: TablePage(session, kind) for kind in KINDS + GROUPS}
        self._dust, self._export = DustPage(session, self._use), ExportPage(session)
        pages = [self._overview, *self._tables.values(), self._stages, self._dust, self._export]
        self._tabs = ipw.Tab(pages, titles=_TABS)
        inputs = ipw.HBox([*self._beams.values(), self._form, self._band], layout=WRAP)
        self._message.layout.flex = "1 1 200px"
        self._go_on: Callable[[], None] = lambda: None
        self._discard = button("Discard the edits", "And extract.", lambda: self._go_on(), "danger")
        buttons = [self._run, self._cancel, self._discard]
        running = ipw.HBox([*buttons, self._bar, self._message], layout=WRAP)
        super().__init__([inputs, running, self._tabs])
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
        """Python that reproduces `result`. A map that is not a file is called ``data`` in it."""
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
        on_value(box, lambda _: self._session.touch())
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
            return Inputs({"": self._column}, {"": ""}, None, given)
        return Inputs(
            self._maps,
            {name: box.value for name, box in self._beams.items()},
            self._mask,
            self._given,
        )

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
            count = len(getattr(self._session.result, f"{kind}_table"))
            self._tabs.set_title(index, f"{_TABS[index]} ({count})")

    def _on_tab(self, change: dict) -> None:
        if change["new"] == _STAGES_TAB and self._session.view is not None:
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
    origin = "data"
    if isinstance(data, str | os.PathLike) and is_results_folder(os.path.expanduser(data)):
        origin, data = reading_code(data), read(data)
    done = data if isinstance(data, Extraction) else None
    as_it_is = all(x is None for x in (*reading.values(), settings, *changes.values()))
    if done is not None:
        data = {name: band.map for name, band in done.bands.items()}
    maps = map_inputs(data, reading)
    if done is not None:
        maps = {n: replace(one, code=f"{origin}.bands[{n!r}].map") for n, one in maps.items()}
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
        session.adopt(done, result_view(done), origin)
    elif run:
        session.extract()
    return explorer
