"""The pictures that a results folder holds."""

from __future__ import annotations

from pathlib import Path

from astropy.table import QTable
from matplotlib.figure import Figure

from filutils.extraction import layout
from filutils.extraction.result import Extraction
from filutils.plot import overview, plot_mass_function


def save_pictures(result: Extraction, cores: QTable | None, folder: Path) -> None:
    """Save the overview; and with dust maps, the mass function of any `cores`."""
    quickly = {"compress_level": 1}  # a tenth larger, in a quarter of the time
    overview(result).savefig(folder / layout.OVERVIEW, dpi="figure", pil_kwargs=quickly)
    if result.dust:
        figure = Figure(layout="constrained")
        if cores is None:
            figure.text(0.5, 0.5, "There is no core without a protostar.", ha="center")
        else:
            plot_mass_function(cores, ax=figure.subplots()).set_title("Cores without a protostar")
        figure.savefig(folder / layout.MASS_FUNCTION[1])
