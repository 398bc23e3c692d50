"""The tab that measures velocities and the magnetic field."""

from __future__ import annotations

from functools import partial
from typing import Any

from qtpy import QtWidgets as qt

from filutils.napari.controls import Buttons, Form, Plot, arrange, button, listen, row, scrolling
from filutils.napari.layers import facts_of
from filutils.napari.viewer_state import ViewerState
from filutils.widgets.forms import GAS_FIELDS
from filutils.widgets.gas import MEASURES, field_plots, measure

_TITLES = {"velocities": "kinematics", "magnetic field": "polarization"}


class GasPage(qt.QWidget):
    """A form and a button for each of the two measurements, and the field's statistics.

    Attributes
    ----------
    forms, buttons : dict
        By the module's name.
    """

    def __init__(self, state: ViewerState) -> None:
        super().__init__()
        self._state, self._module, self._name = state, "kinematics", ""
        self.forms = {module: Form(state, fields) for module, fields in GAS_FIELDS.items()}
        self.buttons = {
            module: button(text, help, partial(measure, state.session, module))
            for module, (text, help, _) in MEASURES.items()
        }
        self.which, self.switch = Buttons(self.turn_to), Buttons(self._draw)
        self.plot, browse = (
            Plot(state.viewer, 170),
            button("Choose file...", "Its file.", self._browse),
        )
        parts: list[Any] = [self.switch, self.plot, *self.forms.values()]
        arrange(page := qt.QWidget(), qt.QVBoxLayout, *parts).addStretch(1)
        (area := scrolling()).setWidget(page)
        arrange(self, qt.QVBoxLayout, self.which, row(browse, *self.buttons.values()), area)
        listen(self, state.session.result_changed, self._draw)
        self.turn_to("velocities")

    def turn_to(self, title: str) -> None:
        """Show one of the two forms."""
        self._module = _TITLES[title]
        self.which.offer(list(_TITLES), title)
        for module, form in self.forms.items():
            for part in (form, self.buttons[module]):
                part.native.setVisible(module == self._module)
        self._draw()

    def showEvent(self, event: Any) -> None:
        """Draw only when on view, and offer a cube that is open."""
        super().showEvent(event)
        session, layers = self._state.session, self._state.viewer.layers
        cubes = [facts.cube for facts in map(facts_of, layers) if facts and facts.cube]
        if cubes and not any(session.values[f"kinematics_{x}"] for x in ("cube", "velocity")):
            session.fill("kinematics_cube", str(cubes[-1].path))
        self._draw()

    def _browse(self) -> None:
        field = GAS_FIELDS[self._module][0]
        if path := qt.QFileDialog.getOpenFileName(self, field.help)[0]:
            self._state.session.set(field.name, path)

    def _draw(self, name: str = "") -> None:
        wanted = self.isVisible() and self._module == "polarization"
        plots = field_plots(self._state.session.result if wanted else None)
        self._name = name or self._name or next(iter(plots), "")
        self.switch.offer(list(plots), self._name)
        self.plot.plot(plots.get(self._name))
