"""The explorer's buttons that edit the result."""

from __future__ import annotations

import ipywidgets as ipw

from filutils.errors import InputError
from filutils.notebook.controls import WRAP, button, labelled
from filutils.reading.catalogs.typed import typed_positions
from filutils.widgets.session import Session

_HELP = "Pixels from 0, such as 120, 88; or RA and Dec, such as 18:30:04.1 -02:03:02."


class EditRow(ipw.HBox):
    """Removing the chosen object, adding one at typed positions, and undo."""

    def __init__(self, session: Session, kind: str) -> None:
        self._session, self._kind = session, kind
        editor, source = session.editor, kind == "source"
        self.remove = button("Remove", f"Remove the chosen {kind}.", editor.remove_chosen)
        self.undo = button("Undo", "Take back the last edit.", editor.undo)
        self.position = ipw.Text(
            placeholder="x, y  or  18:30:04.1 -02:03:02" if source else "x, y; x, y; ...",
            **labelled("Position" if source else "Points on the crest", _HELP),
        )
        self.position.layout.width = "380px"
        self.add = button(f"Add {kind}", "Measure it there.", self._add)
        super().__init__([self.remove, self.undo, self.position, self.add], layout=WRAP)
        session.chosen.connect(self._follow)
        session.result_changed.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        session = self._session
        self.remove.disabled = session.choice is None or session.choice.kind != self._kind
        self.undo.disabled = not session.history.before

    def _add(self) -> None:
        try:
            where = typed_positions(self.position.value)
        except InputError as error:
            self._session.failed(error)
            return
        if self._kind == "source":
            self._session.editor.edit(add_sources=where)
        else:
            self._session.editor.edit(add_crests=[where])
