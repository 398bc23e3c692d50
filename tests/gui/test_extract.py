"""The Extract widget, driven by its controls."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from hands import assert_shows, copied_result, pick, press

import filutils


@pytest.fixture
def held(monkeypatch):
    """Hold each run before its refinement, until the event that this returns is set."""
    from filutils import pipeline

    go, original = threading.Event(), pipeline.refine
    monkeypatch.setattr(pipeline, "refine", lambda *a, **k: go.wait(60) and original(*a, **k))
    yield go
    go.set()


def test_one_button_then_a_changed_setting(viewer, dock, opened, settle, expected, map_file, qapp):
    widget = dock("Extract")
    assert widget.maps.beams[opened].value == "18arcsec"
    press(widget.run_button, settle)
    assert_shows(viewer, expected)
    assert [x.name for x in viewer.layers if x.visible] == ["filaments", "crests", "sources"]
    press(widget.flipper.images.buttons["map"], settle)
    assert opened.visible and not viewer.layers["filaments"].visible

    before = list(viewer.layers)
    viewer.layers["residual"].contrast_limits = limits = [11.0, 44.0]
    widget.stages.widget("sources").form["source_threshold"].value = 15
    assert "Changed since: source threshold" in widget.origin.text.text()
    press(widget.run_button, settle)
    assert list(viewer.layers) == before and opened.visible
    assert viewer.layers["residual"].contrast_limits == limits
    assert widget.session.cache.computed == ["refine", "measure"]
    changed = filutils.extract(map_file, settings={"source_threshold": 15}, progress=False)
    assert len(changed.source_table) < len(expected.source_table)
    assert_shows(viewer, changed)
    widget.stages.widget("sources").form["source_threshold"].value = 20  # but not applied
    assert_shows(viewer, copied_result(widget, qapp))


def test_bands_with_awkward_names(viewer, dock, settle, qapp, tmp_path):
    widget, paths = dock("Extract"), {}
    names = ("<b>a", "b'\"); raise SystemExit #", "c&")
    bands = filutils.datasets.three_bands(size=192)[1].values()
    for name, band in zip(names, bands, strict=True):
        paths[name] = tmp_path / f"map_{name}.fits"
        band.to_hdu().writeto(paths[name])
        viewer.open(paths[name], plugin="filutils")
    assert widget.run_button.text == "Extract 3 bands"
    press(widget.run_button, settle)
    result = copied_result(widget, qapp)
    assert set(result.bands) == set(names)
    assert_shows(viewer, result)
    widget.flipper.band["band"].value = names[2]
    np.testing.assert_array_equal(
        viewer.layers["residual"].data, result.bands[names[2]].residual.value
    )
    qapp.processEvents()
    assert widget.window().minimumSizeHint().width() < 1000


def test_a_mistake_is_a_notification_and_plain_arrays_work(viewer, dock, settle, notes, qapp):
    widget = dock("Extract")
    press(widget.run_button, settle)
    assert notes[-1][0] == "error" and "no map" in notes[-1][1]
    image = filutils.datasets.web(size=128).image
    layer = viewer.add_image(image, scale=(2, 2), translate=(5, 9))
    for beam, words in (("", "no beam"), ("wide", "'wide'"), ("9arcsec", "no WCS")):
        widget.maps.beams[layer].value = beam
        press(widget.run_button, settle)
        assert notes[-1][0] == "error" and words in notes[-1][1] and "--" not in notes[-1][1]
        assert widget.status.message.text() == notes[-1][1]
    widget.maps.beams[layer].value = "4"
    press(widget.run_button, settle)
    assert_shows(viewer, filutils.extract(image, 4, progress=False))
    assert_shows(viewer, copied_result(widget, qapp, viewer=viewer))
    np.testing.assert_allclose(viewer.layers["skeleton"].data_to_world((1, 1)), (7, 11))


def test_an_edited_layer_is_extracted_as_it_is_shown(viewer, dock, opened, settle, qapp):
    opened.data[:40] = np.nan
    widget = dock("Extract")
    press(widget.run_button, settle)
    result = copied_result(widget, qapp, viewer=viewer)
    assert np.isnan(result.image[:40]).all() and result.wcs and result.image.unit == "MJy/sr"
    assert_shows(viewer, result)


def test_cancel_and_deleting_the_map_stop_a_run(viewer, dock, opened, settle, held, notes, qtbot):
    widget = dock("Extract")
    for stop in (widget.status.cancel.native.click, lambda: viewer.layers.remove(opened)):
        held.clear()
        widget.run_button.native.click()
        qtbot.waitUntil(lambda: widget.status.bar.format().startswith("Refining"), timeout=60_000)
        assert widget.status.cancel.native.isVisible()
        stop()
        held.set()
        settle()
        assert widget.status.message.text() == "Cancelled."
        assert widget.session.result is None and "filaments" not in viewer.layers
    assert not notes


def test_a_run_survives_its_widget_and_its_layers(
    viewer, dock, results_folder, settle, held, expected, qtbot
):
    viewer.open(results_folder, plugin="filutils")
    widget, count = dock("Extract"), len(viewer.layers)
    widget.run_button.native.click()
    viewer.layers.remove("skeleton")
    viewer.window.remove_dock_widget(widget)
    with qtbot.waitSignal(widget.destroyed):
        widget.deleteLater()
    held.set()
    settle()
    assert len(viewer.layers) == count
    assert_shows(viewer, expected)
    assert dock("Extract").sources.model().rowCount() == len(expected.source_table)


def test_a_map_of_another_field_takes_over(viewer, dock, results_folder, settle, tmp_path):
    viewer.open(results_folder, plugin="filutils")
    widget, hdu = dock("Extract"), filutils.datasets.noise(size=96).to_hdu()
    hdu.header["CRVAL1"] = 250.0
    fits.HDUList([hdu]).writeto(tmp_path / "other.fits")
    other = viewer.open(tmp_path / "other.fits", plugin="filutils")[0]
    assert [layer for layer in viewer.layers if layer.visible] == [other]
    press(widget.run_button, settle)
    assert_shows(viewer, filutils.extract(hdu, progress=False))
    press(widget.flipper.images.buttons["map"], settle)
    assert other.visible and viewer.layers.index(other) < viewer.layers.index("skeleton")
    widget.state.selection.tick([viewer.layers["cloud"]])
    press(widget.run_button, settle)
    points = viewer.layers["sources"]
    assert len(points.data) and not points.face_color[:, 3].any() and points.border_color.min() == 1
    with viewer.layers.batched_update():
        viewer.layers.clear()
    assert widget.session.result is None and not widget.export_button.enabled


def click_on(viewer, qtbot, row, column):
    from qtpy.QtCore import QPoint, Qt

    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, row + 10, column - 5), 4
    viewer.screenshot(flash=False)
    canvas = viewer.window._qt_viewer.canvas.native
    qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=canvas.rect().center() + QPoint(20, 40))


def test_rows_and_objects_choose_each_other(viewer, dock, results_folder, expected, settle, qtbot):
    from qtpy.QtCore import Qt

    viewer.open(results_folder, plugin="filutils")
    widget, table = dock("Extract"), expected.source_table
    names = [column.name for column in widget.sources.model().columns]
    widget.sources.sortByColumn(names.index("flux"), Qt.SortOrder.DescendingOrder)
    by_flux = table[np.argsort(-np.nan_to_num(np.array(table["flux"]), nan=-np.inf))]
    widget.sources.selectRow(1)
    centre = by_flux["y_centroid"][1], by_flux["x_centroid"][1]
    np.testing.assert_allclose(viewer.scene.camera.center[1:], centre, atol=0.1)
    np.testing.assert_allclose(viewer.layers["chosen"].data[0].mean(axis=0), centre, atol=1)

    click_on(viewer, qtbot, by_flux["y_centroid"][3], by_flux["x_centroid"][3])
    assert [index.row() for index in widget.sources.selectionModel().selectedRows()] == [3]

    crests = expected.crest_table
    x, y = (np.array(crests[a])[:, None] - np.array(table[f"{a}_centroid"]) for a in "xy")
    point = crests[np.hypot(x, y).min(axis=1).argmax()]
    click_on(viewer, qtbot, point["y"], point["x"])
    settle()
    (index,) = widget.filaments.table.selectionModel().selectedRows()
    assert index.data() == str(point["label"]) and widget.tabs.currentIndex() == 0
    assert not widget.sources.selectionModel().hasSelection()
    for name, words in (("Profile", "from the crest"), ("Along the crest", "along the crest")):
        pick(widget.filaments.switch, name)
        axes = widget.filaments.plot.figure.axes[0]
        assert axes.get_title() == f"Filament {point['label']}" and words in axes.get_xlabel()
    assert widget.window().minimumSizeHint().height() < 800


def test_thousands_of_objects_need_no_more_layers_or_shapes(viewer, dock, opened, expected):
    from filutils.widgets.views import result_view

    tables = {}
    for name, count in (("source_table", 5000), ("filament_table", 2000)):
        tables[name] = getattr(expected, name)[np.zeros(count, int)]
        tables[name]["label"] = np.arange(1, count + 1)
    crowded, widget = replace(expected, **tables), dock("Extract")
    widget.session.adopt(crowded, result_view(crowded))
    widget.sources.selectRow(4999)
    assert widget.session.choice == ("source", 5000)
    assert widget.filaments.table.model().rowCount() == 2000
    assert len(viewer.layers["sources"].data) == 5000 and viewer.layers["chosen"].nshapes <= 2


def test_export_asks_before_replacing(viewer, dock, results_folder, settle, tmp_path, monkeypatch):
    from qtpy.QtWidgets import QFileDialog, QMessageBox

    viewer.open(results_folder, plugin="filutils")
    widget, folder = dock("Extract"), tmp_path / "out"
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *a, **k: (str(folder), ""))
    press(widget.export_button, settle)
    assert_shows(viewer, filutils.read(folder))
    (folder / "overview.png").unlink()
    for answer in (QMessageBox.StandardButton.No, QMessageBox.StandardButton.Yes):
        monkeypatch.setattr(QMessageBox, "question", lambda *a, answer=answer: answer)
        press(widget.export_button, settle)
        assert (folder / "overview.png").exists() == (answer == QMessageBox.StandardButton.Yes)


def test_a_network_and_a_hub_are_marked_when_chosen(viewer, dock, opened, settle):
    from filutils.widgets.views import result_view

    result = filutils.extract(filutils.datasets.network(0, 320).to_hdu(), progress=False)
    widget = dock("Extract")
    widget.session.adopt(result, result_view(result))
    row = int(result.network_table["n_filaments"].argmax())
    widget.networks.networks.selectRow(row)
    assert viewer.layers["chosen"].nshapes == 2 * result.network_table["n_filaments"][row] > 2
    assert widget.tabs.tabText(widget.tabs.currentIndex()) == "Networks"
    widget.networks.hubs.selectRow(0)
    centre = result.hub_table["y"][0], result.hub_table["x"][0]
    np.testing.assert_allclose(viewer.layers["chosen"].data[0].mean(axis=0), centre, atol=1)
    widget.session.editor.remove_chosen()
    settle()
    assert widget.session.result is result and "filaments" in widget.session.status[1]
