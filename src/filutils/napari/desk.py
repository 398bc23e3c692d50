"""One viewer's session, tied to its layers, its camera and its mouse."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils import notifications
from qtpy.QtCore import QCoreApplication, QObject, Qt, Signal

from filutils.napari.canvas import Canvas
from filutils.napari.inputs import Selection
from filutils.napari.layers import facts_of
from filutils.napari.sky import pixel_at, place, placement, readout, to_world
from filutils.widgets.catalog import object_at, outline
from filutils.widgets.session import Session

_READOUT = {"position": "top_left", "font_size": 8}  # notifications cover the bottom
_CLICK = 6  # screen pixels within which a click finds an object, and is not a drag
_LEAST_FIELD = 45  # beams across the view of a chosen object


def notify(level: str, text: str) -> None:
    """Show an "error" or a "warning" in napari, where Qt must not take a name for markup."""
    show = notifications.show_error if level == "error" else notifications.show_warning
    show(text.replace("<", "<\N{WORD JOINER}"))


class _Doorbell(QObject):
    rung = Signal()


class Desk:
    """What all the plugin's widgets in one viewer share. It outlives them; see `desk_of`."""

    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer
        self.canvas: Canvas = Canvas(viewer, lambda: self.selection.bands())
        self.selection: Selection = Selection(viewer, self.canvas.owns)
        self._bell = _Doorbell()
        self.session = session = Session(self.selection.gather, self._bell.rung.emit)
        self._bell.rung.connect(session.runner.deliver, Qt.ConnectionType.QueuedConnection)
        application: Any = QCoreApplication.instance()
        if application is not None:
            application.aboutToQuit.connect(session.cancel)
        self._placed: list[Any] = []
        self._result_place: np.ndarray = np.eye(3)
        self._reading: bool = False

        session.said.connect(self._notify)
        session.result_changed.connect(self._show_result)
        session.view_changed.connect(self._show_view)
        session.chosen.connect(self._highlight)
        self.selection.replaced.connect(session.forget_inputs)
        self.canvas.flipped.connect(self._read_out_again)
        self.selection.edited.connect(session.touch)
        viewer.layers.events.inserted.connect(self._on_inserted, position="last")
        viewer.layers.events.removed.connect(self._on_removed, position="last")
        viewer.layers.events.removing.connect(self._claim_context)
        viewer.layers.events.begin_batch.connect(self._claim_context)
        viewer.scene.camera.events.zoom.connect(self.canvas.follow_zoom)
        viewer.cursor.events.position.connect(self._read_out)
        viewer.mouse_drag_callbacks.append(self.on_press)
        for layer in list(viewer.layers):
            self._welcome(layer)

    def _on_inserted(self, event: Any) -> None:
        self._welcome(event.value)

    def _welcome(self, layer: Any) -> None:
        if self.canvas.owns(layer):
            return
        layer.events.name.connect(self._on_renamed)
        facts, fresh = facts_of(layer), layer.source.parent is None
        if facts is not None:
            self.viewer.scene.camera.orientation2d = ("up", "right")
            if fresh and np.allclose(to_world(layer), np.eye(3)):
                place(layer, placement(facts.grid, self._placed))
            self._placed.append(layer)
        if facts is None or facts.opened is None or not fresh:
            before = self.selection.ticked
            self.selection.arrived(layer, may_join=self.session.result is None)
            if before and self.selection.ticked == [layer]:
                self.canvas.make_way(layer)
            return
        result, view = facts.opened
        if facts.role is None:
            others = [(each, facts_of(each)) for each in self.selection.maps()]
            self.selection.tick([x for x, f in others if f and f.opened and f.opened[0] is result])
            return
        self.canvas.adopt(layer, next(each for each in view.pictures if each.name == facts.role))
        if facts.role == view.pictures[-1].name and self.selection.ticked:
            self.session.adopt(result, view)

    def _on_renamed(self, event: Any) -> None:
        self.selection.listed.emit()

    def _claim_context(self, event: Any) -> None:
        """Make the canvas's OpenGL context the current one, before a layer is removed.

        napari frees a layer's buffers in whichever context is current. Outside a paint that is
        Qt's own, which then loses buffers of the same numbers, and a later paint crashes.
        """
        with suppress(AttributeError, RuntimeError):  # no window, or no longer
            self.viewer.window._qt_viewer.canvas.native.makeCurrent()

    def _on_removed(self, event: Any) -> None:
        layer = event.value
        self._placed = [each for each in self._placed if each is not layer]
        if self.canvas.owns(layer):
            self.canvas.release(layer)
        else:
            self.selection.left(layer)
        if not self.canvas.layers and not self.selection.ticked and self.session.view is not None:
            self.canvas.make_way()
            self.session.clear()

    def _notify(self, level: str, text: str) -> None:
        if level != "info":
            notify(level, text)

    def _show_result(self) -> None:
        if (view := self.session.result_view) is not None:
            self._result_place = self.canvas.placement(view.pictures[0])
            self.canvas.update(view)

    def _show_view(self) -> None:
        if self.session.view is not None:
            self.canvas.show(self.session.stage, self.session.view, self.session.result_view)

    def _read_out(self, event: Any = None) -> None:
        text = readout(self.viewer.layers, self.viewer.cursor.position)
        if text or self._reading:  # otherwise the overlay is free for others to use
            self._reading = bool(text)
            self.viewer.canvas.overlays.text.update(
                {"text": text, "visible": bool(text), **_READOUT}
            )

    def _read_out_again(self) -> None:
        if self._reading:
            self._read_out()

    def _highlight(self, reveal: bool) -> None:
        result, choice, matrix = self.session.result, self.session.choice, self._result_place
        if result is None or choice is None:
            self.canvas.highlight(None, matrix)
            return
        xy, beam = outline(result, choice), next(iter(result.bands.values())).map.beam.fwhm
        self.canvas.highlight(
            xy, matrix, max(0.4 * beam, 1) if choice.kind == "filament" else 0.15 * beam
        )
        if reveal:
            world = xy[:, ::-1] @ matrix[:2, :2].T + matrix[:2, 2]
            field = np.maximum(1.6 * np.ptp(world, axis=0), _LEAST_FIELD * beam * self._zoom())
            camera = self.viewer.scene.camera
            camera.center = (0, *(world.min(axis=0) + world.max(axis=0)) / 2)
            camera.zoom = float(np.min(np.array(self.viewer.canvas.size) / field))

    def _zoom(self) -> float:
        """Return the side of a pixel of the result, in the world."""
        return float(np.sqrt(abs(np.linalg.det(self._result_place))))

    def on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        """Choose the object under a click, unless the mouse is dragging or drawing."""
        start, position, active = (
            np.array(event.pos),
            event.position,
            viewer.layers.selection.active,
        )
        drawing = active is not None and active.mode != "pan_zoom"
        if drawing or event.button != 1 or self.session.result is None:
            return
        yield
        while event.type == "mouse_move":
            if np.hypot(*(event.pos - start)) > _CLICK:
                return
            yield
        shown = [x for x in self.canvas.layers.values() if x.visible and not isinstance(x, Image)]
        if shown and (result := self.session.result) is not None:
            reach = _CLICK / (viewer.scene.camera.zoom * self._zoom())
            x, y = pixel_at(self._result_place, position)
            self.session.choose(object_at(result, x, y, reach))


def desk_of(viewer: Any) -> Desk:
    """Return a viewer's desk, which is made on first use and lives as long as the viewer."""
    viewer = getattr(viewer, "__wrapped__", viewer)  # widgets are given a proxy
    for callback in viewer.mouse_drag_callbacks:
        if isinstance(desk := getattr(callback, "__self__", None), Desk):
            return desk
    return Desk(viewer)
