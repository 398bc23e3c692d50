"""An explanation names the test that fails, and its cures work."""

import numpy as np
import pytest
from shapes import blob, extract, line, noise, ridge, values

import filutils
from filutils import InputError

LONG, SHORT = line((20, 40), (236, 70)), line((60, 200), (100, 205))
IMAGE = noise() + ridge(LONG) + ridge(SHORT) + blob(200, 200, peak=40) + blob(130, 140, peak=10)
STRICT = {"source_threshold": 15, "min_length": 12}


@pytest.fixture(scope="module")
def result():
    found = extract(IMAGE, **STRICT)
    assert len(found.filament_table) == len(found.source_table) == 1
    return found


def test_listed_objects_and_empty_places(result):
    assert result.explain(*LONG[400]).filament.label == result.explain(200, 200).source.label == 1
    assert "Source 1 is here" in str(result.explain(200, 200))
    assert not result.explain(200, 140).filament.settings
    with pytest.raises(InputError, match="off the map"):
        result.explain(300, 5)


@pytest.mark.parametrize(
    ("kind", "xy", "test", "setting"),
    [
        ("filament", (80, 202), "length", "min_length"),
        ("source", (130, 140), "significance", "source_threshold"),
    ],
)
def test_the_setting_or_the_edit_keeps_it(result, kind, xy, test, setting):
    verdict = getattr(result.explain(*xy), kind)
    assert verdict.tests[test][1] == STRICT[setting] and f"{setting}=" in verdict.text
    for cured in (extract(IMAGE, **STRICT | verdict.settings), result.edit(**verdict.edit)):
        assert getattr(cured.explain(*xy), kind).label is not None
    if kind == "source":  # and it is no further below the threshold than is said
        assert len(extract(IMAGE, source_threshold=1.1 * verdict.tests[test][0]).source_table) == 1


def test_a_folder_a_region_and_an_edit(tmp_path):
    inside = np.indices(IMAGE.shape)[0] > 175
    found = filutils.read(extract(IMAGE, region=inside, min_length=12).write(tmp_path / "out"))
    assert abs(found.explain(80, 202).filament.xy.mean(0) - SHORT.mean(0)).max() < 4
    assert "outside the region" in str(found.explain(*LONG[400]))
    assert "edit has removed" in found.edit(remove_sources=1).explain(200, 200).source.text


def test_the_published_method_counts_scales():
    verdict = extract(IMAGE, refine=False, min_significance=60).explain(*LONG[400]).filament
    assert 5 < verdict.settings["min_significance"] < 60


def test_a_negative_source_is_flagged_and_is_no_core():
    image = 1e21 * (30 + noise() + ridge(LONG) - blob(*LONG[400], peak=12))
    found = extract(image, pixel_scale="3arcsec", beam="12arcsec", unit="H2/cm2", distance="140pc")
    edited = found.edit(add_sources=[LONG[400]], snap=False)
    row = edited.source_table[-1]
    assert (
        row["mass"] < 0
        and row["flags"] & 16
        and row["mass_flags"] & filutils.dust.MassFlag.NEGATIVE
    )
    assert row["core_class"] is np.ma.masked and not row["on_filament"]
    assert edited.filament_table["n_cores"].sum() == found.filament_table["n_cores"].sum()


def test_a_new_distance_keeps_the_edits():
    options = {"pixel_scale": "3arcsec", "beam": "12arcsec", "unit": "H2/cm2"}
    plain, direct = (
        extract(1e21 * IMAGE, distance=x, **options).edit(remove_sources=2) for x in (None, "300pc")
    )
    weighed = filutils.dust.weigh(plain, distance="300pc")
    assert (
        weighed.edits == direct.edits
        and weighed.edit(add_sources=[(130, 140)]).source_table["label"][-1] == 3
    )
    for table in ("filament_table", "source_table"):
        assert set(getattr(weighed, table).colnames) == set(getattr(direct, table).colnames)
        np.testing.assert_allclose(
            *(values(getattr(x, table), "mass") for x in (weighed, direct)), 0.01
        )
