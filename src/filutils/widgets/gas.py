"""The forms that measure velocities and the field, and their plots."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from filutils import kinematics, polarization
from filutils.errors import InputError
from filutils.extraction.result import Extraction
from filutils.physics.measure.columns import plain
from filutils.plot import plot_orientations
from filutils.widgets.forms import GAS_FIELDS
from filutils.widgets.script import call_line

if TYPE_CHECKING:
    from filutils.widgets.session import Session

#: For each module, its button's text and help, and the column that then colours the crests.
MEASURES = {
    "kinematics": ("Measure velocities", "From the cube, or from the fitted maps.", "velocity"),
    "polarization": ("Measure the field", "From the Stokes file, or Q and U.", "relative_angle"),
}


def measure(session: Session, module: str) -> None:
    """Add the columns of one of `MEASURES` to a session's result, as its form asks."""
    texts = {
        x.name.removeprefix(f"{module}_"): session.values[x.name].strip()
        for x in GAS_FIELDS[module]
    }
    given, column = {name: text for name, text in texts.items() if text}, MEASURES[module][2]
    function: Any = {"kinematics": kinematics.measure, "polarization": polarization.measure}[module]

    def told(before: Extraction, after: Extraction) -> tuple[str, None]:
        session.fill("colour_by", column)
        known = np.isfinite(plain(after.filament_table[column]))
        return f"Measured {column} for {known.sum()} of {len(known)} filaments.", None

    line = call_line(f"filutils.{module}.measure(result", given)
    session.editor.change(lambda result: (function(result, **given), line), told)


def field_plots(result: Extraction | None) -> Mapping[str, Any]:
    """Return the functions of `ax` that draw how the field lies to the contours, if they can."""
    try:
        if result is None or not len(polarization.relative_orientations(result)):
            return {}
    except InputError:
        return {}
    drawer = partial(plot_orientations, result)
    return {"Rayleigh statistic": drawer, "Histograms": partial(drawer, histogram=True)}
