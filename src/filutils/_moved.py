"""Import paths of earlier releases, which lead to where those modules are now."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_HOMES = {
    "runtime": "kernels linear progress threads",
    "reading": "catalogs maps",
    "engine": "background filaments refine scales scope separation sources",
    "engine.published": "background.flatten filaments.cleaning filaments.skeletons "
    "scales.clusters scales.decompose scales.levels scales.sigma sources.moments",
    "physics": "dust measure",
    "extraction": "assemble catalogs.objects editing finders given io.layout pipeline precompile "
    "result stages",
    "dust": "cloud",
}
MOVED = {old: f"{home}.{old.split('.')[-1]}" for home in _HOMES for old in _HOMES[home].split()}
MOVED |= {
    "background.fluctuations": "engine.background.noise",
    "published": "engine.published.passes",
    "plot.shapes": "physics.measure.outlines",
    "refine.relief": "engine.refine.field",
    "sources.table": "physics.measure.sources",
}


class OldPaths:
    """The last of Python's finders, so it is asked only for what has no file. Also its loader."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, old = name.partition(".")
        first, dot, rest = old.partition(".")
        if package != "filutils" or not (old in MOVED or first in MOVED):
            return None
        new = "filutils." + MOVED.get(old, MOVED.get(first, "") + dot + rest)
        return find_spec(new) and ModuleSpec(name, self, loader_state=new)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        new = import_module(module.__spec__.loader_state)
        if hasattr(new, "__path__"):  # its own would load each of its modules a second time
            module.__path__, module.__getattr__ = [], new.__getattribute__  # type: ignore[method-assign]
        else:
            sys.modules[module.__name__] = new
