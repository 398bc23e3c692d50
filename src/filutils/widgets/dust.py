"""The Dust form's jobs: from the bands of a request to dust maps, or to a whole catalog."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from filutils.dust.cloud import extract
from filutils.errors import FilutilsWarning, InputError
from filutils.extraction.result import Extraction
from filutils.physics.dust.mapping import fit_maps
from filutils.physics.dust.maps import DustMaps
from filutils.reading import GIVEN
from filutils.settings import DUST_SETTINGS, Settings
from filutils.widgets.drawn import Drawn
from filutils.widgets.request import MapInput, Request
from filutils.widgets.script import call_code

ABOUT = (
    "Fits a modified blackbody to three or more bands, for maps of column density and "
    "temperature. With a distance, Weigh goes on to the filaments and cores and their masses."
)
WEIGH = "Weigh", "From the bands and a distance to filaments and classified cores, with masses."
TEST = "Test completeness", "Hide cores, extract again, and show the limit in the mass function."
#: The boxes that describe the bands, and not the maps that are made of them.
OF_BANDS = (
    "unit",
    "beam_area",
    "error",
    "wavelength",
    "velocity_range",
    "pixel_scale",
    "detect_in",
)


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


def fit_options(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options of the fit that the form has changed, and that are no settings."""
    options = {"zero_level": _zero_levels(values["zero_level"])}
    options["resolution"] = "coarsest" if values["coarsest"] else None
    return {name: value for name, value in options.items() if value is not None}


@contextmanager
def _told() -> Iterator[list[str]]:
    """Collect the texts of the warnings for the user."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FilutilsWarning)
        yield texts
    texts += dict.fromkeys(str(x.message) for x in caught if x.category is FilutilsWarning)


def weigh_cloud(request: Request, **running: Any) -> tuple[Extraction, list[str]]:
    """Return what `filutils.dust.extract` gives for a request, and its warnings."""
    with _told() as told:
        cloud = extract(request.data(), settings=request.settings, **request.arguments(), **running)
    return cloud, told


def fit_dust(request: Request, values: Mapping[str, Any], workers: int | None) -> DustFit:
    """Fit the maps that the forms ask for."""
    options = {n: x for n, x in request.options().items() if n not in (*GIVEN, "distance")}
    options |= {n: values[n] for n in DUST_SETTINGS if values[n] != getattr(Settings(), n)}
    options |= fit_options(values)
    arguments = {n: x.value() if isinstance(x, Drawn) else x for n, x in options.items()}
    with _told() as told:
        maps = fit_maps(request.data(), workers=workers, **arguments)
    code, needs = call_code("filutils.dust.fit_maps", request, options)
    inputs = {}
    for name in ("column_density", "temperature"):
        hdu, call = maps.to_hdu(name), f"{code}.to_hdu({name!r})"
        inputs[name] = MapInput(hdu, call, object(), maps.grid, maps.beams[name], needs=needs)
        inputs[name] = replace(inputs[name], name=name.replace("_", " "), owner=hdu)
    column, kelvin = (np.nanmedian(x.value) for x in (maps.column_density, maps.temperature))
    note = f"Fitted the dust: a median of {column:.2g} H2/cm2 at {kelvin:.1f} K."
    return DustFit(maps, inputs, note, tuple(told))
