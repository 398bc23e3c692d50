"""The forms for the inputs: which layers, their beams, and the mask."""

from __future__ import annotations

from typing import Any

from magicgui import widgets as mg
from qtpy import QtWidgets as qt
from qtpy.QtCore import Qt

from filutils.napari.controls import TROUBLE, arrange, listen, paragraph, scrolling, tooltip
from filutils.napari.inputs import facts_or_plain
from filutils.napari.viewer_state import ViewerState
from filutils.widgets.differences import BEAM
from filutils.widgets.request import beam_hints

_MOST_ROWS = 4  # more maps than this scroll


class MapsForm(qt.QWidget):
    """A tick and a beam box for each Image layer.

    Attributes
    ----------
    ticks, beams : dict
        The controls, by layer.
    """

    def __init__(self, state: ViewerState) -> None:
        super().__init__()
        self._selection, self._session = state.selection, state.session
        self.ticks: dict[Any, mg.CheckBox] = {}
        self.beams: dict[Any, mg.LineEdit] = {}
        self._names: list[str] | None = None
        self._area = scrolling()
        arrange(self, qt.QVBoxLayout, self._area)
        listen(self, self._selection.listed, self._follow)
        listen(self, self._selection.edited, self._follow)
        listen(self, state.session.compared, self._mark)
        self._follow()

    def _mark(self) -> None:
        style = f"color: {TROUBLE['warning']}; font-weight: bold" * (
            BEAM in self._session.differences
        )
        for beam in (x for x in self.beams.values() if x.native.styleSheet() != style):
            beam.native.setStyleSheet(style)

    def _follow(self) -> None:
        selection, layers = self._selection, self._selection.maps()
        if layers != list(self.ticks) or [layer.name for layer in layers] != self._names:
            self._build(layers)
        for layer in layers:
            tick, beam = self.ticks[layer], self.beams[layer]
            with tick.changed.blocked(), beam.changed.blocked():
                tick.value = beam.enabled = layer in selection.ticked
                if beam.value != selection.beam(layer):
                    beam.value = selection.beam(layer)

    def _build(self, layers: list[Any]) -> None:
        self.ticks, self.beams, self._names = {}, {}, [layer.name for layer in layers]
        grid = arrange(page := qt.QWidget(), qt.QGridLayout)
        grid.setVerticalSpacing(3)
        if layers:
            grid.addWidget(qt.QLabel("Map"), 0, 0)
            grid.addWidget(qt.QLabel("Beam (FWHM)"), 0, 1)
            grid.setColumnStretch(0, 1)
        else:
            grid.addWidget(paragraph("Drop a FITS file on the window, or use File > Open Sample."))
        for index, layer in enumerate(layers, start=1):
            self._add(layer)
            grid.addWidget(self.ticks[layer].native, index, 0)
            grid.addWidget(self.beams[layer].native, index, 1)
        self._area.setWidget(page)
        self.setFixedHeight(20 + 27 * min(len(layers), _MOST_ROWS) if layers else 40)

    def _add(self, layer: Any) -> None:
        selection, facts = self._selection, facts_or_plain(layer)
        short = self.fontMetrics().elidedText(layer.name, Qt.TextElideMode.ElideMiddle, 180)
        text = f"{layer.name}. Tick several maps of one field to extract them as bands."
        tick = mg.CheckBox(tooltip=tooltip(text))
        tick.native.setText(short.replace("&", "&&"))  # magicgui would drop underscores
        hint, text = beam_hints(facts.beam, facts.grid)
        beam = mg.LineEdit(tooltip=tooltip(text))
        beam.native.setPlaceholderText(hint)
        beam.native.setFixedSize(150, 24)

        def ticked(on: bool) -> None:
            others = [each for each in selection.ticked if each is not layer]
            selection.tick([*others, layer] if on else others)

        tick.changed.connect(ticked)
        beam.changed.connect(lambda text: selection.set_beam(layer, text))
        self.ticks[layer], self.beams[layer] = tick, beam


class MaskChoice(mg.ComboBox):
    """The Labels or Shapes layer that marks the pixels to leave out."""

    def __init__(self, state: ViewerState) -> None:
        self._selection = selection = state.selection
        super().__init__(
            choices=lambda _: [("None", None), *((each.name, each) for each in selection.masks())],
            name="mask",
            label="Mask",
            tooltip=tooltip("Add a Labels or Shapes layer, and mark on it what is to be left out."),
        )
        self.changed.connect(selection.set_mask)
        listen(self.native, selection.listed, self.reset_choices)
        listen(self.native, selection.edited, self.reset_choices)
        self.reset_choices()

    def reset_choices(self, *_: Any) -> None:
        """List the layers as they are now."""
        with self.changed.blocked():
            super().reset_choices()
            self.value = self._selection.mask
