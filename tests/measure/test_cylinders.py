"""Known cylinders in a simulated cloud: the biases, and whether the errors cover the truth."""

import astropy.units as u
import numpy as np
import pytest
from measure.handmade import area_within, band, catalog, cylinder, line, ridge, sky_grid

import filutils
from filutils import datasets, statistics
from filutils.datasets.drawing import beam_noise
from filutils.measure import Flag
from filutils.physics.measure.columns import plain
from filutils.plot import plot_resolution_test

pytestmark = pytest.mark.filterwarnings("ignore:The column density is taken")
SHAPE, CENTRE = (256, 256), (127.3, 128.6)


@pytest.fixture(scope="module")
def hidden():
    """Return truths, measurements and errors, of cylinders 1 to 3 times as dense as cirrus."""
    rng, rows = np.random.default_rng(7), []
    for seed in range(80):
        cloud = datasets.cirrus(seed, 256).image
        fwhm, index, peak = 8 * 2 ** rng.random(), rng.uniform(1.8, 4), 20 * 3 ** rng.random()
        xy = line(rng.uniform(0, 180), 240, CENTRE)
        image = peak * cylinder(xy, fwhm, index, shape=SHAPE)[0]
        [row] = catalog([xy], band(image, noise=cloud, rms=0.3), width=fwhm).filament_table
        flux = 240 * peak * area_within(row["outer_radius"].value, fwhm, index)
        names = "fwhm_deconvolved", "index", "flux"
        rows.append(
            [[fwhm, index, flux], *([plain(row[n + e]) for n in names] for e in ("", "_err"))]
        )
    return np.transpose(np.array(rows, float), (2, 1, 0))


@pytest.mark.parametrize(
    ("which", "bias", "error"), [(0, 0.03, 0.06), (1, 0.06, 0.15), (2, 0.08, 0.16)]
)
def test_width_index_and_flux_are_right_within_their_errors(hidden, which, bias, error):
    true, found, stated = hidden[which]
    assert np.isfinite(found).mean() > 0.95
    assert abs(np.nanmedian(found / true - 1)) < bias
    assert np.nanmedian(abs(found / true - 1)) < error
    assert 0.55 < np.mean(abs(found - true) < stated) < 0.88


@pytest.mark.parametrize("radius", [15, 40, 90])
def test_the_outer_radius_sets_what_is_summed(radius):
    xy = line(0, 200)
    parts = band(
        cylinder(xy, 8, 2)[0], noise=0.002 * beam_noise(np.random.default_rng(0), (200, 240), 4)
    )
    [row] = catalog([xy], parts, outer_radius=radius).filament_table
    assert row["outer_radius"].value == pytest.approx(radius)
    assert row["flux"] == pytest.approx(200 * area_within(radius, 8, 2), rel=0.03)


def test_an_envelope_that_stands_out_is_summed():
    xy, rng = line(0, 220), np.random.default_rng(0)
    image = ridge(xy, 8, 50) + 0.4 * ridge(xy, 44, 50)
    [row] = catalog([xy], band(image, noise=0.01 * beam_noise(rng, (200, 240), 4))).filament_table
    assert row["sum_weight"] > 0.5 or row["index"] < 2.2
    assert row["flux"] == pytest.approx(
        220 * image[:, 120].sum(), abs=2 * row["flux_err"], rel=0.15
    )


def test_a_radius_beyond_the_map_is_flagged():
    xy = line(0, 200)
    [row] = catalog([xy], band(cylinder(xy, 8, 3)[0]), outer_radius=150).filament_table
    assert row["flags"] & Flag.EXTRAPOLATED
    assert row["flux"] == pytest.approx(200 * area_within(150, 8, 3), rel=0.03)


