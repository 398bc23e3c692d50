"""Edits of a result, against what was drawn."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import KDTree
from shapes import blob, extract, line, noise, positions, ridge, traced, values

import filutils
from filutils import InputError

SIDE = 384
ALONG = np.linspace(30, 250, 900)
WAVY = np.column_stack([ALONG, 70 + 12 * np.sin(ALONG / 30)])
FAR = line((60, 320), (340, 340))
CORES = np.array([[140.0, WAVY[449, 1]], [90.3, 140.2], [300.0, 290.0]])
FLUX = 40 * np.pi * 25 / (4 * np.log(2))
RIDGES = ridge(WAVY, SIDE, 8), ridge(FAR, SIDE, 10)
IMAGE = noise(SIDE) + sum(RIDGES) + sum(blob(*xy, SIDE, 5, 40) for xy in CORES)
ROUGH = WAVY[np.linspace(0, 899, 8, dtype=int)] + [0, 3]
TABLES = "filament_table", "source_table", "crest_table", "junction_table", "profile_table"


@pytest.fixture(scope="module")
def found():
    result = extract(IMAGE)
    assert len(result.filament_table) == 2 and len(result.source_table) == 3
    return result


def filament_at(result, xy):
    crests = result.crest_table
    return int(crests["label"][KDTree(np.column_stack([crests["x"], crests["y"]])).query(xy)[1]])


def source_at(result, xy):
    return int(result.source_table["label"][KDTree(positions(result)).query(xy)[1]])


def cell(table, label, name):
    return values(table, name)[np.asarray(table["label"]) == label].item()


def assert_same(first, second):
    np.testing.assert_allclose(first.filaments, second.filaments, atol=1e-4)
    np.testing.assert_array_equal(first.skeleton.data, second.skeleton.data)
    for name in TABLES:
        assert getattr(first, name).pformat() == getattr(second, name).pformat()


def assert_consistent(result):
    labels = list(result.filament_table["label"])
    assert list(result.skeleton.labels) == list(result.filament_segments.labels) == labels
    assert (
        sorted({*result.crest_table["label"]}) == sorted({*result.profile_table["label"]}) == labels
    )
    assert list(result.source_segments.labels) == list(result.source_table["label"])
    hosts = values(result.source_table, "filament_label")[result.source_table["on_filament"]]
    assert list(result.filament_table["n_cores"]) == [(hosts == label).sum() for label in labels]


def test_a_removed_filament_returns_its_light_and_distant_objects_stay(found):
    near, far = filament_at(found, WAVY[100]), filament_at(found, FAR[100])
    before = found.filaments.copy()
    result = found.edit(remove_filaments=[near])
    assert list(result.filament_table["label"]) == [far]
    assert abs(result.filaments[:130]).max() < 0.01  # of the noise
    assert np.median(result.residual[RIDGES[0] > 19]) == pytest.approx(19.7, abs=0.7)
    np.testing.assert_array_equal(found.filaments, before)
    np.testing.assert_array_equal(result.filaments[250:], before[250:])
    np.testing.assert_array_equal(*(x.background.background[300:] for x in (found, result)))
    for name, label in (("filament_table", far), ("source_table", source_at(found, CORES[2]))):
        old, new = (t[t["label"] == label] for t in (getattr(x, name) for x in (found, result)))
        assert old.pformat() == new.pformat()
    assert_consistent(result)


def test_a_drawn_crest_is_measured_as_it_is_in_truth(found):
    bare = found.edit(remove_filaments=filament_at(found, WAVY[100]))
    result = bare.edit(add_crests=[ROUGH])
    table = result.filament_table
    assert list(table["origin"]) == ["found", "user"] and table["label"][1] == 3
    assert traced(result, WAVY, 1.5) > 0.95
    assert cell(table, 3, "fwhm") == pytest.approx(8, rel=0.07)
    assert cell(table, 3, "flux") == pytest.approx(RIDGES[0].sum(), rel=0.12)
    core = source_at(result, CORES[0])
    assert cell(result.source_table, core, "filament_label") == 3
    assert cell(result.source_table, core, "flux") == pytest.approx(FLUX, rel=0.15)
    assert_consistent(result)
    assert traced(bare.edit(add_crests=[ROUGH], snap=False), WAVY, 1.5) < 0.4


@pytest.mark.parametrize("xy", CORES[:2], ids=["on a filament", "alone"])
def test_a_source_is_removed_and_added_again(found, xy):
    label, (x, y) = source_at(found, xy), np.rint(xy).astype(int)
    without = found.edit(remove_sources=[label])
    assert label not in without.source_table["label"] and without.source_image[y, x] == 0
    assert_consistent(without)
    result = without.edit(add_sources=[xy + 1.5])
    assert result.source_table["label"][-1] == 4 and result.source_table["origin"][-1] == "user"
    assert positions(result)[-1] == pytest.approx(xy, abs=0.3)
    assert cell(result.source_table, 4, "flux") == pytest.approx(FLUX, rel=0.12)
    assert result.source_image.sum() == pytest.approx(3 * FLUX, rel=0.1)
    assert_consistent(result)


def test_splitting_joining_and_extending(found):
    label, whole = filament_at(found, FAR[100]), np.hypot(280, 20)
    parts = found.edit(split_filaments={label: (200, 330)})
    for each in (label, 3):
        assert cell(parts.filament_table, each, "length") == pytest.approx(whole / 2, abs=8)
        assert cell(parts.filament_table, each, "flux") == pytest.approx(RIDGES[1].sum() / 2, 0.12)
    left = filament_at(parts, FAR[100])
    half = parts.edit(remove_filaments=label + 3 - left)
    assert traced(half, FAR) == pytest.approx(0.5, abs=0.05)
    assert half.filaments[335, 280] < 0.5 and half.filaments[324, 120] > 18
    joined = parts.edit(join_filaments=[(label, 3)])
    extended = half.edit(extend_filaments={left: [(270, 338), (340, 342)]})
    for result, kept in ((joined, label), (extended, left)):
        assert len(result.filament_table) == 2 and traced(result, FAR, 1.5) > 0.95
        assert cell(result.filament_table, kept, "length") == pytest.approx(whole, abs=12)
        assert cell(result.filament_table, kept, "fwhm") == pytest.approx(10, rel=0.07)
        assert cell(result.filament_table, kept, "flux") == pytest.approx(RIDGES[1].sum(), 0.12)
        assert_consistent(result)


@pytest.mark.parametrize("memmap", [False, True])
def test_a_folder_is_edited_as_its_result_is_and_keeps_the_edits(found, tmp_path, memmap):
    def mended(result):
        bare = result.edit(remove_filaments=filament_at(found, WAVY[100]), remove_sources=1)
        return bare.edit(add_crests=[ROUGH], add_sources=[(200, 200)])

    stored = filutils.read(found.write(tmp_path / "found"), memmap=memmap)
    assert_same(mended(stored), mended(found))
    opened = filutils.read(mended(stored).write(tmp_path / "found", overwrite=True))
    replayed = found
    for edit in opened.edits:
        replayed = replayed.edit(**edit)
    assert_same(replayed, opened)
    again = opened.edit(remove_sources=4).edit(add_sources=(200, 200))
    assert again.source_table["label"][-1] == 5


def test_everything_can_go_and_come_back(found):
    empty = found.edit(remove_filaments=[1, 2], remove_sources=[1, 2, 3])
    assert not empty.filaments.any() and not empty.source_image.any()
    assert not any(len(getattr(empty, name)) for name in TABLES)
    result = empty.edit(add_crests=[ROUGH, FAR[[0, -1]]], add_sources=CORES)
    assert values(result.filament_table, "fwhm") == pytest.approx([8, 10], rel=0.07)
    assert values(result.source_table, "flux") == pytest.approx([FLUX] * 3, rel=0.12)
    assert_consistent(result)


def test_bands_and_dark_objects():
    bands = {"a": 100 - IMAGE, "b": 50 - (IMAGE + noise(SIDE, 1)) / 2}
    dark = extract(bands, absorption=True)
    bare = dark.edit(
        remove_filaments=filament_at(dark, WAVY[100]), remove_sources=source_at(dark, CORES[1])
    )
    result = bare.edit(add_crests=[ROUGH], add_sources=CORES[1:2])
    for name, share in (("a", 1), ("b", 0.5)):
        assert values(result.source_table, f"flux_{name}")[-1] == pytest.approx(share * FLUX, 0.12)
        assert values(result.filament_table, f"fwhm_{name}")[-1] == pytest.approx(8, rel=0.08)
        depth = np.median(result.bands[name].filaments[RIDGES[0] > 19])
        assert depth == pytest.approx(-19.7 * share, rel=0.1)
    assert_consistent(result)


def test_a_released_folder_can_be_edited():
    old = filutils.read(Path(__file__).parents[1] / "fixtures" / "version1")
    result = old.edit(remove_sources=1).edit(add_sources=(31, 31))
    assert result.source_table["peak"].value == pytest.approx([60], rel=0.1)
    assert list(result.source_table["label"]) == [2]
    assert result.filament_table["fwhm"].value == pytest.approx([24], rel=0.1)


def test_mistakes(found):
    for edit, words in (
        ({"remove_filaments": [9]}, "no filament 9"),
        ({"remove_sources": [True, False, True]}, "labels"),
        ({"add_sources": CORES[1:2]}, "there already"),
        ({"add_sources": [(-80, 5)]}, "off the map"),
        ({"add_crests": [WAVY]}, "lies on filament"),
        ({"add_crests": [[(5, 5)]]}, "two points"),
        ({"split_filaments": {1: (350, 180)}}, "on its crest"),
        ({"split_filaments": [1, 2]}, "as a dict"),
        ({"join_filaments": [(1, 1)]}, "pairs of different"),
        ({"join_filaments": [(1, 2)], "remove_filaments": 2}, "changed twice"),
    ):
        with pytest.raises(InputError, match=words):
            found.edit(**edit)
