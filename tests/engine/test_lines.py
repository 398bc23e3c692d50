"""Curves in flat arrays, against scipy, numpy and geometry. No curve may feel its neighbours."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d

from filutils.engine.filaments.lines import Lines, least_of
from filutils.engine.filaments.polyline import running_median

RNG = np.random.default_rng(0)
WALKS = [RNG.normal(size=(count, 2)).cumsum(0) for count in (40, 2, 7, 90, 3)]
SIGMAS = np.array([2.0, 1.5, 9.0, 4.0, 0.7])
TURNS = np.linspace(0, 2 * np.pi, 400, endpoint=False)
CIRCLE = 20 * np.c_[np.cos(TURNS), np.sin(TURNS)]


def test_values_are_blurred_as_by_scipy():
    lines = Lines.joined(WALKS)
    found = lines.split(lines.blur_values(lines.xy, SIGMAS))
    for part, walk, sigma in zip(found, WALKS, SIGMAS, strict=True):
        np.testing.assert_allclose(part, gaussian_filter1d(walk, sigma, axis=0), atol=1e-12)


def test_a_blurred_curve_is_turned_about_its_ends_and_a_ring_goes_round():
    ring, *others = Lines.joined(WALKS, [True, *[False] * 4]).blurred(SIGMAS).split()
    np.testing.assert_allclose(ring, gaussian_filter1d(WALKS[0], 2.0, axis=0, mode="wrap"))
    for part, walk, sigma in zip(others, WALKS[1:], SIGMAS[1:], strict=True):
        longer = np.pad(walk, [(50, 50), (0, 0)], "reflect", reflect_type="odd")
        np.testing.assert_allclose(part, gaussian_filter1d(longer, sigma, axis=0)[50:-50])


@pytest.mark.parametrize("share", [0, 0.5, 0.7, 1])
def test_quantiles_are_numpys(share):
    lines = Lines.joined(WALKS)
    right = [np.quantile(walk[:, 0], share) for walk in WALKS]
    np.testing.assert_allclose(lines.quantile(lines.xy[:, 0], share), right)


@pytest.mark.parametrize("count", [1, 2, 7, 10, 60])
def test_the_running_median_is_numpys_also_among_equal_values(count):
    values = np.random.default_rng(count).integers(0, 9, 60).astype(float)
    right = np.median(sliding_window_view(values, count), axis=1)
    np.testing.assert_array_equal(running_median(values, count), right)


def test_resampling_and_tangents_follow_a_corner_a_circle_and_a_point():
    corner = np.array([[0.0, 0], [3, 0], [3, 0], [3, 2]])
    lines = Lines.joined([corner, CIRCLE, np.ones((1, 2))], [False, True, False]).resampled()
    steps, ring, point = lines.split()
    np.testing.assert_allclose(steps, [[0, 0], [1, 0], [2, 0], [3, 0], [3, 1], [3, 2]])
    np.testing.assert_array_equal(point, np.ones((2, 2)))
    assert len(ring) == 126
    np.testing.assert_allclose(lines.distances()[1], [5, 40 * np.pi, 0], rtol=1e-3)
    tangents = lines.split(lines.tangents())
    np.testing.assert_allclose(tangents[0][[0, -1]], [[1, 0], [0, 1]], atol=1e-12)
    np.testing.assert_allclose(tangents[1], ring[:, ::-1] * [-1, 1] / 20, atol=2e-3)


def test_smoothing_keeps_the_radius_that_a_blur_shrinks():
    lines = Lines.joined([CIRCLE], True).resampled()
    assert np.hypot(*lines.blurred(5).xy.T) == pytest.approx(20 * np.exp(-25 / 800), rel=1e-3)
    assert np.hypot(*lines.smoothed(5).xy.T) == pytest.approx(20, rel=2e-3)


def test_the_nearest_point_within_reach_is_found_for_each_position():
    lines, xy = Lines.joined(WALKS), np.array([[0.0, 0], [99, 99], [2, -1]])
    position, point = lines.near(xy, 3.0)
    nearest = least_of(np.hypot(*(lines.xy[point] - xy[position]).T), position)
    assert position[nearest].tolist() == [0, 2]
    assert point[nearest].tolist() == [np.hypot(*(lines.xy - at).T).argmin() for at in xy[::2]]
