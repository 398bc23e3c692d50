"""A user's own objects: catalogs, DS9 regions and skeletons, placed on a map's pixels."""

from filutils.catalogs.objects import crest_curves, source_positions
from filutils.catalogs.tables import read_catalog

__all__ = ["crest_curves", "read_catalog", "source_positions"]
