"""A mouse and a keyboard on a real viewer's canvas. Positions are pixels of a layer, x and y."""

import numpy as np


class Hands:
    def __init__(self, viewer, layer, settle):
        from qtpy.QtCore import Qt
        from qtpy.QtTest import QTest

        self.viewer, self.layer, self.settle = viewer, layer, settle
        self.canvas = viewer.window._qt_viewer.canvas.native
        self._qt, self._left, self._test = Qt, Qt.MouseButton.LeftButton, QTest
        viewer.window._qt_window.activateWindow()

    def _point(self, x, y):
        from qtpy.QtCore import QPoint

        self.viewer.screenshot(flash=False)  # a paint brings the camera up to date
        camera = self.viewer.scene.camera
        up, right = np.subtract(self.layer.data_to_world((y, x)), camera.center[1:]) * camera.zoom
        point = QPoint(round(self.canvas.width() / 2 + right), round(self.canvas.height() / 2 - up))
        assert self.canvas.rect().contains(point)
        return point

    def _rest(self):
        self._test.qWait(10)
        self.settle()

    def click(self, *points):
        for x, y in points:
            self._test.mouseClick(self.canvas, self._left, pos=self._point(x, y))
        self._rest()

    def double_click(self, x, y):
        self.click((x, y))
        self._test.mouseDClick(self.canvas, self._left, pos=self._point(x, y))
        self._test.mouseRelease(self.canvas, self._left, pos=self._point(x, y))
        self._rest()

    def drag(self, start, end):
        points = [self._point(*xy) for xy in np.linspace(start, end, 5)]
        self._test.mousePress(self.canvas, self._left, pos=points[0])
        for point in points:
            self._test.qWait(30)
            self._test.mouseMove(self.canvas, point)
        self._test.mouseRelease(self.canvas, self._left, pos=points[-1])
        self._rest()

    def key(self, keys, widget=None):
        """Type such keys as "Ctrl+Z"."""
        from qtpy.QtGui import QKeySequence

        (widget or self.canvas).setFocus()
        self._test.keySequence(widget or self.canvas, QKeySequence(keys))
        self._rest()

    def press(self, button):
        self._test.mouseClick(getattr(button, "native", button), self._left)
        self._rest()


def press(button, settle):
    getattr(button, "native", button).click()
    settle()


def assert_shows(viewer, result):
    layers, table = viewer.layers, result.source_table
    for name, image in (
        ("filaments", result.filaments),
        ("residual", result.residual),
        ("background", result.background.background),
        ("skeleton", result.skeleton.data),
        ("filament footprints", result.filament_segments.data),
        ("source footprints", result.source_segments.data),
    ):
        np.testing.assert_array_equal(layers[name].data, np.asarray(image))
    np.testing.assert_array_equal(layers["sources"].data[:, 1], table["x_centroid"])
    np.testing.assert_array_equal(layers["sources"].features["label"], table["label"])


def copied_result(widget, qapp, **names):
    widget.copy_button.native.click()
    exec(qapp.clipboard().text(), names)
    return names["result"]


def pick(box, text):
    """Choose an entry of a combo box, as a click does."""
    assert box.findText(text) >= 0
    box.setCurrentText(text)
    box.activated.emit(box.currentIndex())
