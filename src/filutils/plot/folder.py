"""The pictures that a results folder holds."""

from __future__ import annotations

from pathlib import Path

from astropy.table import QTable
from matplotlib.figure import Figure

from filutils.extraction import layout
from filutils.extraction.result import Extraction
from filutils.plot import overview, plot_mass_function, sky_figure


def save_pictures(result: Extraction, cores: QTable | None, folder: Path) -> None:
    """Save the overview, any velocities and field, and with dust maps the `cores`' masses."""
    quickly = {"compress_level": 1}  # a tenth larger, in a quarter of the time
    overview(result).savefig(folder / layout.OVERVIEW, dpi="figure", pil_kwargs=quickly)
    for kept, name, column in (
        (result.gas, "velocity", "velocity"),
        (result.stokes, "field_angle", "relative_angle"),
    ):
        if kept is not None:
            figure = sky_figure(
                result, sources=False, colour_by=column, field=kept is result.stokes
            )
            figure.savefig(folder / f"{name}.png", dpi=130, pil_kwargs=quickly)
    if result.dust:
        figure = Figure(layout="constrained")
        if cores is None:
            figure.text(0.5, 0.5, "There is no core without a protostar.", ha="center")
        else:
            plot_mass_function(cores, ax=figure.subplots()).set_title("Cores without a protostar")
        figure.savefig(folder / layout.MASS_FUNCTION[1])
