import numpy as np
import pytest
from scipy import ndimage

from filutils import FilutilsWarning, datasets
from filutils.maps import load_maps
from filutils.reading.maps.blanks import blank_filled_holes

pytestmark = pytest.mark.filterwarnings("error::filutils.FilutilsWarning")

Y, X = np.mgrid[:128, :128]
CLOUD, NOISE = datasets.cirrus(1, 128).image, datasets.noise(1, 128).image
RADIUS = np.hypot(X - 64, Y - 64)


def blanks(image, beam=4):
    return np.isnan(load_maps(image, beam=beam)[""].data)


def ridge(distance, fwhm):
    return 0.5 ** (2 * distance / fwhm) ** 2


@pytest.mark.parametrize("fill", [0, -999, -1e30])
@pytest.mark.parametrize("image", [CLOUD, NOISE, datasets.blur(CLOUD, 10)], ids=range(3))
@pytest.mark.parametrize(
    "outside", [RADIUS > 50, X < 1, X + Y < 40, abs(X - 64) + abs(Y - 64) > 30], ids=range(4)
)
def test_a_filled_border_is_blank(image, outside, fill):
    with pytest.warns(FilutilsWarning, match="border"):
        np.testing.assert_array_equal(blanks(np.where(outside, fill, image)), outside)


def test_zeros_within_a_blank_border_and_in_holes():
    image = np.where(RADIUS > 60, np.nan, np.where((RADIUS > 50) | (RADIUS < 4), 0, CLOUD))
    with pytest.warns(FilutilsWarning, match="border"):
        np.testing.assert_array_equal(blanks(image), ~(image > 0))


@pytest.mark.parametrize("fill", [0, -999, 0.3])
@pytest.mark.parametrize("image", [CLOUD, NOISE, np.rint(100 * NOISE) + 0.5], ids=range(3))
@pytest.mark.parametrize("hole", [RADIUS < 5, RADIUS < 45, abs(RADIUS - 30) < 4], ids=range(3))
def test_a_filled_hole_is_blank(image, hole, fill):
    with pytest.warns(FilutilsWarning, match=f"Patches of {hole.sum()} pixels"):
        np.testing.assert_array_equal(blanks(np.where(hole, fill, image)), hole)


PLATEAUS = {
    "coarse levels": np.rint(datasets.blur(CLOUD, 10) / 2 + 0.1 * NOISE),
    "repeated pixels": np.kron(NOISE[:16, :16], np.ones((8, 8))),
    "clipped trough": np.maximum(NOISE + RADIUS / 2, 10),
    "flat top": np.minimum(20 * ridge(X - 64, 20) + NOISE, 15),
}


@pytest.mark.parametrize("name", PLATEAUS)
def test_the_data_s_own_plateaus_are_no_holes(name):
    image = PLATEAUS[name].copy()
    blank_filled_holes(image)
    assert np.isfinite(image).all()


TRUE_ZEROS = {
    "counts": np.random.default_rng(0).poisson(0.2 + 9 * ridge(X - 64, 20)),
    "clipped noise": np.maximum(NOISE, 0),
    "clipped cloud": np.maximum(CLOUD - 20, 0),
    "filaments": datasets.inject(0, np.ones((512, 512)), 4, np.ones((512, 512)), 3, 0).filaments,
    "cores": datasets.draw_cores((256, 256), datasets.web(0, 256).cores, 4)[0],
    "bar": 1.0 * (abs(X - 64) < 9),
    "cut wings": np.where(RADIUS < 40, 1 / (1 + RADIUS**2 / 25), 0),
    "underflow": ridge(X - 0.3 * Y - 40, 5).astype("f4"),
}


@pytest.mark.parametrize("name", TRUE_ZEROS)
def test_true_zeros_stay(name):
    assert (TRUE_ZEROS[name] == 0).mean() > 0.1
    assert not blanks(TRUE_ZEROS[name]).any()


@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize("depth", [1, 3])
def test_a_corrupt_rim_is_blank(turns, depth):
    bad = np.rot90(depth > Y, turns)
    with pytest.warns(FilutilsWarning, match="outermost"):
        np.testing.assert_array_equal(blanks(np.where(bad, -2 * CLOUD, CLOUD)), bad)


def test_a_corrupt_rim_is_blank_after_regridding_too():
    def turned(image):
        return ndimage.rotate(image, 35, order=1, cval=np.nan)

    bad = np.minimum(np.minimum(X, Y), 127 - np.maximum(X, Y)) < 2
    with pytest.warns(FilutilsWarning, match="outermost"):
        lost = blanks(turned(np.where(bad, -2 * CLOUD, CLOUD)))
    assert lost[turned(bad * 1.0) > 0].all() and (~lost).sum() > 0.8 * CLOUD.size
    np.testing.assert_array_equal(blanks(turned(CLOUD)), np.isnan(turned(CLOUD)))


@pytest.mark.parametrize("noise", [0, 1e-6, 1e-2])
@pytest.mark.parametrize("fwhm", [2, 4, 12])
def test_a_filament_at_an_edge_is_no_rim(noise, fwhm):
    for distance in (X - 64, X - Y, Y - 0.05 * X, *(Y - row for row in np.arange(-1, 9, 0.5))):
        assert not blanks(ridge(distance, fwhm) + noise * NOISE, beam=2).any()


def test_noise_that_rises_outward_is_no_rim():
    assert not blanks(NOISE / ridge(RADIUS, 60)).any()


def test_real_borders(real_map):
    with pytest.warns(FilutilsWarning, match="outermost"):
        hub = load_maps(real_map("hub_column_density"), beam="13.5arcsec")[""].data
    np.testing.assert_array_equal(np.isfinite(hub), ndimage.binary_erosion(hub != 0, iterations=2))
    for name in ("cosmic_web", "taurus_column_density", "filfinder_example"):
        assert not blanks(real_map(name), "3pix").any()
    assert not blanks(real_map("alma_four_axes"), None).any()
