"""The manifest, the reader and the writers, judged by what a real viewer draws."""

from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import QTable
from astropy.wcs import WCS

import filutils
from filutils.cli import main

CENTRE = SkyCoord(83, -5, unit="deg")


def sky_wcs(shape, pixel=4.0, turn=0.0, flip=1, galactic=False):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["GLON-TAN", "GLAT-TAN"] if galactic else ["RA---TAN", "DEC--TAN"]
    centre = (CENTRE.galactic if galactic else CENTRE).spherical
    wcs.wcs.crval, wcs.wcs.crpix = [centre.lon.deg, centre.lat.deg], np.array(shape[::-1]) / 2
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    wcs.wcs.cd = pixel / 3600 * np.array([[cos, -sin], [sin, cos]]) @ np.diag([-flip, 1])
    return wcs


def drawn(viewer):
    viewer.fit_to_view()
    viewer.canvas.overlays.text.visible = False  # the readout, wherever the cursor was left
    return viewer.screenshot(flash=False)[..., :3].astype(float).sum(axis=2)


def test_the_manifest_is_valid_and_linked_from_the_top():
    npe2 = pytest.importorskip("npe2")
    packaged = Path(filutils.__file__).with_name("napari.yaml")
    assert (Path(__file__).parents[2] / "napari.yaml").read_text() == packaged.read_text()
    manifest = npe2.PluginManifest.from_distribution("filutils")
    from filutils.widgets.forms import PAGES

    widgets = [widget.display_name for widget in manifest.contributions.widgets]
    assert sorted(widgets) == sorted(["Extract", "Dust", *(x.title for x in PAGES.values())])


def test_every_command_can_be_imported(window):
    from npe2 import PluginManifest

    PluginManifest.from_distribution("filutils").validate_imports()


@pytest.mark.parametrize(
    ("turn", "flip", "magnitude"), [(0, 1, 1e23), (0, -1, 1e-20), (130, 1, 1), (-90, -1, 1)]
)
def test_north_is_up_and_east_is_left_at_any_magnitude(viewer, tmp_path, turn, flip, magnitude):
    wcs, (y, x) = sky_wcs((90, 100), turn=turn, flip=flip), np.indices((90, 100))
    x0, y0 = wcs.world_to_pixel(SkyCoord(83 + 60 / 3600, -5 + 120 / 3600, unit="deg"))
    image = magnitude * (np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / 30) + 1e-4 * (x % 2))
    fits.writeto(tmp_path / "a.fits", image.astype(">f4"), wcs.to_header())
    viewer.open(tmp_path / "a.fits", plugin="filutils")[0].colormap = "gray"
    viewer.layers[0].colorbar.visible = False
    screen = drawn(viewer)
    down, right = np.argwhere(screen > 650).mean(axis=0) - np.array(screen.shape) / 2
    assert down < 0 and down / right == pytest.approx(2, rel=0.1)


