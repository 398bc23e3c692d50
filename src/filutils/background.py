"""The background: its level, its fluctuations and its correlations."""

from filutils.engine.background.level import estimate_background
from filutils.engine.background.model import Background
from filutils.engine.published.flatten import flattening_map

__all__ = ["Background", "estimate_background", "flattening_map"]
__path__: list[str] = []  # for the modules that were below this one; see _moved.py
