"""The widget that does everything."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy import QtWidgets as qt
from qtpy.compat import isalive
from qtpy.QtCore import QEvent, QSize, Qt

from filutils.errors import InputError
from filutils.io import is_results_folder
from filutils.napari.controls import Form, Status, arrange, button, listen, row
from filutils.napari.dust import Dust
from filutils.napari.gas import GasPage
from filutils.napari.maps import MapsForm
from filutils.napari.notices import Origin, Why
from filutils.napari.objects import NetworksPage, ObjectsPage
from filutils.napari.stages import Flipper, StagesPage
from filutils.napari.toolbars import EditBar, UsedLayers, ViewBar
from filutils.napari.viewer_state import state_of
from filutils.widgets.catalog import KINDS
from filutils.widgets.forms import DISTANCE, METHOD
from filutils.widgets.session import RESULT

_STAGES_TAB, _NETWORKS_TAB = len(KINDS), len(KINDS) + 2
_PROMINENT = """
QPushButton { background: #1f6fb2; color: white; font-weight: bold; }
QPushButton:hover { background: #2b86d1; }
"""


class _Apart(qt.QWidget):
    """Holds the `tabs` in another dock, and calls `closed` when that lets go of it."""

    def __init__(self, tabs: qt.QWidget, closed: Callable[[], None]) -> None:
        super().__init__()
        arrange(self, qt.QVBoxLayout, tabs)
        self._closed = closed

    def sizeHint(self) -> QSize:
        return QSize(900, 270)

    def event(self, event: Any) -> bool:
        if event.type() == event.Type.ParentChange and self.parent() is None:
            self._closed()
        return super().event(event)


class Extract(qt.QWidget):
    """The maps and their beams, one button, the tables, and every stage.

    Parameters
    ----------
    napari_viewer : napari.Viewer
    """

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.state = state = state_of(napari_viewer)
        self.session = session = state.session
        self.maps, self.form = MapsForm(state), Form(state, [DISTANCE])
        self.method = Form(state, [METHOD], labels=False)
        self.origin, self.why = Origin(state, self.maps), Why(state)
        self.run_button = button("Extract", "Find the filaments and sources.", session.extract)
        self.run_button.native.setStyleSheet(_PROMINENT)
        self.run_button.native.setFixedSize(130, 26)
        self.status, self.flipper = Status(state), Flipper(state)
        self.used, self.edit_bar, self.view_bar = UsedLayers(state), EditBar(state), ViewBar(state)
        self.filaments, self.sources_page = (
            ObjectsPage(state, "filament"),
            ObjectsPage(state, "source"),
        )
        self.sources = self.sources_page.table
        self.stages, self.dust = StagesPage(state), Dust(napari_viewer, alone=False)
        self.networks, self.gas = NetworksPage(state), GasPage(state)
        self.tabs = qt.QTabWidget()
        self.tabs.setStyleSheet("QTabBar::tab { padding: 3px 2px; margin: 0 1px; }")
        for page, title in zip(
            (self.filaments, self.sources_page, self.stages, self.dust, self.networks, self.gas),
            ("Filaments", "Sources", "Stages", "Dust", "Networks", "Gas"),
            strict=True,
        ):
            arrange(frame := qt.QWidget(), qt.QVBoxLayout, page, margin=4)
            self.tabs.addTab(frame, title)
        self.export_button = button("Export...", "Write the results folder.", self._export)
        self.copy_button = button(
            "Copy as Python", "Copy the script that reproduces the result.", self._copy
        )
        self.save_button = button("Save", "Write back to the result's own folder.", session.save)
        self.apart = button("Dock apart", "Give the tabs a dock of their own.", self._dock_apart)
        self._dock: Any = None
        top = self.maps, self.used, row(self.form, self.method, self.run_button), self.origin
        arrange(look := qt.QWidget(), qt.QHBoxLayout, self.flipper, self.view_bar).setStretch(0, 1)
        bars = self.status, self.why, look, self.edit_bar
        self._home = row(self.tabs)
        bottom = row(self.save_button, self.export_button, self.copy_button, self.apart)
        layout = arrange(self, qt.QVBoxLayout, *top, *bars, self._home, bottom, margin=6)
        layout.setStretchFactor(self._home, 1)
        layout.setSpacing(3)
        self.setMinimumWidth(400)
        self.setSizePolicy(qt.QSizePolicy.Policy.Preferred, qt.QSizePolicy.Policy.Expanding)

        self.tabs.tabBarClicked.connect(self._on_tab)
        listen(self, state.selection.listed, self._retitle)
        listen(self, session.result_changed, self._retitle)
        listen(self, session.stored, self._retitle)
        listen(self, session.view_changed, self._follow_view)
        listen(self, session.chosen, self._follow_choice)
        self._retitle()

    def sizeHint(self) -> QSize:
        """Return a size that leaves most of a laptop's screen to the map."""
        return QSize(430, 600)

    def _retitle(self) -> None:
        count, result = len(self.state.selection.ticked), self.session.result
        self.run_button.text = f"Extract {count} bands" if count > 1 else "Extract"
        self.export_button.enabled = result is not None
        self.save_button.enabled = self.session.folder is not None and self.session.unsaved
        for index, kind in enumerate(KINDS):
            counts = (len(getattr(x, f"{kind}_table")) for x in (self.session.shown, result) if x)
            found = f" ({'/'.join(map(str, dict.fromkeys(counts)))})" * (result is not None)
            self.tabs.setTabText(index, f"{kind.title()}s{found}")

    def _dock_apart(self) -> None:
        """Move the tabs to a wide dock under the map, or back."""
        window = self.state.viewer.window
        if self._dock is None:
            main: Any = self.window()  # napari's own docks need the window's whole height
            main.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
            apart = _Apart(self.tabs, self._take_back)
            for _ in range(3):  # until the window knows that this dock needs less, or it would grow
                qt.QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
            self._dock = window.add_dock_widget(apart, name="Tables", area="bottom")
            self.apart.text = "Dock together"
        else:
            window.remove_dock_widget(self._dock)

    def _take_back(self) -> None:
        if isalive(self):
            self._home.layout().addWidget(self.tabs)  # type: ignore[union-attr]
            self._dock, self.apart.text = None, "Dock apart"

    def _on_tab(self, index: int) -> None:
        if index == _STAGES_TAB:
            self.stages.open(self.stages.current)
        else:
            self.session.show(RESULT)

    def _follow_view(self) -> None:
        if self.session.stage == RESULT and self.tabs.currentIndex() == _STAGES_TAB:
            self.tabs.setCurrentIndex(0)

    def _follow_choice(self) -> None:
        if self.session.choice is not None and self.session.stage == RESULT:
            kind = self.session.choice.kind
            self.tabs.setCurrentIndex(KINDS.index(kind) if kind in KINDS else _NETWORKS_TAB)

    def _export(self) -> None:
        if (now := self.session.history.now) is None:
            return
        first = next(iter(now.request.inputs.maps.values()))
        name = "".join(c if c.isalnum() else "_" for c in first.name)
        dialog = qt.QFileDialog
        path = dialog.getSaveFileName(
            self,
            "Name the results folder",
            str(self.session.folder or Path(f"{name}_filutils").absolute()),
            options=dialog.Option.DontConfirmOverwrite,
        )[0]
        if not path:
            return
        folder = Path(path).parent if Path(path).is_file() else Path(path)
        if overwrite := is_results_folder(folder):
            question = "That folder holds earlier results. Replace them?"
            if (
                qt.QMessageBox.question(self, "Export", question)
                != qt.QMessageBox.StandardButton.Yes
            ):
                return
        self.session.export(folder, overwrite)

    def _copy(self) -> None:
        clipboard: Any = qt.QApplication.clipboard()
        try:
            clipboard.setText(self.session.script())
        except InputError as error:
            self.session.say("error", str(error))
        else:
            self.session.say("info", "The script is on the clipboard.")
