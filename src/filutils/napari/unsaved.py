"""Asking before edits that no folder holds are lost."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QObject
from qtpy.QtWidgets import QMessageBox

from filutils.napari.window import canvas_widget

if TYPE_CHECKING:
    from filutils.napari.viewer_state import ViewerState

_ANSWER = QMessageBox.StandardButton


class Unsaved(QObject):
    """Watches a viewer's window close, and its last layers go.

    Attributes
    ----------
    question : QMessageBox or None
        The one about deleted layers, while it is open.
    """

    def __init__(self, state: ViewerState) -> None:
        super().__init__()
        self._state, canvas = state, canvas_widget(state.viewer)
        self._window: Any = canvas and canvas.window()
        self.question: Any = None
        if self._window is not None:
            self.setParent(self._window)
            self._window.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        """Ask before the window closes, and notice files that changed while it was inactive."""
        if event.type() == event.Type.WindowActivate:
            self._state.session.compare()
        if event.type() == event.Type.Close and self._state.session.unsaved:
            text = "Your edits are not saved. Close anyway?"
            answer = QMessageBox.question(
                watched, "filutils", text, _ANSWER.Yes | _ANSWER.No, _ANSWER.No
            )
            if answer != _ANSWER.Yes:
                event.ignore()
                return True
        return False

    def layers_deleted(self) -> None:
        """Offer to bring a result back, which the session is about to let go of."""
        if self._window is None or not self._state.session.unsaved:
            return
        # It must not block: a script, or napari as it closes, may be deleting the layers.
        text = "The deleted layers had edits that are not saved. Bring them back?"
        box = QMessageBox(
            QMessageBox.Icon.Question, "filutils", text, _ANSWER.Yes | _ANSWER.No, self._window
        )
        box.setModal(False)
        box.accepted.connect(partial(self._bring_back, self._state.session.history))
        box.finished.connect(box.deleteLater)
        box.show()
        self.question = box

    def _bring_back(self, history: Any) -> None:
        session, outcome = self._state.session, history.now
        for each in outcome.request.inputs.maps.values():
            if each.owner not in self._state.viewer.layers:
                self._state.viewer.layers.append(each.owner)
        if session.result is None:
            session.history = history
        else:  # another was made meanwhile, to which Undo returns
            session.history.advance(outcome)
        session.restore()
