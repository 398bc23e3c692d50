import astropy.units as u
import numpy as np
import pytest
from measure import handmade
from measure.handmade import SHAPE, band, catalog, line, ridge, sky_grid
from scipy import integrate, ndimage

from filutils.datasets.drawing import beam_noise
from filutils.errors import InputError
from filutils.measure import Flag, fit_profiles, radial_profile
from filutils.physics.measure.columns import plain

PIXEL_CM = np.radians(3 / 3600) * 140 * 3.0857e18
SOLAR_PER_PC = 2.8 * 1.6735e-24 * 3.0857e18 / 1.9884e33  # of one molecule per cm


def profile_of(xy, parts, others=(), **options):
    return radial_profile(parts, catalog([xy, *others], parts).crest_table, 1, **options)


def cylinder(p, flat, degrees=25, density=1e5):
    """Project a Plummer cylinder numerically, and blur it with a beam of 4 pixels."""

    def rho(r):
        return density * (1 + (r / flat) ** 2) ** (-p / 2)

    x = np.arange(-1700, 1701) / 10
    column = 2 * integrate.quad_vec(lambda z: rho(np.hypot(x, z)), 0, np.inf)[0] * PIXEL_CM
    rows, columns = np.indices(SHAPE)
    angle = np.radians(degrees)
    across = (rows - 99.6) * np.cos(angle) - (columns - 120.3) * np.sin(angle)
    return np.interp(across, x, ndimage.gaussian_filter1d(column, 40 / 2.3548)), x, column


@pytest.mark.parametrize(("p", "flat"), [(1.6, 3), (2, 2), (2, 5), (3, 4), (4, 6)])
def test_plummer_cylinder_in_noise(p, flat):
    image, x, column = cylinder(p, flat)
    rms = image.max() / 50
    noise = rms * beam_noise(np.random.default_rng(0), SHAPE, 4)
    parts = band(image, grid=sky_grid(), unit=u.cm**-2, noise=noise, rms=rms)
    fit = profile_of(line(25), parts, max_radius="40pix", step="1pix").fit("plummer")
    mass = column[abs(x) <= 40].sum() / 10 * PIXEL_CM * SOLAR_PER_PC
    assert fit.flags == 0
    assert fit["index"] == pytest.approx(p, rel=0.1)
    assert abs(fit["index"] - p) < 4 * fit["index_err"] < p / 3
    assert fit["mass_per_length"].to_value(u.solMass / u.pc) == pytest.approx(mass, rel=0.03)
    assert fit["flat_radius"].to_value(u.arcsec) == pytest.approx(3 * flat, rel=0.1)
    assert fit["central_density"].to_value(u.cm**-3) == pytest.approx(1e5, rel=0.1)


def test_offset_and_fixed_index():
    image = cylinder(2, 4)[0] / 1e22
    profile = profile_of(line(25), band(image, noise=-0.05 * image.max()))
    # The background image was too high, and the baseline has given the wings back.
    for options in ({}, {"offset": False}, {"offset": True}, {"index": 2}):
        fit = profile.fit("plummer", **options)
        assert (fit["index"], fit["flat_radius"].value) == pytest.approx((2, 4), rel=0.02)
    assert fit["offset"] == pytest.approx(0, abs=0.0025 * image.max())
    assert plain(profile.table["baseline"]) == pytest.approx(1.95 * image.max(), rel=0.002)


@pytest.mark.parametrize("level", [1e-20, 1e23])
def test_gaussian_allows_for_the_beam(level):
    xy = line(70)
    profile = profile_of(xy, band(level * ridge(xy, 5, 1e4)))
    fit = profile.fit("gaussian", max_radius=15)
    assert fit["fwhm"].value == pytest.approx(5, rel=0.01)
    assert fit["fwhm_deconvolved"].value == pytest.approx(3, rel=0.03)
    assert fit["amplitude"] / level == pytest.approx(5 / 3, rel=0.03)
    assert fit["integral"].value / level == pytest.approx(5 * 1.0645, rel=0.01)
    assert fit([0, -2.5] * u.pix) / level == pytest.approx([1, 0.5], rel=0.02)


def test_fit_errors_match_the_scatter_of_repeats():
    xy, rng, shape = line(0, 280, (150, 50)), np.random.default_rng(2), (100, 300)
    image = handmade.cylinder(xy, 9, 3, shape=shape)[0]
    crests = catalog([xy], band(image)).crest_table
    noisy = (band(image, noise=0.08 * beam_noise(rng, shape, 4)) for _ in range(40))
    table = fit_profiles((radial_profile(parts, crests, 1) for parts in noisy), "plummer")
    for name in ("index", "fwhm", "integral"):
        scatter = plain(table[name]).std()
        # The errors allow for some cloud, so in plain noise they are on the large side.
        assert 0.75 < np.median(plain(table[f"{name}_err"])) / scatter < 1.7


