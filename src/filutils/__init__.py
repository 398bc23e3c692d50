"""Separate an astronomical map into filaments, compact sources and background."""

from __future__ import annotations

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from filutils._moved import MOVED, OldPaths
from filutils._version import __version__

if TYPE_CHECKING:
    from filutils.errors import Cancelled, FilutilsWarning, InputError
    from filutils.extraction.finders import FilamentBackground2D, FilamentFinder
    from filutils.extraction.pipeline import Pipeline, extract
    from filutils.extraction.result import Extraction
    from filutils.injection import completeness
    from filutils.io import read
    from filutils.settings import Settings

# Imported on first use, so that `filutils --help` does not wait for astropy and numba.
_HOMES = {
    "Cancelled": "errors",
    "Extraction": "extraction.result",
    "FilamentBackground2D": "extraction.finders",
    "FilamentFinder": "extraction.finders",
    "FilutilsWarning": "errors",
    "InputError": "errors",
    "Pipeline": "extraction.pipeline",
    "Settings": "settings",
    "completeness": "injection",
    "extract": "extraction.pipeline",
    "read": "io",
}
_SUBPACKAGES = {
    "background",
    "catalogs",
    "cluster",
    "datasets",
    "dust",
    "filaments",
    "io",
    "kinematics",
    "maps",
    "measure",
    "notebook",
    "plot",
    "polarization",
    "scales",
    "sources",
    "statistics",
}

__all__ = [
    "Cancelled",
    "Extraction",
    "FilamentBackground2D",
    "FilamentFinder",
    "FilutilsWarning",
    "InputError",
    "Pipeline",
    "Settings",
    "__version__",
    "completeness",
    "extract",
    "read",
]
sys.meta_path.append(OldPaths())


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"filutils.{_HOMES[name]}"), name)
    if name in _SUBPACKAGES or name in MOVED:
        return import_module(f"filutils.{name}")
    raise AttributeError(f"module 'filutils' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_SUBPACKAGES})
