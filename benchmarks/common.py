"""What the benchmarks share: the tests' metrics, and writing a table into the manual."""

import platform
import re
import sys
from pathlib import Path

import astropy.units as u
import numpy as np

from filutils.runtime.threads import available_cores

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

import metrics  # noqa: E402

__all__ = ["ROOT", "column", "hardware", "metrics", "positions", "publish"]


def column(table, name):
    return np.ma.filled(u.Quantity(table[name]).value, np.nan)


def positions(result):
    return np.column_stack([column(result.source_table, f"{axis}_centroid") for axis in "xy"])


def hardware():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    name = model[1] if model else platform.processor()
    return f"{available_cores()} cores of {name}, Python {platform.python_version()}"


def publish(page, name, rows, write, caption=""):
    """Print a table whose first row is its head, and if `write`, put it between a page's marks."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    lines.insert(1, "|---" * len(rows[0]) + "|")
    table = "\n".join([*lines, "", caption]).strip()
    print(f"\n{table}", flush=True)
    if write:
        path = ROOT / "docs" / page
        marks = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        text, count = marks.subn(lambda m: f"{m[1]}\n{table}\n\n{m[2]}", path.read_text())
        if count != 1:
            raise SystemExit(f"{path} has no single place marked {name}.")
        path.write_text(text)
