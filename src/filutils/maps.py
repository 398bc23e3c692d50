"""A map with its beam, unit, grid and mask, and the one reader that makes it from any input."""

from filutils.reading.maps import *  # noqa: F403
from filutils.reading.maps import __all__  # noqa: F401

__path__: list[str] = []  # for the modules that were below this one; see _moved.py
