"""From pictures to layers, and what a layer of ours remembers."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from astropy.table import QTable
from napari.utils.colormaps import CyclicLabelColormap

from filutils.extraction.result import Extraction
from filutils.plot.stages import LABEL_COLOURS, SOURCE_COLOUR, Picture, stroke_colours
from filutils.reading.maps import Grid, PixelBeam
from filutils.reading.maps.cubes import Cube
from filutils.widgets.catalog import columns
from filutils.widgets.request import MapInput, fingerprint
from filutils.widgets.views import View

KEY = "filutils"
_MOST_PIXELS = 25_000_000  # a larger image is shown from a pyramid, and stays on disk
_COARSEST = 2048  # pixels along the side of the top of a pyramid
_TYPICAL_SHADE = 0.3

LayerData = tuple[Any, dict[str, Any], str]


@dataclass(frozen=True, eq=False)
class Facts:
    """What ``layer.metadata["filutils"]`` holds.

    Attributes
    ----------
    grid, unit, beam
        As for a `Map`.
    source : callable, optional
        Given the layer's pixels and the plane of a cube, returns the input that they were read
        from, or None if either has changed since.
    band : str, optional
        The band's name in a results folder.
    role : str, optional
        The name of the picture, on a layer that filutils computed.
    table : QTable, optional
        One row per point.
    opened : tuple of Extraction, View and Path, optional
        The contents of the results folder that the layer came from, and that folder.
    norm : `~matplotlib.colors.Normalize`, optional
        An image's own stretch.
    like : ndarray, optional
        The pixels that set its stretch, if they are another image's.
    plane_name : callable, optional
        Given the plane of a cube, returns its name.
    cube : Cube, optional
        Its spectra, if it has a spectral axis.
    """

    grid: Grid
    unit: Any = None
    beam: PixelBeam | None = None
    source: Callable[[Any, tuple[int, ...]], MapInput | None] | None = None
    band: str | None = None
    role: str | None = None
    table: QTable | None = None
    opened: tuple[Extraction, View, Path] | None = None
    norm: Any = None
    like: np.ndarray | None = None
    plane_name: Callable[[tuple[int, ...]], str | None] | None = None
    cube: Cube | None = None

    def __deepcopy__(self, memo: dict) -> Facts:
        return self  # napari copies the metadata of a layer that is duplicated


def facts_of(layer: Any) -> Facts | None:
    """Return what filutils knows of a layer."""
    facts = layer.metadata.get(KEY)
    return facts if isinstance(facts, Facts) else None


def contrast(norm: Any) -> dict[str, Any]:
    """Return the limits and the gamma that come nearest to a stretch: napari has no asinh."""
    knee = getattr(getattr(norm, "stretch", None), "a", 1.0)
    gamma = math.log(_TYPICAL_SHADE) / math.log(min(knee, _TYPICAL_SHADE))
    return {"contrast_limits": (float(norm.vmin), float(norm.vmax)), "gamma": max(gamma, 0.35)}


def pixels(array: np.ndarray) -> Any:
    """Return an image as napari needs it: native-endian, and as a lazy pyramid if it is large."""
    native = array.dtype.newbyteorder("=")
    if array.shape[0] * array.shape[1] <= _MOST_PIXELS:
        return array.astype(native, copy=False)
    steps = 2 ** np.arange(math.ceil(math.log2(max(array.shape) / _COARSEST)) + 1)
    return [da.from_array(array[::n, ::n], 1024, name=False).astype(native) for n in steps]


def input_layer(picture: Picture, given: MapInput) -> LayerData:
    """Return the layer of a map that stands for `given`, as long as its pixels are unchanged."""
    data, options, kind = layer_data(replace(picture, data=picture.data.copy()))
    mark = fingerprint(picture.data)

    def source(now: Any, plane: tuple[int, ...]) -> MapInput | None:
        return given if not isinstance(now, np.ndarray) or fingerprint(now) == mark else None

    options["metadata"][KEY] = replace(options["metadata"][KEY], role=None, source=source)
    return data, options, kind


def layer_data(picture: Picture, **more_facts: Any) -> LayerData:
    """Return the data, the arguments and the type of the layer that shows a picture."""
    band = picture.band
    more_facts |= {"table": picture.table, "norm": picture.norm, "like": picture.like}
    facts = Facts(band.grid, picture.unit, band.beam, role=picture.name, **more_facts)
    options = {"name": picture.name, "metadata": {KEY: facts}, "opacity": picture.opacity}
    if picture.kind == "points":
        table = [] if picture.table is None else columns(picture.table)
        options |= {
            "features": {column.name: column.values for column in table},
            "size": 2 * picture.data[:, 2] if len(picture.data) else 2 * band.beam.fwhm,
            "face_color": "transparent",
            "border_color": SOURCE_COLOUR,
            "border_width": 0.07 * band.beam.fwhm,
            "border_width_is_relative": False,
            "canvas_size_limits": (4, 10000),
        }
        return picture.data[:, 1::-1].copy(), options, "points"
    if picture.kind == "lines":
        start, end = picture.data[:, 1::-1], picture.data[:, 3:1:-1]
        colours = stroke_colours(picture) if len(start) else "white"
        options |= {"edge_color": colours, "vector_style": "line"}
        return np.stack([start, end - start], axis=1), options, "vectors"
    if picture.kind == "labels":
        options["colormap"] = CyclicLabelColormap(colors=["transparent", *LABEL_COLOURS])
        return pixels(picture.data), options, "labels"
    options["rgb"] = picture.kind == "rgb"
    if picture.kind == "image":
        options |= contrast(picture.norm) | {"colormap": picture.colours}
    return pixels(picture.data), options, "image"
