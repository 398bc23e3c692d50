"""Measure filaments: their catalog, their radial profiles, and fits to those."""

from filutils.physics.measure.catalog import FilamentCatalog, catalog_filaments
from filutils.physics.measure.fit import ProfileFit
from filutils.physics.measure.flags import Flag
from filutils.physics.measure.profile import Profile, fit_profiles, radial_profile

__all__ = [
    "FilamentCatalog",
    "Flag",
    "Profile",
    "ProfileFit",
    "catalog_filaments",
    "fit_profiles",
    "radial_profile",
]
