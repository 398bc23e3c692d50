import io
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import QTable
from measure.handmade import (
    SHAPE,
    area_within,
    band,
    catalog,
    circle,
    cylinder,
    distance_to,
    line,
    ridge,
    sky_grid,
)
from scipy import ndimage

from filutils.datasets.drawing import beam_noise, blur
from filutils.engine.filaments.crest import Crest
from filutils.maps import PixelBeam
from filutils.measure import Flag
from filutils.physics.measure.columns import COLUMNS, plain
from filutils.runtime.threads import running

TABLES = ("filament", "crest", "junction", "profile", "source")


def tables(found):
    return {name: getattr(found, f"{name}_table") for name in TABLES}


@pytest.mark.parametrize("degrees", [0, 13, 22.5, 45, 67, 90, 121, 170])
def test_length_direction_and_width_at_any_angle(degrees):
    xy = line(degrees)
    image, peak, fwhm = cylinder(xy, 8)
    found = catalog([xy], band(image / peak))
    [row] = found.filament_table
    assert row["length"].to_value(u.pix) == pytest.approx(120, rel=1e-3)
    assert (row["orientation"].value - degrees + 90) % 180 == pytest.approx(90, abs=0.01)
    assert row["fwhm"].value == pytest.approx(fwhm, rel=0.01)
    assert row["fwhm_deconvolved"].value == pytest.approx(8, rel=0.015)
    assert (row["x"], row["y"]) == pytest.approx((120.3, 99.6))
    assert (row["brightness"], row["contrast"]) == pytest.approx((1, 0.5), rel=0.01)
    assert row["flags"] == 0
    assert plain(found.crest_table["fwhm"]) == pytest.approx(fwhm, rel=0.01)


@pytest.mark.parametrize("zeta", [0.5, 1, 3, 50])
@pytest.mark.parametrize("estimate", [4, 12, 60])
def test_width_holds_for_any_wings_and_needs_no_good_estimate(zeta, estimate):
    xy = line(30)
    image, _, fwhm = cylinder(xy, 20, 2 * zeta + 1)
    table = catalog([xy], band(image), width=estimate).filament_table
    assert table["fwhm"][0].value == pytest.approx(fwhm, rel=0.01)


@pytest.mark.parametrize("rotation", [0, 37, 200])
@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize("galactic", [False, True])
def test_position_angle_under_any_wcs(rotation, flipped, galactic):
    grid = sky_grid(rotation, flipped, galactic)
    centre = SkyCoord(65 * u.deg, 58 * u.deg, frame="galactic" if galactic else "icrs")
    on_sky = centre.directional_offset_by(25 * u.deg, np.linspace(-150, 150, 101) * u.arcsec)
    xy = np.column_stack(grid.wcs.world_to_pixel(on_sky))
    found = catalog([xy], band(np.ones(SHAPE), grid=grid))
    [row] = found.filament_table
    assert row["position_angle"].to_value(u.deg) == pytest.approx(25, abs=0.1)
    assert row["sky"].separation(centre) < 0.1 * u.arcsec
    assert row["length_pc"].value == pytest.approx(140 * np.radians(300 / 3600), rel=1e-3)
    assert plain(found.crest_table["position_angle"]) == pytest.approx(25, abs=0.1)


def test_ring():
    xy = circle(50)
    found = catalog([Crest(xy, 8, closed=True)], band(ridge(xy, 8), beam=1.0))
    [row] = found.filament_table
    assert row["length"].value == pytest.approx(100 * np.pi, rel=1e-3)
    assert row["curvature"].value == pytest.approx(1 / 50, rel=0.01)
    assert row["fwhm"].value == pytest.approx(8, rel=0.01)
    assert row["flags"] == Flag.RING and row["orientation"].mask
    neighbours = ndimage.correlate(found.skeleton, np.ones((3, 3), int)) - 1
    assert (neighbours[found.skeleton > 0] == 2).all()


