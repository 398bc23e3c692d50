"""Column densities and temperatures, against simulated dust and astropy's blackbody."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling.physical_models import BlackBody
from scipy import ndimage
from shapes import positions, values

import filutils
from filutils import FilutilsWarning, InputError
from filutils.cli import main
from filutils.datasets import blur, dusty_cloud
from filutils.datasets.model import as_hdu
from filutils.dust import fit_maps
from filutils.maps import load_maps

BEAMS = {"160": 13.5, "250": 18.2, "350": 24.9, "500": 36.3}
GRAMS = 2.8 * 1.6735e-24


def observed(column, kelvin, opacity=0.1, index=2.0):
    """Return each band's brightness in MJy/sr, on pixels of 3 arcsec."""
    bands = {}
    for name, beam in BEAMS.items():
        hertz = (float(name) * u.um).to(u.Hz, u.spectral())
        planck = BlackBody(kelvin * u.K)(hertz).to_value(u.MJy / u.sr)
        bands[name] = blur(
            planck * opacity * (hertz.value / 1e12) ** index * GRAMS * column, beam / 3
        )
    return bands


def as_hdus(bands):
    return {name: as_hdu(image, 3, BEAMS[name], "MJy/sr") for name, image in bands.items()}


@pytest.fixture(scope="module")
def cloud():
    return dusty_cloud(2, 256, noise=0.02)


@pytest.mark.parametrize(("resolution", "beam"), [("sharpest", 13.5), ("coarsest", 36.3)])
def test_column_density_and_temperature(cloud, resolution, beam):
    with warnings.catch_warnings(action="error", category=FilutilsWarning):
        dust = fit_maps(cloud.bands, resolution=resolution)
    column, kelvin = cloud.column_density.value, cloud.temperature.value
    assert dust.to_hdu().header["BMAJ"] * 3600 == pytest.approx(beam)
    # Round the densest cores, a beam mixes temperatures that no fit of one can tell apart.
    error = abs(dust.column_density.value / blur(column, beam / 3) - 1)
    assert np.percentile(error, 99.5) < 0.05 and error.max() < 0.1
    size = dust.to_hdu("temperature").header["BMAJ"] * 1200
    by_mass = blur(kelvin * column, size) / blur(column, size)
    error = abs(dust.temperature.to_value(u.K) - by_mass)
    assert np.percentile(error, 99.5) < 0.3 and error.max() < 0.5


@pytest.mark.parametrize(("resolution", "beam"), [("sharpest", 13.5), ("coarsest", 36.3)])
def test_every_pixel_is_right_where_a_beam_holds_one_temperature(cloud, resolution, beam):
    column, kelvin = cloud.column_density.value, np.tile(np.linspace(11, 19, 256), (256, 1))
    dust = fit_maps(as_hdus(observed(column, kelvin)), resolution=resolution, zero_level=0)
    np.testing.assert_allclose(dust.column_density.value, blur(column, beam / 3), rtol=0.05)
    np.testing.assert_allclose(dust.temperature.value, kelvin, atol=0.3)


@pytest.mark.parametrize(("noise", "calibration"), [(1.0, 0.0), (0.01, 0.05)])
@pytest.mark.parametrize("resolution", ["sharpest", "coarsest"])
def test_errors_cover_the_truth_two_times_in_three(cloud, noise, calibration, resolution):
    column, rng, shares = cloud.column_density.value[:96, :96], np.random.default_rng(1), []
    clean = observed(column, 14.0)
    for _ in range(60 if calibration else 8):
        bands = {
            name: image * rng.normal(1, calibration) + rng.normal(0, noise, image.shape)
            for name, image in clean.items()
        }
        dust = fit_maps(as_hdus(bands), resolution=resolution, calibration_error=calibration)
        truth = blur(column, dust.beams["column_density"].major)
        within = (
            abs(dust.column_density.value - truth) < dust.column_density_err.value,
            abs(dust.temperature.value - 14) < dust.temperature_err.value,
        )
        shares.append(np.mean(within, axis=(1, 2)))
    assert np.mean(shares, axis=0) == pytest.approx([0.68, 0.68], abs=0.1)


def test_any_unit_grid_and_dust(cloud):
    column = cloud.column_density.value
    images = observed(column, 13.0, opacity=0.2, index=1.6)
    bands = {
        "blue": as_hdu((images["160"] - 40) * 1e6 * np.radians(3 / 3600) ** 2, 3, 13.5, "Jy/pixel")
    }
    bands["blue"].header["WAVELNTH"] = 160
    area = np.pi / (4 * np.log(2)) * np.radians(18.2 / 3600) ** 2
    bands["PSW"] = as_hdu(images["250"][::2, ::2] * 1e9 * area, 6, 18.2, "mJy/beam")
    bands["857GHz"] = as_hdu(images["350"][::3, ::3], 9, 24.9, "MJy/sr")
    bands["red"] = as_hdu(images["500"][::3, ::3], 9, 36.3, "MJy/sr")
    bands["70"] = as_hdu(images["160"], 3, 8.4, "MJy/sr")
    options = {"opacity": 0.2, "opacity_index": 1.6, "zero_level": {"blue": "40 MJy/sr"}}
    with pytest.warns(FilutilsWarning, match="'70' is left out"):
        dust = fit_maps(bands, wavelength={"red": "0.5mm"}, **options)
    inner, header = np.s_[15:-15, 15:-15], dust.to_hdu().header
    np.testing.assert_allclose(
        dust.column_density.value[inner], blur(column, 4.5)[inner], rtol=0.03
    )
    np.testing.assert_allclose(dust.temperature.value[inner], 13, atol=0.15)
    stated = [header[key] for key in ("KAPPA0", "BETA", "MU_H2", "ZERO1", "LAMBDA4", "CALERR2")]
    assert stated == [0.2, 1.6, 2.8, 40, 500, 0.1]


