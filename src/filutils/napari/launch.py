"""Starting napari with the plugin."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import napari
from napari.layers import Layer
from napari.settings import get_settings
from qtpy.QtWidgets import QApplication

from filutils.napari.layers import LayerData

_ENDINGS = ("*.fits", "*.fit", "*.fts", "*.fz", "*.csv")  # which napari's own reader claims too


def open_viewer(layers: Sequence[LayerData], viewer: Any = None) -> tuple[Any, Any]:
    """Return a viewer that shows `layers`, and its Extract widget."""
    viewer = napari.Viewer(title="filutils") if viewer is None else viewer
    widget = viewer.window.add_plugin_dock_widget("filutils", "Extract")[1]
    for data in layers:
        viewer.add_layer(Layer.create(*data))
    QApplication.processEvents()  # so that the canvas has the size that the dock leaves it
    viewer.fit_to_view()
    return viewer, widget


@contextmanager
def preferring_our_reader() -> Iterator[None]:
    """Spare the user napari's question of which reader to use, without changing it for good."""
    plugins = get_settings().plugins
    added = [ending for ending in _ENDINGS if ending not in plugins.extension2reader]
    plugins.extension2reader = plugins.extension2reader | dict.fromkeys(added, "filutils")
    try:
        yield
    finally:
        chosen = plugins.extension2reader
        plugins.extension2reader = {key: chosen[key] for key in chosen if key not in added}
