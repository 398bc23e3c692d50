"""A folder of each format version, as written then, must open whole in every later release."""

import json
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits

import filutils

FOLDER = Path(__file__).resolve().parents[1] / "fixtures" / "version1"


@pytest.fixture(scope="module")
def result():
    return filutils.read(FOLDER)


def test_it_holds_the_scene_that_was_drawn(result):
    """One ridge of 8 x 50 pixels and peak 20, and one core of 5 pixels and peak 60, at 3"."""
    assert json.loads((FOLDER / "extraction.json").read_text())["format_version"] == 1
    (filament,), (source,) = result.filament_table, result.source_table
    assert filament["fwhm"].to_value(u.arcsec) == pytest.approx(24, rel=0.1)
    assert filament["length"].to_value(u.arcsec) == pytest.approx(150, rel=0.1)
    assert (source["x_centroid"], source["y_centroid"]) == pytest.approx((30, 32), abs=0.3)
    assert source["peak"].to_value(u.MJy / u.sr) == pytest.approx(60, rel=0.1)
    assert source["sky_centroid"].separation(result.wcs.pixel_to_world(30, 32)) < 1 * u.arcsec
    assert result.grid.distance == 140 * u.pc and result.settings.source_threshold == 7


@pytest.mark.parametrize("name", ["image", "filaments", "residual", "source_image", "significance"])
def test_images_are_those_of_the_files(result, name):
    stored = fits.getdata(FOLDER / f"{name}.fits")
    np.testing.assert_allclose(np.asarray(getattr(result, name)), stored, atol=1e-5)


def test_it_can_be_measured_and_written_again(result, tmp_path):
    assert len(result.profile(1)) > 5
    assert list(result.source_catalog().labels) == list(result.skeleton.labels) == [1]
    again = filutils.read(result.write(tmp_path / "again"))
    np.testing.assert_array_equal(again.crest_table["x"], result.crest_table["x"])
    np.testing.assert_array_equal(again.background.background, result.background.background)


def test_version_2_keeps_its_edits_and_masses(tmp_path):
    """Cores of 5 pixels and 6e21 and 4e21 H2/cm2 at 140 pc; two were removed, and one put back."""
    folder = FOLDER.with_name("version2")
    assert json.loads((folder / "extraction.json").read_text())["format_version"] == 2
    for result in (first := filutils.read(folder)), filutils.read(first.write(tmp_path / "again")):
        assert result.edits == ({"remove_sources": [2, 1]}, {"add_sources": [[45.0, 48.0]]})
        assert list(result.source_table["origin"]) == ["found", "user"]
        grams = np.array([6e21, 4e21]) * 1.133 * (15 * 140 * 1.496e13) ** 2 * 2.8 * 1.6735e-24
        assert result.source_table["mass"].to_value(u.g) == pytest.approx(grams, rel=0.1)
        assert result.filament_table["fwhm"].to_value(u.arcsec) == pytest.approx([24], rel=0.1)


@pytest.mark.parametrize("version", ["version1", "version2"])
def test_it_can_be_edited(version, tmp_path):
    """A core that is taken out and put back has its flux again."""
    first = filutils.read(FOLDER.with_name(version))
    core = first.source_table[0]
    without = filutils.read(first.edit(remove_sources=[core["label"]]).write(tmp_path / "a"))
    back = without.edit(add_sources=[(core["x_centroid"], core["y_centroid"])]).source_table[-1]
    assert len(without.source_table) == len(first.source_table) - 1
    assert back["flux"].value == pytest.approx(core["flux"].value, rel=0.1)
