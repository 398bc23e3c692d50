"""The scale bar and the beam, painted over the corner of the canvas."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import colormaps
from qtpy import QtGui
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtWidgets import QWidget

from filutils.plot.view import scale_bar
from filutils.reading.maps import Grid, PixelBeam

_MARGIN, _LONGEST, _HEIGHT, _WIDTH = 12, 150, 130, 420  # screen pixels


class Ruler(QWidget):
    """Follows `subject`, which returns a map's grid, its beam and its matrix to the world.

    `legend` returns any picture of lines whose colours need a bar.
    """

    def __init__(
        self,
        viewer: Any,
        canvas: Any,
        subject: Callable[[], tuple[Grid, PixelBeam | None, np.ndarray] | None],
        legend: Callable[[], Any],
    ) -> None:
        super().__init__(canvas)
        self._viewer, self._canvas, self._subject = viewer, canvas, subject
        self._legend = legend
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent")
        self.bar: tuple[float, str] | None = None  # its length on the screen, and its text
        self.beam = QtGui.QPolygonF()
        canvas.installEventFilter(self)
        self.show()

    def eventFilter(self, watched: Any, event: Any) -> bool:
        """Stay in the corner of a canvas that changes its size."""
        if event.type() == event.Type.Resize:
            self.move(0, watched.height() - _HEIGHT)
        return False

    def follow(self, event: Any = None) -> None:
        """Work out the bar and the beam for the present view."""
        self.bar, self.beam = None, QtGui.QPolygonF()
        if (subject := self._subject()) is not None:
            grid, beam, matrix = subject
            camera = self._viewer.scene.camera
            up = -1 if camera.orientation2d[0] == "up" else 1
            screen = camera.zoom * np.diag([1, up]) @ matrix[1::-1, 1::-1]  # from x and y
            zoom = math.sqrt(abs(np.linalg.det(screen)))
            length, text = scale_bar(grid, _LONGEST / zoom)
            self.bar = length * zoom, text
            if beam is not None and beam.major * zoom < _HEIGHT - 2 * _MARGIN:
                turn = np.linspace(0, 2 * np.pi, 48)
                ring = (beam.major * np.cos(turn) + 1j * beam.minor * np.sin(turn)) / 2
                ring *= np.exp(1j * beam.angle)
                xy = (screen @ [ring.real, ring.imag]).T
                xy += [_MARGIN - xy[:, 0].min(), _HEIGHT - _MARGIN - xy[:, 1].max()]
                self.beam = QtGui.QPolygonF([QPointF(*point) for point in xy])
        self.setGeometry(0, self._canvas.height() - _HEIGHT, _WIDTH, _HEIGHT)
        self.update()

    def paintEvent(self, event: Any) -> None:
        """Paint in white with a black edge, which shows on any image."""
        if self.bar is None:
            return
        (length, text), path = self.bar, QtGui.QPainterPath()
        left, bottom = self.beam.boundingRect().right() + _MARGIN, _HEIGHT - _MARGIN
        path.addPolygon(self.beam)
        path.addRect(left, bottom - 3, length, 3)
        path.addText(left, bottom - 9, self.font(), text)
        painter = QtGui.QPainter(self)
        if (lines := self._legend()) is not None:
            shades = QtGui.QLinearGradient(left, 0, left + _LONGEST, 0)
            for at in np.linspace(0, 1, 12):
                shades.setColorAt(at, QtGui.QColor.fromRgbF(*colormaps[lines.colours](at)))
            painter.fillRect(QRectF(left, bottom - 40, _LONGEST, 8), shades)
            words = f"{lines.legend}: {lines.norm.vmin:.3g} to {lines.norm.vmax:.3g}"
            path.addText(left, bottom - 45, self.font(), words)
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        painter.strokePath(path, QtGui.QPen(QtGui.QColor("black"), 3))
        painter.fillPath(path, QtGui.QColor("white"))
        painter.end()
