"""What instruments and chance put into maps, and must not be taken for the sky."""

import warnings

import numpy as np
import pytest
from shapes import BEAM, blob, extract, line, noise, positions, ridge, values

from filutils import FilutilsWarning

Y, X = np.mgrid[:256, :256]
SLANT = line((28, 100), (228, 150))
NARROW = "under half as wide as the beam"


def white(seed=0):
    return np.random.default_rng(seed).normal(size=X.shape)


def counts(result):
    return len(result.filament_table), len(result.source_table)


def through(degrees):
    half = 100 * np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    return ridge(line(128 - half, 128 + half))


def assert_plain_field(result):
    """Check for the filament along SLANT, of peak 10, and the source of peak 20 at (60, 200)."""
    assert positions(result).tolist() == [pytest.approx([60, 200], abs=1)]
    assert values(result.filament_table, "length") == pytest.approx([206], rel=0.06)
    assert values(result.filament_table, "fwhm") == pytest.approx([8], rel=0.1)


@pytest.mark.parametrize("degrees", [20, 35, 60, 90])
def test_a_crossing_is_no_core_but_a_core_on_it_is(degrees):
    sky = through(10) + through(10 + degrees) + noise(seed=degrees)
    assert counts(extract(sky)) == (2, 0)
    found = positions(extract(sky + blob(128, 128, peak=50)))
    assert found.tolist() == [pytest.approx([128, 128], abs=1)]


@pytest.mark.parametrize(("stars", "background"), [(75, white), (200, noise)])
def test_stars_that_line_up_are_no_filament(stars, background):
    rng = np.random.default_rng(stars)
    sky = sum(blob(*rng.uniform(6, 250, 2), peak=rng.uniform(10, 50)) for _ in range(stars))
    filaments, sources = counts(extract(sky + background(seed=1)))
    assert filaments == 0 and sources > 0.8 * stars


@pytest.mark.parametrize("gaps", [(1.7, 2.2), (0.8, 3.0)])
def test_a_short_row_of_stars_is_seldom_a_filament_even_with_blends(gaps):
    false = 0
    for seed in range(4):
        rng = np.random.default_rng(seed)
        steps = BEAM * rng.uniform(*gaps, (4, 5)) * np.exp(1j * rng.normal(0, 0.3, (4, 5)))
        rows = np.array([[40 + 60j], [150 + 60j], [40 + 190j], [150 + 190j]]) + steps.cumsum(1)
        sky = sum(blob(z.real, z.imag, peak=rng.uniform(15, 50)) for z in rows.ravel())
        false += counts(extract(sky + white(seed)))[0]
    assert false <= 1  # of 16 rows; docs/limits.md states one in 40


def test_a_faint_filament_between_bright_cores_is_one():
    beads = sum(blob(*xy, peak=40) for xy in SLANT[50::100])
    result = extract(ridge(SLANT, peak=5) + beads + noise())
    assert counts(result) == (1, len(SLANT[50::100]))


@pytest.mark.parametrize("step", [8, 20, -300])
@pytest.mark.parametrize("side", [X + 0.2 * Y > 150, Y > 100, np.hypot(X - 300, Y - 90) < 170])
def test_a_step_between_tiles_is_no_object(side, step):
    assert counts(extract(step * side + noise(seed=3))) == (0, 0)


@pytest.mark.parametrize("degrees", [0, 25, 140])
@pytest.mark.parametrize(("step", "background"), [(20, white), (60, noise)])
def test_the_corner_of_a_raised_tile_is_no_source_but_a_bright_one_in_it_is(
    step, background, degrees
):
    turn = np.exp(1j * np.radians(degrees))
    z, inside = (X - 128 + 1j * (Y - 128)) / turn, 128 + 128j + (4 + 4j) * turn
    image = step * ((z.real > 0) & (z.imag > 0)) + background(seed=degrees)
    assert counts(extract(image))[1] == 0
    found = positions(extract(image + blob(inside.real, inside.imag, peak=3 * step)))
    assert found.tolist() == [pytest.approx([inside.real, inside.imag], abs=1)]


def test_a_source_beside_a_step_is_found():
    found = positions(extract(20 * (X > 150) + blob(158, 80) + blob(142, 170) + noise()))
    assert sorted(found.tolist()) == [pytest.approx(x, abs=1) for x in ([142, 170], [158, 80])]


def test_noise_that_rises_to_the_edge_of_a_primary_beam_holds_no_source():
    gain = 16.0 ** -((np.hypot(X - 128.2, Y - 127.7) / 165) ** 2)
    maps = (np.where(gain > 0.2, noise(seed=seed) / gain, np.nan) for seed in range(8))
    assert {counts(extract(image)) for image in maps} == {(0, 0)}


