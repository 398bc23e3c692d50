"""Measure filaments: their catalog, their radial profiles, and fits to those."""

from filutils.measure.catalog import FilamentCatalog, catalog_filaments
from filutils.measure.fit import ProfileFit
from filutils.measure.flags import Flag
from filutils.measure.profile import Profile, fit_profiles, radial_profile

__all__ = [
    "FilamentCatalog",
    "Flag",
    "Profile",
    "ProfileFit",
    "catalog_filaments",
    "fit_profiles",
    "radial_profile",
]
