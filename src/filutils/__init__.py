"""Separate an astronomical map into filaments, compact sources and background."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from filutils._version import __version__

if TYPE_CHECKING:
    from filutils.errors import Cancelled, FilutilsWarning, InputError
    from filutils.finders import FilamentBackground2D, FilamentFinder
    from filutils.injection import completeness
    from filutils.io import read
    from filutils.pipeline import Pipeline, extract
    from filutils.result import Extraction
    from filutils.settings import Settings

# Imported on first use, so that `filutils --help` does not wait for astropy and numba.
_HOMES = {
    "Cancelled": "errors",
    "Extraction": "result",
    "FilamentBackground2D": "finders",
    "FilamentFinder": "finders",
    "FilutilsWarning": "errors",
    "InputError": "errors",
    "Pipeline": "pipeline",
    "Settings": "settings",
    "completeness": "injection",
    "extract": "pipeline",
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
    "maps",
    "measure",
    "notebook",
    "plot",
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


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"filutils.{_HOMES[name]}"), name)
    if name in _SUBPACKAGES:
        return import_module(f"filutils.{name}")
    raise AttributeError(f"module 'filutils' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_SUBPACKAGES})
