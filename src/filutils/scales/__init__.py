"""Preparation, single scales, their sigma and their clusters: the compiled core."""

from filutils.scales.blanks import fill_blanks
from filutils.scales.clusters import filament_mask, least_area
from filutils.scales.decompose import decompose, scale_sizes, single_scale, structure_up_to
from filutils.scales.grids import smooth
from filutils.scales.levels import reconstruct_levels
from filutils.scales.prepare import Prepared, detection_image, prepare
from filutils.scales.sigma import iterate_sigma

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
