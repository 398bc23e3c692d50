import io
from types import SimpleNamespace

import astropy.units as u
import numpy as np
import pytest
from matplotlib.figure import Figure
from measure.handmade import SHAPE, band, catalog, line, ridge, sky_grid

from filutils.errors import InputError
from filutils.measure import radial_profile
from filutils.plot.filaments import plot_crest, plot_profile, plot_widths


def result_of(curves, image):
    parts = band(image, grid=sky_grid(), unit=u.MJy / u.sr)
    found = catalog(curves, parts, sources=[(100.3, 100)])
    return SimpleNamespace(**vars(found), bands={"": parts}, grid=parts.map.grid)


def drawn(plot, *arguments, **options):
    ax = plot(*arguments, ax=Figure().subplots(), **options)
    ax.figure.savefig(io.BytesIO(), format="png")
    return ax


def lines(ax):
    return {each.get_label(): each.get_xydata() for axes in ax.figure.axes for each in axes.lines}


def test_the_plots_show_the_truth():
    result = result_of([line(0)], 3 * ridge(line(0), 10, 1e4))
    profile = radial_profile(result.bands[""], result.crest_table, 1)
    ax = drawn(plot_profile, profile, ["gaussian", "plummer"])
    x, y = ax.containers[0][0].get_xydata().T
    width = np.radians(30 / 3600) * 140  # in pc, on a cloud of 6
    assert y == pytest.approx(6 + 3 * 16.0 ** -((x / width) ** 2), abs=0.03)
    assert lines(ax)["Baseline"][:, 1] == pytest.approx(6, abs=0.03)
    assert any(label.startswith("Gaussian: FWHM 0.020") for label in lines(ax))
    (marks,) = (each for each in ax.collections if each.get_label() == "Outer radius")
    radius = result.filament_table["outer_radius_pc"][0].value
    assert [each[0, 0] for each in marks.get_segments()] == pytest.approx(
        [-radius, radius], rel=0.02
    )
    ax = drawn(plot_profile, profile, "plummer", log=True)
    x, y = ax.containers[1][0].get_xydata().T
    assert (ax.get_xscale(), ax.get_yscale(), ax.get_xlabel()[-4:]) == ("log", "log", "[pc]")
    assert x.min() > 0 and y == pytest.approx(3 * 16.0 ** -((x / width) ** 2), abs=0.01)
    ax = drawn(plot_crest, result, 1)
    assert lines(ax)["Cores"][0, 0] == pytest.approx(120)
    assert ax.figure.axes[1].lines[0].get_ydata() == pytest.approx(30, rel=0.01)
    assert "Median: 0.0204" in lines(drawn(plot_widths, result))  # 30 arcsec at 140 pc


def test_nothing_to_show_still_draws():
    assert drawn(plot_widths, result_of([], np.ones(SHAPE))).get_title() == "0 of 0 filaments"
    result = result_of([line(0)], np.zeros(SHAPE))
    profile = radial_profile(result.bands[""], result.crest_table, 1)
    assert "Plummer: failed" in lines(drawn(plot_profile, profile, "plummer"))
    assert drawn(plot_crest, result, 1).get_title() == "Filament 1"
    with pytest.raises(InputError, match="no filament 2"):
        drawn(plot_crest, result, 2)


@pytest.mark.parametrize(("unit", "name"), [(u.cm**-2, "Column density"), (u.K, "Brightness")])
def test_a_profile_says_what_it_shows(unit, name):
    parts = band(ridge(line(0), 10, 1e4), grid=sky_grid(distance=None), unit=unit)
    ax = drawn(plot_profile, radial_profile(parts, catalog([line(0)], parts).crest_table, 1))
    assert ax.get_ylabel().startswith(name)
    assert any(text.get_text().endswith("″") for text in ax.get_legend().get_texts())