def test_blanks_are_transparent(viewer, tmp_path):
    image = np.random.default_rng(0).normal(size=(64, 64))
    image[20:44, 20:44] = np.nan
    fits.writeto(tmp_path / "a.fits", image)
    viewer.add_image(np.ones((64, 64)), contrast_limits=(0, 1))
    viewer.open(tmp_path / "a.fits", plugin="filutils")
    screen = drawn(viewer)
    assert screen[screen.shape[0] // 2, screen.shape[1] // 2] == 3 * 255
    assert (screen == 3 * 255).mean() < 0.2


def test_bands_line_up_and_the_cursor_reads_the_sky(viewer, tmp_path):
    grids = {(120, 100): {"turn": 20}, (50, 60): {"pixel": 9.0, "galactic": True, "flip": -1}}
    star, places = SkyCoord("05:32:04.5", "-05:01:10", unit=("hourangle", "deg")), []
    for index, (shape, options) in enumerate(grids.items()):
        wcs, path = sky_wcs(shape, **options), tmp_path / f"{index}.fits.gz"
        fits.writeto(path, np.random.default_rng(0).normal(size=shape), wcs.to_header())
        layer = viewer.open(path, plugin="filutils")[0]
        places.append(layer.data_to_world(wcs.world_to_pixel(star)[::-1]))
    np.testing.assert_allclose(*places, atol=0.02)
    layer.visible = False
    viewer.cursor.position = places[0]
    assert viewer.canvas.overlays.text.visible
    assert "05:32:04.500  -05:01:10.00" in viewer.canvas.overlays.text.text


def test_a_cube_gets_a_slider_and_its_visible_plane_is_extracted(viewer, dock, settle, tmp_path):
    hdu = filutils.datasets.web(size=128).to_hdu()
    cube = np.array([hdu.data[::-1], hdu.data.T, hdu.data])[None]
    fits.writeto(tmp_path / "cube.fits", cube, hdu.header)
    assert viewer.open(tmp_path / "cube.fits", plugin="filutils")[0].data.shape == (3, 128, 128)
    viewer.dims.set_point(0, 2)
    widget = dock("Extract")
    widget.run_button.native.click()
    settle()
    np.testing.assert_array_equal(widget.session.result.image.value, hdu.data)
    assert "plane=2" in widget.session.script()


def test_a_bad_file_is_a_notification(viewer, notes, tmp_path):
    (tmp_path / "bad.fits").write_text("not a map")
    assert viewer.open(tmp_path / "bad.fits", plugin="filutils") == []
    assert [level for level, text in notes if "not FITS" in text] == ["error"]


@pytest.mark.parametrize(
    ("key", "bands"), [("web", 1), ("three_bands", 3), ("paper_simulation", 1)]
)
def test_samples_are_ready_to_extract(viewer, dock, key, bands):
    widget, layers = dock("Extract"), viewer.open_sample("filutils", key)
    assert widget.state.selection.ticked == layers and len(layers) == bands
    assert all(widget.maps.beams[layer].value.endswith("arcsec") for layer in layers)
    code = list(widget.state.selection.gather().maps.values())[-1].code
    np.testing.assert_array_equal(eval(code).data, layers[-1].data)


def test_a_results_folder_opens_and_its_layers_save(
    viewer, dock, results_folder, expected, tmp_path
):
    viewer.open(results_folder, plugin="filutils")
    widget, layers = dock("Extract"), viewer.layers
    assert widget.sources.model().rowCount() == len(expected.source_table)
    painted = viewer.add_labels(np.eye(256, dtype=np.uint8))
    for layer, truth in (
        (layers["residual"], expected.residual.value),
        (layers["skeleton"], expected.skeleton.data),
        (painted, np.eye(256)),
    ):
        layer.save(str(tmp_path / "layer.fits"), plugin="filutils")
        data, header = fits.getdata(tmp_path / "layer.fits", header=True)
        np.testing.assert_array_equal(data, truth)
        assert WCS(header).pixel_to_world(0, 0).separation(CENTRE).arcsec < 1e-4
        assert ("BUNIT" in header) == (layer is layers["residual"])

    layers["sources"].selected_data = {0}
    layers["sources"].remove_selected()
    layers["sources"].save(str(tmp_path / "sources.ecsv"), plugin="filutils")
    assert (
        QTable.read(tmp_path / "sources.ecsv")["flux"] == expected.source_table["flux"][1:]
    ).all()
    viewer.add_points([[0, 0]]).save(str(tmp_path / "own.ecsv"), plugin="filutils")
    assert QTable.read(tmp_path / "own.ecsv")["sky_centroid"].separation(CENTRE).arcsec < 1e-4


def test_a_large_result_stays_on_disk(viewer, results_folder, expected, monkeypatch):
    monkeypatch.setattr("filutils.io.reader._MOST_LOADED", 1)
    monkeypatch.setattr("filutils.napari.layers._MOST_PIXELS", 1)
    monkeypatch.setattr("filutils.napari.layers._COARSEST", 64)
    viewer.open(results_folder, plugin="filutils")
    assert viewer.layers["skeleton"].multiscale
    np.testing.assert_array_equal(viewer.layers["skeleton"].data[0], expected.skeleton.data)
    assert drawn(viewer).max() > 500


def test_the_view_command(viewer, map_file, monkeypatch, capsys):
    from napari.settings import get_settings

    readers = []
    monkeypatch.setattr("napari.Viewer", lambda **_: viewer)
    monkeypatch.setattr(
        "napari.run", lambda: readers.append(get_settings().plugins.extension2reader)
    )
    assert main(["view", str(map_file), "--beam", "20arcsec"]) == 0
    widget = viewer.window.dock_widgets["Extract (filutils)"]
    assert widget.maps.beams[viewer.layers["cloud"]].value == "20arcsec"
    assert readers[0]["*.fits"] == "filutils"
    assert "*.fits" not in get_settings().plugins.extension2reader
    assert main(["view", "missing.fits"]) == 2
    assert "There is no file" in capsys.readouterr().err
