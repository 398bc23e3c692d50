"""A magicgui widget for each stage."""

from __future__ import annotations

from typing import Any

from magicgui import widgets as mg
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
    tooltip,
)
from filutils.napari.maps import MapsForm, MaskChoice
from filutils.napari.viewer_state import ViewerState, state_of
from filutils.widgets.forms import BAND, METHODS, PAGES, method_notice


class Flipper(qt.QWidget):
    """Buttons that flip between the images of the present view, and the choice of band."""

    def __init__(self, state: ViewerState, stage: str | None = None) -> None:
        super().__init__()
        self._state, self._stage = state, stage
        self.images, self.band = (
            Buttons(state.canvas.flip, most=3),
            Form(state, [BAND], labels=False),
        )
        self.images.setToolTip(tooltip("The image on view. Flip between them to compare."))
        arrange(self, qt.QHBoxLayout, self.images, self.band).setStretch(0, 1)
        listen(self, state.canvas.flipped, self._follow)
        self._follow()

    def _follow(self) -> None:
        canvas, session = self._state.canvas, self._state.session
        names = canvas.images if self._stage in (None, session.stage) else []
        self.images.offer(names, canvas.lit)
        self.images.setVisible(bool(names))
        self.band.native.setVisible(bool(names) and len(session.bands) > 1)


class MethodSwitch(qt.QWidget):
    """Says that a stage is the published method's, with a button to or from that method."""

    def __init__(self, state: ViewerState) -> None:
        super().__init__()
        self._session, self.notice = state.session, paragraph()
        self.button = button("", "Change the method, and extract.", state.session.switch_method)
        arrange(self, qt.QVBoxLayout, self.notice, self.button)
        listen(self, state.session.changed, self._follow)
        self._follow("refine")

    def _follow(self, name: str) -> None:
        if name == "refine":
            notice, label = method_notice(self._session.values[name])
            self.notice.setText(notice)
            self.button.text = label


class StageWidget(mg.Container):
    """One stage's settings, and the means to look at what it does.

    Parameters
    ----------
    napari_viewer : napari.Viewer
    alone : bool
        False leaves out what the Extract widget has already.

    Attributes
    ----------
    form : Form
        The controls, named as the settings are.
    """

    stage: str

    def __init__(self, napari_viewer: Any, alone: bool = True) -> None:
        super().__init__(labels=False)
        state, declared = state_of(napari_viewer), PAGES[self.stage]
        self._session = session = state.session
        mask = [MaskChoice(state)] if self.stage == "prepare" else []
        self.form = Form(state, declared.fields, self.stage, mask)
        self.note, self.plot = paragraph(), Plot(state.viewer, 150)
        stage = self.stage
        self.show_button = button(
            "Show this stage", "Run the stages up to this one.", lambda: session.show(stage)
        )
        self.run_button = button(
            "Run to the end", "Run the stages that are out of date.", session.extract
        )
        parts: list[Any] = [paragraph(declared.text)]
        if declared.published and alone:
            self.method = MethodSwitch(state)
            parts.append(self.method)
        if self.stage == "prepare" and alone:
            self.maps = MapsForm(state)
            parts.append(self.maps)
        parts += [self.form, row(self.show_button, self.run_button)]
        if alone:
            self.status, self.flipper = Status(state), Flipper(state, self.stage)
            parts += [self.status, self.flipper]
            self.min_width = 400
            join_tabs_soon(self.native)
        else:
            self.margins = (0, 0, 0, 0)
        layout = arrange(page := qt.QWidget(), qt.QVBoxLayout, *parts, self.note, self.plot)
        area = scrolling()  # so that several docks fit on a small screen
        area.setWidget(page)
        self.native.layout().addWidget(area)
        layout.setStretchFactor(self.plot, 100)
        layout.addStretch(1)
        listen(self.native, session.view_changed, self._follow)
        self._follow()

    def _follow(self) -> None:
        view = self._session.view if self._session.stage == self.stage else None
        self.note.setText(view.note if view else "")
        self.plot.plot(view.plot if view else None)


def _widget(stage: str) -> type[StageWidget]:
    return type(stage.capitalize(), (StageWidget,), {"stage": stage, "__module__": __name__})


WIDGETS = {stage: _widget(stage) for stage in PAGES}
# The manifest needs a name for each.
Prepare, Decompose, Clean = WIDGETS["prepare"], WIDGETS["decompose"], WIDGETS["clean"]
Reconstruct, Sources, Flatten = WIDGETS["reconstruct"], WIDGETS["sources"], WIDGETS["flatten"]
Refine, Skeleton, Measure = WIDGETS["refine"], WIDGETS["skeleton"], WIDGETS["measure"]
Noise, Ridges, Evidence = WIDGETS["noise"], WIDGETS["ridges"], WIDGETS["evidence"]
Crests, Peaks, Profiles = WIDGETS["crests"], WIDGETS["peaks"], WIDGETS["profiles"]


class StagesPage(qt.QWidget):
    """A button for each stage of the chosen method, over the widget of the one that is chosen."""

    def __init__(self, state: ViewerState) -> None:
        super().__init__()
        self._state, self.current = state, "prepare"
        self._widgets: dict[str, StageWidget] = {}
        self.buttons = Buttons(self.open, columns=4)
        self._pages = arrange(self, qt.QVBoxLayout, self.buttons)
        listen(self, state.session.changed, self._follow_method)
        self._turn_to(self.current)

    def _follow_method(self, name: str) -> None:
        if name == "refine":
            pages = METHODS[self._state.session.values[name]]
            self._turn_to(self.current if self.current in pages else pages[0])

    def widget(self, stage: str) -> StageWidget:
        """Return a stage's widget, which is made when it is first needed."""
        if stage not in self._widgets:
            self._widgets[stage] = made = WIDGETS[stage](self._state.viewer, alone=False)
            self._pages.addWidget(made.native)
        return self._widgets[stage]

    def _turn_to(self, stage: str) -> None:
        self.current = stage
        self.widget(stage)
        self.buttons.offer(list(METHODS[self._state.session.values["refine"]]), stage)
        for name, widget in self._widgets.items():
            widget.native.setVisible(name == stage)

    def open(self, stage: str) -> None:
        """Turn to a stage, and show it if the inputs have served before."""
        self._turn_to(stage)
        if self._state.session.view is not None and self._state.selection.ticked:
            self._state.session.show(stage)
