"""From the arguments of `explore` to what the forms hold."""

from __future__ import annotations

import os
import warnings
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from filutils.errors import FilutilsWarning, InputError
from filutils.extraction.result import Extraction
from filutils.reading.maps import Map, to_beam
from filutils.reading.maps.inputs import describe_input, read_mask
from filutils.reading.maps.load import by_band, named_bands
from filutils.widgets.request import MapInput, beam_text


def _checksum(data: Any) -> str:
    if isinstance(data, Extraction):
        parts = [
            data._band().map.data,
            *(x["label"] for x in (data.filament_table, data.source_table)),
        ]
    else:
        parts = [
            getattr(x, "data", x) for x in (data if isinstance(data, list | tuple) else [data])
        ]
    arrays = (np.asarray(x) for x in parts if isinstance(x, np.ndarray | memoryview))
    # A million values tell maps apart, and a cube is not read whole.
    rows = (np.ascontiguousarray(x[:: x.size // 10**6 + 1], np.float32) for x in arrays)
    return f"{zlib.crc32(b''.join(x.tobytes() for x in rows)):08x}"


def checked_code(code: str, data: Any) -> str:
    """Return an expression that gives `code`, but only while that is still `data`."""
    return f"filutils.notebook.same({code}, {_checksum(data)!r})"


def same(data: Any, checksum: str) -> Any:
    """Return `data` if it is the map that an explorer's script was written for.

    Raises
    ------
    InputError
        If it is another, as when a later cell has used the same name.
    """
    if _checksum(data) != checksum:
        raise InputError(
            "This is not the map that was given to explore: its name now stands for another. "
            "Load that map again under the name, or put the right variable in the script."
        )
    return data


def map_inputs(data: Any, reading: dict[str, Any], variable: str) -> dict:
    """Return each band's `MapInput`. A script finds a map that is not a file in the `variable`."""
    bands = named_bands(data)
    names = "hdu", "plane", "unit", "velocity_range"
    hdus, planes, units, speeds = (by_band(reading[name], list(bands), name) for name in names)
    grid = reading["pixel_scale"], reading["distance"]
    inputs = {}
    for name, band in bands.items():
        with warnings.catch_warnings(action="ignore", category=FilutilsWarning):  # the run tells
            found = describe_input(band, hdus[name], planes[name], *grid, units[name], speeds[name])
        beam = band.beam if isinstance(band, Map) else None
        if found.stated_beam is not None and found.grid.pixel_scale is not None:
            beam = to_beam(found.stated_beam, found.grid)
        code = f"{variable}[{_key(data, name)!r}]" if isinstance(data, Mapping) else variable
        filed = isinstance(band, str | os.PathLike)
        code, title = (
            (repr(os.fspath(band)), Path(band).name) if filed else (checked_code(code, band), code)
        )
        own = MapInput(band, code, name, found.grid, beam, hdus[name], planes[name])
        inputs[name] = replace(own, name=title, owner=object())
    return inputs


def _key(data: Mapping, name: str) -> Any:
    return next(key for key in data if str(key) == name)


def beam_texts(beam: Any, maps: dict[str, MapInput]) -> dict[str, str]:
    """Return the text of each beam box: the beam that was given, or else the map's own."""
    texts = {}
    for name, given in by_band(beam, list(maps), "beam").items():
        grid = maps[name].grid
        if given is None:
            texts[name] = beam_text(maps[name].beam, grid)
        elif isinstance(given, str):
            texts[name] = given
        else:
            texts[name] = beam_text(to_beam(given, grid), grid, digits=12)
    return texts


def option_text(value: Any) -> str | None:
    """Return a reading option as the text of its box, or None if no text can stand for it."""
    if value is None or value is False:
        return "" if value is None else "none"
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    sized = isinstance(value, u.Quantity) and value.unit.is_equivalent((u.deg, u.sr, u.pc))
    return str(value) if sized or isinstance(value, u.UnitBase) else None


def plain_mask(mask: Any) -> Any:
    """Return a mask as a script can hold it: a path, a boolean array, or a dict of those."""
    if isinstance(mask, Mapping):
        return {str(name): plain_mask(each) for name, each in mask.items()}
    if mask is None or mask is False or isinstance(mask, str | os.PathLike):
        return mask
    if hasattr(mask, "fileinfo"):  # an HDU or a list of them
        return read_mask(mask, describe_input(mask, None, None, None, None))
    return np.squeeze(np.asarray(mask)) != 0