def test_sides_are_left_and_right_looking_along_the_crest():
    xy = line(0)
    above = np.indices(SHAPE)[0] > xy[0, 1]
    image = np.where(above, ridge(xy, 20), ridge(xy, 8))
    [row] = catalog([xy], band(image)).filament_table
    assert (row["hwhm_left"].value, row["hwhm_right"].value) == pytest.approx((10, 4), rel=0.04)
    assert row["flags"] == Flag.ASYMMETRIC


@pytest.mark.parametrize("other", [line(75), line(0, centre=(120, 125))])
def test_a_bright_neighbour_stays_out_of_width_and_flux(other):
    xy = line(0, 200)
    (faint, _, fwhm), bright = cylinder(xy, 7), 10 * cylinder(other, 7)[0]
    table = catalog([xy, other], band(faint + bright)).filament_table
    assert plain(table["fwhm"]) == pytest.approx(fwhm, rel=0.04)
    areas = [area_within(radius, 7, 5) for radius in plain(table["outer_radius"])]
    assert plain(table["flux"]) == pytest.approx(np.multiply(areas, [200, 1200]), rel=0.06)
    alone = catalog([xy], band(faint + bright)).filament_table
    assert alone["flux"][0] == pytest.approx(table["flux"][0], rel=1e-6)


def test_cores_and_background_are_left_out():
    xy = line(20)
    cores = sum(30 * ridge(np.array([p, p]), 7, 50) for p in xy[10::25])
    slope = 5 + np.indices(SHAPE)[0] / 10
    [row] = catalog(
        [xy], band(ridge(xy, 10), beam=1.0, sources=cores, background=slope)
    ).filament_table
    assert (row["fwhm"].value, row["brightness"]) == pytest.approx((10, 1), rel=0.01)
    assert row["background"] == pytest.approx(5 + 9.96, rel=0.01)


@pytest.mark.parametrize("correlation", [4, 16])
def test_errors_match_the_scatter_of_repeats(correlation):
    xy, rng, shape = line(0, 380, (200, 50)), np.random.default_rng(1), (100, 400)
    (image, _, fwhm), rows = cylinder(xy, 11, 3, shape=shape), []
    for _ in range(60):
        noise = 0.15 * beam_noise(rng, shape, correlation)
        [row] = catalog([xy], band(image, noise=noise), width=12).filament_table
        rows.append([plain(row[n]) for n in ("fwhm", "fwhm_err", "brightness", "brightness_err")])
    width, width_error, peak, peak_error = np.array(rows).T
    assert width.mean() == pytest.approx(fwhm, rel=0.02)
    assert np.median(width_error) == pytest.approx(width.std(), rel=0.3)
    assert np.median(peak_error) == pytest.approx(peak.std(), rel=0.3)


@pytest.mark.parametrize("level", [1e23, 1e-20])
def test_mass_and_flux_at_any_magnitude(level):
    xy = line(40)
    image = level * ridge(xy, 10, 50)
    options = {"grid": sky_grid(), "unit": u.cm**-2, "rms": level / 20, "jansky": 0.5}
    [row] = catalog([xy], band(image, **options), mean_molecular_weight=2.33).filament_table
    pixel = np.radians(3 / 3600) * 140 * 3.0857e18
    total = level * area_within(row["outer_radius"].value / 3, 10, 101) * 120  # without the ends
    mass = total * pixel**2 * 2.33 * 1.6735e-24 / 1.9884e33
    assert row["mass"].to_value(u.solMass) / mass == pytest.approx(1, rel=5e-3)
    per_length = (row["mass_per_length"] * row["length_pc"]).to_value(u.solMass)
    assert per_length == pytest.approx(row["mass"].value, rel=1e-6)
    assert row["flux"].to_value(u.Jy) / total == pytest.approx(0.5, rel=5e-3)
    assert (row["fwhm"].to_value(u.arcsec), row["snr"]) == pytest.approx((30, 20), rel=0.01)
    assert 0 < row["fwhm_err"] < 1 * u.arcsec


