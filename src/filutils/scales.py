"""Preparation, single scales, their sigma and their clusters: the compiled core."""

import sys

from filutils.engine.published.clusters import filament_mask, least_area
from filutils.engine.published.decompose import (
    decompose,
    scale_sizes,
    single_scale,
    structure_up_to,
)
from filutils.engine.published.levels import reconstruct_levels
from filutils.engine.published.sigma import iterate_sigma
from filutils.engine.scales.blanks import fill_blanks
from filutils.engine.scales.grids import smooth
from filutils.engine.scales.prepare import Prepared, detection_image, prepare

__all__ = [
    "Prepared",
    "decompose",
    "detection_image",
    "filament_mask",
    "fill_blanks",
    "iterate_sigma",
    "least_area",
    "prepare",
    "reconstruct_levels",
    "scale_sizes",
    "single_scale",
    "smooth",
    "structure_up_to",
]
__path__: list[str] = []  # for the modules that were below this one; see _moved.py
# Or the first import of the modules of these names would replace the functions.
sys.modules.update(
    {f"{__name__}.{f.__name__}": sys.modules[f.__module__] for f in (decompose, prepare)}
)
