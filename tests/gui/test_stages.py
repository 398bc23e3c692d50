"""Each stage's widget, opened alone from the Plugins menu, and inside the Extract widget."""

import numpy as np
import pytest
from scipy import ndimage

import filutils


@pytest.fixture
def shown(dock, opened, settle):
    def show(name):
        widget = dock(name)
        widget.show_button.native.click()
        settle()
        assert widget.note.text()
        return widget

    return show


def test_prepare_takes_a_mask_from_labels_or_shapes(viewer, shown, opened, settle, map_file):
    from filutils.napari.viewer_state import state_of

    widget, (y, x) = shown("Prepare"), np.indices((256, 256))
    paint = np.zeros((50, 50), np.uint8)
    paint[10:20, 5:15] = 3
    shapes = viewer.add_shapes([[[-9.5, -9.5], [20.4, 30.4]]], shape_type="rectangle")
    shapes.add_ellipses(np.array([[[200, 100], [20, 40]]]))
    drawn = ((y <= 20) & (x <= 30)) | (np.hypot((y - 200) / 20, (x - 100) / 40) < 1)
    labels = viewer.add_labels(paint, scale=(2, 2), translate=(100.5, 0.5))
    painted = (y >= 120) & (y < 140) & (x >= 10) & (x < 30)
    widget.maps.beams[opened].value = "20arcsec"
    for layer, truth, slack in ((shapes, drawn, 150), (labels, painted, 0)):
        widget.form["mask"].value = layer
        widget.show_button.native.click()
        settle()
        assert np.count_nonzero(viewer.layers["excluded"].data != truth) <= slack
    assert "20 arcsec" in widget.note.text()
    widget.run_button.native.click()
    settle()
    direct = filutils.extract(map_file, "20arcsec", mask=painted, progress=False)
    exec(state_of(viewer).session.script(), names := {})
    for residual in (viewer.layers["residual"].data, names["result"].residual.value):
        np.testing.assert_array_equal(residual, direct.residual.value)
    viewer.layers.remove(labels)
    assert widget.form["mask"].value is None


def test_decompose_shows_the_scale_on_the_slider(viewer, shown, opened, settle):
    widget = shown("Decompose")
    layer, factor = viewer.layers["single scale"], widget.form["scale_factor"].value
    for index in range(3, 21):  # as a drag does
        widget.form["scale"].slider.value = index
    settle()
    sigmas = np.hypot(2 * factor ** np.array([19, 20]), 4 * np.sqrt(1.05**2 - 1)) / 2.3548
    finer, coarser = (ndimage.gaussian_filter(opened.data, sigma) for sigma in sigmas)
    assert layer is viewer.layers["single scale"] and "Scale 21 of" in widget.note.text()
    assert np.std(layer.data - (finer - coarser)) < 0.05 * np.std(layer.data)


def test_clean_splits_a_scale_and_plots_sigma(viewer, shown, settle, monkeypatch):
    monkeypatch.setattr(
        "filutils.widgets.stage_cache._MOST_BYTES", 2e6
    )  # so that scales are redone
    widget, seen = shown("Clean"), {}
    for index in (18, 25, 8, 18):
        widget.form["scale"].slider.value = index
        settle()
        whole, kept, removed = (viewer.layers[x].data for x in ("single scale", "kept", "removed"))
        np.testing.assert_allclose(kept + removed, whole, atol=1e-5)
        np.testing.assert_array_equal(seen.setdefault(index, kept), kept)
        curve, mark = widget.plot.figure.axes[0].lines
        assert mark.get_ydata()[0] == curve.get_ydata()[index]
        assert 0.3 * whole.std() < mark.get_ydata()[0] < 1.2 * whole.std()
    clusters = viewer.layers["kept clusters"].data.sum()
    widget.form["filament_threshold"].value = 4
    widget.show_button.native.click()
    settle()
    assert viewer.layers["kept clusters"].data.sum() < clusters


def test_reconstruct_stops_at_a_scale(viewer, shown, opened, settle, expected):
    widget, layers = shown("Reconstruct"), viewer.layers
    whole = layers["reconstructed"].data
    widget.form["up_to"].slider.value = 20
    settle()
    assert 0 < abs(layers["reconstructed"].data).sum() < abs(whole).sum()
    pipeline = filutils.Pipeline(opened.data, beam=4)
    band, sizes = pipeline.run("prepare")[0], pipeline.run("decompose")[0]
    fine = filutils.filaments.find_filaments(band, sizes, up_to=sizes[20]).filaments
    np.testing.assert_allclose(
        layers["subtracted"].data, opened.data - band.restore(fine), atol=1e-3
    )
    widget.form["pass"].value = "Final result"
    settle()
    size = 2 * expected.settings.scale_factor**20
    truth = expected.filaments_up_to(f"{size}pix").value
    np.testing.assert_allclose(layers["reconstructed"].data, truth, atol=1e-4)
    widget.flipper.images.buttons["composite"].click()
    red, _, blue, _ = np.moveaxis(layers["composite"].data, 2, 0)
    assert layers["composite"].visible and (red > 50).sum() > (blue > 50).sum() > 0


