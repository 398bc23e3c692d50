"""The rule of the viewers' shared state: what is on view is what its script makes."""

import numpy as np
import pytest
from astropy.table import Table
from shapes import blob, noise, values
from skies import RIDGE, TURNED, as_cube, gaussian, on_sky, stokes

import filutils
from filutils import InputError
from filutils.reading.catalogs.typed import typed_positions

pytest.importorskip("ipywidgets")
from filutils.widgets.catalog import as_text, columns
from filutils.widgets.filters import passing
from filutils.widgets.request import Inputs, MapInput
from filutils.widgets.session import Session

CORES = [(30, 100), (64, 105), (100, 20)]
IMAGE = 1e21 * (
    5 + noise(128) + 20 * RIDGE + sum(blob(*xy, 128, 5, 20 * n) for n, xy in enumerate(CORES, 1))
)


@pytest.fixture
def path(tmp_path):
    on_sky(IMAGE, BUNIT="H2/cm2").writeto(tmp_path / "a.fits")
    return tmp_path / "a.fits"


def assert_script_makes(script, result, **names):
    exec(script, names)
    for table in ("filament_table", "source_table"):
        own, made = (getattr(x, table) for x in (result, names["result"]))
        assert set(own.colnames) == set(made.colnames)
        for name in {"label", "flux", "mass", "velocity"} & set(own.colnames):
            np.testing.assert_allclose(values(made, name), values(own, name), 0.01)


@pytest.mark.parametrize("seed", range(4))
def test_any_sequence_of_actions(seed, path, tmp_path):
    rng, beams = np.random.default_rng(seed), {"": "4arcsec"}
    given = MapInput(path, repr(str(path)), "a", filutils.maps.open_fits(path).grid, owner=path)
    session = Session(lambda: Inputs({"": given}, dict(beams)), lambda: None)
    session.restored.connect(lambda inputs: beams.update(inputs.beams))
    session.doubted.connect(lambda _, go: rng.random() < 0.5 and go())
    looks = [
        lambda: session.set("distance", rng.choice(["", "140pc", "400pc"]).item()),
        lambda: session.set("source_threshold", rng.choice([5.0, 30.0]).item()),
        lambda: session.set("gas_temperature", rng.choice([10.0, 20.0]).item()),
        lambda: session.set("max_source_size", rng.choice(["", "", "wrong"]).item()),
        lambda: (
            beams.update({"": rng.choice(["4arcsec", "4.4arcsec"]).item()}),
            session.compare(),
        ),
        lambda: session.show(rng.choice(["measure", "peaks", "prepare", "result"]).item()),
        lambda: session.set_filter("source", rng.choice(["", "label > 1"]).item()),
        lambda: session.export(tmp_path / "out", overwrite=True) if rng.random() < 0.3 else None,
        session.restore,
    ]
    changes = [
        session.extract,
        session.extract,
        session.editor.undo,
        session.editor.redo,
        lambda: session.editor.edit(remove_sources=int(rng.integers(1, 4))),
        lambda: session.editor.edit(add_sources=[rng.uniform(10, 118, 2)]),
    ]
    session.extract()
    session.runner.wait()
    for _ in range(30):
        before, looking = (session.result, session.mistake), rng.random() < 0.55
        (action := rng.choice(looks if looking else changes))()
        if not looking and rng.random() < 0.3:  # while it runs
            rng.choice(looks[:3])()
        session.runner.wait()
        result, changed = session.result, session.differences
        assert not looking or (result is before[0] and session.mistake == before[1])
        typed, distance = session.values["distance"], result.grid.distance
        assert ("distance" in changed) == (
            typed != ("" if distance is None else f"{distance.value:g}pc")
        )
        assert ("beam" in changed) == (beams[""] != f"{result.bands[''].map.beam.fwhm:.2g}arcsec")
        for name in ("source_threshold", "gas_temperature"):
            assert (name in changed) == (session.values[name] != getattr(result.settings, name))
        assert not (action == session.restore and changed)
        assert set(session.shown.source_table["label"]) <= set(result.source_table["label"])
    assert_script_makes(session.script(), result)


def test_looking_leaves_an_opened_catalog_and_a_stages_error_is_not_the_results(path, tmp_path):
    folder = filutils.extract(path, sources=CORES[:1], progress=False).write(tmp_path / "out")
    explorer = filutils.notebook.explore(folder)
    session, opened = explorer._session, explorer.result
    for size in ("", "wrong"):
        session.set("max_source_size", size)
        session.show("measure")
        assert explorer.result is opened
    session.restore()
    session.set("distance", "140pc")
    explorer._run.click()
    assert (
        len(explorer.result.source_table) == 1 and "mass" in explorer.result.source_table.colnames
    )
    session.editor.edit(add_sources=CORES[1:])
    assert len(explorer.result.source_table) == 3 and session.unsaved
    explorer._export.save.click()
    assert explorer.result and not session.unsaved and ".edit(" not in explorer._export.script.value
    assert_script_makes(explorer._export.script.value, explorer.result)


