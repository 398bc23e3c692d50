from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from matplotlib.figure import Figure
from scipy import optimize
from scipy.spatial import cKDTree
from shapes import bonnor_ebert

import filutils
from filutils import datasets
from filutils.injection.objects import Core, Filament, hide_core, hide_filament
from filutils.injection.report import OBJECT_COLUMNS, SIZE_COLUMNS, SUMMARY_COLUMNS
from filutils.maps import PixelBeam
from filutils.physics.measure.columns import plain


@pytest.fixture(scope="module")
def crowded():
    """A map full of filaments and cores of its own, and a test with invisible and bright ones."""
    hdu = datasets.web(seed=0, size=448).to_hdu()
    options = {"rounds": 4, "contrasts": [1e-4, 3], "progress": False}
    return hdu, filutils.completeness(hdu, **options)


def test_what_the_map_had_is_not_counted(crowded):
    invisible = crowded[1].summary[crowded[1].summary["contrast"] < 1]
    assert (invisible["n_hidden"] >= 6).all() and not invisible["n_recovered"].any()


def test_bright_objects_come_back(crowded):
    hdu, test = crowded
    bright = test.summary[test.summary["contrast"] == 3]
    assert (bright["completeness"] > 0.85).all()
    assert (abs(bright["fwhm_bias"]) < 0.15).all() and (abs(bright["flux_bias"]) < 0.25).all()
    assert 1e-4 < test.limit("core", 0.5) < 3 and test.relative_to == "background"
    assert test.cores["flux"].unit == u.Jy and test.filaments["fwhm"].unit == u.arcsec
    assert 0.3 < test.cores["on_filament"].mean() < 0.7
    sources = filutils.extract(hdu, progress=False).source_table
    tree = cKDTree(np.column_stack([sources["x_centroid"], sources["y_centroid"]]))
    assert tree.query(np.column_stack([test.cores["x"], test.cores["y"]]))[0].min() > 8


def test_write_and_plot(crowded, tmp_path):
    test = crowded[1]
    folder = test.write(tmp_path / "out")
    back = QTable.read(folder / "completeness.ecsv")
    assert list(back["n_hidden"]) == list(test.summary["n_hidden"]) and back.meta["seed"] == 0
    assert len(QTable.read(folder / "hidden_cores.ecsv")) == len(test.cores)
    with pytest.raises(filutils.InputError, match="overwrite"):
        test.write(folder)
    assert (test.write(folder, overwrite=True) / "completeness.png").stat().st_size > 10_000
    drawn = test.plot(Figure()).axes[0].containers[1][0].get_ydata()
    assert list(drawn) == list(test.summary["completeness"][2:])


def test_seed_and_a_map_without_background():
    image = datasets.noise(seed=0, size=160).image
    original, options = image.copy(), {"rounds": 2, "find_filaments": False, "progress": False}
    first, same, other = (filutils.completeness(image, 4, seed=s, **options) for s in (1, 1, 2))
    assert first.cores.pformat() == same.cores.pformat() != other.cores.pformat()
    assert first.relative_to == "rms" and not len(first.filaments) and (image == original).all()
    assert plain(first.cores["peak"]) == pytest.approx(plain(first.cores["contrast"]), rel=0.25)
    assert np.isnan(first.limit("filament"))


def test_a_hidden_sphere_is_the_projected_solution_of_the_stated_width():
    image, beam = np.zeros((101, 101)), PixelBeam(4, 4)
    total = hide_core(image, Core(50, 50, 12.0, 1.0, False, "bonnor-ebert"), 5.0, beam, beam)
    assert (image.max(), image[50, 56], total) == pytest.approx((5, 2.5, image.sum()), rel=2e-3)
    radius = optimize.brentq(lambda r: bonnor_ebert(r)[50, 56] - 0.5, 5, 30)
    np.testing.assert_allclose(image, 5 * bonnor_ebert(radius), atol=0.03)


