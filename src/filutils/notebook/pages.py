"""The explorer's tabs."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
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
from filutils.widgets.catalog import (
    KINDS,
    Choice,
    Column,
    listing,
    outlines,
    plot_scatter,
    why_no_masses,
)
from filutils.widgets.filters import HELP, HINT
from filutils.widgets.forms import COLOUR_BY, CONTOURS, METHODS, PAGES
from filutils.widgets.session import Session

_FIRST_COLUMNS = 10
_POSITIONS = ("x", "y", "x_centroid", "y_centroid", "ra", "dec", "l", "b", "lon", "lat")
_MONOSPACE = (
    "<style>.filutils-rows, .filutils-rows select, .filutils-rows option, .filutils-rows textarea"
    " {font: 12px monospace !important; white-space: pre}</style>"
)


class ResultPage(ipw.VBox):
    """The map with its objects, the filaments, the residual and the background."""

    def __init__(self, session: Session) -> None:
        self._session, self.drawing = session, Drawing()
        self.form = Form(session, [COLOUR_BY, CONTOURS])
        super().__init__([self.form, self.drawing])
        session.result_changed.connect(self._follow)

    def _follow(self) -> None:
        assert self._session.result_view is not None
        pictures = {picture.name: picture for picture in self._session.result_view.pictures}
        names = (
            "map",
            "filaments",
            "residual",
            "background",
            "contours",
            "field",
            "crests",
            "sources",
        )
        self.drawing.draw(draw_pictures([pictures[name] for name in names if name in pictures]))


class TablePage(ipw.VBox):
    """One kind of object in a sortable list, over a close-up of the chosen one."""

    def __init__(self, session: Session, kind: str) -> None:
        self._session, self._kind, self._following = session, kind, False
        self._columns: dict[str, Column] = {}
        self.sort_by = ipw.Dropdown(**labelled("Sort by", "The column that orders the rows."))
        self.descending = ipw.Checkbox(
            description="Largest first", indent=False, layout={"width": "auto"}
        )
        self.against = ipw.Dropdown(**labelled("Plot it against", "Draws a scatter plot."))
        self.filter = ipw.Text(
            placeholder=HINT, continuous_update=False, **labelled("Filter", HELP)
        )
        self.shown = ipw.TagsInput(allow_duplicates=False, tooltip="The columns. Type to add one.")
        self.rows = ipw.SelectMultiple(
            rows=10, layout={"width": "auto", "min_width": "max-content"}
        )
        self._header, self._lacking, self.drawing = ipw.HTML(), ipw.HTML(), Drawing()
        self.rows.add_class("filutils-rows")
        order = [self.sort_by, self.descending, self.against, *[self.filter] * (kind in KINDS)]
        self.edits = EditRow(session, kind) if kind in KINDS else ipw.HBox()
        table = ipw.VBox([self._header, self.rows], layout={"overflow": "auto"})
        top = ipw.HBox([*order, ipw.HTML(_MONOSPACE)], layout=WRAP)
        super().__init__([top, self.shown, self._lacking, table, self.edits, self.drawing])
        for control in (self.sort_by, self.descending, self.shown):
            on_value(control, self._list)
        on_value(self.against, self._draw)
        on_value(self.rows, self._choose)
        on_value(self.filter, partial(session.set_filter, kind))
        session.result_changed.connect(self._fill)
        session.plots_changed.connect(self._draw)

    def _fill(self) -> None:
        session, before = self._session, (self.sort_by.value, self.against.value)
        result = session.shown if self._kind in KINDS else session.result
        assert result is not None
        columns = listing(result, self._kind, session.values["band"])
        same = [x.name for x in columns] == list(self._columns)
        self._columns, self._following = {column.name: column for column in columns}, True
        if not same:
            names = list(self._columns)
            numbers = [x.name for x in columns if x.values.dtype.kind in "fiu"]
            self.sort_by.options, self.against.options = names, ["", *numbers]
            self.sort_by.value = before[0] if before[0] in names else names[0]
            self.against.value = before[1] if before[1] in numbers else ""
            places = [name for name in names if name in _POSITIONS]
            self.shown.value, self.shown.allowed_tags = [], names
            self.shown.value = list(dict.fromkeys([names[0], *places, *names[:_FIRST_COLUMNS]]))
        self._lacking.value = text(why_no_masses(result))
        self._following = False
        self._list()

    def _list(self, *_: Any) -> None:
        if self._following or not self._columns:
            return
        key = self._columns[self.sort_by.value]
        shown = [self._columns[name] for name in dict.fromkeys([*self.shown.value, key.name])]
        order = key.order(self.descending.value)
        cells = [[x.name, x.unit, *map(x.text, order)] for x in shown]
        widths = [max(map(len, column)) + 2 for column in cells]
        # A browser would run plain spaces together.
        lines = [
            "".join(map(str.rjust, x, widths)).replace(" ", "\u00a0")
            for x in zip(*cells, strict=True)
        ]
        style = 'class="filutils-rows" style="padding-left:5px"'
        self._header.value = f"<div {style}><b>{text(lines[0])}</b>{text(lines[1])}</div>"
        self._following, labels = True, self._labels()[order].tolist()
        self.rows.options = list(zip(lines[2:], labels, strict=True))
        self._following = False
        self._draw()

    def _labels(self) -> np.ndarray:
        return next(iter(self._columns.values())).values

    def _choose(self, labels: tuple[int, ...]) -> None:
        if not self._following and labels:
            self._session.choose(*(Choice(self._kind, label) for label in labels))

    def _draw(self, *_: Any) -> None:
        if self._following or not self._columns:
            return
        chosen = [each.label for each in self._session.several if each.kind == self._kind]
        marked, self._following = np.isin(self._labels(), chosen), True
        self.rows.value, self._following = self._labels()[marked].tolist(), False
        drawers = [self._close_up("map"), *self._session.plots.values()] if marked.any() else []
        pair = self._columns.get(self.against.value), self._columns[self.sort_by.value]
        if pair[0] and pair[1].values.dtype.kind in "fiu":
            drawers.append(partial(plot_scatter, (pair[0], pair[1]), marked))
        self.drawing.draw(plots(*drawers, width=5.4))  # which holds a profile's legend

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
    """A button for each of the method's stages, over the chosen one's form and pictures.

    Attributes
    ----------
    forms : dict of str to Form
        By stage.
    """

    def __init__(self, session: Session) -> None:
        self._session, self.on_view = session, False
        self.stage = ipw.ToggleButtons(options=self._offered(), style={"button_width": "auto"})
        self.forms = {
            name: Form(session, stage.fields, name)
            for name, stage in PAGES.items()
            if name != "refine"
        }
        self.show_button = button("Show this stage", "Run the stages up to this one.", self.show)
        run = button("Run to the end", "Run the stages that are out of date.", session.extract)
        self._about, self.note = ipw.HTML(), ipw.HTML()
        self.drawing, self.plot = Drawing(), Drawing()
        buttons = ipw.HBox([self.show_button, run], layout=WRAP)
        parts = [self.stage, self._about, *self.forms.values(), buttons]
        super().__init__([*parts, self.note, self.drawing, self.plot])
        on_value(self.stage, self._open)
        session.view_changed.connect(self._follow)
        session.changed.connect(self._turn)
        self._turn()

    def show(self) -> None:
        """Run the stages up to the chosen one, and draw it."""
        self._session.show(self.stage.value)

    def _offered(self) -> tuple[tuple[str, str], ...]:
        return tuple((PAGES[name].title, name) for name in METHODS[self._session.values["refine"]])

    def _turn(self, *_: Any) -> None:
        if (offered := self._offered()) != self.stage.options:
            with self.stage.hold_trait_notifications():
                self.stage.options, self.stage.index = offered, 0
        self._about.value = text(PAGES[self.stage.value].text)
        for name, form in self.forms.items():
            reveal(form, name == self.stage.value)

    def _open(self, stage: str) -> None:
        self._turn()
        self._follow()
        if self._session.view is not None and self.on_view:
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
        self.save = button("Save", "Write back to the result's own folder.", session.save)
        writing = ipw.HBox(
            [self.folder, self.export_button, self.overwrite, self.save], layout=WRAP
        )
        hint = ipw.HTML(text("Copy as Python: this script reproduces the result."))
        super().__init__([writing, hint, self.script])
        session.result_changed.connect(self._follow)
        session.stored.connect(self._follow)

    def _follow(self) -> None:
        self.save.disabled = self._session.folder is None or not self._session.unsaved
        self.script.value = self._session.script()

    def _export(self) -> None:
        if self.folder.value.strip():
            self._session.export(self.folder.value.strip(), self.overwrite.value)
        else:
            self._session.say("error", "The results folder has no name. Type one.")
