"""The published filament steps, each usable alone."""

from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.splitting import split_skeleton
from filutils.engine.published.cleaning import (
    CleanScale,
    FilamentPass,
    clean_scales,
    find_filaments,
)
from filutils.engine.published.skeletons import scale_skeleton, thin_skeleton

__all__ = [
    "CleanScale",
    "Crest",
    "FilamentPass",
    "clean_scales",
    "find_filaments",
    "scale_skeleton",
    "split_skeleton",
    "thin_skeleton",
]
__path__: list[str] = []  # for the modules that were below this one; see _moved.py
