"""Measure filaments: their catalog, their radial profiles, and fits to those."""

from filutils.measure.catalog import FilamentCatalog, catalog_filaments
from filutils.measure.flags import Flag

__all__ = ["FilamentCatalog", "Flag", "catalog_filaments"]
