"""A program written against the release keeps working."""

import importlib
import json
from pathlib import Path

import pytest
import surface
from shapes import blob, noise

import filutils

RELEASES = [
    json.loads(x.read_text()) for x in sorted(Path(__file__).parent.glob("*/surface_*.json"))
]
# The one default that has changed, with what it measures; CHANGELOG.md says so.
_SETTINGS = RELEASES[0]["names"]["filutils.Settings"]
_SETTINGS[_SETTINGS.index("source_threshold=6.0")] = "source_threshold=5.0"


def split(parameters):
    """Return the parameters that may be given by position, and the others."""
    end = parameters.index("*") if "*" in parameters else len(parameters)
    return [x for x in parameters[:end] if not x.startswith("**")], parameters[end + 1 :]


def bare(parameter):
    return parameter.partition("=")[0]


def breaks(old, new):
    """Return whether a call that suits the `old` parameters could fail with the `new` ones."""
    (placed, named), (now_placed, _) = split(old), split(new)
    now = {bare(x): x for x in new}
    return (
        list(map(bare, placed)) != list(map(bare, now_placed))[: len(placed)]
        or any(
            bare(x) not in now or ("=" in x and x != now[bare(x)])
            for x in placed + named
            if x[0] != "*"
        )
        or any("=" not in x and x[0] != "*" and x not in old for x in new)
        or any(x.startswith("**") for x in old) > any(x.startswith("**") for x in new)
    )


def test_the_comparison_notices_each_kind_of_break():
    old = ["a", "b=1", "*", "c=2"]
    assert not breaks(old, ["a", "b=1", "d=0", "*", "e=0", "c=2"])
    assert breaks(old, ["a", "d=0", "b=1", "*", "c=2"]) and breaks(old, ["a", "b=1"])
    assert breaks(old, ["a", "b=3", "*", "c=2"]) and breaks(old, [*old, "d"])


@pytest.mark.parametrize("released", [one["names"] for one in RELEASES])
def test_names_and_parameters(released):
    now = surface.names()
    assert [name for name in released if name not in now] == []
    assert {n: (old, now[n]) for n, old in released.items() if breaks(old, now[n])} == {}


@pytest.mark.parametrize("part", ["flags", "columns", "widgets"])
def test_nothing_is_missing(part):
    now, old = getattr(surface, part)(), (item for one in RELEASES for item in one[part].items())
    assert [(name, x) for name, listed in old for x in listed if x not in now[name]] == []


def test_what_is_deprecated_warns_and_still_works():
    band = filutils.scales.prepare(blob(40, 70, 128) + noise(128), 4)
    with pytest.warns(DeprecationWarning, match="Leave them out"):
        found = filutils.sources.detect_sources([band], None, [object()], positive_only=False)
    assert found.xy.tolist() == [pytest.approx([40, 70], abs=0.5)]


def test_every_released_module_imports_and_hides_no_function():
    for path in RELEASES[1]["modules"]["paths"]:
        importlib.import_module(f"filutils.{path}")
    from filutils.pipeline import extract
    from filutils.refine.rounds import __name__ as name

    assert extract is filutils.extract and name == "filutils.engine.refine.rounds"
    assert callable(filutils.scales.decompose) and callable(filutils.scales.prepare)
