"""The spectrum under the cursor, in the corner of the canvas while a cube is on view."""

from __future__ import annotations

from typing import Any

import numpy as np
from qtpy import QtGui
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtWidgets import QWidget

from filutils.napari.inputs import plane_of
from filutils.napari.layers import facts_of
from filutils.napari.sky import pixel_at, to_world

_WIDTH, _HEIGHT, _MARGIN, _TEXT = 260, 120, 8, 16  # screen pixels
_ALIGN = Qt.AlignmentFlag


class Spectrum(QWidget):
    """Painted by Qt, since matplotlib could not keep up with the mouse.

    Attributes
    ----------
    shown : tuple or None
        The velocities, the values, and the channel that the slider is on.
    """

    def __init__(self, viewer: Any, canvas: Any) -> None:
        super().__init__(canvas)
        self._viewer, self._canvas = viewer, canvas
        self.shown: tuple[np.ndarray, np.ndarray, int] | None = None
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.hide()

    def follow(self, event: Any = None) -> None:
        """Read the spectrum under the cursor, of the uppermost cube that is visible."""
        self.shown = None
        for layer in (each for each in self._viewer.layers if each.visible and each.ndim == 3):
            if (facts := facts_of(layer)) and (cube := facts.cube):
                x, y = np.rint(pixel_at(to_world(layer), self._viewer.cursor.position)).astype(int)
                if 0 <= x < cube.grid.shape[1] and 0 <= y < cube.grid.shape[0]:
                    values = cube.spectra(np.array([y]), np.array([x]))[:, 0]
                    self.shown = (
                        cube.velocities,
                        values,
                        plane_of(layer, self._viewer.dims.point)[0],
                    )
        self.setGeometry(self._canvas.width() - _WIDTH - _MARGIN, _MARGIN, _WIDTH, _HEIGHT)
        self.setVisible(self.shown is not None and bool(np.isfinite(self.shown[1]).any()))
        self.update()

    def paintEvent(self, event: Any) -> None:
        """Paint the spectrum with its ends and its peak, and a line at the plane on view."""
        if self.shown is None:
            return
        (speeds, values, channel), painter = self.shown, QtGui.QPainter(self)
        painter.fillRect(self.rect(), QtGui.QColor(20, 22, 28))
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        low, high = min(np.nanmin(values), 0), np.nanmax(values)
        x = _MARGIN + (speeds - speeds.min()) / np.ptp(speeds) * (_WIDTH - 2 * _MARGIN)
        y = (
            _HEIGHT
            - _TEXT
            - (np.nan_to_num(values) - low) / (high - low or 1) * (_HEIGHT - 2 * _TEXT)
        )
        painter.setPen(QtGui.QColor("#e0721a"))
        painter.drawLine(QPointF(x[channel], _TEXT), QPointF(x[channel], _HEIGHT - _TEXT))
        painter.setPen(QtGui.QColor("white"))
        painter.drawPolyline(QtGui.QPolygonF(list(map(QPointF, x, y))))
        frame = QRectF(_MARGIN, 0, _WIDTH - 2 * _MARGIN, _HEIGHT)
        painter.drawText(frame, _ALIGN.AlignTop, f"Peak {high:.3g}")
        painter.drawText(frame, _ALIGN.AlignBottom, f"{speeds.min():.4g}")
        painter.drawText(frame, _ALIGN.AlignBottom | _ALIGN.AlignRight, f"{speeds.max():.4g} km/s")
        painter.end()
