"""Velocities against those that were put into a cube."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from shapes import blob, line, noise, ridge, values
from skies import CORE, DISTANCE, REST, RIDGE, SPEEDS, TURNED, X, as_cube, gaussian, on_sky

import filutils
from filutils import FilutilsWarning, InputError
from filutils.cli import main
from filutils.kinematics import measure, position_velocity

FLOWING = gaussian(2 * RIDGE, 6 + 2 * TURNED.real + 3 * TURNED.imag, 0.25)
G = 4.301e-3  # pc (km/s)^2 per solar mass


def assert_flows(moving):
    (row,), way = moving.filament_table, np.sign(np.diff(moving.crest_table["x"][[0, -1]])[0])
    assert row["velocity"].value == pytest.approx(6, abs=0.03)
    assert way * row["gradient_along"].to_value("km / (s pc)") == pytest.approx(2, rel=0.05)
    assert way * row["gradient_across"].value == pytest.approx(3, rel=0.15)
    at = tuple(np.rint(moving.crest_table[axis]).astype(int) for axis in "yx")
    np.testing.assert_allclose(
        values(moving.crest_table, "velocity"), 6 + 2 * TURNED.real[at], atol=0.08
    )


def in_frequency(hdu):
    hdu.header.update(CTYPE3="FREQ", CUNIT3="GHz", CRVAL3=REST * (1 - 2 / 299792.458) / 1e9)
    hdu.header["CDELT3"] = -REST * 0.1 / 299792.458 / 1e9
    return hdu


def with_stokes_axis(hdu):
    hdu.data = np.stack([hdu.data, 0 * hdu.data])
    hdu.header.update(CTYPE4="STOKES", CRVAL4=1.0, CRPIX4=1.0, CDELT4=1.0)
    return hdu


def velocity_first(hdu):
    header = WCS(hdu.header).sub([3, 1, 2]).to_header() + fits.Header({"BMAJ": 4 / 3600})
    return fits.PrimaryHDU(hdu.data.transpose(1, 2, 0), header)


def as_integers(hdu):
    hdu.scale("int16", bscale=1e-3, bzero=1)
    return hdu


def galactic(hdu):
    from reproject import reproject_interp

    centre, header = WCS(hdu.header).celestial.pixel_to_world(64, 64).galactic, hdu.header.copy()
    header.update(CTYPE1="GLON-TAN", CTYPE2="GLAT-TAN", CRVAL1=centre.l.deg, CRVAL2=centre.b.deg)
    header.update(CDELT1=-1.5 / 3600, CDELT2=1.5 / 3600)
    grids = WCS(hdu.header).celestial, WCS(header).celestial
    return fits.PrimaryHDU(reproject_interp((hdu.data, grids[0]), grids[1], hdu.shape)[0], header)


@pytest.mark.parametrize(
    "form", [in_frequency, with_stokes_axis, velocity_first, as_integers, galactic]
)
def test_a_cube_in_any_form(result, form, tmp_path):
    form(as_cube(FLOWING)).writeto(path := tmp_path / "cube.fits")
    assert_flows(measure(result, path))
    assert "velocity" not in result.filament_table.colnames


def test_a_spectral_cube_with_its_mask(result):
    from spectral_cube import SpectralCube

    cube = SpectralCube.read(as_cube(FLOWING, BMIN=4 / 3600))
    assert_flows(measure(result, cube))
    points = measure(result, cube.with_mask(np.broadcast_to(X > 64, cube.shape))).crest_table
    assert np.isnan(values(points, "velocity")[points["x"] < 58]).all()


def test_the_cloud_is_taken_off_and_a_core_has_its_own_line(result):
    cloud = gaussian(4 + 0.01 * X, 5, 0.8) + gaussian(2 * RIDGE, 6.5, 0.25)
    moving = measure(result, as_cube(cloud + gaussian(blob(*CORE, 128, 6, 4), 7.1, 0.15)))
    (row,), (core,) = moving.filament_table, moving.source_table
    assert np.nanmedian(values(moving.crest_table, "velocity")) == pytest.approx(6.5, abs=0.02)
    assert row["dispersion"].value == pytest.approx(0.25, abs=0.02)
    assert (core["velocity"].value, core["dispersion"].value) == pytest.approx(
        (7.1, 0.15), abs=0.03
    )


def test_virial_ratios_and_flow_follow_their_formulas(result):
    maps = {"velocity": 6 + 2 * TURNED.real, "dispersion": 0.3 + 0 * X}
    moving = measure(result, tracer="NH3", **{n: on_sky(x, BUNIT="km/s") for n, x in maps.items()})
    total = 0.3**2 - 0.0825 / 17 + 0.0825 / 2.33  # k (10 K) / m_H is 0.0825 (km/s)^2
    for (row,) in (moving.filament_table, moving.source_table):
        if "length" in row.colnames:
            right = 2 * total / G / row["mass_per_length"].value
            assert row["mass_flow"].value == pytest.approx(2 * 1.0227 * row["mass"].value, rel=0.02)
        else:
            right = 5 * total * row["radius_pc"].value / G / row["mass"].value
        assert row["virial_ratio"] == pytest.approx(right, rel=0.01)
    farther = filutils.dust.weigh(moving, distance=2 * DISTANCE).filament_table[0]
    assert farther["virial_ratio"] == pytest.approx(
        moving.filament_table["virial_ratio"][0] / 2, 0.01
    )
    assert abs(farther["gradient_along"].value) == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("cloudy", [False, True])
def test_neither_noise_nor_the_cloud_gives_a_velocity(result, seed, cloudy):
    cloud = gaussian(cloudy * (4 + 0.3 * noise(128, seed + 5)), 6 + 0.1 * noise(128, seed + 9), 0.5)
    with pytest.warns(FilutilsWarning) if not cloudy else np.errstate():
        moving = measure(result, as_cube(cloud, seed))
    assert moving.filament_table["velocity"].mask.all()


def test_a_faint_line_is_averaged_along_the_crest(result):
    (row,) = measure(result, as_cube(gaussian(0.06 * RIDGE, 6, 0.25))).filament_table
    assert abs(row["velocity"].value - 6) < 3 * row["velocity_err"].value < 0.2


def test_a_crossing_in_projection_is_told_from_a_real_one():
    other = ridge(line((50, 10), (78, 118)), 128, peak=1)
    found = filutils.extract(on_sky(20 * RIDGE + 30 * other + noise(128)), progress=False)
    for step in (0, 2):
        cube = as_cube(gaussian(2 * RIDGE, 5, 0.25) + gaussian(3 * other, 5 + step, 0.25))
        moving = measure(found, cube)
        assert np.ptp(values(moving.junction_table, "velocity")) == pytest.approx(step, abs=0.05)
        assert moving.filament_table["gradient_along"].unit == u.km / u.s / u.arcmin
    assert np.nanmax(abs(abs(values(moving.crest_table, "velocity") - 6) - 1)) < 0.1


def test_errors_cover_the_truth_two_times_in_three(result):
    misses = []
    for seed in range(12):
        points = measure(result, as_cube(gaussian(RIDGE, 6, 0.25), seed, 0.4)).crest_table[2::4]
        misses += [abs(values(points, "velocity") - 6) / values(points, "velocity_err")]
    assert 0.6 < np.mean(np.concatenate(misses) < 1) < 0.85


def test_fitted_maps_with_zeros_for_blanks(result):
    centroids = np.where((RIDGE > 0.1) & (abs(X - 40) > 6), 6 + 2 * TURNED.real, 0)
    with pytest.warns(FilutilsWarning, match="exactly 0|tracer"):
        moving = measure(result, velocity=on_sky(1e3 * centroids, BUNIT="m/s"))
    speeds = values(moving.crest_table, "velocity")
    assert np.isnan(speeds[abs(moving.crest_table["x"] - 40) < 5]).all() and np.nanmin(speeds) > 5
    assert abs(moving.filament_table["gradient_along"][0].value) == pytest.approx(2, rel=0.03)


def test_the_position_velocity_diagram(result):
    moving = measure(result, as_cube(FLOWING + gaussian(3 + 0 * X, 4, 0.3)))
    whole, own = (position_velocity(moving, 1, subtract=x) for x in (False, True))
    offset, speed = WCS(own.header).pixel_to_world_values(
        np.arange(own.shape[1]), own.data.argmax(0)
    )
    assert abs(np.polyfit(offset, speed / 1e3, 1)[0]) == pytest.approx(2, rel=0.1)
    assert SPEEDS[whole.data.mean(1).argmax()] == pytest.approx(4) and own.header["CUNIT1"] == "pc"
    assert filutils.plot.plot_position_velocity(moving, 1).images


@pytest.mark.parametrize("speeds", ["5,7km/s", "5000 to 7000 m/s", [7, 5] * u.km / u.s])
def test_a_cube_is_extracted_as_its_integral(speeds):
    cube = in_frequency(
        as_cube(gaussian(2 * RIDGE, 6, 0.25) + gaussian(5 + 0 * X, 3, 0.2), noise=0.01)
    )
    band = filutils.maps.load_maps(cube, velocity_range=speeds)[""]
    np.testing.assert_allclose(band.data, 2 * 0.25 * np.sqrt(2 * np.pi) * RIDGE, atol=0.03)
    assert band.unit == u.K * u.km / u.s and "5 to 7 km/s" in band.plane


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (lambda: {"cube": as_cube(FLOWING, CRVAL1=90.0)}, "does not overlap"),
        (lambda: {"cube": on_sky(RIDGE)}, "no spectral axis"),
        (lambda: {"cube": in_frequency(as_cube(FLOWING, RESTFRQ=0))}, "rest frequency"),
        (lambda: {"cube": as_cube(FLOWING, CUNIT3="", CDELT3=0.1)}, "CUNIT3"),
        (lambda: {"velocity": on_sky(RIDGE)}, "BUNIT"),
        (lambda: {"dispersion": on_sky(RIDGE)}, "either a cube"),
        (lambda: {"cube": as_cube(FLOWING), "tracer": "air"}, "atomic units"),
    ],
)
def test_mistakes_name_the_cure(result, given, words):
    with pytest.raises(InputError, match=words):
        measure(result, **given())


@pytest.mark.parametrize("filed", [False, True])
def test_velocities_last_through_folders_and_edits(result, filed, tmp_path):
    (cube := as_cube(FLOWING + gaussian(blob(*CORE, 128, 6, 2), 6.2, 0.2))).writeto(
        path := tmp_path / "cube.fits"
    )
    moving = measure(result, path if filed else cube)
    again = filutils.read(moving.write(tmp_path / "out"))
    assert (tmp_path / "out" / "gas.fits").exists() != filed
    kept = again.edit(add_sources=[(30, 100)])
    assert kept.source_table["velocity"][0] == moving.source_table["velocity"][0]
    halves = again.edit(split_filaments={1: (64, 64)}).filament_table
    assert sorted(values(halves, "velocity")) == pytest.approx([5.73, 6.27], abs=0.04)
    if filed:
        path.unlink()
        with pytest.warns(FilutilsWarning, match="cannot be read"):
            lost = filutils.read(tmp_path / "out").edit(add_sources=[(30, 100)])
        assert lost.source_table["velocity"][0] == moving.source_table["velocity"][0]


def test_a_catalogs_own_velocities_are_kept():
    own = Table({"x": [CORE[0]], "y": [CORE[1]], "velocity": [1.5]})
    found = filutils.extract(
        on_sky(blob(*CORE, 128, 6, 60) + noise(128)), sources=own, progress=False
    )
    (row,) = measure(found, as_cube(gaussian(blob(*CORE, 128, 6, 4), 7, 0.2))).source_table
    assert (row["given_velocity"], row["velocity"].value) == pytest.approx((1.5, 7), abs=0.02)


def test_the_command(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result.write("out")
    as_cube(FLOWING).writeto("cube.fits")
    command = ["kinematics", "out", "cube.fits", "--diagrams", "pv", "-q"]
    assert (main(command), main(command)) == (0, 2)
    assert_flows(filutils.read("out"))
    assert (
        fits.getval("pv/filament_1.fits", "CTYPE2") == "VRAD"
        and (tmp_path / "out/velocity.png").exists()
    )
