"""Tiled runs on a real local cluster, against the truth and against whole runs."""

import errno
import json
import warnings
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from metrics import overlap
from scipy.spatial import KDTree

import filutils
from filutils import FilutilsWarning, InputError
from filutils.cli import main
from filutils.cluster import borders, mosaic
from filutils.cluster.sizes import choose_sizes
from filutils.cluster.tiling import plan_tiles, within
from filutils.maps import Grid, PixelBeam, load_maps, open_fits

BEAM, WIDTH, PEAK, PIXEL = 3.0, 8.0, 20.0, 4.5
SIDE, SMALL = 480, {"tile_size": 288, "overlap": 48}  # the default overlap would need larger maps
CORES = np.array([(239.5, 60), (239.5, 239.5), (420, 239.5), (330, 330), (241, 420)])


def positions(result):
    return np.c_[result.source_table["x_centroid"], result.source_table["y_centroid"]]


@pytest.fixture(scope="module")
def known(client, tmp_path_factory):
    """A diagonal through the meeting of four tiles, a ring across a seam, and cores on seams."""
    folder, (y, x) = tmp_path_factory.mktemp("known"), np.mgrid[:SIDE, :SIDE]
    along = np.clip((x + y) / 2, 100, 400)
    image = filutils.datasets.noise(0, SIDE, BEAM).image + 100
    for distance in (np.hypot(x - along, y - along), np.hypot(x - 90, y - 250) - 55):
        image += PEAK * 2 ** (-4 * (distance / WIDTH) ** 2)
    for core in CORES:
        image += 40 * 2 ** (-4 * (np.hypot(x - core[0], y - core[1]) / 4) ** 2)
    filutils.datasets.Scene(image.astype("f4"), BEAM, 0 * image).to_hdu().writeto(folder / "a.fits")
    options = {"distance": "140pc", "max_filament_width": "40pix", "progress": False}
    done = mosaic(folder / "a.fits", folder / "out", scheduler=client, **options, **SMALL)
    assert done.n_tiles == 4
    return done, filutils.read(done.folder), filutils.extract(folder / "a.fits", **options)


def test_filaments_are_measured_whole_across_seams(known):
    _, tiled, _ = known
    table = tiled.filament_table
    assert len(table) == 2
    ring, diagonal = table[np.argsort(table["x"])]
    assert ring["flags"] & filutils.measure.Flag.RING
    assert ring["length"].value / PIXEL == pytest.approx(2 * np.pi * 55, rel=0.02)
    assert diagonal["length"].value / PIXEL == pytest.approx(300 * np.sqrt(2), rel=0.03)
    np.testing.assert_allclose(table["fwhm"].value / PIXEL, WIDTH, rtol=0.1)
    np.testing.assert_allclose(table["brightness"].value, PEAK, rtol=0.1)
    assert diagonal["n_cores"] == 2
    assert set(tiled.skeleton.labels) == set(tiled.filament_segments.labels) == {1, 2}


def test_sources_on_seams_are_listed_once_with_their_filament(known):
    _, tiled, _ = known
    distance, nearest = KDTree(positions(tiled)).query(CORES)
    assert len(tiled.source_table) == len(CORES) and distance.max() < 0.5
    rows = tiled.source_table[nearest]
    assert list(rows["on_filament"]) == [False, True, False, True, False]
    apart = abs(rows["filament_along"][3] - rows["filament_along"][1]).value / PIXEL
    assert apart == pytest.approx(90.5 * np.sqrt(2), abs=2)
    x, y = tiled.wcs.world_to_pixel(rows["sky_centroid"])
    np.testing.assert_allclose(np.c_[x, y], CORES, atol=0.5)
    footprints = tiled.source_catalog()[rows["label"] - 1]
    np.testing.assert_allclose(footprints.centroid, CORES, atol=0.5)
    drawn = np.nansum(tiled.source_image).value * tiled.bands[""].map.jansky
    assert drawn == pytest.approx(rows["flux"].sum().to_value(u.Jy), rel=0.1)


def test_the_folder_is_that_of_a_whole_run(known, tmp_path):
    done, tiled, whole = known
    names = {path.name for path in whole.write(tmp_path / "whole").iterdir()}
    assert {path.name for path in done.folder.iterdir()} == names
    for name in (name for name in names if name.endswith(".fits")):
        assert fits.getheader(done.folder / name) == fits.getheader(tmp_path / "whole" / name)
    for name in ("filament", "source", "crest", "junction", "profile"):
        ours, theirs = (getattr(result, f"{name}_table").columns for result in (tiled, whole))
        assert [(c.info.name, c.info.unit, c.info.description) for c in ours.values()] == [
            (c.info.name, c.info.unit, c.info.description) for c in theirs.values()
        ]
    assert tiled.settings == whole.settings
    np.testing.assert_array_equal(tiled.image, whole.image)
    np.testing.assert_array_equal(fits.getdata(done.folder / "residual.fits"), tiled.residual.value)
    assert json.loads((done.folder / "extraction.json").read_text())["mosaic"]["overlap"] == 48


