"""The tabs of objects: a filter, the table, and the plots."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from qtpy import QtWidgets as qt
from qtpy.QtCore import Qt

from filutils.napari.controls import Plot, arrange, button, calm, listen, paragraph, row, tooltip
from filutils.napari.figures import plot_figure, save_figure
from filutils.napari.tables import Table
from filutils.napari.viewer_state import ViewerState
from filutils.widgets.catalog import Choice, Column, plot_scatter, why_no_masses
from filutils.widgets.filters import HELP, HINT

SCATTER, NO_PLOT = "Scatter", "No plot"
_PICKED = 12  # screen pixels within which a click chooses a point


def _choice(action: Any) -> qt.QComboBox:
    box = calm(qt.QComboBox())
    box.setSizeAdjustPolicy(box.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.activated.connect(lambda *_: action())
    return box


def _offer(box: qt.QComboBox, names: list[str], current: str) -> None:
    box.clear()
    box.addItems(names)
    box.setCurrentIndex(names.index(current) if current in names else 0)


class ObjectsPage(qt.QWidget):
    """The table of filaments or of sources, beside the chosen one's plots or a scatter plot.

    Attributes
    ----------
    switch : QComboBox
        The plot on view.
    axes : pair of QComboBox
        The columns of the scatter plot.
    """

    def __init__(self, state: ViewerState, kind: str) -> None:
        super().__init__()
        self._state, self._session, self._kind, self._name = state, state.session, kind, ""
        self.table, self.plot = Table(state, kind), Plot(state.viewer, 130, None)
        self.filter = qt.QLineEdit(self._session.filters[kind])
        self.filter.setPlaceholderText(
            HINT if kind == "filament" else "Filter, such as significance > 8"
        )
        self.filter.setToolTip(tooltip(HELP))
        self.filter.editingFinished.connect(self._filter)
        self.columns = button("Columns", "Choose the columns.", self.table.choose_columns)
        self.switch, self.axes = _choice(self._turn), (_choice(self._draw), _choice(self._draw))
        self.save = button("Save...", "Save the plot as PDF or PNG.", self._save)
        self.lacking = paragraph()
        top, self._axes = row(self.filter, self.columns, self.switch, self.save), row(*self.axes)
        self.switch.setMinimumWidth(95)
        self._side = qt.QWidget()
        arrange(self._side, qt.QVBoxLayout, self._axes, self.plot).setStretch(1, 1)
        self.parts = qt.QSplitter(Qt.Orientation.Vertical)
        for index, part in enumerate((self.table, self._side)):
            self.parts.addWidget(part)
            self.parts.setStretchFactor(index, 1)
        self.parts.setSizes([1000, 1000])
        arrange(self, qt.QVBoxLayout, top, self.lacking, self.parts).setStretch(2, 1)
        self.plot.mpl_connect("button_press_event", self._pick)
        listen(self, self._session.plots_changed, self._draw)
        listen(self, self._session.result_changed, self._follow_result)
        self._follow_result()

    def resizeEvent(self, event: Any) -> None:
        """Put the plot beside the table where there is more width than height."""
        wide = self.width() > max(2 * self.height(), 700)
        self.parts.setOrientation(Qt.Orientation.Horizontal if wide else Qt.Orientation.Vertical)

    def _filter(self) -> None:
        self._session.set_filter(self._kind, self.filter.text())

    def _numbers(self) -> dict[str, Column]:
        return {x.name: x for x in self.table.columns if x.values.dtype.kind in "fiu"}

    def _follow_result(self) -> None:
        self.lacking.setText(text := why_no_masses(self._session.result))
        self.lacking.setVisible(bool(text))
        self.filter.setText(self._session.filters[self._kind])
        names = list(self._numbers())
        for index, box in enumerate(self.axes, start=1):
            _offer(box, names, box.currentText() or "".join(names[index : index + 1]))
        self._draw()

    def _pair(self) -> Any:
        return tuple(self._numbers()[box.currentText()] for box in self.axes)

    def _plots(self) -> dict[str, Any]:
        choice, numbers = self._session.choice, self._numbers()
        own = self._session.plots if choice is not None and choice.kind == self._kind else {}
        if not numbers:
            return {NO_PLOT: None}
        chosen = [each.label for each in self._session.several if each.kind == self._kind]
        scatter = partial(plot_scatter, self._pair(), np.isin(numbers["label"].values, chosen))
        return own | {NO_PLOT: None, SCATTER: scatter}

    def _turn(self) -> None:
        self._name = self.switch.currentText()
        self._draw()

    def _draw(self) -> None:
        _offer(self.switch, list(plots := self._plots()), self._name)
        drawer = plots[name := self.switch.currentText()]
        self._axes.setVisible(name == SCATTER)
        self._side.setVisible(drawer is not None)
        self.save.enabled = drawer is not None
        self.plot.plot(drawer)

    def _pick(self, event: Any) -> None:
        if self.switch.currentText() == SCATTER and event.inaxes:
            places = event.inaxes.transData.transform(
                np.transpose([x.values for x in self._pair()])
            )
            away = np.nan_to_num(np.hypot(*(places - (event.x, event.y)).T), nan=np.inf)
            if away.min(initial=np.inf) < _PICKED * self.plot.device_pixel_ratio:
                label = int(self._numbers()["label"].values[away.argmin()])
                self._session.choose(Choice(self._kind, label), reveal=True)

    def _save(self) -> None:
        choice, name = self._session.choice, self.switch.currentText()
        stem = f"{choice.kind}_{choice.label}" if choice and name != SCATTER else f"{self._kind}s"
        save_figure(self, self._state, stem, lambda: plot_figure(self._plots()[name]))


class NetworksPage(qt.QWidget):
    """The table of networks, over that of hubs."""

    def __init__(self, state: ViewerState) -> None:
        super().__init__()
        self.networks, self.hubs = Table(state, "network"), Table(state, "hub")
        titles = paragraph("Connected filaments"), paragraph("Hubs, where three or more arms meet")
        arrange(self, qt.QVBoxLayout, titles[0], self.networks, titles[1], self.hubs)
