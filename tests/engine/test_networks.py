"""Branches, hubs and ends, on maps whose crests are known."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from shapes import BEAM, blob, extract, line, noise, positions, ridge, traced, values

import filutils


def junctions(result):
    return np.unique(np.column_stack([values(result.junction_table, a) for a in "xy"]), axis=0)


def test_a_faint_branch_reaches_its_parent_and_shares_its_network():
    parent, branch = line((20, 90), (236, 110)), line((128, 100), (160, 190))
    apart = line((20, 225), (200, 235))
    image = np.maximum(ridge(parent, fwhm=10, peak=40), ridge(branch, peak=10)) + ridge(apart)
    result = extract(image + noise())
    assert len(result.filament_table) == 3 and len(result.source_table) == 0
    assert traced(result, branch, BEAM) > 0.97
    np.testing.assert_allclose(junctions(result), [[128, 100]], atol=1.5 * BEAM)
    table = result.filament_table[np.argsort(values(result.filament_table, "y"))]
    assert table["network"][0] == table["network"][1] != table["network"][2]


def test_arms_reach_a_hub_that_holds_a_core():
    ends = 128 + 100 * np.array([[np.cos(a), np.sin(a)] for a in (0.2, 1.5, 2.7, 3.9, 5.2)])
    arms = [line((128, 128), end) for end in ends]
    image = np.max([ridge(arm, peak=15) for arm in arms], axis=0) + blob(128, 128, fwhm=7, peak=90)
    result = extract(image + noise())
    assert min(traced(result, arm, BEAM) for arm in arms) > 0.9
    assert len(set(result.filament_table["network"])) == 1
    assert cKDTree(junctions(result)).query([128, 128])[0] < 3 * BEAM
    np.testing.assert_allclose(positions(result), [[128, 128]], atol=1)


def test_a_ring_with_a_tail_has_one_junction_and_no_core():
    angle = np.linspace(0, 2 * np.pi, 2000)
    ring = [80, 128] + 50 * np.column_stack([np.cos(angle), np.sin(angle)])
    result = extract(np.maximum(ridge(ring), ridge(line((130, 128), (240, 128)))) + noise())
    assert values(result.filament_table, "length").sum() == pytest.approx(424, rel=0.04)
    np.testing.assert_allclose(junctions(result), [[130, 128]], atol=BEAM)
    assert len(result.source_table) == 0 and not result.skeleton.data[:, 248:].any()


def test_a_crest_follows_a_hairpin_and_does_not_cut_across_it():
    angle = np.linspace(-np.pi / 2, np.pi / 2, 400)
    bend = [180, 128] + 18 * np.column_stack([np.cos(angle), np.sin(angle)])
    crest = np.concatenate([line((30, 110), (180, 110)), bend, line((180, 146), (30, 146))])
    result = extract(ridge(crest) + noise())
    assert traced(result, crest) > 0.97 and len(result.source_table) == 0
    assert cKDTree(crest).query(np.argwhere(result.skeleton.data)[:, ::-1])[0].max() < 1.5 * BEAM


@pytest.mark.parametrize("peak", [10, 30, 300])
def test_an_end_is_no_core_but_a_core_at_an_end_is_one(peak):
    image = ridge(line((50, 100), (200, 150)), peak=peak) + noise()
    assert len(extract(image).source_table) == 0
    found = positions(extract(image + blob(200, 150, fwhm=6, peak=2 * peak)))
    np.testing.assert_allclose(found, [[200, 150]], atol=1)


def test_a_filament_has_its_light_as_soon_as_it_is_listed():
    shape = ridge(line((60, 100), (200, 150)), peak=1)
    peaks = np.arange(0.5, 6, 0.25)
    results = [extract(peak * shape + noise()) for peak in peaks]
    shares = np.array([np.sum(r.filaments * shape) for r in results]) / np.sum(shape**2) / peaks
    assert shares[0] == 0 and shares[-1] == pytest.approx(1, abs=0.15)
    listed = np.array([len(r.filament_table) > 0 for r in results])
    assert not shares[~listed].any() and shares[listed] == pytest.approx(1, abs=0.25)
    margins = [r.filament_table["margin"].max() for r in results if len(r.filament_table)]
    assert 1 <= margins[0] < 1.5 and margins[-1] > 2


def test_the_simulated_network_and_its_figure():
    scene = filutils.datasets.network(5)
    result = extract(scene.to_hdu(), None, distance="140pc")
    assert np.mean([traced(result, crest.xy, BEAM) for crest in scene.crests]) > 0.93
    lines = filutils.plot.sky_figure(result, crests=[2], sources=[1]).axes[0].lines
    crest, ellipse = (np.column_stack(one.get_data()) for one in lines[:2])
    assert np.median(cKDTree(np.vstack([c.xy for c in scene.crests])).query(crest)[0]) < 1
    cores = np.column_stack([scene.sources["x"], scene.sources["y"]])
    assert np.hypot(*(cores - ellipse[:-1].mean(0)).T).min() < 1
    assert len(lines) == 3  # and the scale bar