def test_an_elliptical_beam_and_equal_beams(cloud):
    column = cloud.column_density.value
    bands = as_hdus(observed(column, 15.0))
    for name in ("250", "350"):
        bands[name] = as_hdu(
            blur(bands[name].data, np.sqrt(36.3**2 - BEAMS[name] ** 2) / 3), 3, 36.3, "MJy/sr"
        )
    bands["160"].data = ndimage.gaussian_filter1d(
        bands["160"].data, np.sqrt(6**2 - 4.5**2) / 2.355, 0
    )
    bands["160"].header["BMAJ"] = 18 / 3600
    np.testing.assert_allclose(fit_maps(bands).column_density.value, blur(column, 6), rtol=0.03)


def test_blanks_and_faint_sky_are_not_quoted(cloud):
    column = cloud.column_density.value * (np.arange(256) < 150)
    rng, images = np.random.default_rng(0), observed(column, 14.0)
    images = {name: image + rng.normal(0, 1, image.shape) for name, image in images.items()}
    images["350"][50:54, 60:64] = np.nan
    with pytest.warns(FilutilsWarning) as caught:
        dust = fit_maps(as_hdus(images))
    assert all(
        any(words in str(x.message) for x in caught) for words in ("zero level", "too faint")
    )
    found = dust.column_density.value
    assert np.isnan(found[50:54, 60:64]).all() and np.isnan(found[:, 190:]).mean() > 0.9
    assert np.nanmedian(found[:, :130] / blur(column, 4.5)[:, :130]) == pytest.approx(1, abs=0.01)


def test_mistakes_name_the_cure(cloud):
    bands = cloud.bands
    for data, options, words in (
        ({n: bands[n] for n in ("250", "500")}, {}, "at least three bands.*temperature"),
        (dict(zip("abcd", bands.values(), strict=True)), {}, "no wavelength.*--wavelength"),
        (bands, {"unit": {"250": "K"}}, "'250' is in K.*MJy/sr"),
        (bands, {"wavelength": "250um"}, "different wavelengths"),
        (bands, {"wavelength": {"250": 250}}, "with its unit"),
        (bands, {"zero_level": {"250": "high"}}, "in MJy/sr"),
        (bands, {"resolution": "fine"}, "sharpest"),
    ):
        with pytest.raises(InputError, match=words):
            fit_maps(data, **options)


@pytest.mark.parametrize(
    ("name", "cards", "microns"),
    [
        ("spire_350", {}, 350),
        ("1.3mm", {}, 1300),
        ("", {"WAVELEN": 0.00085}, 850),
        ("", {"FILTER": "450"}, 450),
        ("", {"DETECTOR": "PLW"}, 500),
        ("", {"RESTFRQ": 230e9}, 1303.4),
        ("2", {}, None),
        ("160", {"WAVE": 500.0}, None),
    ],
)
def test_wavelengths(cloud, name, cards, microns):
    hdu = cloud.bands["250"].copy()
    hdu.header.update(cards)
    assert load_maps({name: hdu})[name].wavelength == (microns and pytest.approx(microns, 1e-4))


def test_two_commands_give_the_masses_of_cores(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y, x = np.mgrid[:256, :256]
    centres, sigmas = np.array([[70, 60], [180, 90], [110, 190]]), np.array([2, 3, 4])
    column = 3e21 + sum(
        3e22 * np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * sigma**2))
        for (a, b), sigma in zip(centres, sigmas, strict=True)
    )
    rng = np.random.default_rng(0)
    for name, image in observed(column, 12 + 3 / (1 + column / 3e22)).items():
        image += rng.normal(0, 0.05, image.shape)
        as_hdu(image, 3, BEAMS[name], "MJy/sr").writeto(f"cloud_{name}.fits")
    command = ["dust", *(f"cloud_{name}.fits" for name in BEAMS), "--calibration-error", "160=20%"]
    assert main(command) == 0 and main(command) == 2
    assert fits.getval("cloud_dust/temperature.fits", "CALERR1") == 0.2
    assert (
        main(["extract", "cloud_dust/column_density.fits", "--distance", "260pc", "-o", "out"]) == 0
    )
    result = filutils.read("out")
    rows = [np.hypot(*(positions(result) - xy).T).argmin() for xy in centres]
    pixel = (260 * u.pc).to(u.cm) * np.radians(3 / 3600)
    truth = (3e22 * 2 * np.pi * sigmas**2 * GRAMS * pixel.value**2 * u.g).to_value(u.solMass)
    assert values(result.source_table, "mass")[rows] == pytest.approx(truth, rel=0.05)
    radius = 2.3548 * sigmas * pixel.to_value(u.pc)
    assert values(result.source_table, "radius_pc")[rows] == pytest.approx(radius, rel=0.1)
