import dataclasses
import json
import tempfile
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from hypothesis import example, given, settings
from hypothesis import strategies as st
from regions import Regions

import filutils
from filutils import FilutilsWarning, InputError, datasets, io
from filutils.maps import load_maps

SCENE = datasets.web(0, 256)
TABLES = ("filament_table", "source_table", "crest_table", "junction_table", "profile_table")
LABELS = ("skeleton", "filament_segments", "source_segments")


def assert_same_table(found, table):
    assert found.colnames == table.colnames and found.meta == table.meta
    for name, column in table.columns.items():
        other = found[name]
        assert other.info.description == column.info.description
        if isinstance(column, SkyCoord):
            assert other.frame.name == column.frame.name
            assert np.all(other.separation(column) < 1e-6 * u.arcsec)
            continue
        assert other.unit == column.unit and other.dtype.kind == column.dtype.kind
        seen = ~np.broadcast_to(getattr(column, "mask", False), column.shape)
        assert np.all(getattr(other, "mask", False) == ~seen)
        np.testing.assert_array_equal(np.asarray(other)[seen], np.asarray(column)[seen])


def assert_same(found, result):
    assert list(found.bands) == list(result.bands) and found.settings == result.settings
    for name, band in result.bands.items():
        other = found.bands[name]
        for fact in ("name", "unit", "beam", "jansky"):
            assert getattr(other.map, fact) == getattr(band.map, fact)
        np.testing.assert_array_equal(other.map.data, band.map.data)
        assert other.map.data.itemsize == band.map.data.itemsize and other.map.grid is found.grid
        for part in ("filaments", "sources", "background", "rms"):
            expected = getattr(band.components, part)
            np.testing.assert_array_equal(getattr(other.components, part), expected)
    for name in LABELS:
        np.testing.assert_array_equal(getattr(found, name).data, getattr(result, name).data)
    np.testing.assert_array_equal(found.significance, result.significance)
    np.testing.assert_array_equal(found.filaments, result.filaments)
    for name in TABLES:
        assert_same_table(getattr(found, name), getattr(result, name))
    for fact in ("shape", "pixel_scale", "distance"):
        assert getattr(found.grid, fact) == getattr(result.grid, fact)
    assert (found.wcs is None) == (result.wcs is None)
    if result.wcs:
        here, there = found.wcs.pixel_to_world(200, 9), result.wcs.pixel_to_world(200, 9)
        assert here.separation(there) < 1e-6 * u.arcsec


@settings(max_examples=6)
@given(
    names=st.lists(st.text(min_size=1, max_size=8), min_size=1, max_size=2, unique=True),
    sky=st.booleans(),
    unit=st.sampled_from(["", "MJy/sr", "1e21 cm-2", "DN/s"]),
    dtype=st.sampled_from(["f4", "f8"]),
    empty=st.booleans(),
    memmap=st.booleans(),
)
@example(["../../x", "..\\..\\X", 'a\n#"b" }$\\x$ '], True, "Jy/beam", "f4", False, True)
@example(["a", "rms_a", "\r\u2028猫"], True, "K km/s", "f4", False, False)
@example([""], True, "MJy/sr", "f4", True, False)
def test_round_trip(result_of, names, sky, unit, dtype, empty, memmap):
    hdu = SCENE.to_hdu(unit=unit)
    hdu.data = hdu.data.astype(dtype)
    hdu.data[:9, :20] = np.nan
    data = hdu if sky else hdu.data * u.Unit(unit)
    maps = load_maps(dict.fromkeys(names, data), beam="5x4pix@20", distance="140pc")
    result = result_of(maps, None if empty else SCENE)
    with tempfile.TemporaryDirectory() as parent:
        folder = result.write(f"{parent}/a/b")
        assert_same(filutils.io.read(folder, memmap=memmap), result)
        assert len(list(folder.glob("*.fits"))) == 4 + 6 * len(names) + (len(names) > 1)
        assert list(folder.parent.iterdir()) == [folder]


@pytest.fixture
def written(result_of, tmp_path):
    result = result_of(load_maps(SCENE.to_hdu(), beam="24x18arcsec@30deg"), SCENE)
    return result, result.write(tmp_path / "out")


def test_other_programs_read_the_images(written):
    _, folder = written
    for path in folder.glob("*.fits"):
        with warnings.catch_warnings(action="error"), fits.open(path) as hdus:
            hdus.verify("exception")
            assert hdus[0].data.shape == (256, 256)
    data, header = fits.getdata(folder / "residual.fits", header=True)
    np.testing.assert_array_equal(data, SCENE.image - SCENE.filaments)
    assert u.Unit(header["BUNIT"]) == u.MJy / u.sr
    assert [header["BMAJ"] * 3600, header["BMIN"] * 3600, header["BPA"]] == pytest.approx(
        [24, 18, 30]
    )
    assert WCS(header).pixel_to_world_values(0, 0) == pytest.approx((83, -5))
    assert filutils.read(folder).image.dtype.isnative


