import numpy as np
import pytest
from measure.handmade import SHAPE, circle, distance_to, line, ridge
from scipy.spatial import cKDTree
from skimage.morphology import skeletonize

from filutils.errors import InputError
from filutils.filaments import split_skeleton


def thinned(*curves, radius=3.0):
    return skeletonize(np.any([distance_to(xy) < radius for xy in curves], axis=0))


def length(crest):
    xy = np.vstack([crest.xy, crest.xy[:1]]) if crest.closed else crest.xy
    return np.hypot(*np.diff(xy, axis=0).T).sum()


def assert_traced(crests, curves, within=2.0):
    assert len(crests) == len(curves)
    for xy in curves:
        shares = [np.mean(cKDTree(crest.xy).query(xy)[0] < within) for crest in crests]
        assert max(shares) > 0.9


@pytest.mark.parametrize("degrees", [0, 7, 22.5, 45, 63, 90, 150])
def test_a_staircase_becomes_a_line_of_the_true_length(degrees):
    xy, skeleton = line(degrees), np.zeros(SHAPE, bool)
    skeleton[tuple(np.rint(xy).astype(int).T[::-1])] = True
    [crest] = split_skeleton(skeleton, 4)
    assert length(crest) == pytest.approx(120, rel=0.015)
    assert np.hypot(*np.diff(crest.xy, axis=0).T) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("between", [90, 60, 40, 25])
@pytest.mark.parametrize("degrees", [0, 33])
def test_crossing_filaments_run_straight_through(degrees, between):
    curves = [line(degrees, 170), line(degrees + between, 170)]
    assert_traced(split_skeleton(thinned(*curves), 4), curves)


def test_a_side_branch_ends_on_its_parent_and_spurs_go():
    curves = [line(0, 180, (120, 100)), line(90, 60, (100, 130))]
    spurs = [line(90, 6, (x, 97)) for x in (60, 140, 150)]
    crests = split_skeleton(thinned(*curves, *spurs, radius=1.2), 4)
    assert_traced(crests, curves)
    assert crests[1].xy[:, 1].min() == pytest.approx(100, abs=1.5)


def test_a_rung_does_not_swap_two_parallel_filaments():
    curves = [line(0, 180, (120, 90)), line(0, 180, (120, 115)), line(90, 25, (120, 102.5))]
    assert_traced(split_skeleton(thinned(*curves, radius=1.2), 4), curves)


def test_a_ring_is_closed():
    [crest] = split_skeleton(thinned(circle(40)), 4)
    assert crest.closed and length(crest) == pytest.approx(80 * np.pi, rel=0.01)


def test_a_ring_with_a_tail_and_a_figure_of_eight():
    curves = [circle(30, (60, 100)), line(0, 80, (130, 100))]
    crests = split_skeleton(thinned(*curves), 4)
    assert_traced(crests, curves)
    assert [crest.closed for crest in crests] == [True, False]
    t = np.linspace(0, 2 * np.pi, 500)
    eight = np.column_stack([120 + 80 * np.sin(t), 100 + 40 * np.sin(2 * t)])
    assert_traced(split_skeleton(thinned(eight), 4), [eight])


def test_a_pinhole_does_not_split_a_filament():
    mask = distance_to(line(0)) < 4
    mask[100, 120] = False
    assert_traced(split_skeleton(skeletonize(mask), 4), [line(0)], within=3)


def test_the_image_centres_the_crest_and_gives_its_width():
    xy = line(20, 150)
    [crest] = split_skeleton(thinned(xy + np.array([0, 2])), 4, 1e23 * ridge(xy, 12).astype("f4"))
    across = (crest.xy - xy[0]) @ [-np.sin(np.radians(20)), np.cos(np.radians(20))]
    assert abs(across).max() < 0.2 and crest.width == pytest.approx(12, rel=0.05)


def test_edges_blanks_and_tiny_pieces():
    skeleton, image = np.zeros((40, 50), bool), np.full((40, 50), np.nan)
    assert split_skeleton(skeleton, 3) == []
    skeleton[20, 20] = True
    assert split_skeleton(skeleton, 3) == []
    skeleton[0] = skeleton[30, 5:7] = skeleton[10, 5:10] = True
    lengths = [length(crest) for crest in split_skeleton(skeleton, 3, image)]
    assert lengths == pytest.approx([49, 4], abs=1)


@pytest.mark.parametrize("fill", [0.1, 0.4, 0.6, 0.9, 1.0])
def test_any_tangle_ends_with_valid_crests(fill):
    rng = np.random.default_rng(0)
    crests = split_skeleton(rng.uniform(size=(60, 90)) < fill, 2, rng.normal(size=(60, 90)))
    assert crests
    for crest in crests:
        assert len(crest.xy) >= 2 and crest.width >= 2
        assert (crest.xy >= 0).all() and (crest.xy <= [89, 59]).all()


def test_mistakes():
    with pytest.raises(InputError, match="same shape"):
        split_skeleton(np.zeros((5, 5), bool), 3, np.zeros((4, 4)))
    with pytest.raises(InputError, match="above 0"):
        split_skeleton(np.zeros((5, 5), bool), 0)


def test_a_short_gap_does_not_split_a_filament():
    skeleton = np.zeros((60, 200), bool)
    skeleton[30, 10:95] = skeleton[30, 105:190] = True
    (crest,) = split_skeleton(skeleton, 4)
    assert sorted(crest.xy[[0, -1], 0]) == pytest.approx([10, 189], abs=1)
