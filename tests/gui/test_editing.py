"""Edits by the viewer's own mouse and keys, against what was drawn."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hands import Hands, assert_shows, copied_result
from shapes import blob, line, noise, positions, ridge, traced, values

import filutils

SIDE, PIXEL = 256, 3.0
ALONG = np.linspace(30, 225, 800)
WAVY = np.column_stack([ALONG, 60 + 12 * np.sin(ALONG / 30)])
STRAIGHT = line((30, 190), (225, 205))
CORES = np.array([[70.3, 130.2], [180.0, 125.0]])
FLUX = 40 * np.pi * 25 / (4 * np.log(2))
IMAGE = noise(SIDE) + ridge(WAVY, SIDE, 8) + ridge(STRAIGHT, SIDE, 10)
IMAGE = IMAGE + sum(blob(*xy, SIDE, 5, 40) for xy in CORES)


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    header = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 83, "CRVAL2": -5})
    header.update(CDELT1=-PIXEL / 3600, CDELT2=PIXEL / 3600, CROTA2=20.0, CRPIX1=128, CRPIX2=128)
    header.update(BMAJ=4 * PIXEL / 3600, BMIN=4 * PIXEL / 3600, BUNIT="Jy/pixel")
    path = tmp_path_factory.mktemp("editing") / "scene.fits"
    fits.writeto(path, IMAGE.astype(np.float32), header)
    return path


@pytest.fixture
def widget(viewer, dock, scene):
    viewer.open(scene, plugin="filutils")
    return dock("Extract")


@pytest.fixture
def hands(viewer, widget, settle):
    hands = Hands(viewer, viewer.layers[0], settle)
    hands.press(widget.run_button)
    viewer.fit_to_view()
    result = widget.session.result
    assert len(result.filament_table) == len(result.source_table) == 2
    return hands


def take(hands, widget, tool):
    hands.press(widget.edit_bar.tools.buttons[tool])


def widths(widget):
    return sorted(values(widget.session.result.filament_table, "fwhm") / PIXEL)


def assert_all_agree(viewer, widget, qapp, folder):
    """Layers, tables, Export, a saved layer and the script."""
    result = widget.session.result
    assert_shows(viewer, result)
    assert list(widget.sources.model().labels()) == list(result.source_table["label"])
    assert list(widget.filaments.table.model().labels()) == list(result.filament_table["label"])
    widget.session.export(folder, overwrite=True)
    widget.session.runner.wait()
    for other in (filutils.read(folder), copied_result(widget, qapp)):
        assert_shows(viewer, other)
        assert other.edits == result.edits
        assert other.source_table.pformat() == result.source_table.pformat()
    viewer.layers["sources"].save(str(folder / "saved.ecsv"), plugin="filutils")
    saved = Table.read(folder / "saved.ecsv")
    for name in ("label", "flux", "x_centroid"):
        np.testing.assert_array_equal(saved[name], values(result.source_table, name))


def test_delete_draw_add_and_undo(viewer, widget, hands, qapp, tmp_path):
    session, found = widget.session, widget.session.result
    hands.click(WAVY[300])
    hands.key("Delete")
    assert widths(widget) == pytest.approx([10], rel=0.07) and traced(session.result, WAVY) == 0
    hands.click(CORES[0])
    hands.key("Delete", widget.sources)
    assert positions(session.result) == pytest.approx(CORES[1:], abs=0.3)

    take(hands, widget, "crest")
    rough, zoom = WAVY[np.linspace(0, 799, 7, dtype=int)] + [0, 3], viewer.scene.camera.zoom
    hands.click(*rough[:3], (100, 130))
    hands.key("Backspace")
    hands.click(*rough[3:-1])
    hands.double_click(*rough[-1])
    assert widths(widget) == pytest.approx([8, 10], rel=0.07) and viewer.scene.camera.zoom == zoom
    assert traced(session.result, WAVY, 1.5) > 0.95 and "Added filament 3" in session.status[1]

    take(hands, widget, "source")
    hands.click(CORES[0] + 1.5)
    assert positions(session.result)[-1] == pytest.approx(CORES[0], abs=0.3)
    assert values(session.result.source_table, "flux") == pytest.approx([FLUX] * 2, rel=0.12)
    assert widget.sources_page.plot.isVisible()
    hands.drag((120, 130), (140, 140))  # pans, and adds nothing
    assert_all_agree(viewer, widget, qapp, tmp_path / "out")

    mended = session.result
    for _ in range(4):
        hands.key("Ctrl+Z")
    assert session.result is found and not widget.edit_bar.undo.enabled
    assert_shows(viewer, found)
    for _ in range(3):
        hands.key("Ctrl+Shift+Z")
    hands.press(widget.edit_bar.redo)
    assert session.result is mended


def test_split_join_and_extend(viewer, widget, hands, qapp, tmp_path):
    def lengths():
        table = widget.session.result.filament_table
        return list(values(table, "length")[values(table, "fwhm") > 9 * PIXEL] / PIXEL)

    middle = STRAIGHT[len(STRAIGHT) // 2]
    take(hands, widget, "split")
    hands.click(middle)
    assert lengths() == pytest.approx([98, 98], abs=8)
    take(hands, widget, "join")
    hands.click((88, 194), (168, 201))
    assert lengths() == pytest.approx([196], abs=12)
    hands.press(widget.edit_bar.undo)
    hands.key("Escape")
    hands.click((168, 201))
    hands.press(widget.edit_bar.delete)
    assert traced(widget.session.result, STRAIGHT) == pytest.approx(0.5, abs=0.06)
    take(hands, widget, "extend")
    hands.click(middle - [4, 0], (180, 204), (225, 203))
    hands.key("Return")
    assert lengths() == pytest.approx([196], abs=12)
    assert widths(widget) == pytest.approx([8, 10], rel=0.07)
    assert_all_agree(viewer, widget, qapp, tmp_path / "out")


def test_naparis_own_tools_for_points_are_edits_too(viewer, widget, hands, qapp, tmp_path, notes):
    layer, session = viewer.layers["sources"], widget.session
    viewer.layers.selection.active, layer.mode = layer, "select"
    hands.click(CORES[0])
    hands.key("Delete")
    assert positions(session.result) == pytest.approx(CORES[1:], abs=0.3)
    hands.drag(CORES[1], CORES[0])
    assert positions(session.result) == pytest.approx(CORES[:1], abs=0.3)
    layer.mode = "add"
    hands.click(CORES[1])
    assert list(session.result.source_table["label"]) == [3, 4]
    assert values(session.result.source_table, "flux") == pytest.approx([FLUX] * 2, rel=0.12)
    hands.click(CORES[1] + 0.5)
    assert "there already" in notes[-1][1] and len(session.result.edits) == 3
    assert_all_agree(viewer, widget, qapp, tmp_path / "out")


def test_edits_in_quick_succession_all_count(widget, hands):
    for label in (1, 2):
        widget.session.editor.edit(remove_sources=label)
    take(hands, widget, "source")
    hands.click(*CORES)
    assert positions(widget.session.result) == pytest.approx(CORES, abs=0.3)
    assert list(widget.session.result.source_table["label"]) == [3, 4]


def test_only_an_answered_question_discards_edits(viewer, widget, hands, answers):
    session = widget.session
    hands.click(CORES[0])
    hands.key("Delete")
    edited = session.result
    widget.stages.widget("sources").form["source_threshold"].value = 6
    widget.stages.open("measure")
    hands.settle()
    answers.append(False)
    hands.press(widget.run_button)
    assert session.result is edited
    answers.append(True)
    hands.press(widget.run_button)
    assert len(session.result.source_table) == 2 and not session.result.edits
    hands.key("Ctrl+Z")
    assert session.result is edited and "source_threshold" not in session.script()
    assert_shows(viewer, edited)


def test_an_opened_folder_is_edited_and_written_over(viewer, dock, scene, settle, qapp, tmp_path):
    found = filutils.extract(scene, progress=False)
    folder = found.edit(remove_sources=1).write(tmp_path / "out")
    viewer.open(folder, plugin="filutils")
    widget, hands = dock("Extract"), Hands(viewer, viewer.layers[0], settle)
    viewer.fit_to_view()
    hands.click(WAVY[300])
    hands.key("Delete")
    assert_shows(viewer, copied_result(widget, qapp))
    assert_all_agree(viewer, widget, qapp, folder)
    assert len(filutils.read(folder).edits) == 2


def test_a_drawn_region(viewer, widget, settle, qapp):
    hands = Hands(viewer, viewer.layers[0], settle)
    viewer.fit_to_view()
    take(hands, widget, "region")
    hands.click((10, 10), (245, 10), (245, 100), (10, 160))
    hands.key("Return")
    result = widget.session.result
    assert widths(widget) == pytest.approx([8], rel=0.08)
    assert positions(result) == pytest.approx(CORES[:1], abs=0.3)
    assert np.isfinite(result.image).sum() == pytest.approx(235 * 120, rel=0.02)
    assert_shows(viewer, copied_result(widget, qapp))
    hands.press(widget.used.buttons["region"])
    hands.press(widget.run_button)
    assert len(widget.session.result.filament_table) == 2


def choose_use(widget, layer, words):
    widget.edit_bar.list_layers()
    (uses,) = (x.menu() for x in widget.edit_bar.menu.actions() if x.text() == layer.name)
    (action,) = (x for x in uses.actions() if words in x.text())
    action.trigger()
    widget.session.runner.wait()


def test_catalogs_and_regions_lie_on_the_sky_and_are_measured(
    viewer, widget, scene, qapp, tmp_path, notes
):
    grid, image = filutils.maps.open_fits(scene).grid, viewer.layers[0]
    sky = grid.wcs.pixel_to_world(*np.vstack([CORES, [5000, 0]]).T).galactic
    rows = [f"core {n};{each.l.deg};{each.b.deg}" for n, each in enumerate(sky)]
    (tmp_path / "cores.csv").write_text("\n".join(["My cores", "name;GLON;GLAT", *rows]))
    ends = grid.wcs.pixel_to_world(*STRAIGHT[[0, -1]].T)
    points = ",".join(f"{each.ra.deg},{each.dec.deg}" for each in ends)
    circle = f'circle({ends[0].ra.deg},{ends[0].dec.deg},30")'
    (tmp_path / "spine.reg").write_text(f"icrs\nline({points})\n{circle}\n")
    (cores,) = viewer.open(tmp_path / "cores.csv", plugin="filutils")
    (spine,) = viewer.open(tmp_path / "spine.reg", plugin="filutils")

    def on_map(layer, data):
        return np.array([image.world_to_data(layer.data_to_world(each))[::-1] for each in data])

    assert on_map(cores, cores.data) == pytest.approx(CORES, abs=0.01)
    assert list(cores.features["name"]) == ["core 0", "core 1"] and "1 of the 3" in notes[-1][1]
    assert on_map(spine, spine.data[0]) == pytest.approx(STRAIGHT[[0, -1]], abs=0.01)
    assert np.hypot(*(on_map(spine, spine.data[1]) - STRAIGHT[0]).T) == pytest.approx(10, abs=0.02)

    choose_use(widget, spine, "crests instead")
    choose_use(widget, cores, "sources instead")
    result = widget.session.result
    assert widths(widget) == pytest.approx([10], rel=0.07)
    assert {*result.source_table["origin"], *result.filament_table["origin"]} == {"user"}
    assert values(result.source_table, "flux") == pytest.approx([FLUX] * 2, rel=0.12)
    drawn = viewer.add_shapes([WAVY[::100, ::-1]], shape_type="path", affine=image.affine)
    choose_use(widget, drawn, "Add its crests")
    assert widths(widget) == pytest.approx([8, 10], rel=0.07)
    assert_shows(viewer, copied_result(widget, qapp))


def test_a_catalog_needs_a_map(viewer, notes, tmp_path):
    (tmp_path / "cores.csv").write_text("RA,Dec\n83,-5\n")
    viewer.open(tmp_path / "cores.csv", plugin="filutils")
    assert not viewer.layers and "Open the map first" in notes[-1][1]
