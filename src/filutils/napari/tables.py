"""The sortable tables of objects, and the chosen object's plots."""

from __future__ import annotations

from typing import Any

import numpy as np
from qtpy import QtWidgets as qt
from qtpy.QtCore import QAbstractTableModel, Qt

from filutils.napari.controls import Buttons, Plot, arrange, button, listen, paragraph, row, tooltip
from filutils.napari.figures import plot_figure, save_figure
from filutils.napari.viewer_state import ViewerState
from filutils.widgets.catalog import Choice, Column, listing

_ROLE = Qt.ItemDataRole


class _Model(QAbstractTableModel):
    """Formats only the cells that are on screen, and sorts with NumPy."""

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.columns: list[Column] = []
        self.order = np.zeros(0, int)
        self._sorted_by = ("label", False)

    def fill(self, columns: list[Column]) -> int:
        """Show other columns in the same order of rows, and return the one that is sorted by."""
        names = [column.name for column in columns]
        self.beginResetModel()
        index = names.index(self._sorted_by[0]) if self._sorted_by[0] in names else 0
        self.columns = columns
        self.order = columns[index].order(self._sorted_by[1]) if columns else np.zeros(0, int)
        self.endResetModel()
        return index

    def labels(self) -> np.ndarray:
        return self.columns[0].values[self.order]

    def rowCount(self, parent: Any = None) -> int:
        return len(self.order)

    def columnCount(self, parent: Any = None) -> int:
        return len(self.columns)

    def data(self, index: Any, role: int = _ROLE.DisplayRole) -> Any:
        if role == _ROLE.DisplayRole:
            return self.columns[index.column()].text(self.order[index.row()])
        if role == _ROLE.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        return None

    def headerData(self, section: int, orientation: Any, role: int = _ROLE.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self.columns):
            return None
        column = self.columns[section]
        if role == _ROLE.DisplayRole:
            return f"{column.name}\n{column.unit}"
        return tooltip(column.description) if role == _ROLE.ToolTipRole else None

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= column < len(self.columns):
            self._sorted_by = self.columns[column].name, order == Qt.SortOrder.DescendingOrder
            self.fill(self.columns)


class Table(qt.QTableView):
    """One kind of object. The chosen row is the session's choice."""

    def __init__(self, state: ViewerState, kind: str) -> None:
        super().__init__()
        self._session, self._kind, self._following = state.session, kind, False
        self._model = _Model(self)
        self.setModel(self._model)
        self.setSelectionBehavior(self.SelectionBehavior.SelectRows)
        self.setSelectionMode(self.SelectionMode.SingleSelection)
        self.setHorizontalScrollMode(self.ScrollMode.ScrollPerPixel)
        self.setMinimumHeight(100)
        self.setStyleSheet("QTableView::item:selected { background: #1f6fb2; color: white; }")
        margin: Any = self.verticalHeader()
        parts: Any = self.horizontalHeader(), self.horizontalScrollBar(), self.selectionModel()
        self._header, self._across, self._selected = parts
        margin.hide()
        margin.setDefaultSectionSize(21)
        self._header.setResizeContentsPrecision(20)
        self._header.setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)
        self._selected.selectionChanged.connect(self._on_selected)
        self._model.modelReset.connect(self._follow)
        listen(self, self._session.result_changed, self._fill)
        listen(self, self._session.chosen, self._follow)
        self._fill()

    def _fill(self) -> None:
        result, band = self._session.result, self._session.values["band"]
        index = self._model.fill([] if result is None else listing(result, self._kind, band))
        self._header.setSortIndicator(index, self._header.sortIndicatorOrder())
        self.resizeColumnsToContents()

    def keyPressEvent(self, event: Any) -> None:
        """Remove the chosen object at Delete."""
        if event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
            self._session.editor.remove_chosen()
        else:
            super().keyPressEvent(event)

    def resizeEvent(self, event: Any) -> None:
        """Keep the chosen row in view when a plot takes room from the table."""
        super().resizeEvent(event)
        self._follow()

    def _on_selected(self) -> None:
        if not self._following and (rows := self._selected.selectedRows()):
            label = int(self._model.labels()[rows[0].row()])
            self._session.choose(Choice(self._kind, label), reveal=True)

    def _follow(self) -> None:
        choice, self._following = self._session.choice, True
        if choice is None or choice.kind != self._kind:
            self.clearSelection()
        else:
            across = self._across.value()
            for index in np.flatnonzero(self._model.labels() == choice.label).tolist():
                self.selectRow(index)
                self.scrollTo(self._model.index(index, 0))
            self._across.setValue(across)
        self._following = False


class ObjectsPage(qt.QWidget):
    """The table of filaments or of sources, over the plots of the chosen one."""

    def __init__(self, state: ViewerState, kind: str) -> None:
        super().__init__()
        self._state, self._session, self._kind, self._name = state, state.session, kind, ""
        self.table, self.plot = Table(state, kind), Plot(state.viewer, 180)
        self.switch = Buttons(self._draw)
        self.save = button("Save plot...", "Save the plot as PDF or PNG.", self._save)
        self.save.max_width = 100
        self._buttons = row(self.switch, self.save)
        self._hint = paragraph(f"Choose a row, or click a {kind}, to see it closely.")
        layout = arrange(self, qt.QVBoxLayout, self.table, self._hint, self._buttons, self.plot)
        layout.setStretch(0, 1)
        layout.setStretch(3, 1)
        listen(self, self._session.plots_changed, self._draw)
        listen(self, self._session.result_changed, self._draw)
        self._draw()

    def _plots(self) -> dict[str, Any]:
        choice, plots = self._session.choice, self._session.plots
        own = choice is not None and choice.kind == self._kind
        return {title.lower(): drawer for title, drawer in plots.items() if own}

    def _draw(self, name: str = "") -> None:
        plots, name = self._plots(), name or self._name
        if plots:
            self._name = name if name in plots else next(iter(plots))
            self.switch.offer(list(plots), self._name)
        self._buttons.setVisible(bool(plots))
        self._hint.setVisible(not plots and self._session.result is not None)
        self.plot.plot(plots.get(self._name))

    def _save(self) -> None:
        if (choice := self._session.choice) and (drawer := self._plots().get(self._name)):
            name = f"{choice.kind}_{choice.label}"
            save_figure(self, self._state, name, lambda: plot_figure(drawer))


class NetworksPage(qt.QWidget):
    """The table of networks, over that of hubs."""

    def __init__(self, state: ViewerState) -> None:
        super().__init__()
        self.networks, self.hubs = Table(state, "network"), Table(state, "hub")
        titles = paragraph("Connected filaments"), paragraph("Hubs, where three or more arms meet")
        arrange(self, qt.QVBoxLayout, titles[0], self.networks, titles[1], self.hubs)


class FilamentsPage(ObjectsPage):
    """The table of filaments, over the plots of the chosen one."""

    def __init__(self, state: ViewerState) -> None:
        super().__init__(state, "filament")
