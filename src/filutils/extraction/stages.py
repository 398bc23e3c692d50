"""The one list of stages, which the pipeline, the settings, the widgets and the manual all use."""

from __future__ import annotations

from typing import NamedTuple


class Stage(NamedTuple):
    """What a stage does, in a sentence.

    One that is `published` belongs to the paper's method, which the default result does without.
    One that is `part_of` another is computed along with that, and has an output of its own.
    """

    text: str
    published: bool = False
    part_of: str = ""


STAGES = {
    "prepare": Stage(
        "Blank and masked pixels are left out, and the map is smoothed to a round beam."
    ),
    "decompose": Stage(
        "The map is split into single scales, each holding structure of one width.", True
    ),
    "clean": Stage(
        "On each scale, long clusters above the noise are kept, and the rest is removed.", True
    ),
    "reconstruct": Stage("The cleaned scales add up to the filaments.", True, "clean"),
    "sources": Stage("Compact sources are sought in the map without its filaments.", True),
    "flatten": Stage(
        "The scales are divided by the local fluctuations and cleaned again: the final pass.", True
    ),
    "refine": Stage(
        "Crests are traced on the map's ridges, and filaments and sources are fitted in turn."
    ),
    "skeleton": Stage("A crest counts if it shows on enough single scales.", part_of="refine"),
    "measure": Stage("Each filament is measured on a map that is free of sources and background."),
}