def test_a_mapped_result_can_replace_its_own_folder(written):
    result, folder = written
    mapped = io.read(folder, memmap=True)
    assert not mapped.image.flags.writeable and isinstance(vars(mapped)["skeleton"], np.ndarray)
    mapped.write(folder, overwrite=True)
    assert_same(dataclasses.replace(mapped), result)
    assert_same(io.read(folder), result)


def test_streamed_images_make_the_same_folder(result_of, tmp_path):
    result = result_of(load_maps(SCENE.to_hdu()), SCENE)
    with io.staging(tmp_path / "out") as stage:
        path = stage / io.image_files([""])["residual", ""]
        streamed = io.create_image(path, result.grid, "f4", u.MJy / u.sr)
        streamed[100:] = 3
        streamed.flush()
        io.complete_folder(result, stage)
    assert fits.getdata(tmp_path / "out/residual.fits").sum() == 3 * 156 * 256
    assert_same(io.read(tmp_path / "out"), result)


def test_damaged_and_newer_folders_are_named(written):
    _, folder = written
    for name in ("filaments.fits", "skeleton.fits", "sources.ecsv", "extraction.json"):
        whole = (folder / name).read_bytes()
        (folder / name).write_bytes(whole[: 4000 if name.endswith("fits") else 200])
        with pytest.raises(InputError, match=f"{name} is damaged"):
            io.read(folder)
        (folder / name).unlink()
        with pytest.raises(InputError, match=name):
            io.read(folder)
        (folder / name).write_bytes(whole)
    manifest = json.loads(whole)
    manifest["settings"]["retired"] = 3
    (folder / name).write_text(json.dumps(manifest))
    with pytest.warns(FilutilsWarning, match="retired=3"):
        assert not io.read(folder).settings.refine
    (folder / name).write_text(json.dumps({"format_version": 99, "filutils_version": "9.1"}))
    for action in (io.read, lambda path: io.check_destination(path, overwrite=True)):
        with pytest.raises(InputError, match=r"format version 99, from filutils 9\.1"):
            action(folder)


def test_reading_runs_no_code(written, tmp_path):
    _, folder = written
    call = f"!!python/object/apply:os.mkdir ['{tmp_path / 'ran'}']"
    text = (folder / "junctions.ecsv").read_text()
    (folder / "junctions.ecsv").write_text(text.replace("# ---\n", f"# ---\n# meta: {call}\n"))
    with pytest.raises(InputError, match="damaged"):
        io.read(folder)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "keywords", [None, {}, {"CROTA2": 35.0}, {"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN"}]
)
def test_regions_lie_on_their_objects(result_of, tmp_path, keywords):
    hdu = SCENE.to_hdu()
    hdu.header.update(keywords or {})
    maps = load_maps(hdu.data if keywords is None else hdu, beam="4pix")
    result = result_of(maps, SCENE)
    io.write_source_regions(tmp_path / "s.reg", result.source_table, result.grid, maps[""].beam)
    io.write_crest_regions(tmp_path / "c.reg", result.crest_table, result.grid)

    def in_pixels(name):
        with warnings.catch_warnings(action="error"):
            found = Regions.read(tmp_path / name, format="ds9")
        return [region.to_pixel(result.wcs) if result.wcs else region for region in found]

    for label, (region, core) in enumerate(zip(in_pixels("s.reg"), SCENE.cores, strict=True), 1):
        assert region.center.xy == pytest.approx((core.x, core.y), abs=0.01)
        sizes = np.hypot(1.5 * core.size, 4), np.hypot(core.size, 3)
        assert (region.width, region.height) == pytest.approx(sizes, rel=0.001)
        assert np.sin(region.angle.to_value(u.rad) - core.angle) == pytest.approx(0, abs=0.01)
        assert region.meta["text"] in (label, str(label))
    lines = in_pixels("c.reg")
    for label, crest in enumerate(SCENE.crests, 1):
        own = [line for line in lines if line.meta["tag"] == [f"filament {label}"]]
        drawn = np.concatenate([np.linspace(line.start.xy, line.end.xy, 400) for line in own])
        assert np.linalg.norm(crest.xy[:, None] - drawn, axis=2).min(axis=1).max() < 0.55


def test_errors_are_kept_so_that_edits_give_the_same_after_reading(tmp_path):
    hdu = filutils.datasets.web(seed=1, size=128).to_hdu()
    hdu.header.update(LTV1=-20.0, LTV2=-30.0)
    error = np.where(np.arange(128) < 64, 8, 1) * np.ones((128, 1), "f4")
    first = filutils.extract({"a": hdu, "b": hdu}, error={"b": error}, progress=False)
    again = filutils.read(folder := first.write(tmp_path / "out"))
    assert again.bands["a"].map.error is None and again.grid.physical == (1, -20, -30)
    np.testing.assert_array_equal(fits.getdata(folder / "input_error_b.fits"), error)
    before, after = (x.edit(add_sources=[(30, 100)]).source_table[-1] for x in (first, again))
    assert after["flux_err_b"] == before["flux_err_b"] > 1.5 * before["flux_err_a"]
    filutils.extract(hdu, progress=False).write(folder, overwrite=True)
    assert not list(folder.glob("input_error*"))
