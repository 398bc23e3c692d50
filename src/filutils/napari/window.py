"""What the plugin needs of napari's window beyond its public interface."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from napari.utils import notifications
from qtpy.QtWidgets import QDialog

_told: set[str] = set()


def canvas_widget(viewer: Any) -> Any:
    """Return the Qt widget that shows the layers, or None if there is no window, or no longer."""
    with suppress(AttributeError, RuntimeError):
        return viewer.window._qt_viewer.canvas.native
    return None


def notify(level: str, text: str) -> None:
    """Show an "error" or a "warning" in napari, where Qt must not take a name for markup."""
    show = notifications.show_error if level == "error" else notifications.show_warning
    text = text.replace("<", "<\N{WORD JOINER}")
    if level == "error":
        _told.add(text)
    show(text)


def dismiss_errors(viewer: Any) -> None:
    """Close the pop-ups of our earlier errors. napari keeps them while its window is inactive."""
    canvas = canvas_widget(viewer)
    for popup in canvas.window().findChildren(QDialog) if canvas and _told else ():
        if type(popup).__name__ == "NapariQtNotification" and popup.message.text() in _told:
            popup.close()