def test_the_beam_across_the_crest_is_what_resolves_it():
    beam = PixelBeam(8, 4, angle=np.radians(30))
    for degrees, intrinsic in ((30, np.sqrt(48)), (120, np.nan)):
        xy = line(degrees)
        table = catalog([xy], band(ridge(xy, 8, 50), beam=beam)).filament_table
        assert plain(table["fwhm_deconvolved"]) == pytest.approx([intrinsic], rel=0.01, nan_ok=True)
        assert bool(table["flags"][0] & Flag.UNRESOLVED) == np.isnan(intrinsic)


@pytest.mark.parametrize("value", [0.0, 1.0, -1.0])
def test_no_ridge_gives_a_masked_width_and_a_flag(value):
    [row] = catalog([line(10)], band(np.full(SHAPE, value))).filament_table
    assert row["fwhm"].mask and row["fwhm_err"].mask and row["flags"] & Flag.NO_WIDTH


def test_flags_for_edges_short_pieces_and_crowding():
    curves = [line(0, 60, (30, 30)), line(0, 1, (200, 30))]
    curves += [line(0, 100, (120, y)) for y in (140, 147)]
    flags = catalog(curves, band(sum(ridge(c, 8) for c in curves))).filament_table["flags"]
    assert list(flags[:2]) == [Flag.EDGE, Flag.SHORT]
    assert all(flags[2:] & Flag.CROWDED)


def test_skeleton_is_thin_and_complete():
    rng = np.random.default_rng(0)
    curves = [line(45, centre=(100, 100)), line(135, centre=(101, 100))]
    curves += [line(rng.uniform(0, 180), 150, rng.uniform(20, 180, 2)) for _ in range(25)]
    image = np.ones(SHAPE)
    image[:20, :60] = np.nan
    found = catalog([*curves, line(0, 20, (30, 10)), line(0, 20, (-50, 10))], band(image))
    on = found.skeleton > 0
    assert not (on[1:, 1:] & on[:-1, 1:] & on[1:, :-1] & on[:-1, :-1]).any()
    assert list(np.unique(found.skeleton)[1:]) == list(found.filament_table["label"])
    assert len(found.filament_table) == len(curves)
    assert not found.segments[:20, :60].any() and (found.segments[on] == found.skeleton[on]).all()
    diagonals = catalog(curves[:2], band(image)).skeleton
    assert ndimage.label(diagonals, np.ones((3, 3)))[1] == 1


def test_footprints_hold_the_nearest_pixels():
    curves = [line(10), line(80)]
    found = catalog(curves, band(sum(ridge(c, 10) for c in curves)))
    first, second = (distance_to(c) for c in curves)
    assert (found.segments[(first < 14) & (first < second - 1)] == 1).all()
    assert (found.segments[(second < 14) & (second < first - 1)] == 2).all()
    assert not found.segments[np.minimum(first, second) > 16].any()


def test_junctions():
    curves = [line(0, 200, (120, 100)), line(60, 80, (70, 100)), line(90, 50, (170, 127))]
    curves.append(line(0, 50, (50, 20)))
    found = catalog(curves, band(sum(ridge(c, 8) for c in curves)))
    table = found.junction_table
    assert [(row["junction"], row["label"], row["ends"]) for row in table] == [
        (1, 1, False),
        (1, 2, False),
        (2, 1, False),
        (2, 3, True),
    ]
    assert plain(table["x"]) == pytest.approx([70, 70, 170, 170], abs=0.5)
    assert plain(table["along"]) == pytest.approx([50, 40, 150, 0], abs=0.5)
    assert list(found.filament_table["n_junctions"]) == [2, 1, 1, 0]


