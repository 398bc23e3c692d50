"""The mouse and the keys on the canvas: choosing, and the tools that edit the result."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Image, Layer, Points, Shapes
from psygnal import Signal
from qtpy.QtCore import QTimer
from scipy.spatial import KDTree

from filutils.napari.inputs import facts_or_plain
from filutils.napari.marks import positions, shapes_layer
from filutils.napari.sky import pixel_at, place, to_world
from filutils.widgets.catalog import Choice, object_at
from filutils.widgets.session import RESULT

if TYPE_CHECKING:
    from filutils.napari.viewer_state import ViewerState

_FINISH = "Double-click or press Enter to finish; Backspace takes a point back."
#: What the user is to do with each tool.
TOOLS = {
    "select": "Click a filament or a source. Delete removes it.",
    "why not": "Click where a filament or a source is missing, to learn why.",
    "source": "Click where a source is missing.",
    "crest": f"Click along the filament; roughly will do. {_FINISH}",
    "extend": f"Click a filament near its end, and then on along the ridge. {_FINISH}",
    "split": "Click a filament where it is to be cut.",
    "join": "Click one filament, and then the other.",
    "region": f"Click the corners of the region to extract in. {_FINISH}",
}
_LEAST_POINTS = {"crest": 2, "extend": 2, "region": 3}
_CLICK = 6  # screen pixels within which a click finds an object, and is not a drag


class Tools:
    """Turns clicks and keys into choices and edits. Dragging pans the view with every tool.

    Attributes
    ----------
    current : str
        One of `TOOLS`.
    snap : bool
        As for `Extraction.edit`.
    """

    changed = Signal()

    def __init__(self, state: ViewerState) -> None:
        self._state, self._viewer, self._session = state, state.viewer, state.session
        self.current, self.snap = "select", True
        self._points: list[np.ndarray] = []  # in the world
        self._first: int | None = None  # the filament that is being extended or joined
        self._pressed = False
        self._listed = np.zeros((0, 2)), np.zeros(0, int)  # the sources' layer, as last seen
        self._zooms = list(self._viewer.mouse_double_click_callbacks)
        state.canvas.drawn.connect(self._watch_sources)
        self._session.edit_dropped.connect(self._restore_sources)
        editor = self._session.editor
        keys = {"Delete": self.delete, "Backspace": self.delete, "Enter": self.finish}
        keys |= {"Escape": self.escape, "Control-Z": editor.undo, "Control-Shift-Z": editor.redo}
        for key, action in keys.items():
            self._viewer.bind_key(key, lambda _, action=action: action(), overwrite=True)

    def take(self, name: str) -> None:
        """Take up a tool, and put down whatever was begun with the last."""
        self._drop()
        if name not in ("select", "region") and self._session.result is None:
            self._session.say("info", "There is no result to edit yet. Press Extract first.")
            name = "select"
        elif name != self.current or name != "select":
            if name not in ("select", "why not") or (
                name == "why not" and self._session.differences
            ):
                self._session.show(RESULT)
            self._session.say("info", TOOLS[name])
        self.current = name
        # A double click finishes a line, and must not zoom as well.
        calls = self._zooms if name == "select" else [self._on_double_click]
        self._viewer.mouse_double_click_callbacks[:] = calls
        if name != "select":
            self._claim_keys()
        self.changed.emit()

    def _claim_keys(self) -> None:
        """Make an image the active layer. Other kinds keep the mouse, Delete and Enter."""
        selection = self._viewer.layers.selection
        if not isinstance(selection.active, Image):
            selection.active = self._state.top_image()

    def escape(self) -> None:
        """Drop the line that is being drawn, or else return to Select."""
        self.take(self.current if self._points or self._first else "select")

    def delete(self) -> None:
        """Take back the last point of a line, or with Select, remove the chosen objects."""
        if self._points:
            self._points.pop()
            self._first = self._first if self._points else None
            self._sketch()
        elif self.current == "select":
            self._session.editor.remove_chosen()

    def finish(self) -> None:
        """End the line that is being drawn, and measure."""
        if (least := _LEAST_POINTS.get(self.current)) is None or not self._points:
            return
        if len(self._points) < least:
            self._session.say("info", f"That takes at least {least} points. Escape drops them.")
            return
        points, label = self._points, self._first
        self._drop()
        if self.current == "region":
            self._extract_inside(points)
            return
        xy = [self._pixel(point) for point in points]
        if self.current == "crest":
            self._edit(add_crests=[xy])
        else:
            self._edit(extend_filaments={label: xy})

    def add_layer(self, layer: Any, option: str) -> None:
        """Add the "sources" or the "crests" of a Points or Shapes layer to the result."""
        parts = positions(layer, option, self._state.result_place)[0]
        self._edit(**{f"add_{option}": parts if option == "crests" else parts[0]})

    def use_layer(self, layer: Any, option: str) -> None:
        """Extract with a layer as the "region", the "crests" or the "sources"."""

        def change() -> None:
            self._session.fill(option, "")
            self._state.selection.use(option, layer)

        self._session.extract_after(change)

    def on_press(self, event: Any) -> Iterator[None]:
        """Use the tool at a click, unless the mouse is dragging or a layer's own tool has it."""
        start, position = np.array(event.pos), np.array(event.position)
        active = self._viewer.layers.selection.active
        click = event.button == 1 and (active is None or active.mode == "pan_zoom")
        self._pressed = True
        yield
        while event.type == "mouse_move":
            click &= np.hypot(*(event.pos - start)) <= _CLICK
            yield
        self._pressed = False
        QTimer.singleShot(0, self._follow_sources)
        click &= self._viewer.dims.ndisplay == 2
        if click and (self.current == "region" or self._result_on_view()):
            self._click(position)

    def _on_double_click(self, viewer: Any, event: Any) -> None:
        self.finish()

    def _result_on_view(self) -> bool:
        session, layers = self._session, self._state.canvas.layers.values()
        if session.result is None or session.of_other_maps:
            return False
        if session.stage != RESULT:  # its objects are those of the form
            return self.current == "why not" and not (session.differences or session.result.edits)
        shown = [layer for layer in layers if layer.visible and not isinstance(layer, Image)]
        return bool(shown or (self.current != "select" and self._state.canvas.images))

    def _pixel(self, position: Any) -> list[float]:
        return [round(value, 2) for value in pixel_at(self._state.result_place, position)]

    def _object(self, position: Any, sources: bool) -> Choice | None:
        assert self._session.shown is not None
        reach = _CLICK / (self._viewer.scene.camera.zoom * self._state.result_zoom)
        x, y = self._pixel(position)
        return object_at(self._session.shown, x, y, reach, sources)

    def _click(self, position: np.ndarray) -> None:
        session, tool = self._session, self.current
        if tool != "select" or self._object(position, sources=True):
            self._claim_keys()
        if tool == "select":
            session.choose(self._object(position, sources=True))
        elif tool == "why not":
            session.explain(*self._pixel(position))
        elif tool == "source":
            self._edit(add_sources=[self._pixel(position)])
        elif tool in ("crest", "region") or self._points:
            away = np.hypot(*(position - self._points[-1])[-2:]) if self._points else np.inf
            if away * self._viewer.scene.camera.zoom > _CLICK / 2:
                self._points.append(position)
                self._sketch()
        elif (found := self._object(position, sources=False)) is None:
            session.say("info", f"There is no filament there. {TOOLS[tool]}")
        elif tool == "split":
            self._edit(split_filaments={found.label: self._pixel(position)})
        elif tool == "join" and self._first not in (None, found.label):
            pair, self._first = (self._first, found.label), None
            self._edit(join_filaments=[pair])
        else:
            self._first = found.label
            self._points = [position] if tool == "extend" else []
            session.choose(found)

    def _edit(self, **arguments: Any) -> None:
        self._session.editor.edit(**arguments, snap=self.snap)

    def _sketch(self) -> None:
        xy, width = np.reshape([p[:-3:-1] for p in self._points], (-1, 2)), 1.5
        width /= self._viewer.scene.camera.zoom
        self._state.canvas.sketch(xy, np.eye(3), width, self.current == "region")

    def _drop(self) -> None:
        had, self._points, self._first = bool(self._points), [], None
        if had:
            self._sketch()

    def _extract_inside(self, points: list[np.ndarray]) -> None:
        if not (ticked := self._state.selection.ticked):
            self._session.extract()  # which says what is missing
            return
        matrix, grid = to_world(ticked[0]), facts_or_plain(ticked[0]).grid
        xy = np.array([pixel_at(matrix, point) for point in points])

        def change() -> None:
            if isinstance(old := self._state.selection.drawn.get("region"), Shapes):
                old.visible = False
            layer = Layer.create(*shapes_layer("region", [(xy, "polygon", True)], grid))
            self._viewer.layers.append(layer)
            place(layer, matrix)
            self._session.fill("region", "")
            self._state.selection.use("region", layer)

        self.take("select")
        self._session.extract_after(change)

    # Points that napari's own tools add to, move in or delete from the layer of sources

    def _watch_sources(self, name: str) -> None:
        if isinstance(layer := self._state.canvas.layers.get(name), Points):
            layer.events.data.connect(self._on_points)
            if name == "sources":
                self._listed = layer.data.copy(), np.array(layer.features["label"], int)

    def _on_points(self, event: Any) -> None:
        if not self._state.canvas.drawing:
            QTimer.singleShot(0, self._follow_sources)

    def _restore_sources(self) -> None:
        self._state.canvas.redraw("sources")

    def _follow_sources(self) -> None:
        layer, (before, labels) = self._state.canvas.layers.get("sources"), self._listed
        if layer is None or self._pressed or np.array_equal(layer.data, before):
            return
        if self._session.stage != RESULT or self._session.result is None:
            self._restore_sources()
            self._session.say("info", "A stage cannot be edited. Turn to the Sources tab first.")
            return
        away, nearest = KDTree(before).query(layer.data)
        kept = away < 1e-6
        now = np.zeros(len(kept), int)  # 0 for a point that is not measured yet
        now[kept] = labels[nearest[kept]]
        self._listed = layer.data.copy(), now
        added = [self._pixel(layer.data_to_world(point)) for point in layer.data[~kept]]
        if removed := np.setdiff1d(labels, [0, *now]).tolist():
            self._edit(remove_sources=removed, add_sources=added)
        elif added:
            self._edit(add_sources=added)
        else:
            self._restore_sources()
