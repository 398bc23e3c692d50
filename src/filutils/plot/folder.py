"""The pictures that a results folder holds beside its overview."""

from __future__ import annotations

from pathlib import Path

from astropy.table import QTable
from matplotlib.figure import Figure

from filutils.extraction import layout
from filutils.extraction.result import Extraction
from filutils.plot.contents import QUICK_PNG
from filutils.plot.dust import plot_mass_function
from filutils.plot.sky import sky_figure


def save_pictures(result: Extraction, cores: QTable | None, folder: Path) -> None:
    """Save any velocities and field, and with dust maps the `cores`' masses."""
    for kept, name, column in (
        (result.gas, "velocity", "velocity"),
        (result.stokes, "field_angle", "relative_angle"),
    ):
        if kept is not None:
            figure = sky_figure(
                result, sources=False, colour_by=column, field=kept is result.stokes
            )
            figure.savefig(folder / f"{name}.png", dpi=130, pil_kwargs=QUICK_PNG)
    if result.dust:
        figure = Figure(layout="constrained")
        if cores is None:
            figure.text(0.5, 0.5, "There is no core without a protostar.", ha="center")
        else:
            plot_mass_function(cores, ax=figure.subplots()).set_title("Cores without a protostar")
        figure.savefig(folder / layout.MASS_FUNCTION[1])
