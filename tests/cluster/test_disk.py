"""Images and tables that are never held whole."""

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import QTable
from astropy.utils.masked import Masked

from filutils.io import DiskImage, disk, tables
from filutils.maps import Grid


def test_a_disk_image_indexes_like_an_array(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "_MOST_MAPPED", 200)
    rng, image = (
        np.random.default_rng(0),
        DiskImage.create(tmp_path / "a.fits", Grid((53, 31)), "f4"),
    )
    array = np.zeros(image.shape, "f4")
    for box in (np.s_[:, :], np.s_[5:40, 3:9], np.s_[48:99, 20:99], np.s_[::7, ::3], np.s_[4:4, :]):
        image[box] = array[box] = rng.normal(size=array[box].shape)
        assert image[box].dtype.isnative
        np.testing.assert_array_equal(image[box], array[box])
    rows, columns = rng.integers(53, size=(20, 9)), rng.integers(31, size=(20, 9))
    np.testing.assert_array_equal(image[rows, columns], array[rows, columns])
    assert image[rows[:0], columns[:0]].shape == (0, 9)
    np.testing.assert_array_equal(fits.getdata(image.path), array)


def test_a_table_written_in_chunks_is_the_same_file(tmp_path, monkeypatch):
    values = np.arange(25.0)
    table = QTable({"size": Masked(values * u.arcsec, mask=values == 17), "side": ["a b"] * 25})
    table["sky"] = SkyCoord(values, values, unit="deg")
    table.write(tmp_path / "whole.ecsv")
    monkeypatch.setattr(tables, "_ROWS_AT_ONCE", 10)
    tables.write_table(tmp_path / "chunks.ecsv", table)
    assert (tmp_path / "chunks.ecsv").read_text() == (tmp_path / "whole.ecsv").read_text()
