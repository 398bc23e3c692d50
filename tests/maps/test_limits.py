"""Input past a stated limit is refused by name, before the work."""

import gzip

import numpy as np
import pytest
from astropy.table import Table

import filutils
from filutils import InputError
from filutils.catalogs import crest_curves
from filutils.maps import Grid

RNG = np.random.default_rng(0)
MAP = RNG.normal(size=(256, 256))


def scatter(count):
    return RNG.uniform(0, 255, (count, 2))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (lambda: {"sources": scatter(1_000_000)}, "100,000 sources"),
        (lambda: {"sources": scatter(20_000)}, "more than the map has beams"),
        (lambda: {"crests": scatter(100_000)}, "in no order"),
        (lambda: {"crests": Table(scatter(3_000), names="xy")}, "in no order"),
        (lambda: {"crests": scatter(1_000_001)}, "1,000,000 crest points"),
        (lambda: {"crests": [np.array([(0, 9), (255, 9)])] * 20_000}, "pixels of crest"),
        (lambda: {"crests": [np.array([(0, 9), (255, 9)])] * 200}, "cover the map"),
    ],
)
def test_too_many_objects(options, words):
    with pytest.raises(InputError, match=words):
        filutils.extract(MAP, beam=4, progress=False, **options())


@pytest.mark.parametrize(
    ("name", "start", "line", "count", "words"),
    [
        ("a.csv.gz", b"x,y\n", b"1,2" + b" " * 997 + b"\n", 101_000, "100 MB of text"),
        ("a.csv.gz", b"x,y\n", b"1,2\n", 1_200_000, "rows"),
        ("a.csv.gz", b"x,y\n", b"1,", 60_000, "characters in a line"),
        ("a.csv.gz", b"x,y" + b",a" * 999 + b"\n", b"1,2\n", 30_000, "cells"),
        ("a.reg.gz", b"image\n", b"point(1,2)\n", 60_000, "50,000 shapes"),
    ],
    ids=["size", "rows", "line", "cells", "shapes"],
)
def test_too_large_a_file(name, start, line, count, words, tmp_path):
    (path := tmp_path / name).write_bytes(gzip.compress(start + line * count, 1))
    with pytest.raises(InputError, match=words):
        filutils.extract(MAP, beam=4, sources=path, progress=False)


def test_too_many_bands():
    with pytest.raises(InputError, match="32 bands"):
        filutils.extract({f"b{n}": MAP for n in range(33)}, beam=4)


def test_a_skeletons_pixels_may_come_in_any_order():
    x = RNG.permutation(np.arange(50, 200))
    (crest,) = crest_curves(Table({"x": x, "y": x // 3 + 70}), Grid(MAP.shape), 4)
    np.testing.assert_allclose(crest.xy[:, 1], crest.xy[:, 0] / 3 + 70, atol=1)
    assert np.ptp(crest.xy[:, 0]) > 140
