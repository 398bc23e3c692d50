"""Compact sources: detection, deblending and measurement."""

from filutils.engine.sources.detect import Candidates, detect_sources

__all__ = ["Candidates", "detect_sources"]
__path__: list[str] = []  # for the modules that were below this one; see _moved.py
