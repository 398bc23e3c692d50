"""The manual's examples run, and its reference tables match the code."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from filutils import Settings
from filutils.physics.dust import masses
from filutils.physics.measure.sources import DESCRIPTIONS

DOCS = Path(__file__).resolve().parents[1] / "docs"
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [page for page in sorted(DOCS.glob("*.md")) if EXAMPLE.search(page.read_text())]


@pytest.mark.manual
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_examples_run_in_a_new_process(page, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")  # the examples open no window
    code = "\n".join(EXAMPLE.findall(page.read_text()))
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "Deprecat" not in run.stderr


def test_the_settings_page_lists_each_setting_as_declared():
    rows = re.findall(r"^\| `(\w+)` \| (.*) \|$", (DOCS / "settings.md").read_text(), re.MULTILINE)
    expected = []
    for info in Settings.describe():
        default = format(info.default, "g" if info.high else "") if info.default is not None else ""
        limits = f"{info.low:g} to {info.high:g}" if info.high else ""
        expected.append((info.name, f"{info.stage} | {default} | {limits} | {info.help}"))
    assert rows == expected


def test_the_sources_page_defines_each_column():
    rows = re.findall(r"^\| `(\w+)` \| (.*) \|$", (DOCS / "sources.md").read_text(), re.MULTILINE)
    assert dict(rows) == DESCRIPTIONS


def test_the_engine_imports_no_gui_and_no_dask():
    code = (
        "import sys, filutils\n"
        "filutils.extract(filutils.datasets.web(size=192).image, 4, progress=False)\n"
        "print(*{name.partition('.')[0] for name in sys.modules})"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "numba" in loaded
    assert not loaded & {
        "matplotlib",
        "napari",
        "qtpy",
        "PyQt6",
        "magicgui",
        "ipywidgets",
        "distributed",
    }


def test_the_dust_page_defines_each_column():
    text = (DOCS / "dust.md").read_text()
    for name, meaning in (item for kind in masses.DESCRIPTIONS.values() for item in kind.items()):
        assert f"| `{name}` | {meaning.rstrip('.')} |" in text
