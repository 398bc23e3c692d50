"""The gains of the refinement, and the maps that tempt it into mistakes."""

import metrics
import numpy as np
import pytest
from radio_beam import Beam
from scipy import ndimage
from shapes import blob, extract, line, noise, positions, ridge, traced, values

from filutils import datasets


def scores(scene, result):
    return {
        **metrics.skeleton_scores(scene, result.skeleton.data),
        **metrics.image_scores(scene, result.filaments),
        **metrics.source_scores(scene, positions(result), values(result.source_table, "flux")),
        "whole": metrics.traced_whole(scene, result.skeleton.data),
    }


@pytest.fixture(scope="module")
def webs():
    scenes = [datasets.web(seed, 512) for seed in (11, 12, 13)]
    runs = {r: [scores(s, extract(s.image, refine=r)) for s in scenes] for r in (True, False)}
    return {r: {k: np.mean([run[k] for run in rs]) for k in rs[0]} for r, rs in runs.items()}


def test_accuracy_on_the_web(webs):
    found = webs[True]
    assert found["skeleton_f1"] > 0.92 and found["whole"] > 0.65
    assert found["filament_error"] < 0.23 and found["negative_flux"] == 0
    assert found["source_f1"] > 0.94 and found["flux_error"] < 0.09


def test_it_beats_the_published_steps(webs):
    assert webs[True]["skeleton_f1"] > webs[False]["skeleton_f1"] + 0.1
    assert webs[True]["filament_error"] < 0.6 * webs[False]["filament_error"]
    assert webs[True]["flux_error"] < 0.7 * webs[False]["flux_error"]


@pytest.mark.parametrize("seed", [11, 12])
def test_cirrus_holds_next_to_nothing(seed):
    result = extract(datasets.cirrus(seed, 512).image)
    assert np.count_nonzero(result.skeleton.data) < 150 and len(result.source_table) <= 3


def test_crossing_filaments_get_one_label_each():
    first, second = line((20, 60), (236, 190)), line((40, 220), (220, 40))
    result = extract(ridge(first) + ridge(second, fwhm=11, peak=8) + noise())
    assert len(result.filament_table) == 2 and len(result.source_table) == 0
    assert traced(result, first) > 0.97 and traced(result, second) > 0.97


@pytest.mark.parametrize("radius", [30, 80])
def test_a_ring_is_one_closed_filament(radius):
    angle = np.linspace(0, 2 * np.pi, 3000)
    ring = 128 + radius * np.column_stack([np.cos(angle), np.sin(angle)])
    result = extract(ridge(ring) + noise())
    assert values(result.filament_table, "length") == pytest.approx([2 * np.pi * radius], rel=0.03)
    assert len(result.source_table) == 0


def test_a_crest_carries_on_through_bright_cores_without_spurs():
    crest = line((20, 100), (236, 150))
    cores = sum(blob(*crest[i], fwhm=6, peak=150) for i in (200, 450, 600))
    result = extract(ridge(crest, peak=8) + cores + noise())
    assert len(result.filament_table) == 1 and traced(result, crest) > 0.95
    assert abs(result.filaments - ridge(crest, peak=8))[:, 35:220].max() < 2.5
    assert values(result.source_table, "flux") == pytest.approx([cores.sum() / 3] * 3, rel=0.05)


def test_a_filament_that_runs_off_the_map_is_followed_to_the_edge():
    crest = line((-40, 80), (300, 170))
    result = extract(ridge(crest, fwhm=14) + noise())
    assert result.skeleton.data[:, 0].any() and result.skeleton.data[:, -1].any()
    assert abs(result.filaments - ridge(crest, fwhm=14)).max() < 3
    assert len(result.source_table) == 0


def test_a_map_without_noise_gives_its_own_objects_only():
    crest, core = line((30, 70), (220, 170)), blob(60, 200, fwhm=6)
    result = extract(ridge(crest) + core)
    assert values(result.filament_table, "fwhm") == pytest.approx([8], rel=0.03)
    assert values(result.source_table, "flux") == pytest.approx([core.sum()], rel=0.02)


def test_a_steep_slope_and_a_cliff_are_not_filaments():
    x = np.arange(256.0)
    result = extract(0.5 * x[:, None] + 40 * np.tanh((x - 140) / 6) + noise())
    assert len(result.filament_table) == len(result.source_table) == 0


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_noise_that_rises_toward_a_ragged_edge_brings_nothing_false(seed):
    radius = np.hypot(*(np.mgrid[:400, :400] - 199.5))
    response = np.exp(-np.log(5) * (radius / 190) ** 2)
    crest = line((130, 150), (280, 230))
    image = noise(400, seed) / response + ridge(crest, 400, peak=6) + blob(200, 280, 400, peak=15)
    image[radius + 3 * noise(400, 9) > 190] = np.nan
    result = extract(image)
    assert len(result.filament_table) == 1 and traced(result, crest, 3) > 0.9
    np.testing.assert_allclose(positions(result), [[200, 280]], atol=1)


def test_an_elliptical_beam_makes_no_filaments_of_point_sources():
    import astropy.units as u

    places = (
        np.random.default_rng(0).uniform(-8, 8, (16, 2))
        + 45
        + 55 * np.array(list(np.ndindex(4, 4)))
    )
    one = blob(128, 128, fwhm=12, minor=4, peak=1, angle=np.radians(120))
    rough = np.random.default_rng(1).normal(size=(256, 256))
    rough = ndimage.convolve(rough, one[108:149, 108:149], mode="wrap")
    image = rough / rough.std() + sum(
        blob(*xy, fwhm=12, minor=4, peak=40, angle=np.radians(120)) for xy in places
    )
    hdu = datasets.Scene(image, 4.0, 0 * image).to_hdu(pixel=1.0, unit="Jy/beam")
    result = extract(hdu, Beam(12 * u.arcsec, 4 * u.arcsec, 30 * u.deg))
    assert len(result.filament_table) == 0 and len(result.source_table) == 16
    assert np.median(values(result.source_table, "flux")) == pytest.approx(40, rel=0.06)


def test_a_very_bright_source_with_wings_has_no_retinue():
    radius = np.hypot(*(np.mgrid[:256, :256] - 127.3))
    star = 2e4 * (1 + (radius / 4.5) ** 2) ** -2.5
    result = extract(star + noise())
    assert len(result.filament_table) == 0
    assert values(result.source_table, "flux") == pytest.approx([star.sum()], rel=0.1)


def test_the_filaments_dig_no_bowl_beside_an_uneven_ridge():
    crest = line((20, 128), (236, 128))
    swell = 1.1 + np.sin(np.arange(256) / 11)
    image = (
        ridge(crest, peak=40) * swell + ridge(crest + np.array([0, 9]), fwhm=22, peak=25) + noise()
    )
    left = ndimage.gaussian_filter(extract(image).residual, 3)
    assert left.min() > -3


@pytest.mark.parametrize("beam", [2.2, 9.0])
def test_coarse_and_fine_sampling(beam):
    scene = datasets.web(4, int(110 * beam), beam)
    found = scores(scene, extract(scene.image, beam))
    assert found["skeleton_f1"] > 0.85 and found["source_f1"] > 0.9 and found["flux_error"] < 0.12
