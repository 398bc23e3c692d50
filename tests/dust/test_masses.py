"""Masses, against formulas worked by hand and objects of known dust."""

import io

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.physical_models import BlackBody
from astropy.table import QTable
from matplotlib.figure import Figure
from scipy import optimize
from shapes import blob, line, positions, ridge, values

import filutils
from filutils import InputError, Settings, dust, plot
from filutils.datasets import blur
from filutils.datasets.model import as_hdu
from filutils.dust import MassFlag, fit_spectra
from filutils.injection import Completeness
from filutils.physics.dust.cores import usual_temperature

MICRONS = np.array([160, 250, 350, 500.0])
BEAMS = {"70": 8.4, "160": 13.5, "250": 18.2, "350": 24.9, "500": 36.3}
SUN, PARSEC, SIDE = 1.98841e33, 3.08568e18, 256
PIXEL = 260 * np.radians(3 / 3600)  # pc


def jansky(microns, suns, kelvin):
    hertz = (microns * u.um).to(u.Hz, u.spectral())
    planck = BlackBody(kelvin * u.K)(hertz).to_value(u.Jy / u.sr)
    return planck * 0.1 * (hertz.value / 1e12) ** 2 * suns * SUN / (260 * PARSEC) ** 2


def test_formulas():
    flux = dust.flux_density(MICRONS * u.um, 2 * u.solMass, 12 * u.K, "260pc")
    assert flux.to_value(u.Jy) == pytest.approx(jansky(MICRONS, 2, 12), rel=1e-4)
    speed2 = 1.380649e-16 * 10 / (2.3333 * 1.6735e-24)
    critical = 2 * speed2 / 6.6743e-8 * PARSEC / SUN
    assert dust.critical_mass_per_length().value == pytest.approx(critical, rel=1e-3)
    warm = dust.bonnor_ebert_mass(0.05 * u.pc, Settings(gas_temperature=20))
    assert warm.to_value(u.solMass) == pytest.approx(2.4 * 0.05 * critical, rel=1e-3)


def test_the_fit_is_scipys():
    flux = jansky(MICRONS, 1.5, 11) * [1.1, 0.93, 1.05, 0.98]
    sigma = np.hypot(0.2, 0.1 * flux)
    best, covariance = optimize.curve_fit(jansky, MICRONS, flux, (1, 12), sigma, True)
    (row,) = fit_spectra(MICRONS * u.um, flux, np.full(4, 0.2), "260pc")
    assert [row["mass"].value, row["temperature"].value] == pytest.approx(best, rel=1e-3)
    errors = [row["mass_err"].value, row["temperature_err"].value]
    assert errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.01)
    assert row["chi2"] == pytest.approx(
        (((jansky(MICRONS, *best) - flux) / sigma) ** 2).sum(), 0.01
    )


def test_errors_cover_the_truth_two_times_in_three():
    rng, truth = np.random.default_rng(0), jansky(MICRONS, 1, 12)
    flux = truth * rng.normal(1, 0.1, (2000, 4)) + rng.normal(0, 0.3, (2000, 4))
    table = fit_spectra(MICRONS * u.um, flux, np.full(flux.shape, 0.3), "260pc")
    for name, true in (("mass", 1), ("temperature", 12)):
        within = abs(values(table, name) - true) < values(table, f"{name}_err")
        assert within.mean() == pytest.approx(0.68, abs=0.05)
    assert np.mean(table["mass_flags"] & MassFlag.POOR_FIT > 0) < 0.04