def test_sources_gain_their_nearest_filament():
    curves = [line(0, 100, (120, 50)), line(90, 60, (30, 140))]
    parts = band(sum(ridge(c, 10) for c in curves), grid=sky_grid())
    found = catalog(curves, parts, sources=[(100.3, 52), (50, 150.4), (173, 54)])
    table = found.source_table
    assert list(table["filament_label"]) == [1, 2, 1]
    assert table["filament_distance"].to_value(u.arcsec) == pytest.approx([6, 60, 15])
    assert table["filament_along"].to_value(u.arcsec) == pytest.approx([90.9, 121.2, 300])
    assert list(table["on_filament"][:2]) == [True, False]
    assert found.filament_table["n_cores"][1] == 0


def test_significance_is_read_beside_the_crest_too():
    significance = np.zeros(SHAPE, np.uint8)
    significance[101] = 7
    found = catalog([line(0)], band(ridge(line(0), 8)), significance=significance)
    assert found.filament_table["significance"][0] == 7


def test_bands_have_their_own_columns():
    curves = [line(0, 60, (50, 100)), line(90, 100, (180, 100))]
    sharp = sum(ridge(c, 8, 50) for c in curves)
    blurred = blur(sharp, 6)
    blurred[:, :120] = np.nan
    parts = band(sharp, name="a", unit=u.K), band(blurred, name="b", beam=7.2, unit=u.Jy)
    found = catalog(curves, *parts)
    table = found.filament_table
    assert plain(table["fwhm"]) == pytest.approx(plain(table["fwhm_a"]))
    assert plain(table["fwhm_b"]) == pytest.approx([np.nan, 10], rel=0.01, nan_ok=True)
    assert table["flux_b"].mask.tolist() == table["brightness_b"].mask.tolist() == [True, False]
    assert found.profile_table["brightness_b"].unit == u.Jy
    assert set(found.profile_table["label"][found.profile_table["band"] == "b"]) == {2}


def full_catalog(curves):
    parts = band(1e22 * ridge(line(0), 8), grid=sky_grid(), unit=u.cm**-2)
    return catalog(curves, parts, sources=[(50, 50)])


def test_nothing_found_gives_all_columns():
    empty, full = full_catalog([]), full_catalog([line(0), line(50)])
    for name, table in tables(full).items():
        assert tables(empty)[name].colnames == table.colnames
        assert len(tables(empty)[name]) == (name == "source")
        assert set(COLUMNS[name]) - set(table.colnames) <= {"band"}
    assert empty.source_table["filament_label"].mask.all() and not empty.segments.any()


@pytest.mark.parametrize("curves", [[], [line(0), line(50), line(0, 30, (40, 20))]])
def test_tables_round_trip_with_units_and_descriptions(curves):
    for name, table in tables(full_catalog(curves)).items():
        table.write(text := io.StringIO(), format="ascii.ecsv")
        back = QTable.read(text.getvalue(), format="ascii.ecsv")
        assert back.colnames == table.colnames
        for key in set(table.colnames) & set(COLUMNS[name]):
            kind, description = COLUMNS[name][key]
            assert back[key].info.description == description
            if kind == "sky":
                assert np.all(back[key].separation(table[key]) < 1e-6 * u.arcsec)
            elif table[key].dtype.kind != "U":
                unit = kind.replace("size", "arcsec").replace("map", "cm-2").replace("flux", "cm-2")
                assert getattr(back[key], "unit", None) == (u.Unit(unit) if unit else None)
                np.testing.assert_array_equal(plain(back[key]), plain(table[key]))


def test_threads_do_not_change_the_result():
    curves = [line(angle, 150) for angle in (10, 70, 130)]
    parts, results = band(sum(ridge(c, 9) for c in curves)), []
    for workers in (1, 3):
        with running(workers):
            results.append(catalog(curves, parts))
    assert (results[0].segments == results[1].segments).all()
    assert results[0].filament_table.pformat() == results[1].filament_table.pformat()


def test_the_manual_defines_every_column_and_flag():
    page = (Path(__file__).parents[2] / "docs" / "measuring.md").read_text()
    for columns in COLUMNS.values():
        for name, (unit, description) in columns.items():
            assert f"| `{name}` | {unit} | {description} |" in page
    for flag in Flag:
        assert f"| {flag.value} | `{flag.name}` |" in page
