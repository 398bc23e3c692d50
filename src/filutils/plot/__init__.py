"""Figures. None of them touches pyplot's state unless it says so."""

import lazy_loader

# The names are in __init__.pyi. A process that only draws the overview needs no engine.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
