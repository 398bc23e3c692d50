"""A user's own objects: catalogs, DS9 regions and skeletons, placed on a map's pixels."""

from filutils.extraction.objects import crest_curves, read_catalog, source_positions

__all__ = ["crest_curves", "read_catalog", "source_positions"]
__path__: list[str] = []  # for the modules that were below this one; see _moved.py