def test_a_result_that_stays_on_disk_gives_profiles_and_fine_structure(known):
    done, loaded, _ = known
    mapped = filutils.read(done.folder, memmap=True)
    assert not mapped.filaments.flags.writeable
    assert mapped.profile(1).fit().table["fwhm"].value / PIXEL == pytest.approx(WIDTH, rel=0.1)
    np.testing.assert_array_equal(mapped.profile(2).cuts, loaded.profile(2).cuts)
    np.testing.assert_array_equal(mapped.filaments_up_to("12pix"), loaded.filaments_up_to("12pix"))
    assert len(mapped.source_catalog().segment_flux) == len(CORES)


def test_a_web_agrees_with_the_whole_run(client, tmp_path):
    filutils.datasets.web(0, 768, BEAM).to_hdu().writeto(tmp_path / "web.fits")
    address = client.scheduler.address
    words = ["mosaic", str(tmp_path / "web.fits"), "-o", str(tmp_path / "out"), "-q"]
    assert main([*words, "--scheduler", address, "--tile-size", "576"]) == 0
    tiled = filutils.read(tmp_path / "out")
    whole = filutils.extract(tmp_path / "web.fits", progress=False)
    # In a map this small, one marginal filament is 3% of the skeleton; the benchmark asks for 95%.
    assert overlap(tiled.skeleton.data, whole.skeleton.data) > 0.9
    first, second = positions(tiled), positions(whole)
    assert np.mean(np.r_[KDTree(first).query(second)[0], KDTree(second).query(first)[0]] < 2) > 0.9
    assert not KDTree(first).query_pairs(1.0)
    near = abs(np.indices(tiled.grid.shape) - 383.5).min(0) < 8 * BEAM
    counts = [np.count_nonzero(result.skeleton.data[near]) for result in (tiled, whole)]
    assert counts[0] == pytest.approx(counts[1], rel=0.15)


def test_blank_tiles_zero_borders_and_a_mask(client, tmp_path):
    scene, (y, x) = filutils.datasets.noise(1, SIDE, BEAM), np.mgrid[:SIDE, :SIDE]
    image = scene.image + 50 + PEAK * 2 ** (-4 * ((y - 100) / WIDTH) ** 2)
    image[x + y > 380] = 0  # one tile lies wholly in this border
    image[x < 10 + 5 * np.sin(y / 7)] = np.nan
    mask = np.hypot(x - 100, y - 240) < 12
    replace(scene, image=image).to_hdu().writeto(tmp_path / "a.fits")
    fits.writeto(tmp_path / "mask.fits", mask.astype("u1"))
    options = {"mask": tmp_path / "mask.fits", "scheduler": client, "progress": False}
    with pytest.warns(FilutilsWarning, match="border of pixels equal to 0") as caught:
        done = mosaic(tmp_path / "a.fits", tmp_path / "out", **options, **SMALL)
    assert sum(each.category is FilutilsWarning for each in caught) == 1
    result, blank = filutils.read(done.folder), mask | np.isnan(image) | (image == 0)
    for part in (result.image, result.filaments, result.source_image, result.background.background):
        np.testing.assert_array_equal(np.isnan(part), blank)
    assert (done.n_filaments, done.n_sources) == (1, 0)
    assert result.filament_table["length"][0].value / PIXEL == pytest.approx(266, rel=0.1)


def _border(image, fill):
    y, x = np.indices(image.shape)
    return np.where(np.hypot(x - 120, y - 100) > 110, fill, image)


def _rim(image):
    image[:3] += 1e4
    image[:, -2:] -= 1e4
    return image


def _inner_zeros(image):
    image[70:130, 70:130] = 0
    return image


@pytest.mark.parametrize(
    "spoil",
    [
        lambda image: _border(image, 0),
        lambda image: _border(image, -999),
        _rim,
        _inner_zeros,
        lambda image: np.random.default_rng(0).poisson(0.2, image.shape).astype("f4"),
    ],
    ids=["zeros", "-999", "rim", "inner zeros", "counts"],
)
def test_tiles_blank_what_a_whole_map_does(spoil, tmp_path):
    fits.writeto(tmp_path / "a.fits", spoil(filutils.datasets.cirrus(0, 320).image))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FilutilsWarning)
        expected = load_maps(tmp_path / "a.fits", beam=4)[""].data
    image, tiles = open_fits(tmp_path / "a.fits"), plan_tiles((320, 320), 110, 16)
    fills = borders.elected(borders.vote((image, tile.window)) for tile in tiles)
    cleaned = borders.Cleaned(image, fills, borders.inside_rim(image, fills), None)
    for tile in tiles:
        part = cleaned.read(tile.window)[within(tile.zone, tile.window)]
        np.testing.assert_array_equal(part, expected[tile.zone])