@pytest.fixture(scope="module")
def pair():
    """Two cylinders in noise, 8 and 14 pixels wide, and their result."""
    curves = line(5, 230, (128, 70)), line(-8, 230, (128, 180))
    image = sum(cylinder(xy, w, 3, shape=SHAPE)[0] for xy, w in zip(curves, (8, 14), strict=True))
    image = 1e22 * (image + 0.5 + 0.02 * beam_noise(np.random.default_rng(1), SHAPE, 4))
    data = image * u.cm**-2, sky_grid(shape=SHAPE).wcs
    return data, filutils.extract(data, "4pix", distance="140pc", progress=False)


def test_table_profile_and_fit_quote_the_same_numbers(pair):
    result = pair[1]
    for row in result.filament_table:
        profile = result.profile(row["label"])
        fit = profile.fit("plummer")
        for name in ("fwhm", "fwhm_deconvolved_pc", "index", "flat_radius", "mass_per_length"):
            for column in (name, f"{name}_err"):
                assert plain(fit[column]) == pytest.approx(plain(row[column]), rel=1e-3)
        listed = result.profile_table[result.profile_table["label"] == row["label"]]
        for name in ("brightness", "baseline"):
            assert plain(profile.table[name]) == pytest.approx(plain(listed[name]), abs=1e19)
        both = listed[(listed["side"] == "both") & (listed["radius"] <= row["outer_radius"])]
        summed = 2 * np.trapezoid(plain(both["brightness"]), plain(both["radius_pc"])) * 2.2437e-20
        assert row["mass_per_length"].value == pytest.approx(summed, rel=0.03)
        assert row["criticality_err"] / row["criticality"] == pytest.approx(
            row["mass_err"].value / row["mass"].value
        )


def test_wider_beams_leave_a_resolved_cylinder_as_it_is(pair):
    from matplotlib.figure import Figure

    table = statistics.resolution_test(pair[1], [1, 2, 3])
    wide = table[
        table["label"] == pair[1].filament_table["label"][pair[1].filament_table["fwhm"].argmax()]
    ]
    assert wide["beam"].to_value(u.arcsec) == pytest.approx([12, 24, 36])
    assert wide["fwhm_deconvolved"].to_value(u.arcsec) == pytest.approx(42, rel=0.05)
    assert plain(wide["mass_per_length"]) == pytest.approx(
        wide["mass_per_length"][0].value, rel=0.08
    )
    assert wide["fwhm"][2] > 1.3 * wide["fwhm"][0]
    ax = plot_resolution_test(table, ax=Figure().subplots())
    assert ax.get_ylabel() == "Deconvolved FWHM [pc]"
    with pytest.raises(filutils.InputError, match="factors"):
        statistics.resolution_test(pair[1], [0.5])


def test_an_edit_and_a_given_crest_leave_a_filament_its_mass(pair):
    data, result = pair
    kept = result.filament_table[1]
    [row] = result.edit(remove_filaments=[1]).filament_table
    assert row["mass"].value == pytest.approx(kept["mass"].value, rel=0.01)
    xy = filutils.plot.crest_lines(result.crest_table)[2]
    [row] = filutils.extract(
        data, "4pix", distance="140pc", crests=[xy], progress=False
    ).filament_table
    assert abs(row["mass"] - kept["mass"]) < kept["mass_err"]


def test_a_marginal_filament_has_its_whole_mass_and_image():
    xy = line(20, 200, CENTRE)
    image = ridge(xy, 8, 50, SHAPE)
    noisy = image + 0.03 * beam_noise(np.random.default_rng(2), SHAPE, 4)
    sure = filutils.extract(noisy, 4, progress=False)
    settings = {"min_area": 30 * 0.9 * 200 / 7 / 4}
    barely = filutils.extract(noisy, 4, progress=False, settings=settings)
    assert sure.filament_table["margin"][0] > 2 > 1.3 > barely.filament_table["margin"][0]
    for result in sure, barely:
        assert result.filament_table["flux"][0] == pytest.approx(image.sum(), rel=0.1)
        assert result.filaments.sum() == pytest.approx(image.sum(), rel=0.1)