def test_limits_masked_bands_and_fits_that_fix_nothing():
    cold = jansky(MICRONS, 1, 8)
    flux, limit = np.ma.array([cold] * 5), np.zeros((5, 4), bool)
    flux[0, 0], limit[0, 0] = 5 * cold[0], True
    flux[1, 1] = flux[2, :2] = np.ma.masked
    flux[3], flux[4, 2] = [0.01, -0.02, 0.03, 0], 3 * cold[2]
    options = {"upper_limit": limit, "settings": {"calibration_error": 0.03}}
    table = fit_spectra(MICRONS * u.um, flux, np.full((5, 4), 0.02), "260pc", **options)
    assert list(table["mass_flags"]) == [0, 0, 1, 1, 4] and list(table["n_bands"]) == [
        4,
        3,
        2,
        4,
        4,
    ]
    assert values(table, "mass")[:4] == pytest.approx([1, 1, np.nan, np.nan], 0.05, nan_ok=True)
    table = fit_spectra(MICRONS * u.um, flux, np.full((5, 4), 0.02), "260pc", temperature="8K")
    assert table["mass"][2].value == pytest.approx(1, 1e-3) and table["mass_flags"][2] == 3
    assert np.isnan(values(table, "temperature")[2])


CREST = line((30, 60), (226, 70))
CORES = np.array([[90.0, 63.06], [160, 66.63], [80, 170], [180, 180]])
SUNS, KELVINS, LINE_MASS = np.array([1, 1, 0.5, 2]), np.array([12, 12, 16, 10]), 12.0


def observed(cores):
    rng, hdus, web = np.random.default_rng(3), {}, ridge(CREST, SIDE, 8)
    for name, beam in BEAMS.items():
        sky = web / web.sum() * jansky(float(name), LINE_MASS * 196.3 * PIXEL, 13)
        for xy, suns, kelvin in zip(CORES, cores * SUNS, KELVINS, strict=True):
            sky += (core := blob(*xy, SIDE, 6, 1)) / core.sum() * jansky(float(name), suns, kelvin)
        if name == "70":
            sky[170, 80] += 2  # a protostar; and a warm clump, which is none
            sky += blob(*CORES[3], SIDE, 9, 0.1)
        sky = blur(sky, beam / 3) + rng.normal(0, 1e-3 if name == "70" else 2e-4, sky.shape)
        hdus[name] = as_hdu(sky, 3, beam, "Jy/pixel")
    return hdus


def extracted(bands):
    return filutils.extract(bands, distance="260pc", detect_in="160,250,350,500", progress=False)


@pytest.fixture(scope="module")
def bands():
    return observed(cores=True)


@pytest.fixture(scope="module")
def result(bands):
    return extracted(bands)


def at_cores(result):
    return result.source_table[[np.hypot(*(positions(result) - xy).T).argmin() for xy in CORES]]


def test_cores_from_their_spectra(result):
    cores, radius = at_cores(result), 6 * PIXEL
    assert values(cores, "mass") == pytest.approx(SUNS, rel=0.05)
    assert values(cores, "temperature") == pytest.approx(KELVINS, abs=0.3)
    assert values(cores, "radius_pc") == pytest.approx(radius, rel=0.05)
    density = SUNS * SUN / (4 / 3 * np.pi * (radius * PARSEC) ** 3) / (2.8 * 1.6735e-24)
    assert values(cores, "density") == pytest.approx(density, rel=0.15)
    assert values(cores, "criticality") == pytest.approx(SUNS / (1.2 * 16.44 * radius), rel=0.08)
    assert list(cores["point_source_70"]) == [False, False, True, False]


def test_a_filament_from_its_spectrum():
    (filament,) = extracted(observed(cores=False)).filament_table
    assert filament["temperature"].value == pytest.approx(13, abs=0.3)
    assert filament["mass_per_length"].value == pytest.approx(LINE_MASS, rel=0.05)
    assert filament["criticality"] == pytest.approx(LINE_MASS / 16.44, rel=0.05)


def test_a_filament_with_its_cores(result):
    (filament,) = result.filament_table
    # Bright cores raise the sigmas, so the profile's wings are less well fixed: the manual's 15%.
    assert filament["mass_per_length"].value == pytest.approx(LINE_MASS, rel=0.2)
    added = filament["criticality_with_cores"] - filament["criticality"]
    assert added == pytest.approx(2 / (196.3 * PIXEL) / 16.44, rel=0.05)
    assert filament["core_spacing_pc"].value == pytest.approx(70.1 * PIXEL, rel=0.02)