def test_sources_shows_candidates_and_final_sources(viewer, shown, settle, expected, map_file):
    widget = shown("Sources")
    candidates = filutils.Pipeline(map_file).run("sources")
    np.testing.assert_array_equal(viewer.layers["candidates"].data[:, ::-1], candidates.xy)
    widget.form["pass"].value = "Final result"
    settle()
    assert "candidates" not in viewer.layers and viewer.layers["sources"].visible
    features = viewer.layers["sources"].features
    np.testing.assert_array_equal(features["peak"], np.array(expected.source_table["peak"]))


def test_flatten_and_refine_show_both_final_passes(viewer, shown, settle, expected, map_file):
    published = filutils.extract(map_file, refine=False, progress=False).filaments.value
    shown("Flatten")
    assert (viewer.layers["flattening"].data > 0).all()
    np.testing.assert_array_equal(viewer.layers["final pass"].data, published)
    widget = shown("Refine")
    np.testing.assert_array_equal(viewer.layers["refined"].data, expected.filaments.value)
    np.testing.assert_array_equal(viewer.layers["published"].data, published)
    widget.form["refine"].value = False
    widget.run_button.native.click()
    settle()
    np.testing.assert_array_equal(viewer.layers["filaments"].data, published)
    assert "refined" not in viewer.layers


def test_a_published_stage_says_so_and_switches_in_one_click(
    viewer, shown, settle, expected, map_file
):
    published = filutils.extract(map_file, refine=False, progress=False).filaments.value
    method = shown("Clean").method
    assert "the default method is chosen" in method.notice.text()
    method.button.native.click()
    settle()
    np.testing.assert_array_equal(viewer.layers["filaments"].data, published)
    assert "gives the result" in method.notice.text() and "default method" in method.button.text
    method.button.native.click()
    settle()
    np.testing.assert_array_equal(viewer.layers["filaments"].data, expected.filaments.value)


def test_the_skeleton_threshold_shows_at_once(viewer, shown, settle, expected, map_file):
    from filutils.napari.viewer_state import state_of

    widget = shown("Skeleton")
    crests = viewer.layers["crests"]
    rows, columns = np.rint(crests.data[:, 0]).astype(int).T
    assert ndimage.binary_dilation(expected.skeleton.data, np.ones((3, 3)))[rows, columns].all()
    viewer.scene.camera.zoom = 0.1
    assert 1 <= crests.edge_width * 0.1 < 2.5
    least = int(np.median(expected.significance[expected.skeleton.data > 0])) + 1
    widget.form["min_significance"].value = least
    above = viewer.layers["above threshold"].data  # before the event loop has turned
    np.testing.assert_array_equal(above, expected.significance >= least)
    settle()
    assert state_of(viewer).session.cache.computed == ["refine", "measure"]
    direct = filutils.extract(map_file, settings={"min_significance": least}, progress=False)
    np.testing.assert_array_equal(viewer.layers["skeleton"].data, direct.skeleton.data)
    assert direct.skeleton.data.sum() < expected.skeleton.data.sum()


def test_the_extract_widget_holds_the_stages_too(
    viewer, dock, shown, settle, expected, results_folder
):
    alone, widget = shown("Measure"), dock("Extract")
    assert f"of {len(expected.filament_table)} filaments" in alone.plot.figure.axes[0].get_title()
    alone.form["mean_molecular_weight"].value = 2.3
    assert widget.stages.widget("measure").form["mean_molecular_weight"].value == 2.3
    widget.run_button.native.click()
    settle()
    widget.tabs.setCurrentIndex(2)
    assert (
        "evidence" in widget.stages.buttons.buttons and "clean" not in widget.stages.buttons.buttons
    )
    widget.method["refine"].value = False
    assert "evidence" not in widget.stages.buttons.buttons
    widget.stages.buttons.buttons["decompose"].click()
    settle()
    assert [layer.name for layer in viewer.layers if layer.visible] == ["single scale"]
    widget.tabs.tabBarClicked.emit(0)
    assert "single scale" not in viewer.layers and viewer.layers["crests"].visible
    widget.stages.buttons.buttons["decompose"].click()
    settle()
    added = viewer.open(results_folder, plugin="filutils")
    visible = [layer for layer in viewer.layers if layer.visible]
    assert len(visible) == 3 and set(visible) < set(added) and "single scale" not in viewer.layers


def test_a_layer_is_freed_in_the_context_that_drew_it(viewer, opened):
    from qtpy.QtGui import QOpenGLContext

    canvas = viewer.window._qt_viewer.canvas.native
    canvas.doneCurrent()
    viewer.layers.remove(opened)
    assert QOpenGLContext.currentContext() is canvas.context()
