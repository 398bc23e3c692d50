"""The Dust form's job: from the bands of a request to maps that can be extracted."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from filutils.dust import DustMaps, fit_maps
from filutils.errors import FilutilsWarning, InputError
from filutils.reading import GIVEN
from filutils.settings import DUST_SETTINGS, Settings
from filutils.widgets.drawn import Drawn
from filutils.widgets.request import MapInput, Request
from filutils.widgets.script import call_code

ABOUT = (
    "Fits a modified blackbody to three or more bands, for maps of column density and "
    "temperature. Extract the column density with a distance for masses."
)
#: The boxes that describe the bands, and not the maps that are made of them.
OF_BANDS = ("unit", "beam_area", "error", "wavelength", "pixel_scale", "detect_in")


@dataclass(frozen=True, eq=False)
class DustFit:
    """Fitted `maps`, the two of them as `inputs` by name, and what to tell the user."""

    maps: DustMaps
    inputs: dict[str, MapInput]
    note: str
    warnings: tuple[str, ...]


def _zero_levels(text: str) -> dict[str, str] | str | None:
    if "=" not in text:
        return text.strip() or None
    pairs = [
        [x.strip() for x in part.split("=")] for part in re.split("[,;]", text) if part.strip()
    ]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"The zero levels are {text!r}. Write them as 160=85, 250=40.")
    return {name: value for name, value in pairs}


def fit_dust(request: Request, values: Mapping[str, Any], workers: int | None) -> DustFit:
    """Fit the maps that the forms ask for."""
    options = {n: x for n, x in request.options().items() if n not in (*GIVEN, "distance")}
    options |= {n: values[n] for n in DUST_SETTINGS if values[n] != getattr(Settings(), n)}
    if (levels := _zero_levels(values["zero_level"])) is not None:
        options["zero_level"] = levels
    if values["coarsest"]:
        options["resolution"] = "coarsest"
    arguments = {n: x.value() if isinstance(x, Drawn) else x for n, x in options.items()}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FilutilsWarning)
        maps = fit_maps(request.data(), workers=workers, **arguments)
    code, needs = call_code("filutils.dust.fit_maps", request, options)
    inputs = {}
    for name in ("column_density", "temperature"):
        hdu, call = maps.to_hdu(name), f"{code}.to_hdu({name!r})"
        inputs[name] = MapInput(hdu, call, object(), maps.grid, maps.beams[name], needs=needs)
    column, kelvin = (np.nanmedian(x.value) for x in (maps.column_density, maps.temperature))
    note = f"Fitted the dust: a median of {column:.2g} H2/cm2 at {kelvin:.1f} K."
    told = (str(each.message) for each in caught if each.category is FilutilsWarning)
    return DustFit(maps, inputs, note, tuple(dict.fromkeys(told)))
