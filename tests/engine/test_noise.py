"""The model of noise and cloud, against fields whose statistics are known."""

import numpy as np
import pytest
from scipy import ndimage
from shapes import BEAM, blob, line, noise, ridge

from filutils import datasets
from filutils.engine.background.deviation import sliding_sigma
from filutils.engine.background.noise import Part, measure_noise
from filutils.engine.background.spectrum import WAVENUMBERS, gaussian_gain
from filutils.engine.refine.ridges import measure_ridges
from filutils.engine.scales.ladder import sizes_up_to
from filutils.scales import prepare


def ridges(image, largest=9):
    band = prepare(image, BEAM)
    sizes = sizes_up_to(band.resolution, largest)[1:]
    return band, measure_ridges(measure_noise(band, largest), sizes, band.resolution)


def white(size=512):
    return np.random.default_rng(0).normal(size=(size, size))


def cirrus(size=512):
    """Return a Gaussian field whose power falls as the cube of the wavenumber, through the beam."""
    k = 2 * np.pi * np.hypot(*np.meshgrid(*[np.fft.fftfreq(size)] * 2))
    gain = np.maximum(k, k[0, 1]) ** -1.5 * np.exp(-0.5 * (k * BEAM / 2.3548) ** 2)
    return np.fft.ifft2(np.fft.fft2(white(size)) * gain).real


def test_the_sliding_sigma_follows_the_noise_and_ignores_outliers():
    rng = np.random.default_rng(0)
    sigma = np.broadcast_to(np.geomspace(1, 4, 400), (200, 400))
    image = sigma * rng.normal(size=sigma.shape) + 100 * (rng.random(sigma.shape) < 0.01)
    found = sliding_sigma(image, np.ones(sigma.shape), 50)
    np.testing.assert_allclose(found[:, 30:-30], sigma[:, 30:-30], rtol=0.08)


@pytest.mark.parametrize("field", [white, cirrus, noise])
def test_the_sigma_of_each_scale_is_the_deviation_of_the_curvature(field):
    for one in ridges(field(512))[1]:
        across = (one.curvature[0] + one.curvature[1]) / one.scale.sigma
        assert across[8:-8, 8:-8].std() == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("field", [white, cirrus, noise])
def test_the_model_gives_the_deviation_through_a_filter_that_it_never_saw(field):
    image = field(512)
    band = prepare(image, BEAM)
    narrow, wide = (ndimage.gaussian_filter(image, x / 2.3548, mode="wrap") for x in (5, 12))
    sigma = measure_noise(band, 40).sigma(gaussian_gain(5) - gaussian_gain(12), 8, (64, 64))
    assert np.median(sigma) * band.scale == pytest.approx((narrow - wide).std(), rel=0.12)


@pytest.mark.parametrize("border", [0, 150])
def test_the_spectrum_of_white_noise_is_flat_up_to_the_longest_waves(border):
    band = prepare(np.pad(white(300), border, constant_values=np.nan), BEAM)
    power = measure_noise(band, 64).spectrum.power * band.scale**2
    np.testing.assert_allclose(power[(WAVENUMBERS > 0.3) & (WAVENUMBERS < 3)], 1, rtol=0.15)
    assert power.min() > 0.4 and power.max() < 2.5


def test_the_noise_is_told_from_the_cloud():
    band = prepare(cirrus() + 0.3 * white()[::-1], BEAM)
    gain, model = gaussian_gain(12) - gaussian_gain(18), measure_noise(band, 40)
    narrow, wide = (ndimage.gaussian_filter(cirrus(), x / 2.3548, mode="wrap") for x in (12, 18))
    total, alone = (np.median(model.sigma(gain, 15, (64, 64), x)) for x in (Part.TOTAL, Part.NOISE))
    assert total * band.scale == pytest.approx((narrow - wide).std(), rel=0.15)
    assert alone < total / 2


@pytest.mark.parametrize(
    ("kind", "limit"), [("cores", 1.15), ("filaments", 1.3), ("one very bright source", 1.15)]
)
def test_objects_hardly_raise_the_sigma(kind, limit):
    def sigmas(image):
        band, found = ridges(image, 6)
        return np.array([np.median(one.scale.sigma) for one in found]) * band.scale

    places = np.random.default_rng(0).uniform(0, 256, (60, 2))
    objects = {
        "cores": sum(blob(*xy, fwhm=6, peak=15) for xy in places),
        "filaments": sum(ridge(line((0, y), (255, y + 40))) for y in range(10, 220, 45)),
        "one very bright source": blob(60, 200, peak=1e8),
    }[kind]
    assert (sigmas(noise() + objects) / sigmas(noise())).max() < limit


def test_the_sigma_rises_in_a_noisy_rim_that_is_narrower_than_its_window():
    for one in ridges(noise(512) * np.where(np.arange(512) < 20, 10, 1))[1]:
        across = (one.curvature[0] + one.curvature[1]) / one.scale.sigma
        rim = across[:, round(6 / one.scale.step) : round(16 / one.scale.step)]
        assert 1 < rim.std() < 2


def test_noise_that_rises_to_a_primary_beams_edge_is_not_underrated():
    radius = np.hypot(*(np.indices((256, 256)) - 127.5))
    gain, rim, ratios = 16.0 ** -((radius / 165) ** 2), (radius > 105) & (radius < 122), []
    for seed in range(4):
        even = datasets.noise(seed, 256, BEAM).image
        bands = prepare(even, BEAM), prepare(np.where(gain > 0.2, even / gain, np.nan), BEAM)
        true, found = (
            band.scale
            * measure_noise(band, 20).curvature_sigma(BEAM, BEAM, even.shape, 3, Part.NOISE)
            for band in bands
        )
        ratios.append(np.median((found * gain / true)[rim]))
    assert 1 <= np.mean(ratios) < 1.15
