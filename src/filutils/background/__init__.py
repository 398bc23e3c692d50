"""The background: its level, its fluctuations and its correlations."""

from filutils.background.flatten import flattening_map
from filutils.background.level import estimate_background
from filutils.background.model import Background

__all__ = ["Background", "estimate_background", "flattening_map"]
