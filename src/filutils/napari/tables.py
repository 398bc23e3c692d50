"""The sortable tables of objects."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy import QtWidgets as qt
from qtpy.QtCore import QAbstractTableModel, QItemSelection, Qt
from qtpy.QtGui import QKeySequence

from filutils.napari.controls import arrange, button, listen, row, tooltip
from filutils.napari.viewer_state import ViewerState
from filutils.widgets.catalog import KINDS, Choice, Column, as_text, listing

_ROLE = Qt.ItemDataRole
_TICKS = Qt.CheckState.Unchecked, Qt.CheckState.Checked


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
        return self.columns[0].values[self.order] if self.columns else self.order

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
    """One kind of object. The chosen rows are the session's choice."""

    def __init__(self, state: ViewerState, kind: str) -> None:
        super().__init__()
        self._session, self._kind, self._following = state.session, kind, False
        self._model, self._sized = _Model(self), True
        self._listed: tuple[Any, str] = None, ""
        self.left_out: set[str] = set()  # the names of the columns that are hidden
        self.setModel(self._model)
        self.setSelectionBehavior(self.SelectionBehavior.SelectRows)
        self.setSelectionMode(self.SelectionMode.ExtendedSelection)
        self.setHorizontalScrollMode(self.ScrollMode.ScrollPerPixel)
        self.setMinimumHeight(70)
        self.setStyleSheet("QTableView::item:selected { background: #1f6fb2; color: white; }")
        margin: Any = self.verticalHeader()
        parts: Any = self.horizontalHeader(), self.horizontalScrollBar(), self.selectionModel()
        self._header, self._across, self._selected = parts
        margin.hide()
        margin.setDefaultSectionSize(21)
        self._header.setResizeContentsPrecision(10)
        self._header.setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)
        self._selected.selectionChanged.connect(self._on_selected)
        self._model.modelReset.connect(self._follow)
        listen(self, self._session.result_changed, self._fill)
        listen(self, self._session.chosen, self._follow)
        listen(self, self._session.compared, self._enable)
        self._header.sectionClicked.connect(lambda *_: self.scrollToTop())
        self._fill()

    def _fill(self) -> None:
        session, band = self._session, self._session.values["band"]
        result = session.shown if self._kind in KINDS else session.result
        if result is self._listed[0] and band == self._listed[1]:
            return
        self._listed, self._sized = (result, band), False
        index = self._model.fill([] if result is None else listing(result, self._kind, band))
        self._header.setSortIndicator(index, self._header.sortIndicatorOrder())
        self._hide_columns()
        self._size_columns()

    def _size_columns(self) -> None:
        """Size the columns only on view, since that formats ten cells of each."""
        if self.isVisible() and not self._sized:
            self._sized = True
            self.resizeColumnsToContents()

    def showEvent(self, event: Any) -> None:
        """Size the columns that were filled while the table was hidden."""
        super().showEvent(event)
        self._size_columns()

    @property
    def columns(self) -> list[Column]:
        """All of the table's columns, in the result's order of rows."""
        return self._model.columns

    def _enable(self) -> None:
        self.setEnabled(not self._session.of_other_maps)

    def _hide_columns(self) -> None:
        for index, column in enumerate(self._model.columns):
            self.setColumnHidden(index, column.name in self.left_out)

    def choose_columns(self) -> None:
        """Open a list in which columns are ticked."""
        dialog, names = qt.QDialog(self), qt.QListWidget()
        dialog.setWindowTitle("Columns")
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        items = [qt.QListWidgetItem(column.name, names) for column in self._model.columns[1:]]

        def tick(wanted: Callable[[str], bool]) -> None:
            for item in items:
                item.setCheckState(_TICKS[wanted(item.text())])

        def follow() -> None:
            self.left_out = {item.text() for item in items if item.checkState() != _TICKS[True]}
            self._hide_columns()

        tick(lambda name: name not in self.left_out)
        names.itemChanged.connect(follow)
        every, none = (
            button("All", "", lambda: tick(bool)),
            button("None", "", lambda: tick("".__eq__)),
        )
        arrange(dialog, qt.QVBoxLayout, names, row(every, none), margin=6)
        dialog.show()

    def copy(self) -> None:
        """Put the chosen rows, or else all, on the clipboard, with the columns on view."""
        rows = sorted(index.row() for index in self._selected.selectedRows()) or slice(None)
        shown = [column for column in self._model.columns if column.name not in self.left_out]
        clipboard: Any = qt.QApplication.clipboard()
        clipboard.setText(as_text(shown, self._model.order[rows]))
        self._session.say("info", f"Copied {len(self._model.order[rows])} of the rows.")

    def contextMenuEvent(self, event: Any) -> None:
        """Offer what the keys and the buttons do."""
        menu = qt.QMenu(self)
        for text, action in (
            ("Copy", self.copy),
            ("Select all", self.selectAll),
            ("Columns...", self.choose_columns),
        ):
            menu.addAction(text, action)
        menu.popup(event.globalPos())

    def keyPressEvent(self, event: Any) -> None:
        """Remove the chosen objects at Delete, and copy their rows at Ctrl+C."""
        if event.matches(QKeySequence.StandardKey.Copy):
            self.copy()
        elif event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
            self._session.editor.remove_chosen()
        else:
            super().keyPressEvent(event)

    def resizeEvent(self, event: Any) -> None:
        """Keep the chosen row in view when a plot takes room from the table."""
        super().resizeEvent(event)
        if event.size().height() < event.oldSize().height():
            self._follow()

    def _on_selected(self) -> None:
        if not self._following and (rows := self._selected.selectedRows()):
            labels = self._model.labels()[[index.row() for index in rows]].tolist()
            self._following = True
            self._session.choose(*(Choice(self._kind, label) for label in labels), reveal=True)
            self._following = False

    def _follow(self) -> None:
        if self._following:
            return
        chosen = [each.label for each in self._session.several if each.kind == self._kind]
        rows = np.flatnonzero(np.isin(self._model.labels(), chosen)).tolist() if chosen else []
        across, selection, self._following = self._across.value(), QItemSelection(), True
        for index in (self._model.index(at, 0) for at in rows):
            selection.select(index, index)
            self.scrollTo(index)
        how = self._selected.SelectionFlag
        self._selected.select(selection, how.ClearAndSelect | how.Rows)
        self._across.setValue(across)
        self._following = False
