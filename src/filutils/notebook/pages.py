"""The explorer's tabs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import ipywidgets as ipw
import numpy as np

from filutils.notebook.controls import (
    WRAP,
    Drawing,
    Form,
    button,
    labelled,
    on_value,
    plots,
    reveal,
    text,
)
from filutils.notebook.edits import EditRow
from filutils.plot.stages import draw_picture, draw_pictures
from filutils.widgets.catalog import KINDS, Choice, Column, listing, outlines
from filutils.widgets.forms import STAGES, method_notice
from filutils.widgets.session import Session

_MOST_COLUMNS = 8
_MONOSPACE = (
    "<style>.filutils-rows, .filutils-rows select, .filutils-rows option, .filutils-rows textarea"
    " {font: 12px monospace !important; white-space: pre}</style>"
)


class ResultPage(ipw.VBox):
    """The filaments, the map and the residual."""

    def __init__(self, session: Session) -> None:
        self._session, self.drawing = session, Drawing()
        super().__init__([self.drawing])
        session.result_changed.connect(self._follow)

    def _follow(self) -> None:
        assert self._session.result_view is not None
        pictures = {picture.name: picture for picture in self._session.result_view.pictures}
        names = ("map", "filaments", "residual", "background", "skeleton", "sources")
        self.drawing.draw(draw_pictures([pictures[name] for name in names]))


class TablePage(ipw.VBox):
    """One kind of object in a sortable list, over a close-up of the chosen one."""

    def __init__(self, session: Session, kind: str) -> None:
        self._session, self._kind, self._following = session, kind, False
        self._columns: list[Column] = []
        self.sort_by = ipw.Dropdown(**labelled("Sort by", "The column that orders the rows."))
        self.descending = ipw.Checkbox(description="Largest first", indent=False)
        self.rows = ipw.Select(rows=8, layout={"width": "99%"})
        self._header, self.drawing = ipw.HTML(), Drawing()
        self.rows.add_class("filutils-rows")
        order = ipw.HBox([self.sort_by, self.descending, ipw.HTML(_MONOSPACE)], layout=WRAP)
        self.edits = EditRow(session, kind) if kind in KINDS else ipw.HBox()
        super().__init__([order, self._header, self.rows, self.edits, self.drawing])
        on_value(self.sort_by, self._list)
        on_value(self.descending, self._list)
        on_value(self.rows, self._choose)
        session.result_changed.connect(self._fill)
        session.plots_changed.connect(self._draw)

    def _fill(self) -> None:
        assert self._session.result is not None
        self._columns = listing(self._session.result, self._kind, self._session.values["band"])
        names, before = [column.name for column in self._columns], self.sort_by.value
        self._following = True
        self.sort_by.options = names
        self.sort_by.value = before if before in names else names[0]
        self._following = False
        self._list()

    def _list(self, *_: Any) -> None:
        if self._following or not self._columns:
            return
        key = next(column for column in self._columns if column.name == self.sort_by.value)
        shown = self._columns[:_MOST_COLUMNS]
        shown = shown if key in shown else [*shown[:-1], key]
        widths = [max(len(column.name), 9) + 2 for column in shown]

        def line(cells: list[str]) -> str:  # a browser would run plain spaces together
            return "".join(map(str.rjust, cells, widths)).replace(" ", "\u00a0")

        names, units = (line([getattr(c, part) for c in shown]) for part in ("name", "unit"))
        style = 'class="filutils-rows" style="padding-left:5px"'
        self._header.value = f"<div {style}><b>{text(names)}</b>{text(units)}</div>"
        self._following, labels = True, self._columns[0].values
        self.rows.options = [
            (line([column.text(row) for column in shown]), int(labels[row]))
            for row in key.order(self.descending.value)
        ]
        self.rows.value, self._following = self._label(), False

    def _label(self) -> int | None:
        choice = self._session.choice
        return choice.label if choice and choice.kind == self._kind else None

    def _choose(self, label: int | None) -> None:
        if not self._following and label is not None:
            self._session.choose(Choice(self._kind, label))

    def _draw(self) -> None:
        self._following = True
        self.rows.value, self._following = self._label(), False
        if self._label() is None:
            self.drawing.draw(None)
        else:
            self.drawing.draw(plots(self._close_up("map"), *self._session.plots.values()))

    def _close_up(self, name: str) -> Callable[..., None]:
        result, view, choice = self._session.result, self._session.result_view, self._session.choice
        assert result is not None and view is not None and choice is not None
        picture = next(each for each in view.pictures if each.name == name)
        xy = np.vstack(curves := outlines(result, choice))
        reach = max(0.7 * np.ptp(xy, axis=0).max(), 8 * picture.band.beam.fwhm)
        columns, rows = (
            slice(max(int(centre - reach), 0), min(int(centre + reach) + 1, side))
            for centre, side in zip(
                (xy.min(0) + xy.max(0)) / 2, result.grid.shape[::-1], strict=True
            )
        )

        def draw(ax: Any) -> None:
            draw_picture(ax, picture, (rows, columns))
            for curve in curves:
                ax.plot(*curve.T, color="#00f0ff", lw=1.2)
            ax.set_title(name.capitalize())

        return draw


class StagesPage(ipw.VBox):
    """A button for each stage, over the form and the pictures of the one that is chosen.

    Attributes
    ----------
    forms : dict of str to Form
        By stage.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        options = [(stage.title, name) for name, stage in STAGES.items()]
        self.stage = ipw.ToggleButtons(options=options, style={"button_width": "auto"})
        self.forms = {name: Form(session, stage.fields, name) for name, stage in STAGES.items()}
        self.show_button = button("Show this stage", "Run the stages up to this one.", self.show)
        run = button("Run to the end", "Run the stages that are out of date.", session.extract)
        self._about, self.note = ipw.HTML(), ipw.HTML()
        self.drawing, self.plot = Drawing(), Drawing()
        self.switch = button("", "Change the method, and extract.", session.switch_method)
        buttons = ipw.HBox([self.show_button, run, self.switch], layout=WRAP)
        parts = [self.stage, self._about, *self.forms.values(), buttons]
        super().__init__([*parts, self.note, self.drawing, self.plot])
        on_value(self.stage, self._open)
        session.view_changed.connect(self._follow)
        session.changed.connect(self._turn)
        self._turn()

    def show(self) -> None:
        """Run the stages up to the chosen one, and draw it."""
        self._session.show(self.stage.value)

    def _turn(self, *_: Any) -> None:
        stage = STAGES[self.stage.value]
        notice, self.switch.description = method_notice(self._session.values["refine"])
        self._about.value = text(f"{stage.text} {notice}" if stage.published else stage.text)
        reveal(self.switch, stage.published)
        for name, form in self.forms.items():
            reveal(form, name == self.stage.value)

    def _open(self, stage: str) -> None:
        self._turn()
        self._follow()
        if self._session.view is not None:
            self.show()

    def _follow(self) -> None:
        view = self._session.view if self._session.stage == self.stage.value else None
        self.note.value = text(view.note) if view else ""
        self.drawing.draw(draw_pictures(view.pictures) if view else None)
        self.plot.draw(plots(view.plot, width=5) if view and view.plot else None)


class ExportPage(ipw.VBox):
    """Writing the results folder, and the script that reproduces the result."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.folder = ipw.Text("results", **labelled("Results folder", "Made if it is missing."))
        self.overwrite = ipw.Checkbox(description="Replace earlier results", indent=False)
        self.export_button = button("Export", "Write the results folder.", self._export)
        self.script = ipw.Textarea(rows=14, layout={"width": "99%"})
        self.script.add_class("filutils-rows")
        writing = ipw.HBox([self.folder, self.export_button, self.overwrite], layout=WRAP)
        hint = ipw.HTML(text("Copy as Python: this script reproduces the result."))
        super().__init__([writing, hint, self.script])
        session.result_changed.connect(self._follow)

    def _follow(self) -> None:
        self.script.value = self._session.script()

    def _export(self) -> None:
        if self.folder.value.strip():
            self._session.export(self.folder.value.strip(), self.overwrite.value)
        else:
            self._session.say("error", "The results folder has no name. Type one.")