def test_folders_edits_and_other_assumptions(result, tmp_path):
    stored = filutils.read(result.write(tmp_path / "out"))
    lighter = dust.weigh(stored, opacity=0.2, gas_temperature=20)
    assert values(at_cores(lighter), "mass") == pytest.approx(SUNS / 2, rel=0.05)
    before, after = (x.filament_table["criticality"][0] for x in (result, lighter))
    assert after == pytest.approx(before / 4, rel=1e-3)
    edited = stored.edit(remove_sources=at_cores(stored)["label"][[0, 3]]).edit(
        add_sources=CORES[3]
    )
    assert edited.source_table["mass"][-1].value == pytest.approx(2, rel=0.05)
    assert np.isnan(values(edited.filament_table, "core_spacing_pc")).all()


def test_one_band_and_a_temperature(bands):
    options = {"distance": "260pc", "temperature": 12 * u.K, "progress": False}
    cores = at_cores(filutils.extract(bands["250"], wavelength="250um", **options))
    assert values(cores, "mass")[:2] == pytest.approx(1, rel=0.05)
    assert (cores["mass_flags"] & MassFlag.ASSUMED).all()
    for changes, words in (({}, "--wavelength"), ({"distance": None}, "--distance")):
        with pytest.raises(InputError, match=words):
            filutils.extract(bands["250"], **options | changes)


def test_the_mass_function_of_a_power_law():
    masses = 0.3 * np.random.default_rng(0).uniform(size=3000) ** (-1 / 1.35) * u.solMass
    table = dust.mass_function(masses, limit=0.5 * u.solMass)
    assert table.meta["slope"] == pytest.approx(-1.35, abs=2 * table.meta["slope_err"])
    first = table[table["complete"]][0]
    expected = 3000 * 0.6**1.35 * (1 - 10 ** (-1.35 / 4))
    assert first["mass_low"].value == 0.5 and first["per_dex"] == pytest.approx(4 * expected, 0.1)
    assert first["per_dex"] - first["per_dex_low"] == pytest.approx(4 * expected**0.5, rel=0.1)
    assert table["count"].sum() == 3000


def test_the_completeness_limit(bands):
    options = {"distance": "260pc", "temperature": 12, "wavelength": "250um", "progress": False}
    result, suns = filutils.extract(bands["250"], **options), np.geomspace(0.01, 10, 3000)
    recovered = np.random.default_rng(0).uniform(size=3000) < 1 / (1 + (0.1 / suns) ** 4)
    cores = QTable({"flux": jansky(250, suns, 12) * u.Jy, "recovered": recovered})
    limit = dust.mass_limit(result, Completeness(cores, cores, cores))
    assert limit.value == pytest.approx(0.1 * 9**0.25, rel=0.15)


def test_the_plots_show_the_tables(result):
    first, second, third = Figure().subplots(1, 3)
    plot.plot_spectrum(result, at_cores(result)["label"][3], ax=first)
    microns, curve = first.lines[-1].get_data()
    assert np.asarray(curve)[30:] == pytest.approx(jansky(microns[30:], 2, 10), rel=0.1)
    plot.plot_mass_radius(result, second)
    assert [
        line.get_ydata()[0] for line in second.lines if "70" in line.get_label()
    ] == pytest.approx([0.5], 0.05)
    plot.plot_mass_function(result, 0.3 * u.solMass, third)
    first.figure.savefig(io.BytesIO())


def test_the_usual_temperature_is_not_that_of_the_warm_cores_alone():
    rng = np.random.default_rng(0)
    flux = np.array([jansky(MICRONS, 1, t) for t in 10 * np.exp(0.2 * rng.normal(size=400))])
    error = np.broadcast_to(0.05 * jansky(MICRONS, 1, 10) * [4, 1.5, 1, 1], flux.shape)
    table = fit_spectra(MICRONS * u.um, rng.normal(flux, error), error, "260pc")
    assert usual_temperature(values(table, "temperature")) == 10
