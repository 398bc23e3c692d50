"""Measure filaments: their catalog, their radial profiles, and fits to those."""

from filutils.physics.measure import *  # noqa: F403
from filutils.physics.measure import __all__  # noqa: F401

__path__: list[str] = []  # for the modules that were below this one; see _moved.py