def test_each_side_and_its_own_range():
    xy, rows = line(0), np.indices(SHAPE)[0]
    image = np.where(rows > xy[0, 1], ridge(xy, 16, 1e4), ridge(xy, 8, 1e4))
    profile = profile_of(xy, band(image))
    widths = [profile.fit(side=side)["fwhm"].value for side in ("left", "right")]
    assert widths == pytest.approx([16, 8], rel=0.02)
    left = profile.side("left")
    assert np.interp(8, plain(left["radius"]), left["brightness"]) == pytest.approx(0.5, abs=0.01)
    assert profile.fit(max_radius=(1, 8))["fwhm"].value == pytest.approx(8, rel=0.02)
    assert profile.fit(max_radius=(16, 1))["fwhm"].value == pytest.approx(16, rel=0.02)


def test_single_cuts_and_stretches_follow_a_changing_width():
    rows, columns = np.indices(SHAPE)
    image = 16.0 ** -(((rows - 99.6) / (6 + columns / 20)) ** 2)
    profile = profile_of(line(0), band(image))
    assert len(profile) == 121 and profile.cuts.shape == (121, len(profile.offsets))
    assert profile[0].fwhm.value == pytest.approx(6 + 60.3 / 20, rel=0.01)
    for table in (fit_profiles(profile.split(30)), fit_profiles(profile[::40])):
        assert len(table) == 4
        expected = 6 + (plain(table["along"]) + 60.3) / 20
        assert plain(table["fwhm"]) == pytest.approx(expected, rel=0.01)


def test_neighbours_are_kept_out():
    xy, other = line(0), line(0, centre=(120.3, 129.6))
    parts = band(ridge(xy, 10, 50) + 2 * ridge(other, 10, 50))
    left = profile_of(xy, parts, [other]).side("left")
    assert 10 < left["radius"].max().value < 15.1 and left["brightness"][-1] < 0.05
    everything = profile_of(xy, parts, [other], avoid_neighbours=False).side("left")
    assert everything["brightness"].max() == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("model", ["gaussian", "plummer"])
def test_failure_is_masked_and_flagged(model):
    xy = line(0)
    fits = [profile_of(xy, band(np.full(SHAPE, v))).fit(model) for v in (0.0, -1.0, 1.0)]
    fits.append(profile_of(xy, band(ridge(xy, 10))).fit(model, max_radius=1))
    for fit in fits:
        assert fit.flags & Flag.FIT_FAILED and not fit.success
        assert fit["fwhm"].mask and fit.table["integral"].mask.all()
        assert np.isnan(fit(1 * u.pix)) and "FIT_FAILED" in repr(fit)


@pytest.mark.parametrize("model", ["gaussian", "plummer"])
def test_unresolved_is_flagged(model):
    fit = profile_of(line(0), band(ridge(line(0), 4, 1e4))).fit(model)
    assert fit.flags == Flag.UNRESOLVED and fit["fwhm_deconvolved"].mask
    assert fit["fwhm"].value == pytest.approx(4, rel=0.03)


def test_a_gaussian_has_no_plummer_index_but_keeps_its_width_and_area():
    fit = profile_of(line(0), band(ridge(line(0), 12, 1e4))).fit("plummer")
    assert fit.flags == Flag.NO_INDEX and fit["index"] is np.ma.masked
    assert (fit["fwhm"].value, fit["integral"].value) == pytest.approx((12, 12.77), rel=0.05)


@pytest.mark.parametrize("model", ["gaussian", "plummer"])
def test_noise_never_raises(model):
    parts = band(np.zeros(SHAPE), noise=beam_noise(np.random.default_rng(3), SHAPE, 4), rms=1)
    table = fit_profiles(profile_of(line(0), parts)[::8], model, offset=True)
    failed = (table["flags"] & Flag.FIT_FAILED) > 0
    assert failed.any() and (np.isnan(plain(table["fwhm"])) == failed).all()


def test_mistakes_name_the_cure():
    parts = band(ridge(line(0), 8), grid=sky_grid())
    crests = catalog([line(0)], parts).crest_table
    with pytest.raises(InputError, match="no filament 2"):
        radial_profile(parts, crests, 2)
    profile = radial_profile(parts, crests, 1)
    for options, cure in (
        ({"model": "lorentz"}, "plummer"),
        ({"side": "up"}, "left"),
        ({"max_radius": 30}, "30arcsec"),
        ({"index": 2}, "plummer"),
    ):
        with pytest.raises(InputError, match=cure):
            profile.fit(**options)