@pytest.mark.parametrize("height", [8, 30, 1e4])
def test_tracks_of_cosmic_rays_are_no_sources(height):
    rng = np.random.default_rng(1)
    starts = np.array([(40 + 58 * i, 40 + 58 * j) for i, j in np.ndindex(4, 3)])
    tracks = sum(ridge(line(xy, xy + rng.uniform(4, 8, 2)), fwhm=1.2, peak=1) for xy in starts)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = extract(height * tracks + blob(128, 220, peak=30) + white())
    assert positions(result).tolist() == [pytest.approx([128, 220], abs=0.5)]
    assert height < 10 or NARROW in str(caught[0].message)


@pytest.mark.parametrize("height", [5, 30, -1000])
@pytest.mark.parametrize("bad", [X == 130, (Y >= 60) & (Y <= 61)])
def test_a_bad_column_or_row_is_blanked_and_cuts_no_filament(bad, height):
    with pytest.warns(FilutilsWarning, match=NARROW):
        result = extract(ridge(SLANT, peak=10) + blob(60, 200) + noise() + height * bad)
    assert_plain_field(result)


def test_a_hot_pixel_on_a_source_leaves_its_flux():
    source = blob(100.3, 90.6, fwhm=6, peak=40)
    with pytest.warns(FilutilsWarning, match=NARROW):
        result = extract(source + white() + 500 * ((X == 103) & (Y == 92)))
    assert values(result.source_table, "flux") == pytest.approx([source.sum()], rel=0.08)


@pytest.mark.parametrize("beam", [2.5, 3.4, BEAM, 7])
def test_bright_and_blended_point_sources_are_not_blanked(beam):
    rng = np.random.default_rng(0)
    places, peaks = rng.uniform(6, 250, (120, 2)), 10 ** rng.uniform(1, 4, 120)
    sky = sum(blob(*xy, fwhm=0.9 * beam, peak=x) for xy, x in zip(places, peaks, strict=True))
    assert np.isfinite(extract(sky + white(), beam).residual).all()


@pytest.mark.parametrize("peak", [1e4, 1e6, 1e8])
def test_a_very_bright_source_costs_nothing_far_away(peak):
    assert_plain_field(extract(ridge(SLANT, peak=10) + blob(60, 200, peak=peak) + noise()))


@pytest.mark.parametrize(("peak", "fwhm"), [(1e5, 8), (1e7, BEAM)])
def test_a_very_bright_source_leaves_distant_sources_their_fluxes(peak, fwhm):
    places = [(x, y) for x in (25, 75, 180, 230) for y in (25, 230)]
    faint = [blob(*xy, fwhm=5, peak=20) for xy in places]
    result = extract(sum(faint) + blob(128.3, 128.2, fwhm=fwhm, peak=peak) + white())
    fluxes = np.sort(values(result.source_table, "flux"))[:-1]
    assert fluxes == pytest.approx([one.sum() for one in faint], rel=0.12)


@pytest.mark.parametrize("marks", [(1e20, 3e19, 1e18), (-1e20, 5e6, -4e4), (-99, -99, -99)])
def test_patches_of_extreme_values_are_blanked(marks):
    image = ridge(SLANT, peak=10) + blob(60, 200) + noise()
    for (x, y), mark in zip([(40, 40), (200, 60), (170, 220)], marks, strict=True):
        image[y : y + 4, x : x + 4] = mark
    with pytest.warns(FilutilsWarning, match="no other value comes near"):
        result = extract(image)
    assert np.isnan(result.residual).sum() == 48
    assert_plain_field(result)


@pytest.mark.parametrize("degrees", [10, 25, 45])
def test_a_long_faint_track_is_no_filament_but_an_unresolved_ridge_is(degrees):
    half = 40 * np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    course = line(128 - half, 128 + half)
    result = extract(ridge(course, fwhm=1.1, peak=7) + white(), 3)
    assert counts(result) == (0, 0) and "width" in result.explain(128, 128).filament.tests
    assert counts(extract(ridge(course, fwhm=3, peak=7) + white(), 3)) == (1, 0)


@pytest.mark.parametrize("step", [10, 30])
def test_a_step_across_a_filament_is_no_source(step):
    for seed in range(3):
        assert counts(extract(ridge(SLANT, peak=10) + step * (X > 120) + white(seed))) == (1, 0)


@pytest.mark.parametrize("brighter", [5, 15])
def test_a_bright_shallow_crossing_is_no_core(brighter):
    assert counts(extract(brighter * (through(12) + through(42)) + white())) == (2, 0)


@pytest.mark.parametrize(
    "sky",
    [
        15 / np.sqrt(1 + ((X - 128) ** 2 + (Y - 128) ** 2) / 16),
        1e4 / np.sqrt(1 + ((X - 128) ** 2 + (Y - 128) ** 2) / 16),
        20 * through(10) + blob(128, 128, peak=80),
        100 * through(10) + blob(128, 128, peak=400),
    ],
)
def test_a_cusp_and_a_weak_core_on_a_bright_ridge_are_sources(sky):
    assert positions(extract(sky + white())).tolist() == [pytest.approx([128, 128], abs=1)]