def test_a_file_that_changed_is_read_again(path):
    explorer = filutils.notebook.explore(path)
    assert len(explorer.result.source_table) == 3
    on_sky(noise(128) + blob(64, 64, 128), BUNIT="K").writeto(path, overwrite=True)
    assert explorer.result and "a file on disk" in explorer._origin.value
    explorer._run.click()
    assert len(explorer.result.source_table) == 1 and "Changed" not in explorer._origin.value


def test_a_script_takes_no_other_map_for_its_own():
    names = {"filutils": filutils, "cloud": on_sky(IMAGE), "data": on_sky(noise(128))}
    exec("explorer = filutils.notebook.explore(cloud)", names)
    assert_script_makes(script := names["explorer"].script, names["explorer"].result, **names)
    with pytest.raises(InputError, match="not the map"):
        exec(script, names | {"cloud": names["data"]})


def test_the_notebook_measures_gas_and_explains(path, tmp_path):
    as_cube(gaussian(2 * RIDGE, 6 + 2 * TURNED.real, 0.25)).writeto(tmp_path / "cube.fits")
    explorer = filutils.notebook.explore(path, source_threshold=30)
    gas, edits = explorer._gas, explorer._tables["source"].edits
    gas.forms["kinematics"].controls["kinematics_cube"].value = str(tmp_path / "cube.fits")
    for name, hdu in stokes(20, POLCCONV="IAU").items():
        hdu.writeto(tmp_path / f"{name}.fits")
        gas.forms["polarization"].controls[f"polarization_{name}"].value = str(
            tmp_path / f"{name}.fits"
        )
    count = len(explorer.result.source_table)
    for button in gas.buttons.values():
        button.click()
    edits.position.value = "30, 100"
    edits.why.click()
    (row,) = explorer.result.filament_table
    assert (row["velocity"].value, row["field_angle"].value) == pytest.approx((6, 20), abs=0.05)
    assert "source_threshold=" in edits.answer.value and "Read as pixels" in edits.read_as.value
    edits.take.click()
    assert len(explorer.result.source_table) == count + 1 and len(gas.drawing.value)
    assert_script_makes(explorer.script, explorer.result)


GRID = filutils.maps.open_fits(on_sky(IMAGE)).grid
SKY = GRID.wcs.pixel_to_world(30, 100)


@pytest.mark.parametrize(
    ("text", "how"),
    [
        ("30, 100", "pixels"),
        (f"{SKY.ra.deg:.5f} {SKY.dec.deg:.5f}", "degrees"),  # which lie on the map as pixels too
        (SKY.to_string("hmsdms", sep=" "), "RA and Dec"),
        (SKY.to_string("hmsdms", sep=":"), "RA and Dec"),
        (SKY.to_string("hmsdms"), "RA and Dec"),
        (f"{SKY.ra.deg}d, {SKY.dec.deg}d", "RA and Dec"),
    ],
)
def test_a_typed_position_says_how_it_was_read(text, how):
    xy, said = typed_positions(text, GRID)
    assert xy.tolist() == [pytest.approx([30, 100], abs=0.05)] and said.startswith(how)


TABLE = Table({"margin": [1.0, 3.0, np.nan], "kind": ["a", "=b", "a"], "flags": [0, 5, 4]})


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("margin > 2", [1]),
        ("0 < margin <= 2 or not kind = a", [0, 1]),
        ("edge in flags & abs(margin - 1) * 2 > 1", [1]),
        ("unresolved not in flags", [0, 2]),
        ("", [0, 1, 2]),
    ],
)
def test_filters(condition, rows):
    assert np.flatnonzero(passing(TABLE, condition)).tolist() == rows


@pytest.mark.parametrize(
    "condition", ["margin", "margn > 2", "margin >", "open('a')", "margin.T > 9**9**9"]
)
def test_what_is_no_filter_is_refused(condition):
    with pytest.raises(InputError, match=r"no column|no condition"):
        passing(TABLE, condition)


def test_copied_rows_have_flags_in_words_and_no_formula():
    assert as_text(columns(TABLE), [1]) == "margin\tkind\tflags\n3\t'=b\tunresolved, edge\n"
