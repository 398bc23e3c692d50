"""The rows of buttons that edit the result and that change how it looks."""

from __future__ import annotations

from functools import partial
from typing import Any

from magicgui import widgets as mg
from napari.layers import Points, Shapes
from qtpy import QtWidgets as qt

from filutils.napari.controls import (
    Buttons,
    Form,
    arrange,
    button,
    calm,
    listen,
    popup,
    tooltip,
)
from filutils.napari.figures import save_figure, view_figure
from filutils.napari.marks import positions
from filutils.napari.tools import TOOLS
from filutils.napari.viewer_state import ViewerState
from filutils.plot.stretches import STRETCHES
from filutils.widgets.forms import COLOUR_BY, CONTOURS

_USES = {
    "region": "Extract inside it",
    "sources": "Measure its sources instead of searching",
    "crests": "Measure its crests instead of searching",
}


class EditBar(qt.QWidget):
    """The tools, Delete, Undo and Redo, and a menu of what can be done with the user's layers."""

    def __init__(self, state: ViewerState) -> None:
        super().__init__()
        self._state, tools, editor = state, state.tools, state.session.editor
        self.tools = Buttons(tools.take, most=4)
        self.tools.offer(list(TOOLS), tools.current)
        for name, each in self.tools.buttons.items():
            each.setToolTip(tooltip(TOOLS[name]))
        self.delete = button("Delete", "Remove the chosen objects (Delete).", editor.remove_chosen)
        self.undo = button("Undo", "Take back the last edit (Ctrl+Z).", editor.undo)
        self.redo = button("Redo", "Make it again (Ctrl+Shift+Z).", editor.redo)
        text = "Move new crests onto their ridges, and new sources onto their peaks."
        self.snap = mg.CheckBox(value=tools.snap, text="Snap", tooltip=tooltip(text))
        self.snap.changed.connect(lambda on: setattr(tools, "snap", on))
        self.menu = qt.QMenu(self)
        self.menu.aboutToShow.connect(self.list_layers)
        layers = button("Use layer", "Measure a catalog, lines or a region that is open.", bool)
        layers.native.setMenu(self.menu)
        more = self.tools.more.menu().actions()[0].defaultWidget().layout()
        for part in (layers, self.snap, self.delete, self.redo):
            more.addWidget(part.native)
        self._layers = layers
        arrange(self, qt.QHBoxLayout, self.tools, self.undo).setStretch(0, 1)
        for signal in (tools.changed, state.session.result_changed, state.session.chosen):
            listen(self, signal, self._follow)
        self._follow()

    def _follow(self) -> None:
        session = self._state.session
        self.tools.offer(list(TOOLS), self._state.tools.current)
        for name, each in self.tools.buttons.items():
            each.setEnabled(session.result is not None or name in ("select", "region"))
        self.delete.enabled = session.choice is not None
        self.undo.enabled, self.redo.enabled = map(
            bool, (session.history.before, session.history.after)
        )

    def list_layers(self) -> None:
        """Fill the menu with each Points and Shapes layer of the user's, and its uses."""
        state, menu = self._state, self.menu
        menu.clear()
        for layer in state.viewer.layers:
            if not isinstance(layer, Points | Shapes) or state.canvas.owns(layer):
                continue
            uses: Any = menu.addMenu(layer.name.replace("&", "&&"))
            options = [x for x in _USES if positions(layer, x, state.result_place)[0]]
            for option in options:
                uses.addAction(_USES[option], partial(state.tools.use_layer, layer, option))
            for option in (x for x in options if x != "region" and state.session.result):
                text = f"Add its {option} to the result"
                uses.addAction(text, partial(state.tools.add_layer, layer, option))
            uses.setEnabled(bool(options))
        if menu.isEmpty():
            hint: Any = menu.addAction("Drop a catalog or DS9 regions on the window first")
            hint.setEnabled(False)


class UsedLayers(qt.QWidget):
    """A button for each layer that stands for an option, which stops its use."""

    def __init__(self, state: ViewerState) -> None:
        super().__init__()
        self._selection = selection = state.selection
        self.buttons = {
            option: button("", "Stop using this layer.", partial(selection.use, option, None))
            for option in _USES
        }
        arrange(self, qt.QHBoxLayout, *self.buttons.values())
        listen(self, selection.edited, self._follow)
        self._follow()

    def _follow(self) -> None:
        drawn = self._selection.drawn
        for option, each in self.buttons.items():
            each.native.setVisible(option in drawn)
            name = drawn[option].name[:20].replace("&", "&&") if option in drawn else ""
            each.native.setText(f"{'Inside' if option == 'region' else option.title()}: {name}  ✕")
        self.setVisible(bool(drawn))


class ViewBar(qt.QPushButton):
    """A menu of how the map and its objects look, and of saving the view."""

    def __init__(self, state: ViewerState) -> None:
        super().__init__("View")
        text = "Linear, log and asinh span all of the data. Zscale is DS9's, about the median."
        choices = [(f"{name.title()} stretch", name) for name in STRETCHES]
        self.stretch = mg.ComboBox(
            choices=choices, value=state.stretcher.name, tooltip=tooltip(text)
        )
        self.stretch.changed.connect(state.stretcher.choose)
        self.scale = mg.CheckBox(value=True, text="Scale and beam")
        if state.ruler is not None:
            self.scale.value = not state.ruler.isHidden()
            self.scale.changed.connect(lambda shown: state.ruler.setVisible(shown))
        self.colour_bar = mg.CheckBox(value=state.stretcher.colour_bar, text="Colour bar")
        self.colour_bar.changed.connect(state.stretcher.show_colour_bar)
        self.form = Form(state, [COLOUR_BY, CONTOURS])
        self.labels = mg.CheckBox(text="Labels in the saved view")

        def save() -> None:
            self._menu.hide()
            save_figure(
                self.window() or self, state, "view", partial(view_figure, state, self.labels.value)
            )

        self.save = button(
            "Save view...", "Save what is on view as PDF or PNG, with sky axes.", save
        )
        self._menu = popup(
            calm(self.stretch), self.form, self.scale, self.colour_bar, self.labels, self.save
        )
        self._menu.setParent(self, self._menu.windowFlags())
        self.setMenu(self._menu)
