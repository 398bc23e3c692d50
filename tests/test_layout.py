"""Imports point one way."""

import ast
import graphlib
from collections import defaultdict
from pathlib import Path

import filutils

ROOT = Path(filutils.__file__).parent


def imported(node):
    """Yield the parts of filutils that are imported, but for types and for convenience methods."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.ImportFrom) and child.module.startswith("filutils."):
            yield child.module.split(".")[1]
        for_types = isinstance(child, ast.If) and "TYPE_CHECKING" in ast.dump(child.test)
        public = isinstance(node, ast.ClassDef) and isinstance(child, ast.FunctionDef)
        if not for_types and not (public and (child.name[0] != "_" or child.name == "_repr_html_")):
            yield from imported(child)


def test_no_two_parts_import_each_other():
    needs = defaultdict(set)
    for path in ROOT.rglob("*.py"):
        part = path.relative_to(ROOT).parts[0].removesuffix(".py")
        needs[part] |= set(imported(ast.parse(path.read_text(encoding="utf-8")))) - {part}
    order = list(graphlib.TopologicalSorter(needs).static_order())
    assert order.index("maps") < order.index("result") < order.index("io") < order.index("napari")
