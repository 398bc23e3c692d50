"""The seam rules, on known crests and sources that each tile sees a little differently."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial import KDTree

from filutils.cluster.seams import join_crests
from filutils.cluster.sources import merge_sources
from filutils.cluster.tiles import TileResult
from filutils.cluster.tiling import depth, plan_tiles, shape_of, weights
from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.polyline import arc_length, resample

BEAM, WIDTH = 4.0, 10.0
TILES = plan_tiles((1000, 1000), 500, 125)  # seams at 375 and 625, blended within 31
T = np.linspace(0, 1, 2000)


def line(x, y):
    return Crest(resample(np.column_stack(np.broadcast_arrays(x, y))), WIDTH)


def ring(x, y, radius):
    angle = 2 * np.pi * T[:-1]
    xy = np.column_stack([x + radius * np.cos(angle), y + radius * np.sin(angle)])
    return Crest(resample(xy, True), WIDTH, True)


def as_seen(crests, tile, rng):
    """Return what a tile would trace: cut at its edge, up to a pixel off, in either direction."""
    seen = []
    for crest in crests:
        error = ndimage.gaussian_filter1d(rng.normal(0, 2.5, crest.xy.shape), 10, 0, mode="wrap")
        xy = (crest.xy + error)[:: rng.choice([1, -1])]
        if crest.closed:
            xy = np.roll(xy, -np.argmin(depth(xy, tile.window)), 0)
        labels, count = ndimage.label(depth(xy, tile.window) > 0)
        parts = [xy[labels == label] for label in range(1, count + 1)]
        closed = crest.closed and bool(labels.all())
        seen += [Crest(resample(part, closed), WIDTH, closed) for part in parts if len(part) > 1]
    return seen


def joined(crests, seed):
    rng = np.random.default_rng(seed)
    return join_crests([(tile, as_seen(crests, tile, rng)) for tile in TILES], BEAM)


def assert_same(found, crests):
    assert len(found) == len(crests)
    for crest in crests:
        best = min(found, key=lambda other: KDTree(other.xy).query(crest.xy)[0].mean())
        assert best.closed == crest.closed
        xy = resample(best.xy, best.closed)
        assert KDTree(xy).query(crest.xy)[0].max() < 2 * WIDTH
        assert KDTree(crest.xy).query(xy)[0].max() < 2.5
        assert arc_length(xy)[-1] == pytest.approx(arc_length(crest.xy)[-1], abs=2 * WIDTH)


SHAPES = {
    "across": [line(50 + 900 * T, 200)],
    "through two corners": [line(50 + 900 * T, 50 + 900 * T)],
    "through the other corners": [line(50 + 900 * T, 949 - 900 * T)],
    "on a seam": [line(374.5, 50 + 900 * T)],
    "weaving about a seam": [line(374.5 + 20 * np.sin(30 * T), 50 + 900 * T)],
    "weaving widely": [line(50 + 900 * T, 624.5 + 45 * np.sin(20 * T))],
    "on the edge of the blend": [line(np.minimum(300 + 900 * T, 405.5), 50 + 900 * T)],
    "ring over nine tiles": [ring(500, 500, 220)],
    "ring on a seam": [ring(375, 200, 60)],
    "small ring on a corner": [ring(375, 375, 25)],
    "ring within a tile": [ring(150, 150, 50)],
    "parallel": [line(50 + 900 * T, 200), line(50 + 900 * T, 200 + 1.2 * WIDTH)],
    "crossing on a seam": [line(275 + 200 * T, 100 + 200 * T), line(275 + 200 * T, 300 - 200 * T)],
    "crossing shallowly": [line(175 + 400 * T, 150 + 100 * T), line(175 + 400 * T, 250 - 100 * T)],
    "branch on a seam": [line(375, 50 + 250 * T), line(377 + 150 * T, 200)],
}


@pytest.mark.parametrize("name", SHAPES)
def test_a_filament_is_joined_whole_and_once(name):
    for seed in range(5):
        assert_same(joined(SHAPES[name], seed), SHAPES[name])


@given(st.integers(0, 10**6))
def test_any_smooth_curve_is_joined(seed):
    rng = np.random.default_rng(seed)
    turns = ndimage.gaussian_filter1d(rng.normal(0, 5, 500), 60)
    xy = np.cumsum(np.exp(1j * (rng.uniform(0, 2 * np.pi) + turns)))
    xy += complex(*rng.uniform(300, 700, 2)) - xy[250]
    crests = [line(xy.real, xy.imag)]
    assert_same(joined(crests, seed), crests)


def test_a_crest_that_one_tile_alone_sees_counts_only_in_its_core():
    mostly_own, mostly_foreign = line(300 + 100 * T, 100), line(365 + 100 * T, 200)
    tiles = [(tile, [mostly_own, mostly_foreign] if tile is TILES[0] else []) for tile in TILES]
    [crest] = join_crests(tiles, BEAM)
    np.testing.assert_allclose(crest.xy[[0, -1]], [(300, 100), (375, 100)], atol=BEAM / 2)


def sources_seen(tile, xy):
    x, y = np.reshape(xy, (-1, 2)).T.astype(float)
    columns = {"label": np.arange(1, len(x) + 1), "x_centroid": x, "y_centroid": y}
    return TileResult(tile, sources=QTable(columns | {"fwhm_minor": np.full(len(x), 5.0) * u.pix}))


def test_each_source_is_listed_once():
    rng = np.random.default_rng(0)
    on_seams = [(374.5, y) for y in range(5, 1000, 12)] + [(x, 624.5) for x in range(400, 1000, 7)]
    true = np.array([*on_seams, (374.5, 374.5), (-0.9, 50), (100, 100), (103, 100)])
    results = []
    for tile in TILES:
        seen = true[depth(true, tile.window) > -1]
        results.append(sources_seen(tile, seen + rng.normal(0, 0.3, seen.shape)))
    table, labels = merge_sources(results, 1.0, BEAM)
    distance, nearest = KDTree(true).query(np.c_[table["x_centroid"], table["y_centroid"]])
    assert sorted(nearest) == list(range(len(true))) and distance.max() < 1.5
    assert list(table["label"]) == list(range(1, len(true) + 1))
    listed = np.concatenate(labels)
    assert sorted(listed[listed > 0]) == list(table["label"])


def test_a_source_that_one_tile_alone_sees_counts_only_in_its_core():
    results = [sources_seen(TILES[0], [(370, 100), (380, 200)]), *map(TileResult, TILES[1:])]
    table, labels = merge_sources(results, 1.0, BEAM)
    assert list(table["x_centroid"]) == [370] and list(labels[0]) == [0, 1, 0]


@given(st.integers(8, 900), st.integers(8, 900), st.integers(4, 60), st.integers(0, 300))
def test_cores_cover_the_map_once_and_weights_sum_to_one(rows, columns, overlap, extra):
    side, count, total = 4 * overlap + extra, *np.zeros((2, rows, columns))
    for tile in plan_tiles((rows, columns), side, overlap):
        assert max(shape_of(tile.window)) <= side
        count[tile.core] += 1
        total[tile.zone] += np.outer(*weights(tile))
    assert (count == 1).all()
    np.testing.assert_allclose(total, 1)
