"""What the viewer shows of a map: stretch, scale, planes and figures."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.visualization import ZScaleInterval
from hands import press
from matplotlib import colormaps

import filutils


def sky_header(ra=83.0, **more):
    header = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": ra, "CRVAL2": -5})
    header.update(CDELT1=-3 / 3600, CDELT2=3 / 3600, CRPIX1=1, CRPIX2=1, **more)
    return header


def open_map(viewer, path, image, header):
    fits.writeto(path, image.astype(np.float32), header)
    return viewer.open(path, plugin="filutils")[0]


def images_on_view(viewer):
    return [layer.name for layer in viewer.layers if layer.visible and hasattr(layer, "rgb")]


def test_stretches_on_the_screen_are_those_of_ds9(viewer, dock, tmp_path):
    levels = np.array([0, 1, 10, 100, 1000, 10000.0])
    image = np.repeat(levels, 20) * np.ones((120, 1))
    layer, widget = open_map(viewer, tmp_path / "steps.fits", image, sky_header()), dock("Extract")
    assert tuple(layer.contrast_limits_range) == (0, 10000)
    low, high = ZScaleInterval().get_limits(image)
    for name, shades in (
        ("log", np.log(1000 * levels / 10000 + 1) / np.log(1001)),
        ("linear", levels / 10000),
        ("zscale", np.clip((levels - low) / (high - low), 0, 1)),
    ):
        widget.view_bar.stretch.value = name
        viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 60, 59.5), 2
        screen = viewer.screenshot(flash=False)
        row, columns = len(screen) // 2, screen.shape[1] // 2 + np.arange(-100, 101, 40)
        assert screen[row, columns] == pytest.approx(255 * colormaps["inferno"](shades), abs=6)
    widget.view_bar.stretch.value = "asinh"
    assert tuple(layer.contrast_limits) == (0, 10000)
    widget.view_bar.stretch.value = "auto"
    assert layer.colormap.name == "inferno"


def test_the_scale_bar_the_beam_and_the_saved_view(viewer, dock, tmp_path, monkeypatch):
    from qtpy.QtWidgets import QFileDialog

    from filutils.napari.figures import view_figure

    header = sky_header(CROTA2=30.0, BMAJ=24 / 3600, BMIN=12 / 3600, BPA=90.0)
    image = np.zeros((200, 200))
    image[120:123, 60:63] = 1
    layer, widget = open_map(viewer, tmp_path / "dot.fits", image, header), dock("Extract")
    ruler, camera = widget.state.ruler, viewer.scene.camera
    camera.zoom = 3  # one screen pixel to the arcsec
    assert ruler.bar == (pytest.approx(120), "2\N{PRIME}")
    box = ruler.beam.boundingRect()
    assert (box.width(), box.height()) == pytest.approx((24, 12), abs=0.1)  # east to west
    widget.form["distance"].value = "206.265pc"
    assert ruler.bar[0] == pytest.approx(100, abs=0.01) and ruler.bar[1].startswith("0.1 pc")

    figure = view_figure(widget.state)
    ax, truth = figure.axes[0], filutils.maps.open_fits(tmp_path / "dot.fits").grid.wcs
    figure.canvas.draw()
    dot = truth.pixel_to_world(61, 121)
    x, y = ax.get_transform("icrs").transform([[dot.ra.deg, dot.dec.deg]])[0].astype(int)
    north = ax.get_transform("icrs").transform([[dot.ra.deg, dot.dec.deg + 0.01]])[0]
    assert north[0] == pytest.approx(x, abs=2) and north[1] > y
    painted = np.asarray(figure.canvas.buffer_rgba())[::-1]
    assert painted[y, x, 0] > 200 and painted[y + 40, x, 0] < 20
    for name, start in (("view.pdf", b"%PDF"), ("view.png", b"\x89PNG")):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, n=name: (tmp_path / n, ""))
        widget.view_bar.save.native.click()
        assert (tmp_path / name).read_bytes().startswith(start)
    assert layer.visible


def test_a_plot_is_saved_and_parsecs_come_first(
    viewer, dock, opened, settle, tmp_path, monkeypatch
):
    from qtpy.QtWidgets import QFileDialog

    widget = dock("Extract")
    widget.form["distance"].value = "140pc"
    press(widget.run_button, settle)
    names = [column.name for column in widget.filaments.table.model().columns]
    assert names[:3] == ["label", "length_pc", "fwhm_deconvolved_pc"]
    for page in (widget.filaments, widget.sources_page):
        page.table.selectRow(0)
        settle()
        path = tmp_path / f"{id(page)}"
        monkeypatch.setattr(
            QFileDialog, "getSaveFileName", lambda *_, p=path: (str(p), "PNG (*.png)")
        )
        press(page.save, settle)
        assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_the_lit_button_is_the_image_on_view(viewer, dock, settle):
    layers, widget = viewer.open_sample("filutils", "three_bands"), dock("Extract")
    press(widget.run_button, settle)

    def check(band):
        (lit,) = (name for name, x in widget.flipper.images.buttons.items() if x.isChecked())
        assert images_on_view(viewer) == [layers[band].name if lit == "map" else lit]

    names = list(widget.session.result.bands)
    widget.flipper.band["band"].value = names[1]
    check(1)
    press(widget.flipper.images.buttons["map"], settle)
    check(1)
    widget.flipper.band["band"].value = names[2]
    check(2)
    widget.stages.open("decompose")
    settle()
    press(widget.flipper.images.buttons["map"], settle)
    widget.stages.widget("decompose").form["scale"].slider.value = 3
    settle()
    check(2)


def test_a_cubes_crests_stay_on_view_and_name_their_plane(viewer, dock, settle, tmp_path):
    header = sky_header(BMAJ=12 / 3600, BMIN=12 / 3600, CTYPE3="VRAD", CUNIT3="m/s")
    header.update(CRVAL3=4000.0, CDELT3=250.0, CRPIX3=1)
    cube = np.stack([filutils.datasets.web(seed, 128).image for seed in range(3)])
    open_map(viewer, tmp_path / "cube.fits", cube, header)
    widget = dock("Extract")
    viewer.dims.set_point(0, 1)
    assert viewer.dims.axis_labels[0] == "plane 1 (4.25 km/s)"
    press(widget.run_button, settle)
    widget.flipper.images.buttons["filaments"].click()
    assert "in plane 1 (4.25 km/s)" in widget.status.message.text()
    assert viewer.dims.axis_labels[0] == "plane 1 (4.25 km/s)"
    viewer.dims.set_point(0, 2)
    assert [layer.name for layer in viewer.layers if layer.visible] == ["cube", "crests", "sources"]
    assert "in plane 1" in widget.status.message.text() and "maps" in widget.session.differences
    assert viewer.dims.axis_labels[0] == "plane 2 (4.5 km/s)"
    viewer.dims.set_point(0, 1)
    assert images_on_view(viewer) == ["filaments"] and not widget.session.differences
    assert viewer.dims.axis_labels[0] == "plane 1 (4.25 km/s)"


def test_another_field_does_not_inherit_a_distance(viewer, dock, tmp_path):
    widget, image = dock("Extract"), filutils.datasets.web(size=128).image
    open_map(viewer, tmp_path / "first.fits", image, sky_header())
    widget.form["distance"].value = "400pc"
    open_map(viewer, tmp_path / "band.fits", image, sky_header())
    assert widget.form["distance"].value == "400pc"
    open_map(viewer, tmp_path / "other.fits", image, sky_header(ra=200.0))
    assert widget.form["distance"].value == "" and "Distance" in widget.status.message.text()


def test_saved_layers_keep_the_unit_and_the_beam_that_was_typed(viewer, dock, settle, tmp_path):
    image = filutils.datasets.web(size=128).image
    layer = open_map(viewer, tmp_path / "map.fits", image, sky_header(BUNIT="MJy/sr"))
    widget = dock("Extract")
    widget.maps.beams[layer].value = "12arcsec"
    for distance in ("", "140pc"):  # the second run updates the layers
        widget.form["distance"].value = distance
        press(widget.run_button, settle)
    for name in ("map", "filaments", "residual"):
        viewer.layers.selection.active = viewer.layers[name]
        viewer.layers.save(str(path := tmp_path / f"saved_{name}.fits"), selected=True)
        header = fits.getheader(path)
        assert header["BUNIT"] == "MJy sr-1" and header["BMAJ"] * 3600 == pytest.approx(12)


def test_a_good_run_closes_old_errors(viewer, dock, settle, map_file, qapp):
    from napari._qt.dialogs.qt_notification import NapariQtNotification
    from napari.utils.notifications import notification_manager

    def popups():
        qapp.processEvents()
        return [x for x in widget.window().findChildren(NapariQtNotification) if x.isVisible()]

    widget, show = dock("Extract"), NapariQtNotification.show_notification
    notification_manager.notification_ready.connect(show)  # as napari.run does
    try:
        press(widget.run_button, settle)
        assert popups()
        viewer.open(map_file, plugin="filutils")
        press(widget.run_button, settle)
        assert not [x for x in popups() if "no map" in x.message.text()]
    finally:
        notification_manager.notification_ready.disconnect(show)
    press(widget.run_button, settle)
    assert "up to date" in widget.status.message.text()
