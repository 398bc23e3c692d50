"""The widget that turns bands into column density and temperature."""

from __future__ import annotations

from typing import Any

from qtpy import QtWidgets as qt

from filutils.napari.controls import (
    Buttons,
    Form,
    Plot,
    Status,
    arrange,
    button,
    join_tabs_soon,
    listen,
    paragraph,
    row,
    scrolling,
)
from filutils.napari.figures import plot_figure, save_figure
from filutils.napari.maps import MapsForm
from filutils.napari.viewer_state import state_of
from filutils.widgets.catalog import mass_plots, why_no_masses
from filutils.widgets.dust import ABOUT, TEST, WEIGH
from filutils.widgets.forms import DUST_FIELDS


class Dust(qt.QWidget):
    """The dust's properties, the button that fits the ticked bands, and the cores' masses.

    Parameters
    ----------
    napari_viewer : napari.Viewer
    alone : bool
        False leaves out what the Extract widget has already.
    """

    def __init__(self, napari_viewer: Any, alone: bool = True) -> None:
        super().__init__()
        self._state = state = state_of(napari_viewer)
        self.form, self._name = Form(state, DUST_FIELDS), ""
        self.fit_button = button("Fit the ticked bands", ABOUT, state.session.fit_dust)
        self.weigh_button = button(*WEIGH, state.session.weigh)
        self.test_button = button(*TEST, state.session.test_completeness)
        self.switch, self.plot = Buttons(self._draw), Plot(state.viewer, 180)
        self.save = button("Save plot...", "Save the plot as PDF or PNG.", self._save)
        self.save.max_width = 100
        self._about, self._buttons = paragraph(ABOUT), row(self.switch, self.save)
        parts: list[Any] = [
            self._about,
            self.form,
            row(self.fit_button, self.weigh_button, self.test_button),
        ]
        if alone:
            self.maps, self.status = MapsForm(state), Status(state)
            parts = [self.maps, *parts, self.status]
            self.setMinimumWidth(400)
            join_tabs_soon(self)
        arrange(page := qt.QWidget(), qt.QVBoxLayout, *parts, self._buttons, self.plot).addStretch(
            1
        )
        (area := scrolling()).setWidget(page)
        arrange(self, qt.QVBoxLayout, area, margin=6 * alone)
        listen(self, state.session.result_changed, self._draw)
        listen(self, state.session.tested, self._draw)

    def showEvent(self, event: Any) -> None:
        """Draw only when on view, so that edits do not wait for it."""
        super().showEvent(event)
        self._draw()

    def _plots(self) -> dict[str, Any]:
        session = self._state.session
        return {
            name.lower(): x for name, x in mass_plots(session.result, session.mass_limit).items()
        }

    def _draw(self, name: str = "") -> None:
        plots = self._plots() if self.isVisible() else {}
        self._name = name or self._name or next(iter(plots), "")
        self.switch.offer(list(plots), self._name)
        self._buttons.setVisible(bool(plots))
        self.test_button.visible = bool(plots)
        self._about.setText(f"{ABOUT} {why_no_masses(self._state.session.result)}")
        self._about.setVisible(not plots)
        self.plot.plot(plots.get(self._name))

    def _save(self) -> None:
        if drawer := self._plots().get(self._name):
            save_figure(
                self, self._state, self._name.replace(" ", "_"), lambda: plot_figure(drawer)
            )
