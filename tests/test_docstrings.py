"""The examples in the docstrings run, and the main entries have one."""

import doctest
import importlib
from pathlib import Path

import pytest

import filutils

ROOT = Path(filutils.__file__).parent
MODULES = [
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
    for path in sorted(ROOT.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.manual
@pytest.mark.parametrize("name", MODULES)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(importlib.import_module(name))
    assert tried and not failed


def test_each_main_entry_has_an_example():
    entries = [getattr(filutils, name) for name in filutils.__all__ if name != "__version__"]
    entries = [x for x in entries if not (isinstance(x, type) and issubclass(x, Exception))]
    entries.remove(filutils.Extraction)
    entries += [filutils.Extraction.edit, filutils.dust.fit_maps, filutils.notebook.explore]
    entries += [filutils.cluster.batch, filutils.cluster.mosaic]
    assert [entry for entry in entries if ">>> " not in entry.__doc__] == []
