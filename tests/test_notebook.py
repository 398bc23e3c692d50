"""The notebook's widgets, driven without a browser, and the example notebook."""

import subprocess
import sys
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest

import filutils

pytest.importorskip("ipywidgets")

PNG = b"\x89PNG"


@pytest.fixture(scope="module")
def data():
    return filutils.datasets.web(size=256).to_hdu()


@pytest.fixture(scope="module")
def expected(data):
    return filutils.extract(data, progress=False)


def assert_same(result, other):
    np.testing.assert_array_equal(result.filaments, other.filaments)
    np.testing.assert_array_equal(result.source_image, other.source_image)
    assert len(result.source_table) == len(other.source_table)


def test_every_setting_has_a_control_in_the_method_that_reads_it():
    from filutils.widgets.forms import METHODS, PAGES

    default, published = (
        {x.name for page in METHODS[m] for x in PAGES[page].fields} for m in (True, False)
    )
    names = {info.name for info in filutils.Settings.describe()} - {"refine"}
    assert names - default == {"find_filaments"}  # which is the paper's control
    assert names - published == {
        "crest_threshold",
        "min_length",
        "min_filament_width",
        "max_rounds",
        "snap",
    }


def test_explore_equals_extract_and_its_script(data):
    mask = np.zeros((256, 256), bool)
    mask[:30, 100:] = True
    options = {"beam": 0.35 * u.arcmin, "mask": mask, "distance": 140 * u.pc}
    explorer = filutils.notebook.explore(data, max_source_size="0.05pc", **options)
    direct = filutils.extract(data, max_source_size="0.05pc", progress=False, **options)
    assert_same(explorer.result, direct)
    exec(explorer.script, names := {"data": data})
    assert_same(names["result"], direct)
    assert bytes(explorer._overview.drawing.value).startswith(PNG)


def test_every_stage_draws_and_a_setting_applies(data, expected):
    explorer = filutils.notebook.explore(data)
    page, pictures = explorer._stages, set()
    assert_same(first := explorer.result, expected)
    explorer._tabs.selected_index = 5
    for refine in (True, False):
        explorer._form.controls["refine"].value = refine
        for _, stage in page.stage.options[1:]:
            page.stage.value = stage
            assert explorer.result is first
            pictures.add(bytes(page.drawing.value))
    assert len(pictures) == 14 and all(png.startswith(PNG) for png in pictures)
    page.stage.value = "decompose"
    explorer._session.runner.wait()
    page.forms["decompose"].controls["scale"].value = 7
    explorer._session.runner.wait()
    assert "Scale 8 of" in page.note.value
    explorer._run.click()
    assert_same(explorer.result, filutils.extract(data, refine=False, progress=False))
    assert explorer._session.cache.computed == []


def test_tables_profiles_and_export(expected, tmp_path):
    explorer = filutils.notebook.explore(expected)
    assert explorer.result is expected
    sources, filaments = explorer._tables["source"], explorer._tables["filament"]
    sources.sort_by.value, sources.descending.value = "peak", True
    sources.rows.index = (0,)
    assert (
        sources.rows.value[0]
        == expected.source_table["label"][expected.source_table["peak"].argmax()]
    )
    explorer._session.runner.wait()
    assert bytes(sources.drawing.value).startswith(PNG)
    filaments.rows.index = (0,)
    explorer._session.runner.wait()
    assert "Profile" in explorer._session.plots and bytes(filaments.drawing.value).startswith(PNG)
    assert not sources.rows.value

    explorer._export.folder.value = str(tmp_path / "out")
    for words in ("Wrote", "Replace earlier results"):
        explorer._export.export_button.click()
        explorer._session.runner.wait()
        assert words in explorer._message.value
    assert_same(filutils.notebook.explore(tmp_path / "out").result, expected)


def test_a_mistake_is_a_message_and_names_stay_text():
    image, name = filutils.datasets.web(size=96).image, "<script>'\n$x$"
    data = {name: image, "b": image[::-1]}
    explorer = filutils.notebook.explore(data, beam={"b": 4})
    with pytest.raises(filutils.InputError, match="no beam"):
        _ = explorer.result
    assert "&lt;script&gt;" in explorer._message.value
    explorer._beams[name].value = "3"
    explorer._run.click()
    exec(explorer.script, names := {"data": data})
    np.testing.assert_array_equal(names["result"].filaments, explorer.result.filaments)
    assert "<script>" not in explorer._tables["source"]._header.value


