"""The widget that does everything."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qtpy import QtWidgets as qt
from qtpy.QtCore import QSize

from filutils.errors import InputError
from filutils.io import is_results_folder
from filutils.napari.controls import Form, Status, arrange, button, listen, row
from filutils.napari.dust import Dust
from filutils.napari.maps import MapsForm
from filutils.napari.stages import Flipper, StagesPage
from filutils.napari.tables import FilamentsPage, NetworksPage, ObjectsPage
from filutils.napari.toolbars import EditBar, UsedLayers, ViewBar
from filutils.napari.viewer_state import state_of
from filutils.widgets.catalog import KINDS
from filutils.widgets.forms import DISTANCE
from filutils.widgets.session import RESULT

_STAGES_TAB, _NETWORKS_TAB = len(KINDS), len(KINDS) + 2
_PROMINENT = """
QPushButton { background: #1f6fb2; color: white; font-weight: bold; }
QPushButton:hover { background: #2b86d1; }
"""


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
        self.run_button = button("Extract", "Find the filaments and sources.", session.extract)
        self.run_button.native.setStyleSheet(_PROMINENT)
        self.run_button.native.setFixedSize(150, 26)
        self.status, self.flipper = Status(state), Flipper(state)
        self.used, self.edit_bar, self.view_bar = UsedLayers(state), EditBar(state), ViewBar(state)
        self.filaments, self.sources_page = FilamentsPage(state), ObjectsPage(state, "source")
        self.sources = self.sources_page.table
        self.stages, self.dust = StagesPage(state), Dust(napari_viewer, alone=False)
        self.networks = NetworksPage(state)
        self.tabs = qt.QTabWidget()
        for page, title in zip(
            (self.filaments, self.sources_page, self.stages, self.dust, self.networks),
            ("Filaments", "Sources", "Stages and settings", "Dust", "Networks"),
            strict=True,
        ):
            arrange(frame := qt.QWidget(), qt.QVBoxLayout, page, margin=4)
            self.tabs.addTab(frame, title)
        self.export_button = button("Export...", "Write the results folder.", self._export)
        self.copy_button = button(
            "Copy as Python", "Copy the script that reproduces the result.", self._copy
        )
        top = (self.maps, self.used, row(self.form, self.run_button), self.status, self.flipper)
        bars = (self.view_bar, self.edit_bar)
        bottom = row(self.export_button, self.copy_button)
        arrange(self, qt.QVBoxLayout, *top, *bars, self.tabs, bottom, margin=6)
        self.setMinimumWidth(400)
        self.setSizePolicy(qt.QSizePolicy.Policy.Preferred, qt.QSizePolicy.Policy.Expanding)

        self.tabs.tabBarClicked.connect(self._on_tab)
        listen(self, state.selection.listed, self._retitle)
        listen(self, session.result_changed, self._retitle)
        listen(self, session.view_changed, self._follow_view)
        listen(self, session.chosen, self._follow_choice)
        self._retitle()

    def sizeHint(self) -> QSize:
        """Return a size that leaves most of a laptop's screen to the map."""
        return QSize(420, 700)

    def _retitle(self) -> None:
        count, result = len(self.state.selection.ticked), self.session.result
        self.run_button.text = f"Extract {count} bands" if count > 1 else "Extract"
        self.export_button.enabled = result is not None
        for index, kind in enumerate(KINDS):
            found = "" if result is None else f" ({len(getattr(result, f'{kind}_table'))})"
            self.tabs.setTabText(index, f"{kind.title()}s{found}")

    def _on_tab(self, index: int) -> None:
        if index == _STAGES_TAB:
            self.stages.open(self.stages.current)
        elif 0 <= index < _STAGES_TAB or index == _NETWORKS_TAB:
            self.session.show(RESULT)

    def _follow_view(self) -> None:
        if self.session.stage == RESULT and self.tabs.currentIndex() == _STAGES_TAB:
            self.tabs.setCurrentIndex(0)

    def _follow_choice(self) -> None:
        if self.session.choice is not None and self.session.stage == RESULT:
            kind = self.session.choice.kind
            self.tabs.setCurrentIndex(KINDS.index(kind) if kind in KINDS else _NETWORKS_TAB)

    def _export(self) -> None:
        first = next(iter(self.state.selection.ticked), None)
        name = "".join(c if c.isalnum() else "_" for c in first.name) if first else "results"
        dialog = qt.QFileDialog
        path = dialog.getSaveFileName(
            self,
            "Name the results folder",
            str(Path(f"{name}_filutils").absolute()),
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
