"""Saving the present view, or a plot, as a figure for a paper."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from napari.layers import Points, Shapes
from qtpy import QtWidgets as qt

from filutils.errors import InputError
from filutils.napari.display import as_on_screen
from filutils.napari.inputs import facts_or_plain, plane_of
from filutils.napari.marks import positions
from filutils.napari.sky import to_world
from filutils.napari.viewer_state import ViewerState
from filutils.plot.stages import Picture
from filutils.plot.view import Scene, draw_scene

_FORMATS = {"PDF (*.pdf)": ".pdf", "PNG (*.png)": ".png"}
_CHOSEN = "#ff30ff"
_RING = np.column_stack([f(np.linspace(0, 2 * np.pi, 41)) for f in (np.cos, np.sin)]) / 2
_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) / 2


def _moved(state: ViewerState, xy: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return positions (..., 2) of the result in the pixels that `matrix` places."""
    way = np.linalg.solve(matrix, state.result_place)
    return (xy[..., ::-1] @ way[:2, :2].T + way[:2, 2])[..., ::-1]


def _strokes(state: ViewerState, matrix: np.ndarray) -> list[Picture]:
    found = []
    for lines in filter(
        None, map(state.canvas.picture, ("contours", "field", "rejected", "crests"))
    ):
        ends = _moved(state, lines.data[:, :4].reshape(-1, 2, 2), matrix).reshape(-1, 4)
        found.append(replace(lines, data=np.column_stack([ends, lines.data[:, 4]])))
    return found


def _labels(state: ViewerState, matrix: np.ndarray) -> list[tuple[np.ndarray, str]]:
    found, shown = [], state.session.shown
    for kind, layer, ending in (("filament", "crests", ""), ("source", "sources", "_centroid")):
        if shown is not None and state.canvas.picture(layer):
            for row in getattr(shown, f"{kind}_table"):
                xy = _moved(state, np.array([row[axis + ending] for axis in "xy"]), matrix)
                found.append((xy, f"{kind[0].upper()}{row['label']}"))
    return found


def _lines(state: ViewerState, matrix: np.ndarray) -> list[tuple[np.ndarray, Any]]:
    """Return what is chosen and the points and shapes on view, in the pixels of `matrix`."""
    lines = [(_moved(state, xy, matrix), _CHOSEN) for xy in state.chosen_curves()]
    own = state.canvas.layers
    for layer in (x for x in state.viewer.layers if x.visible and x is not own.get("chosen")):
        if isinstance(layer, Points) and len(layer.data):
            zoom = np.sqrt(abs(np.linalg.det(np.linalg.solve(matrix, to_world(layer)))))
            centres = positions(layer, "sources", matrix)[0][0]
            for each in zip(centres, layer.size, layer.symbol, layer.border_color, strict=True):
                form = _SQUARE if each[2] == "square" else _RING
                lines.append((each[0] + zoom * each[1] * form, each[3]))
        elif isinstance(layer, Shapes) and layer.nshapes:
            rings = [np.vstack([xy, xy[:1]]) for xy in positions(layer, "region", matrix)[0]]
            lines += [
                (xy, layer.edge_color[0]) for xy in rings + positions(layer, "crests", matrix)[0]
            ]
    return lines


def view_figure(state: ViewerState, labels: bool = False) -> Figure:
    """Return the image on view with what is drawn over it, as it lies on the screen."""
    if (layer := state.top_image()) is None or layer.rgb:
        raise InputError("No map is on view. Show one, or use File > Save Screenshot.")
    facts, matrix = state.described(layer) or facts_or_plain(layer), to_world(layer)
    camera, point = state.viewer.scene.camera, state.viewer.dims.point
    centre, reach = np.array(camera.center[:0:-1]), np.array(state.viewer.canvas.size[::-1]) / 2
    limits = np.array([centre - reach / camera.zoom, centre + reach / camera.zoom])
    image = layer.data[0] if layer.multiscale else layer.data[plane_of(layer, point)]
    scene = Scene(
        image,
        facts.grid,
        *as_on_screen(layer),
        turn=matrix[[1, 0, 2]][:, [1, 0, 2]],
        limits=limits,
        unit=facts.unit,
        beam=facts.beam,
        lines=_lines(state, matrix),
        strokes=_strokes(state, matrix),
        labels=_labels(state, matrix) if labels else (),
        scale=state.ruler is None or not state.ruler.isHidden(),
    )
    return draw_scene(scene)


def plot_figure(drawer: Callable[..., Any]) -> Figure:
    """Return one of the widget's plots, in black on white."""
    figure = Figure((5.5, 3.8), dpi=200, layout="constrained")
    drawer(ax=figure.add_subplot())
    return figure


def save_figure(
    parent: qt.QWidget, state: ViewerState, name: str, make: Callable[[], Figure]
) -> None:
    """Ask for a file, and save there the figure that `make` returns."""
    try:
        figure = make()
        start = str(Path(f"{name}.pdf").absolute())
        text, kind = qt.QFileDialog.getSaveFileName(parent, "Save", start, ";;".join(_FORMATS))
        if not text:
            return
        path = Path(text)
        if path.suffix.lower() not in _FORMATS.values():
            path = Path(text + _FORMATS.get(kind, ".pdf"))
            if path.exists():  # the dialog has not asked about this name
                raise InputError(f"{path} exists. To replace it, give its whole name.")
        figure.savefig(path)
    except (InputError, OSError) as error:
        state.session.failed(error)
    else:
        state.session.say("info", f"Saved {path}.")