def test_a_fault_of_ours_is_reported_and_survived(data, expected, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr("filutils.extraction.pipeline.prepare", lambda *_, **__: 1 / 0)
        explorer = filutils.notebook.explore(data)
        explorer._session.runner.wait()
    assert "ZeroDivisionError" in explorer._message.value and "Traceback" in caplog.text
    explorer._run.click()
    assert_same(explorer.result, expected)


def test_no_qt_is_imported_and_python_exits_mid_run():
    code = (
        "import sys, filutils\n"
        "filutils.notebook.explore(filutils.datasets.web(size=512).to_hdu())\n"
        "print([x for x in ('qtpy', 'PyQt6', 'napari', 'magicgui') if x in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout, done.stderr) == (0, "[]\n", "")


@pytest.mark.manual
def test_the_example_notebook_runs(tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    (path,) = (Path(__file__).parents[1] / "examples").glob("*.ipynb")
    notebook = nbformat.read(path, 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=300)
    outputs = [output for cell in cells for output in cell.outputs]
    kinds = {kind for output in outputs for kind in output.get("data", {})}
    assert {"text/html", "image/png", "application/vnd.jupyter.widget-view+json"} <= kinds
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    assert "Extraction of" in cells[-1].outputs[-1].data["text/html"]


def test_an_empty_result_draws_too():
    explorer = filutils.notebook.explore(filutils.datasets.noise(size=96).to_hdu())
    assert len(explorer.result.filament_table) == len(explorer.result.source_table) == 0
    explorer._stages.forms["sources"].controls["pass"].value = "Final result"
    explorer._tabs.selected_index = 5
    for stage in ("crests", "peaks", "profiles", "reconstruct", "sources", "skeleton", "measure"):
        explorer._form.controls["refine"].value = stage in ("crests", "peaks", "profiles")
        explorer._stages.stage.value = stage
        assert explorer.result and bytes(explorer._stages.drawing.value).startswith(PNG)


def test_the_reading_options_reach_the_widget_and_its_script(data):
    error = np.where(np.arange(256) < 100, 30.0, 0.1) * np.ones((256, 1))
    options = {"unit": "Jy/beam", "beam_area": 400 * u.arcsec**2, "error": error}
    explorer = filutils.notebook.explore(data, **options)
    direct = filutils.extract(data, progress=False, **options)
    exec(explorer.script, names := {"data": data, "error": error})
    for result in explorer.result, names["result"]:
        assert_same(result, direct)
        assert result.bands[""].map.jansky == pytest.approx(4.5**2 / 400)
        np.testing.assert_array_equal(result.bands[""].map.error, error)


def test_objects_are_removed_and_added(data, expected):
    explorer = filutils.notebook.explore(expected)
    sources, filaments = explorer._tables["source"], explorer._tables["filament"]
    truth, first = filutils.datasets.web(size=256), expected.source_table[0]
    for page in (filaments, sources):
        page.rows.value = (1,)
        page.edits.remove.click()
    assert 1 not in [
        *explorer.result.source_table["label"],
        *explorer.result.filament_table["label"],
    ]
    filaments.edits.undo.click()
    filaments.edits.undo.click()
    assert explorer.result is expected
    sources.rows.value = (1,)
    sources.edits.remove.click()
    sources.edits.position.value = first["sky_centroid"].to_string("hmsdms", sep=":")
    sources.edits.add.click()
    added = explorer.result.source_table[-1]
    at = added["x_centroid"], added["y_centroid"]
    core = min(truth.cores, key=lambda each: np.hypot(each.x - at[0], each.y - at[1]))
    assert added["origin"] == "user"
    assert added["peak"].value == pytest.approx(core.peak, rel=0.15)
    exec(explorer.script, names := {"data": expected})
    assert_same(names["result"], explorer.result)
    sources.edits.position.value = "here"
    sources.edits.add.click()
    assert "no position" in explorer._message.value
    explorer._run.click()
    assert explorer.result.edits and "discards your 2 edits" in explorer._message.value
    explorer._discard.click()
    assert not explorer.result.edits


def test_bands_to_masses():
    cloud = filutils.datasets.dusty_cloud(size=192)
    explorer = filutils.notebook.explore(cloud.bands, distance="260pc", run=False)
    explorer._dust.fit_button.click()
    truth = filutils.datasets.blur(cloud.column_density.value, 4.5)
    assert np.median(explorer.dust.column_density.value / truth) == pytest.approx(1, abs=0.01)
    explorer._dust.extract_button.click()
    assert explorer.result.source_table.meta["mass_from"] == "column density"
    assert bytes(explorer._dust.masses.value).startswith(PNG)
    exec(explorer.script, names := {"data": cloud.bands})
    assert_same(names["result"], explorer.result)

    explorer._dust.weigh_button.click()
    assert (
        explorer.dust is explorer.result.dust
        and "core_class" in explorer.result.source_table.columns
    )
    exec(explorer.script, names)
    assert_same(names["result"], explorer.result)


def test_networks_and_hubs_are_listed_and_drawn():
    result = filutils.extract(filutils.datasets.network(0, 320).to_hdu(), progress=False)
    explorer = filutils.notebook.explore(result)
    for kind in ("network", "hub"):
        page = explorer._tables[kind]
        assert [label for _, label in page.rows.options] == list(
            getattr(result, f"{kind}_table")[kind]
        )
        page.rows.index = (0,)
        explorer._session.runner.wait()
        assert bytes(page.drawing.value).startswith(PNG)