def test_recovery_of_spheres_against_size_and_contrast():
    options = {"rounds": 6, "contrasts": [1, 60], "find_filaments": False, "progress": False}
    image = datasets.noise(0, 320).image
    test = filutils.completeness(image, 4, core_shape="bonnor-ebert", **options)
    table = test.by_size
    assert table["n_hidden"].sum() == len(test.cores) and len(table) == 6
    faint, bright = (table[table["contrast"] == level] for level in (1, 60))
    assert (bright["completeness"] == 1).all()
    assert not faint["n_recovered"].any() and (abs(bright["flux_bias"]) < 0.1).all()
    for row in table:
        own = (test.cores["fwhm"] >= 0.9999 * row["fwhm_low"]) & (
            test.cores["fwhm"] <= 1.0001 * row["fwhm_high"]
        )
        assert row["n_hidden"] == np.sum(own & (test.cores["contrast"] == row["contrast"]))
    assert [table["fwhm_low"][0].value, table["fwhm_high"][-1].value] == pytest.approx(
        [5.2, 16], rel=0.1
    )


def test_several_bands():
    bands = {name: band.to_hdu() for name, band in datasets.three_bands(0, 320)[1].items()}
    test = filutils.completeness(bands, rounds=1, contrasts=[3], progress=False)
    assert (test.summary["completeness"] > 0.6).all()
    assert abs(test.summary["flux_bias"][1]) < 0.25


@pytest.mark.parametrize("beam", [PixelBeam(4, 4), PixelBeam(6, 3, 0.5)])
def test_hidden_objects_are_what_the_tables_say(beam):
    image = np.zeros((120, 200))
    xy = np.column_stack([np.arange(40.0, 160), np.full(120, 60.0)])
    total = hide_filament(image, Filament(xy, 9.0, 1.0, np.ones(120, bool)), 5.0, beam, beam)
    cut = image[60:, 100]
    assert (cut[0], total) == pytest.approx((5, image.sum()), rel=1e-3)
    assert 2 * np.interp(-2.5, -cut[:12], np.arange(12)) == pytest.approx(9, rel=0.01)
    image[:] = 0
    total = hide_core(image, Core(100, 60, 7.0, 1.0, False), 5.0, beam, beam)
    assert (image.max(), total) == pytest.approx((5, image.sum()), rel=1e-3)
    assert total == pytest.approx(5 * 1.1331 * 49, rel=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"seed": -1},
        {"rounds": 0},
        {"contrasts": [0, 1]},
        {"contrasts": "high"},
        {"relative_to": "peak"},
        {"filament_fwhm": 3},
        {"core_fwhm": (4, 5, 6)},
        {"core_shape": "cube"},
        {"filament_index": 1},
        {"cores_on_filaments": 2},
    ],
)
def test_mistakes_are_named(options):
    with pytest.raises(filutils.InputError, match=next(iter(options))):
        filutils.completeness(datasets.noise(0, 64).image, 4, **options)


def test_the_manual_defines_every_column():
    page = (Path(__file__).parents[1] / "docs" / "completeness.md").read_text()
    for name, description in (OBJECT_COLUMNS | SUMMARY_COLUMNS | SIZE_COLUMNS).items():
        assert f"| `{name}` | {description} |" in page


def test_cylinders_of_any_index_and_a_scrambled_copy():
    image = datasets.web(seed=2, size=320).image
    options = {"rounds": 3, "contrasts": [3], "filament_index": (2, 2.4), "progress": False}
    test = filutils.completeness(image, 4, **options)
    found = test.filaments[np.isfinite(plain(test.filaments["flux_per_length_found"]))]
    assert len(found) >= 3 and ((found["index"] >= 2) & (found["index"] <= 2.4)).all()
    for name in ("flux_per_length", "fwhm_deconvolved", "index"):
        ratio = plain(found[f"{name}_found"]) / plain(found[name])
        assert np.nanmedian(ratio) == pytest.approx(1, abs=0.15)
    _, sure, cores = test.chance
    assert sure["n_found"] >= 2 and sure["n_chance"] == 0
    assert cores["n_chance"] < cores["n_found"] / 3


def test_a_scrambled_copy_keeps_the_fluctuations_and_the_blanks():
    from measure.handmade import band

    from filutils.injection.scrambling import scrambled

    image = datasets.cirrus(0, 128).image
    image[:20, :30] = np.nan
    parts = band(0 * image, noise=image)
    copy = scrambled([parts], np.random.default_rng(0))[""].data
    assert np.nanmean(copy) == pytest.approx(np.nanmean(parts.map.data), rel=0.05)
    assert (np.isnan(copy) == np.isnan(image)).all()
    steps = [np.nanstd(x[:, 6:] - x[:, :-6]) for x in (copy, image)]
    assert steps[0] == pytest.approx(steps[1], rel=0.2) and np.nanstd(copy - image) > steps[1] / 2
