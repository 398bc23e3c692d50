"""The explorer's tab that measures velocities and the magnetic field."""

from __future__ import annotations

from functools import partial

import ipywidgets as ipw

from filutils.notebook.controls import Drawing, Form, button, plots, text
from filutils.widgets.forms import GAS_FIELDS
from filutils.widgets.gas import MEASURES, field_plots, measure
from filutils.widgets.session import Session

_ABOUT = "Type the paths of the files. Objects in memory go to filutils.kinematics.measure instead."


class GasPage(ipw.VBox):
    """A form and a button for each of the two measurements, and the field's statistics."""

    def __init__(self, session: Session) -> None:
        self._session, self.drawing = session, Drawing()
        self.forms = {module: Form(session, fields) for module, fields in GAS_FIELDS.items()}
        self.buttons = {
            module: button(label, help, partial(measure, session, module), "primary")
            for module, (label, help, _) in MEASURES.items()
        }
        parts = [x for name in MEASURES for x in (self.forms[name], ipw.HBox([self.buttons[name]]))]
        super().__init__([ipw.HTML(text(_ABOUT)), *parts, self.drawing])
        session.result_changed.connect(self._follow)

    def _follow(self) -> None:
        self.drawing.draw(plots(*field_plots(self._session.result).values()))
