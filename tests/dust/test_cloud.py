"""From bands to a catalog in one call, against spheres of known mass and temperature."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.physical_models import BlackBody
from astropy.table import Table
from scipy import ndimage
from scipy.linalg import toeplitz
from shapes import blob, positions, values

import filutils
from filutils import FilutilsWarning, InputError, Settings, dust
from filutils.cli import main
from filutils.datasets import blur
from filutils.datasets.model import as_hdu
from filutils.dust import MassFlag
from filutils.physics.dust.cores import core_masses
from filutils.physics.dust.emission import emissivity

BEAMS = {"70": 8.4, "160": 13.5, "250": 18.2, "350": 24.9, "500": 36.3}
SIDE, GRAMS = 176, 1.98841e33 / (780 * 1.49598e13) ** 2  # of a solar mass in a pixel, per cm2
# x, y, solar masses, and kelvin at the centre and at the rim
CORES = [(44, 44, 3, 8.5, 8.5), (132, 44, 3, 8, 14), (44, 132, 0.06, 15, 15), (132, 132, 1, 13, 13)]


def megajansky(microns, kelvin):
    hertz = (microns * u.um).to(u.THz, u.spectral())
    return 0.1 * hertz.value**2 * BlackBody(kelvin * u.K)(hertz).to_value(u.MJy / u.sr)


def observed(cores=CORES, noise=0.2):
    rng, bands = np.random.default_rng(0), {}
    r = np.linalg.norm(np.mgrid[(slice(-12, 13),) * 3], axis=0) / 12
    density = (r < 1) / (1 + (r / 0.3) ** 2)
    for name, beam in BEAMS.items():
        sky = np.full((SIDE, SIDE), 0.03 * megajansky(float(name), 15))
        for x, y, suns, inner, outer in cores:
            glow = megajansky(float(name), inner + (outer - inner) * r.clip(0, 1) ** 1.5)
            stamp = (density * glow).sum(0) / density.sum()
            sky[y - 12 : y + 13, x - 12 : x + 13] += suns * GRAMS * stamp
        sky[132, 132] += 500 * (name == "70")
        bands[name] = as_hdu(
            blur(sky, beam / 3) + rng.normal(0, noise, sky.shape), 3, beam, "MJy/sr"
        )
    return bands


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    place = tmp_path_factory.mktemp("cloud")
    for name, hdu in observed().items():
        hdu.writeto(place / f"field_{name}.fits")
    words = ["dust", *map(str, place.glob("*.fits")), "--distance", "260pc", "--quiet"]
    assert main([*words, "--out", str(place / "out")]) == 0
    return place / "out"


@pytest.fixture(scope="module")
def cloud(folder):
    return filutils.read(folder)


def at_cores(result):
    rows = [np.hypot(*(positions(result) - core[:2]).T).argmin() for core in CORES]
    return result.source_table[rows]


def test_masses_and_classes(cloud):
    cores, suns = at_cores(cloud), np.array([core[2] for core in CORES])
    assert len(cloud.source_table) == 4 and next(iter(cloud.bands)) == "column"
    assert values(cores, "mass") == pytest.approx(suns, rel=0.12)
    assert (abs(values(cores, "mass") - suns) < values(cores, "mass_err")).all()
    assert values(cores, "column_mass")[0] < 0.5 * suns[0]
    assert values(cores, "sed_mass")[1] < 0.85 * suns[1]  # one temperature hides the cold centre
    assert list(cores["core_class"]) == ["prestellar", "prestellar", "starless", "protostellar"]
    strict = at_cores(dust.weigh(cloud, bound_criticality=10))
    assert list(strict["core_class"]) == ["starless"] * 3 + ["protostellar"]


def test_the_folder_keeps_the_maps_and_an_edit_does(cloud, folder):
    assert np.median(cloud.dust.temperature.value) == pytest.approx(15, abs=0.05)
    assert cloud.dust.to_hdu().header["KAPPA0"] == 0.1
    assert Table.read(folder / "mass_function.ecsv")["count"].sum() == 3
    edited = cloud.edit(remove_sources=at_cores(cloud)["label"][2])
    assert edited.dust is cloud.dust and len(edited.source_table) == 3


def test_the_recorded_assumptions_are_the_applied_ones(cloud):
    lighter = dust.weigh(cloud, opacity=0.2)
    for name in "mass", "column_mass":
        assert values(at_cores(lighter), name) == pytest.approx(values(at_cores(cloud), name) / 2)
    with pytest.warns(FilutilsWarning, match="opacity_index=1.5 is not applied"):
        assert dust.weigh(cloud, opacity_index=1.5).settings.opacity_index == 2

    hdu, options = cloud.dust.to_hdu(), {"distance": "260pc", "progress": False}
    hdu.header.update(MU_H2=1.4, KAPPA0=0.05)
    alone = filutils.extract(hdu, **options)
    assert (alone.settings.mean_molecular_weight, alone.settings.opacity) == (1.4, 0.05)
    cores = at_cores(alone)
    assert values(cores, "mass") == pytest.approx(values(at_cores(cloud), "column_mass") / 2, 0.1)
    assert (cores["mass_flags"] & MassFlag.LOWER_LIMIT).all()
    del hdu.header["KAPPA0"]
    with pytest.warns(FilutilsWarning, match="does not state its own"):
        assert filutils.extract(hdu, settings={"opacity": 0.3}, **options).settings.opacity == 0.1


def test_a_prior_gives_faint_cores_masses_within_their_errors():
    rng, microns, settings = np.random.default_rng(1), np.array([160, 250, 350, 500.0]), Settings()
    kelvin = 12 * np.exp(0.15 * rng.standard_t(4, (1500, 1)).clip(-4, 4))
    flux = emissivity(microns, kelvin, settings)
    error = np.broadcast_to(emissivity(microns, 12, settings) * [1.5, 0.7, 0.4, 0.3], flux.shape)
    cloud = rng.multivariate_normal(np.zeros(4), toeplitz([1, 0.8, 0.6, 0.45]), 1500)
    seen = flux + error * cloud
    mass, doubt, leaning = core_masses(microns, seen, error, np.zeros(1500), 12, settings)
    assert leaning.mean() > 0.7 and np.median(mass) == pytest.approx(1, abs=0.1)
    assert np.mean(abs(mass - 1) < doubt) == pytest.approx(0.68, abs=0.08)


def test_bands_out_of_line_are_told_of():
    bands = observed()
    del bands["70"]
    bands["160"].data = ndimage.shift(bands["160"].data, (0, -2), mode="nearest")
    with pytest.warns(
        FilutilsWarning, match=r"'250' is offset from band '160' by [56]\S* arcsec in x"
    ):
        dust.fit_maps(bands)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x, beam: x,
        lambda x, beam: blur(x, beam / 2),
        lambda x, beam: ndimage.zoom(x, beam / 2.8),
    ],
    ids=["white", "smoothed", "regridded"],
)
def test_errors_hold_for_correlated_noise(spoil):
    rng, bands = np.random.default_rng(2), observed([], noise=0)
    del bands["70"]
    for name, hdu in bands.items():
        hdu.data = hdu.data + spoil(rng.normal(0, 3, (SIDE, SIDE)), BEAMS[name] / 3)[:SIDE, :SIDE]
    maps = dust.fit_maps(bands, resolution="coarsest", calibration_error=0)
    pulls = ((maps.temperature - 15 * u.K) / maps.temperature_err).value
    assert np.nanstd(pulls) == pytest.approx(1, abs=0.3)


def test_a_pacs_point_source_has_its_wings():
    core, halo = (blob(64, 64, 128, fwhm / 3, 1) for fwhm in (11.4, 60))
    image = 0.7 * core / core.sum() + 0.3 * halo / halo.sum()
    hdu = as_hdu(np.random.default_rng(0).normal(image, image.max() / 30), 3, 11.4, "Jy/pixel")
    hdu.header.update(INSTRUME="PACS", WAVELNTH=160.0, CUSMODE="PacsPhoto")
    assert filutils.extract(hdu, progress=False).source_table["flux"].value == pytest.approx(
        [1], 0.12
    )


def test_mistakes():
    bands = observed([])
    with pytest.raises(InputError, match="--distance"):
        dust.extract(bands)
    with pytest.raises(InputError, match="named 'column'"):
        dust.extract(bands | {"column": bands["250"]}, distance="260pc")


def test_completeness_hides_cold_cores_of_known_mass(folder, tmp_path, capsys):
    cloud = dust.extract(observed([], noise=0.5), distance="260pc", progress=False)
    options = {"rounds": 1, "contrasts": [0.3, 20], "core_fwhm": "25arcsec", "progress": False}
    warm, cold = (filutils.completeness(cloud, core_temperature=x, **options) for x in (15, 7))
    assert values(warm.cores, "mass") == pytest.approx(values(cold.cores, "mass"))
    heavy = cold.cores["contrast"] > 1
    for test, column in (warm, pytest.approx(1, abs=0.1)), (cold, pytest.approx(0.6, abs=0.2)):
        cores = test.cores[heavy]
        off = abs(values(cores, "mass_found") - values(cores, "mass"))
        assert (off < 2 * values(cores, "mass_err")).all() and (
            off < 0.45 * cores["mass"].value
        ).all()
        assert np.median(values(cores, "flux_found") / values(cores, "flux")) == column
    assert dust.mass_limit(cloud, cold) == cold.cores["mass"][cold.cores["recovered"]].min()

    assert main(["completeness", str(folder), "--rounds", "1", "--out", str(tmp_path / "t")]) == 0
    assert "The cores are 90% complete" in capsys.readouterr().out
    with pytest.raises(InputError, match="Leave out beam"):
        filutils.completeness(cloud, "18arcsec")