@pytest.mark.parametrize(("beam", "cost"), [(4, 180), (3, 320)])
def test_tiles_fit_the_workers_memory(beam, cost):
    grid, settings = Grid((10_000, 10_000)), filutils.Settings()
    sizes = choose_sizes(grid, PixelBeam(beam, beam), settings, None, None)
    side = sizes.within(2e9).side
    assert 1.5e9 < cost * side**2 + 0.6e9 < 0.95 * 2e9 and sizes.overlap == 3 * 16 * beam
    with pytest.raises(InputError, match="Give the workers more"):
        sizes.within(0.7e9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"overlap": 20}, "less than max_filament_width"),
        ({"tile_size": 100}, "too small for an overlap"),
        ({"tile_size": "wide"}, "tile_size"),
        ({"max_source_size": 12}, "12pix"),
        ({"memory_limit": "much"}, "memory_limit"),
        ({"memory_limit": 2}, "such as 4GB"),
        ({"processes": 0}, "1 or more"),
        ({"scheduler": object(), "processes": 2}, "local cluster"),
        ({"mask": np.zeros((200, 200))}, "Save it as a file"),
    ],
)
def test_mistakes_are_refused_before_any_work(options, message, tmp_path):
    pytest.importorskip("distributed")
    filutils.datasets.noise(0, 200).to_hdu().writeto(tmp_path / "a.fits")
    with pytest.raises(InputError, match=message):
        mosaic(tmp_path / "a.fits", tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("cut", "message"), [(0, "nothing to extract"), (20_000, "truncated")])
def test_a_useless_map_leaves_no_folder(cut, message, client, tmp_path):
    fits.writeto(path := tmp_path / "a.fits", np.ones((200, 200), "f4"))
    path.write_bytes(path.read_bytes()[: -cut or None])
    with pytest.raises(InputError, match=message):
        mosaic(path, tmp_path / "out", 3, scheduler=client, progress=False)
    assert not (tmp_path / "out").exists()


def written(path):
    """A table's rows and parsed header, whose text depends on which equal units are one object."""
    rows = [line for line in path.read_text().splitlines() if not line.startswith("#")]
    table, facts = Table.read(path), ("name", "dtype", "unit", "format", "description")
    columns = [[getattr(one.info, fact, None) for fact in facts] for one in table.itercols()]
    return rows, columns, table.meta


def test_an_interrupted_mosaic_goes_on_from_its_finished_tiles(known, client, tmp_path):
    done, whole, _ = known
    path, out = done.folder.parent / "a.fits", tmp_path / "out"
    options = {"distance": "140pc", "max_filament_width": "40pix", "scheduler": client, **SMALL}

    def tiles_said(stop_at=None, **changes):
        said = []

        def report(share, text):
            said.extend([text] * text.startswith("Tiles"))
            if text == stop_at:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt) if stop_at else warnings.catch_warnings():
            mosaic(path, out, progress=report, **options | changes)
        return said

    tiles_said("Tiles: 1 of 4", settings={"source_threshold": 50})
    assert tiles_said("Tiles: 3 of 4")[0] == "Tiles: 0 of 4"  # that tile was of other settings
    assert [path.name for path in out.iterdir()] == [".filutils-tiles"]
    damaged = min(out.glob("*/*/*/filaments.npy"))
    damaged.write_bytes(damaged.read_bytes()[:999])
    assert tiles_said() == [
        "Tiles kept from the last run: 2 of 4",
        "Tiles: 3 of 4",
        "Tiles: 4 of 4",
    ]
    assert {path.name for path in out.iterdir()} == {path.name for path in done.folder.iterdir()}
    np.testing.assert_array_equal(filutils.read(out).filaments, whole.filaments)
    for name in ("sources.ecsv", "filaments.ecsv", "crests.ecsv"):
        assert written(out / name) == written(done.folder / name)


def test_a_second_run_is_refused_and_a_full_disk_is_named(known, client, tmp_path):
    path, out = known[0].folder.parent / "a.fits", tmp_path / "out"
    options = {"max_filament_width": "40pix", "scheduler": client, **SMALL}

    def meanwhile(share, text):
        if text == "Tiles: 1 of 4":
            with pytest.raises(InputError, match="Another run"):
                mosaic(path, out, source_threshold=9, progress=False, **options)
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(InputError, match=r"disk .* is full.*same command again"):
        mosaic(path, out, progress=meanwhile, **options)
    assert len(list(out.glob(".filutils-tiles/*/*/tile.json"))) == 1


def test_a_mosaic_keeps_its_errors_and_its_record(client, tmp_path):
    hdu, error = filutils.datasets.web(1, 160, 2.5).to_hdu(), np.full((160, 160), 2e6, "f4")
    hdu.writeto(tmp_path / "a.fits")
    fits.writeto(tmp_path / "e.fits", error, fits.Header({"BUNIT": "Jy/sr"}))
    options = {"error": tmp_path / "e.fits", "scheduler": client, "progress": False}
    done = mosaic(tmp_path / "a.fits", tmp_path / "out", **options)
    again = filutils.read(filutils.read(done.folder).edit(remove_sources=[1]).write(tmp_path / "b"))
    np.testing.assert_allclose(again.bands[""].map.error, 2)
    assert again.provenance["mosaic"]["n_tiles"] == 1
