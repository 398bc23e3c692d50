"""The explorer's buttons that edit the result, and that explain it."""

from __future__ import annotations

from typing import Any

import ipywidgets as ipw

from filutils.errors import InputError
from filutils.notebook.controls import WRAP, button, labelled, on_value, reveal, text
from filutils.reading.catalogs.typed import typed_positions
from filutils.widgets.session import Session

_HELP = "Pixels from 0, such as 120, 88; degrees; or RA and Dec, such as 18 30 04.1 -02 03 02."


class EditRow(ipw.VBox):
    """Removing the chosen objects, adding one at typed positions or asking why none is there."""

    def __init__(self, session: Session, kind: str) -> None:
        self._session, self._kind = session, kind
        editor, source = session.editor, kind == "source"
        self.remove = button("Remove", f"Remove the chosen {kind}s.", editor.remove_chosen)
        self.undo = button("Undo", "Take back the last edit.", editor.undo)
        self.position = ipw.Text(
            placeholder="x, y  or  18:30:04.1 -02:03:02" if source else "x, y; x, y; ...",
            **labelled("Position" if source else "Points on the crest", _HELP),
        )
        self.position.layout.width = "420px"
        self.add = button(f"Add {kind}", "Measure it there.", self._add)
        self.why = button("Why not here?", "Explain the first position.", self._explain)
        self.take = button("Add the candidate", "Add the one that is described.", self._take)
        self.read_as, self.answer = ipw.HTML(), ipw.HTML()
        buttons = [self.remove, self.undo, self.position, self.add, self.why]
        notes = [self.read_as, self.answer, self.take]
        super().__init__([ipw.HBox(each, layout=WRAP) for each in (buttons, notes)])
        on_value(self.position, lambda _: self._where(quietly=True))
        for signal in (session.chosen, session.result_changed, session.explained):
            signal.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        session = self._session
        self.remove.disabled = session.choice is None or session.choice.kind != self._kind
        self.undo.disabled = not session.history.before
        verdict = getattr(session.explanation, self._kind, None)
        self.answer.value = text(verdict.text) if verdict else ""
        reveal(self.take, bool(verdict and verdict.edit))

    def _where(self, quietly: bool = False) -> Any:
        """Return the typed positions in pixels, or None, and say how they were read."""
        self.read_as.value = ""
        try:
            if self._session.result is None:
                raise InputError("There is no result yet. Press Extract first.")
            xy, how = typed_positions(self.position.value, self._session.result.grid)
        except InputError as error:
            return None if quietly else self._session.failed(error)
        self.read_as.value = text(f"Read as {how}.")
        return xy

    def _add(self) -> None:
        if (xy := self._where()) is not None:
            added = {"add_sources": xy} if self._kind == "source" else {"add_crests": [xy]}
            self._session.editor.edit(**added)

    def _explain(self) -> None:
        if (xy := self._where()) is not None:
            self._session.explain(*xy[0])

    def _take(self) -> None:
        self._session.editor.edit(**getattr(self._session.explanation, self._kind).edit)
