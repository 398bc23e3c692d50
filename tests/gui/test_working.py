"""Explanations, tables, velocities and unsaved work, in a real window."""

import numpy as np
import pytest
from hands import Hands, assert_shows, copied_result, pick, press
from shapes import blob, noise, values
from skies import RIDGE, SPEEDS, TURNED, as_cube, gaussian, on_sky

CORES = [(30, 100), (64, 105), (100, 20)]
IMAGE = (
    5 + noise(128) + 20 * RIDGE + sum(blob(*xy, 128, 5, 20 * n) for n, xy in enumerate(CORES, 1))
)


@pytest.fixture
def widget(viewer, dock, tmp_path):
    on_sky(IMAGE).writeto(tmp_path / "first.fits")
    viewer.open(tmp_path / "first.fits", plugin="filutils")
    return dock("Extract")


@pytest.fixture
def hands(viewer, widget, settle):
    press(widget.run_button, settle)
    viewer.fit_to_view()
    return Hands(viewer, viewer.layers[0], settle)


def test_why_not_here_and_one_more_click(viewer, widget, settle):
    widget.stages.widget("peaks").form["source_threshold"].value = 30
    press(widget.run_button, settle)
    viewer.fit_to_view()
    hands, count = Hands(viewer, viewer.layers[0], settle), len(widget.session.result.source_table)
    assert "no unit" in widget.sources_page.lacking.text()
    widget.stages.open("peaks")
    settle()
    rings = viewer.layers["rejected"].data[:, 0, ::-1]
    assert np.hypot(*(rings - CORES[0]).T).min() < 5
    hands.press(widget.edit_bar.tools.buttons["why not"])
    hands.click(CORES[0])
    assert "needs 30" in widget.why.text.text()
    hands.press(widget.why.add["source"])
    assert len(widget.session.result.source_table) == count + 1 and widget.why.isHidden()


def test_tables_filter_copy_plot_and_delete_several(viewer, widget, hands, qapp):
    from qtpy.QtCore import QPoint, QPointF, Qt
    from qtpy.QtGui import QWheelEvent
    from qtpy.QtTest import QTest
    from qtpy.QtWidgets import QListWidget

    from filutils.napari.figures import view_figure

    page, session = widget.sources_page, widget.session
    widget.tabs.setCurrentIndex(1)
    page.filter.setText("peak > 30")
    hands.key("Return", page.filter)
    assert len(viewer.layers["sources"].data) == page.table.model().rowCount() == 2
    assert widget.tabs.tabText(1) == "Sources (2/3)" and len(session.result.source_table) == 3

    pick(page.switch, "Scatter")
    for box, name in zip(page.axes, ("x_centroid", "y_centroid"), strict=True):
        pick(box, name)
    QTest.qWait(50)
    page.plot.draw()
    x, y = page.plot.figure.axes[0].transData.transform(CORES[1]).astype(int)
    QTest.mouseClick(page.plot, Qt.MouseButton.LeftButton, pos=QPoint(x, page.plot.height() - y))
    np.testing.assert_allclose(viewer.layers["chosen"].data[0].mean(0)[::-1], CORES[1], atol=1)
    ax = view_figure(widget.state, labels=True).axes[0]
    assert {"F1", "S1", "S2"} <= {x.get_text() for x in ax.texts}
    assert any(
        np.allclose(x.get_xydata().mean(0), CORES[1], atol=1) and x.get_color() == "#ff30ff"
        for x in ax.lines
    )

    page.table.choose_columns()
    names = page.table.findChild(QListWidget)
    names.item(0).setCheckState(Qt.CheckState.Unchecked)
    names.window().close()
    page.table.selectAll()
    hands.key("Ctrl+C", page.table)
    head, *rows = qapp.clipboard().text().splitlines()
    assert len(rows) == 2 and head.split("\t")[:2] == ["label", "flux"]
    hands.key("Delete", page.table)
    assert values(session.result.source_table, "peak") == pytest.approx([20], rel=0.15)

    box = widget.method["refine"].native
    turn = QPoint(), QPoint(0, -120), Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier
    qapp.sendEvent(
        box, QWheelEvent(QPointF(5, 5), QPointF(), *turn, Qt.ScrollPhase.NoScrollPhase, False)
    )
    assert session.values["refine"]
    hands.press(widget.apart)
    assert not widget.isAncestorOf(widget.tabs) and widget.tabs.isVisible()
    hands.press(widget.apart)
    assert widget.isAncestorOf(widget.tabs) and widget.tabs.isVisible()


