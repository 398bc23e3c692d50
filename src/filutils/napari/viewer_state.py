"""One viewer's session, tied to its layers, its camera and its mouse."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from qtpy.QtCore import QCoreApplication, QObject, Qt, QTimer, Signal
from qtpy.QtWidgets import QMessageBox

from filutils.errors import InputError
from filutils.napari.canvas import Canvas
from filutils.napari.display import Stretcher, widen_range
from filutils.napari.inputs import Selection, plane_of
from filutils.napari.layers import Facts, facts_of, input_layer
from filutils.napari.ruler import Ruler
from filutils.napari.sky import place, placement, readout, to_world
from filutils.napari.spectrum import Spectrum
from filutils.napari.tools import Tools
from filutils.napari.unsaved import Unsaved
from filutils.napari.window import canvas_widget, dismiss_errors, notify
from filutils.plot.dust import dust_pictures
from filutils.reading import TYPED
from filutils.reading.maps import Grid, PixelBeam, to_beam
from filutils.reading.maps.sizes import to_distance
from filutils.reading.maps.units import given_unit
from filutils.widgets.catalog import outlines
from filutils.widgets.dust import OF_BANDS, DustFit
from filutils.widgets.forms import FIELDS
from filutils.widgets.request import beam_text
from filutils.widgets.script import reading_code
from filutils.widgets.session import Session

_READOUT = {"position": "top_left", "font_size": 8}  # notifications cover the bottom
_MOST_MARKED = 200  # chosen objects that are outlined: each takes napari some milliseconds
_LEAST_FIELD = 45  # beams across the view of a chosen object


class _WakeUp(QObject):
    asked = Signal()


class ViewerState:
    """What all the plugin's widgets in one viewer share. It outlives them; see `state_of`."""

    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer
        self.canvas: Canvas = Canvas(viewer, lambda: self.selection.bands())
        self.selection: Selection = Selection(viewer, self.canvas.owns)
        self._wake = _WakeUp()
        self.session = session = Session(self.selection.gather, self._wake.asked.emit)
        self._wake.asked.connect(session.runner.deliver, Qt.ConnectionType.QueuedConnection)
        application: Any = QCoreApplication.instance()
        if application is not None:
            application.aboutToQuit.connect(session.cancel)
        self._placed: list[Any] = []
        self.result_place: np.ndarray = np.eye(3)
        self._reading: bool = False
        self._plane: tuple = ()
        self._changing = False
        self.stretcher, self.tools = Stretcher(viewer), Tools(self)
        self.ruler = (widget := canvas_widget(viewer)) and Ruler(
            viewer, widget, self._measured, self._legend
        )
        self.spectrum, self.unsaved = widget and Spectrum(viewer, widget), Unsaved(self)
        if self.spectrum is not None:
            viewer.cursor.events.position.connect(self.spectrum.follow)
            viewer.dims.events.point.connect(self.spectrum.follow)

        session.said.connect(self._notify)
        session.result_changed.connect(self._show_result)
        session.view_changed.connect(self._show_view)
        session.chosen.connect(self._highlight)
        session.dust_fitted.connect(self._show_dust)
        session.doubted.connect(self._ask)
        session.succeeded.connect(self._dismiss_errors)
        session.changed.connect(self._follow_scale)
        self.selection.replaced.connect(session.forget_inputs)
        self.selection.moved_on.connect(self._forget_field)
        self.selection.edited.connect(self._follow_scale)
        self.canvas.restretched.connect(self.stretcher.renew)
        self.canvas.flipped.connect(self.stretcher.follow)
        self.canvas.flipped.connect(self._follow_scale)
        self.canvas.flipped.connect(self._read_out_again)
        self.selection.edited.connect(session.compare)
        session.restored.connect(self.selection.restore)
        session.explained.connect(self._show_candidates)
        session.view_changed.connect(self._follow_scale)
        viewer.layers.events.inserted.connect(self._on_inserted, position="last")
        viewer.layers.events.removed.connect(self._on_removed, position="last")
        for changing in (viewer.layers.events.inserting, viewer.layers.events.removing):
            changing.connect(self._on_changing)
        viewer.layers.events.removing.connect(self._claim_context)
        viewer.layers.events.begin_batch.connect(self._claim_context)
        viewer.scene.camera.events.zoom.connect(self.canvas.follow_zoom)
        viewer.scene.camera.events.zoom.connect(self._follow_scale)
        viewer.dims.events.point.connect(self._follow_plane)
        viewer.cursor.events.position.connect(self._read_out)
        viewer.mouse_drag_callbacks.append(self.on_press)
        for layer in list(viewer.layers):
            self._welcome(layer)

    def _on_changing(self, event: Any) -> None:
        """Note that Qt's list of layers is half changed: moving one now would crash it."""
        self._changing = True

    def _on_inserted(self, event: Any) -> None:
        self._changing = False
        self._follow_plane()
        self._welcome(event.value)
        self._follow_scale()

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
            if isinstance(layer, Image):
                widen_range(layer, self.viewer.dims.point)
                self.stretcher.follow()
            self._name_plane()
        if facts is None or facts.opened is None or not fresh:
            before = self.selection.ticked
            self.selection.arrived(layer, may_join=self.session.result is None)
            if before and self.selection.ticked == [layer]:
                self.canvas.make_way(layer)
            return
        result, view, folder = facts.opened
        if facts.role is None:
            others = [(each, facts_of(each)) for each in self.selection.maps()]
            self.selection.tick([x for x, f in others if f and f.opened and f.opened[0] is result])
            return
        self.canvas.adopt(layer, next(each for each in view.pictures if each.name == facts.role))
        if facts.role == view.pictures[-1].name and self.selection.ticked:
            self.session.adopt(result, view, reading_code(folder), folder)

    def _on_renamed(self, event: Any) -> None:
        self.selection.listed.emit()

    def _claim_context(self, event: Any) -> None:
        """Make the canvas's OpenGL context the current one, before a layer is removed.

        napari frees a layer's buffers in whichever context is current. Outside a paint that is
        Qt's own, which then loses buffers of the same numbers, and a later paint crashes.
        """
        with suppress(AttributeError, RuntimeError):  # no window, or no longer
            canvas_widget(self.viewer).makeCurrent()

    def _on_removed(self, event: Any) -> None:
        layer, self._changing = event.value, False
        self._plane = tuple(self.viewer.dims.point[:-2])
        self._placed = [each for each in self._placed if each is not layer]
        if self.canvas.owns(layer):
            self.canvas.release(layer)
        else:
            self.selection.left(layer)
        if not self.canvas.layers and not self.selection.ticked and self.session.view is not None:
            self.canvas.make_way()
            self.unsaved.layers_deleted()
            self.session.clear()
            self.tools.take("select")
        self._follow_scale()

    def _ask(self, question: str, go_on: Callable[[], None]) -> None:
        answers = QMessageBox.StandardButton
        canvas = canvas_widget(self.viewer)
        buttons = answers.Yes | answers.No, answers.No
        if (
            QMessageBox.question(canvas and canvas.window(), "Extract", question, *buttons)
            == answers.Yes
        ):
            go_on()

    def _show_dust(self, fit: DustFit) -> None:
        """Add the two maps as layers, and make the column density the one to extract."""
        pairs = zip(dust_pictures(fit.maps), fit.inputs.values(), strict=True)
        column, temperature = (Layer.create(*input_layer(*pair)) for pair in pairs)
        self.viewer.layers.extend([temperature, column])
        self.selection.tick([column])
        for name in OF_BANDS:
            self.session.fill(name, "")
        self.canvas.make_way(column)

    def _dismiss_errors(self) -> None:
        dismiss_errors(self.viewer)

    def _forget_field(self) -> None:
        """Empty the boxes that describe a map, so that they are not taken for the next one's."""
        if filled := [name for name in TYPED if self.session.values[name].strip()]:
            for name in filled:
                self.session.fill(name, "")
            boxes = ", ".join(FIELDS[name].label for name in filled)
            self.session.say("info", f"This is another field, so these were emptied: {boxes}.")

    def _name_plane(self) -> None:
        """Write a cube's plane and its velocity beside the slider."""
        for layer in self.viewer.layers:
            wanted = layer.visible or layer in self.selection.ticked
            if (facts := facts_of(layer)) and facts.plane_name and wanted:
                name = facts.plane_name(plane_of(layer, self.viewer.dims.point))
                self.viewer.dims.set_axis_label(self.viewer.dims.ndim - 3, name or "plane")

    def _follow_plane(self, event: Any = None) -> None:
        """Show a cube under the crests while one steps through it, away from the result's plane."""
        if self._changing:
            return
        inputs, before = self.session.shown_inputs, self._plane
        self._plane = plane = tuple(self.viewer.dims.point[:-2])
        cubes = [layer for layer in self.selection.maps() if layer.ndim > 2]
        cubes.sort(key=lambda layer: (layer.visible, layer in self.selection.ticked))
        if cubes and inputs is not None and plane != before and not self.session.of_other_maps:
            if inputs.plane == plane and any(x.owner is cubes[-1] for x in inputs.maps.values()):
                self._show_view()
            else:
                self.canvas.show_instead(cubes[-1])
            self.session.compare()
        self._name_plane()

    def described(self, layer: Any) -> Facts | None:
        """Return a layer's facts, completed by the beam, unit and distance that were typed."""
        facts, values = facts_of(layer), self.session.values
        if facts is None or (layer not in self.selection.ticked and not self.canvas.owns(layer)):
            return facts
        with suppress(InputError):  # half typed: a run says what is wrong
            if facts.grid.distance is None and values["distance"].strip():
                grid = replace(facts.grid, distance=to_distance(values["distance"]))
                facts = replace(facts, grid=grid)
        if not self.canvas.owns(layer):
            with suppress(InputError):
                if (text := self.selection.beam(layer)) not in (
                    "",
                    beam_text(facts.beam, facts.grid),
                ):
                    facts = replace(facts, beam=to_beam(text, facts.grid))
            with suppress(InputError):
                if values["unit"].strip():
                    facts = replace(facts, unit=given_unit(values["unit"]))
        return facts

    def top_image(self) -> Any:
        """Return the uppermost Image layer that is visible, or None."""
        return next(
            (x for x in reversed(self.viewer.layers) if isinstance(x, Image) and x.visible), None
        )

    def _measured(self) -> tuple[Grid, PixelBeam | None, np.ndarray] | None:
        layer = self.top_image()
        facts = None if layer is None else self.described(layer)
        return (facts.grid, facts.beam, to_world(layer)) if facts else None

    def _legend(self) -> Any:
        picture = self.canvas.picture("crests")
        return picture if picture and picture.legend else None

    def _follow_scale(self, event: Any = None) -> None:
        if self.ruler is not None:
            self.ruler.follow()

    def _notify(self, level: str, text: str) -> None:
        if level != "info":
            notify(level, text)

    def _show_result(self) -> None:
        if (view := self.session.result_view) is not None:
            self.result_place = self.canvas.placement(view.pictures[0])

    def _show_view(self) -> None:
        if self.session.view is not None:
            self.canvas.show(self.session.stage, self.session.view, self.session.result_view)
            self._name_plane()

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

    def chosen_curves(self) -> list[np.ndarray]:
        """Return the outlines of what is chosen, in the result's pixels."""
        result, several = self.session.result, self.session.several[:_MOST_MARKED]
        return [xy for choice in several for xy in outlines(result, choice)] if result else []

    def _show_candidates(self) -> None:
        if (found := self.session.explanation) and (result := self.session.result):
            beam = next(iter(result.bands.values())).map.beam.fwhm
            ring = beam * np.exp(1j * np.linspace(0, 2 * np.pi, 25))
            rings = [xy + np.column_stack([ring.real, ring.imag]) for xy in found.source.xy]
            self.canvas.highlight([found.filament.xy, *rings], self.result_place, 0.35 * beam)

    def _highlight(self, reveal: bool) -> None:
        result, choice, matrix = self.session.result, self.session.choice, self.result_place
        if result is None or choice is None:
            self.canvas.highlight([], matrix)
            return
        curves, beam = self.chosen_curves(), next(iter(result.bands.values())).map.beam.fwhm
        width = 0.15 * beam if choice.kind == "source" else max(0.4 * beam, 1)
        self.canvas.highlight(curves, matrix, width)
        if reveal:
            world = np.vstack(curves)[:, ::-1] @ matrix[:2, :2].T + matrix[:2, 2]
            field = np.maximum(1.6 * np.ptp(world, axis=0), _LEAST_FIELD * beam * self.result_zoom)
            camera = self.viewer.scene.camera
            camera.center = (0, *(world.min(axis=0) + world.max(axis=0)) / 2)
            camera.zoom = float(np.min(np.array(self.viewer.canvas.size) / field))

    @property
    def result_zoom(self) -> float:
        """The side of a pixel of the result, in the world."""
        return float(np.sqrt(abs(np.linalg.det(self.result_place))))

    def on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        """Pass a press of the mouse on to the tools."""
        yield from self.tools.on_press(event)
        if self.selection.mask is not None or self.selection.drawn:  # they may have been drawn on
            QTimer.singleShot(0, self.session.compare)


def state_of(viewer: Any) -> ViewerState:
    """Return a viewer's state, which is made on first use and lives as long as the viewer."""
    viewer = getattr(viewer, "__wrapped__", viewer)  # widgets are given a proxy
    for callback in viewer.mouse_drag_callbacks:
        if isinstance(state := getattr(callback, "__self__", None), ViewerState):
            return state
    return ViewerState(viewer)
