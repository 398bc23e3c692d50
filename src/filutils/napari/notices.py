"""What made the result, and why it has no object at a place."""

from __future__ import annotations

from functools import partial

from qtpy import QtWidgets as qt

from filutils.napari.controls import TROUBLE, arrange, button, listen, paragraph, row
from filutils.napari.viewer_state import ViewerState
from filutils.widgets.catalog import KINDS


class Origin(qt.QWidget):
    """Names the result's maps and options. Its button shows the `maps`, which it hides at first."""

    def __init__(self, state: ViewerState, maps: qt.QWidget) -> None:
        super().__init__()
        self._session, self._maps, self._opened = state.session, maps, False
        self.text = paragraph()
        self.restore = button("Restore", "Make the form hold what made it.", state.session.restore)
        self.toggle = button("Maps", "Show or hide the maps and their beams.", self._toggle)
        self.toggle.native.setCheckable(True)
        arrange(self, qt.QHBoxLayout, self.text, self.restore, self.toggle).setStretch(0, 1)
        listen(self, state.session.compared, self._follow)
        self._follow()

    def _toggle(self) -> None:
        self._opened = self._maps.isHidden()
        self._follow()

    def _follow(self) -> None:
        session, changed = self._session, self._session.differences
        self.setVisible(session.result is not None)
        self.text.setText(session.origin)
        self.text.setStyleSheet(f"color: {TROUBLE['warning']}" if changed else "")
        self.restore.native.setVisible(bool(changed))
        about_maps = any("map" in name or name == "beam" for name in changed)
        self._opened = about_maps or (self._opened and session.result is not None)
        self._maps.setVisible(self._opened or session.result is None)
        self.toggle.native.setChecked(self._opened)


class Why(qt.QWidget):
    """The last explanation, with buttons that add its candidates or extract with its settings.

    Attributes
    ----------
    add, use : dict
        Those buttons, by kind of object.
    """

    def __init__(self, state: ViewerState) -> None:
        super().__init__()
        self._state, self.text = state, paragraph()
        self.add = {
            x: button(f"Add {x}", "Add this candidate.", partial(self._add, x)) for x in KINDS
        }
        text = "Extract with the setting that is named. It keeps others like it too."
        self.use = {x: button("Use setting", text, partial(self._use, x)) for x in KINDS}
        buttons = row(*(each[kind] for kind in KINDS for each in (self.add, self.use)))
        arrange(self, qt.QVBoxLayout, self.text, buttons)
        listen(self, state.session.explained, self._follow)
        self._follow()

    def _add(self, kind: str) -> None:
        self._state.session.editor.edit(**getattr(self._state.session.explanation, kind).edit)

    def _use(self, kind: str) -> None:
        self._state.session.use_settings(getattr(self._state.session.explanation, kind).settings)

    def _follow(self) -> None:
        self.setVisible((found := self._state.session.explanation) is not None)
        for kind in KINDS if found else ():
            self.text.setText(str(found))
            self.add[kind].native.setVisible(bool(getattr(found, kind).edit))
            self.use[kind].native.setVisible(bool(getattr(found, kind).settings))