def test_a_second_map_leaves_the_first_ones_result_named_and_idle(
    viewer, widget, hands, tmp_path, monkeypatch
):
    from qtpy.QtWidgets import QFileDialog

    first, offered = widget.session.result, []
    on_sky(noise(128), CRVAL1=200.0).writeto(tmp_path / "second.fits")
    viewer.open(tmp_path / "second.fits", plugin="filutils")
    assert not widget.sources.isEnabled() and "first" in widget.origin.text.text()
    monkeypatch.setattr(
        QFileDialog, "getSaveFileName", lambda *x, **_: offered.append(x[2]) or ("", "")
    )
    hands.press(widget.export_button)
    assert offered[0].endswith("first_filutils")
    hands.press(widget.origin.restore)
    assert widget.sources.isEnabled() and not viewer.layers["second"].visible
    assert_shows(viewer, first)


def test_no_edit_is_lost(viewer, widget, hands, qapp, answers):
    from qtpy.QtWidgets import QMessageBox

    session = widget.session
    hands.press(widget.edit_bar.tools.buttons["extend"])
    hands.click((110, 82), (120, 88))
    for _ in range(4):
        hands.key("Backspace")
    assert len(session.result.filament_table) == 1
    session.editor.edit(remove_sources=1)
    widget.form["distance"].value = "140pc"
    hands.settle()
    hands.press(widget.run_button)
    edited = session.result
    assert len(edited.source_table) == 2 and "length_pc" in edited.filament_table.colnames
    answers.append(False)
    assert not widget.window().close() and widget.window().isVisible()
    viewer.layers.clear()
    hands.press(widget.state.unsaved.question.button(QMessageBox.StandardButton.Yes))
    assert session.result is edited and not session.differences
    assert_shows(viewer, edited)


def test_velocities_colour_the_crests_over_a_cube(viewer, widget, hands, tmp_path, qapp, qtlog):
    from qtpy.QtTest import QTest

    (cube := as_cube(gaussian(2 * RIDGE, 6 + 2 * TURNED.real, 0.25))).writeto(
        tmp_path / "cube.fits"
    )
    (layer,) = viewer.open(tmp_path / "cube.fits", plugin="filutils")
    assert not [record for record in qtlog.records if "invalid range" in record.message]
    widget.tabs.setCurrentIndex(5)
    hands.press(widget.gas.buttons["kinematics"])
    assert copied_result(widget, qapp).filament_table["velocity"].value == pytest.approx(
        [6], abs=0.03
    )
    crests = viewer.layers["crests"]
    blue, red = crests.edge_color[np.argsort(crests.data[:, 0, 1])[[0, -1]]]
    assert blue[2] > blue[0] and red[0] > red[2]
    viewer.dims.set_point(0, 45)
    viewer.cursor.position = 45, 64, 64
    assert layer.visible and crests.visible and not viewer.layers["filaments"].visible
    speeds, spectrum, channel = widget.state.spectrum.shown
    assert (
        channel == 45
        and speeds == pytest.approx(SPEEDS)
        and spectrum == pytest.approx(cube.data[:, 64, 64])
    )
    hands.click((64, 64))
    assert widget.filaments.plot.figure.axes[0].get_ylabel() == "Velocity [km/s]"
    widget.view_bar.form["contours"].value = True
    assert len(viewer.layers["contours"].data) and layer.colorbar.visible

    viewer.dims.ndisplay = 3  # pytest-qt fails a test in whose events an error is raised
    try:
        QTest.mouseMove(hands.canvas, hands.canvas.rect().center())
        QTest.mouseClick(hands.canvas, hands._left)
        widget.filaments.table.selectRow(0)
        widget.sources.selectRow(0)
        hands.press(widget.flipper.images.buttons["residual"])
        viewer.cursor.position = 45, 60, 60
        assert widget.session.status[0] != "error"
    finally:
        viewer.dims.ndisplay = 2
