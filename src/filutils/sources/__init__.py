"""Compact sources: detection, deblending and measurement."""

from filutils.sources.detect import Candidates, detect_sources

__all__ = ["Candidates", "detect_sources"]
