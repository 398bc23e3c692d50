"""Catalogs and DS9 regions as layers, and the points and shapes of any layer as positions."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Points

from filutils.errors import InputError
from filutils.extraction.objects import crest_curves, read_catalog, source_positions
from filutils.napari.layers import KEY, Facts, LayerData
from filutils.napari.sky import to_world
from filutils.reading.catalogs.tables import holds_fits_table, is_fits
from filutils.reading.maps import Grid
from filutils.reading.maps.messages import warn
from filutils.reading.maps.names import stem
from filutils.reading.maps.outlines import has_area, is_region_file, pixel_regions
from filutils.widgets.catalog import columns

TEXT_ENDINGS = [
    ".reg",
    ".crtf",
    ".ecsv",
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".cat",
    ".tbl",
    ".vot",
    ".xml",
]
COLOUR = "#5dff7a"
_TURN = np.linspace(0, 2 * np.pi, 72, endpoint=False)
_CIRCLE = np.column_stack([np.cos(_TURN), np.sin(_TURN)])
_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


def holds_marks(path: Path) -> bool:
    """Return whether a file is a catalog or regions, rather than a map or a results folder."""
    if not path.is_file():
        return False
    return holds_fits_table(path) if is_fits(path) else path.suffix.lower() in TEXT_ENDINGS


def _outlines(region: Any) -> list[np.ndarray]:
    """Return x and y along a region: none for a point, and two curves for an annulus."""
    if hasattr(region, "vertices"):
        return [np.transpose(region.vertices.xy)]
    if hasattr(region, "start"):
        return [np.array([region.start.xy, region.end.xy])]
    curves, angle = [], region.angle.to_value("rad") if hasattr(region, "angle") else 0.0
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    form = _SQUARE if "Rectangle" in type(region).__name__ else _CIRCLE
    for part in ("", "outer_", "inner_"):
        if hasattr(region, f"{part}radius"):
            curves.append(form * getattr(region, f"{part}radius"))
        elif hasattr(region, f"{part}width"):
            curves.append(form * [getattr(region, part + n) / 2 for n in ("width", "height")])
    return [xy @ turn + region.center.xy for xy in curves]


def _points(name: str, xy: np.ndarray, features: dict, like: Facts) -> LayerData:
    size = 4.0 if like.beam is None else like.beam.fwhm
    options = {
        "name": name,
        "metadata": {KEY: Facts(like.grid)},
        "features": features,
        "symbol": "square",
        "size": 2.5 * size,
        "face_color": "transparent",
        "border_color": COLOUR,
        "border_width": 0.06,
        "canvas_size_limits": (6, 10000),
    }
    return xy[:, ::-1].copy(), options, "points"


def shapes_layer(name: str, shapes: list[tuple[np.ndarray, str, bool]], grid: Grid) -> LayerData:
    """Return the layer of shapes: each one's x and y, "path" or "polygon", and if it is no hole."""
    curves, kinds, included = zip(*shapes, strict=True)
    options = {
        "name": name,
        "metadata": {KEY: Facts(grid)},
        "shape_type": list(kinds),
        "features": {"include": np.array(included)},
        "feature_defaults": {"include": True},
        "face_color": "transparent",
        "edge_color": [COLOUR if each else "#ff6b6b" for each in included],
        "edge_width": max(max(grid.shape) / 700, 0.5),
        "opacity": 1.0,
    }
    return [xy[:, ::-1] for xy in curves], options, "shapes"


def _from_regions(path: Path, like: Facts) -> list[LayerData]:
    shapes, points = [], []
    for region in pixel_regions(path, like.grid):
        kind, included = "polygon" if has_area(region) else "path", region.meta.get("include", True)
        curves = _outlines(region)
        points += [] if curves else [region.center.xy]
        shapes += [(xy, kind, bool(included) and not n) for n, xy in enumerate(curves)]
    if not shapes and not points:
        raise InputError(f"{path} holds no region. Draw some in DS9, and save them again.")
    layers = [shapes_layer(stem(path), shapes, like.grid)] if shapes else []
    name = stem(path) + " points" * bool(shapes)
    return layers + ([_points(name, np.array(points), {}, like)] if points else [])


def mark_layers(path: Path, like: Facts | None) -> list[LayerData]:
    """Return the layers of a catalog or of DS9 regions, in the pixels of the map `like`."""
    if like is None:
        raise InputError(f"{path.name} holds positions, which need a map. Open the map first.")
    if is_region_file(path):
        return _from_regions(path, like)
    table, grid = read_catalog(path), like.grid
    if {"label", "along", "x", "y"} <= set(table.colnames) and len(table):  # our own crests
        crests = crest_curves(table, grid, 1.0)
        return [shapes_layer(stem(path), [(crest.xy, "path", True) for crest in crests], grid)]
    xy = source_positions(table, grid)
    size = np.array(grid.shape[::-1])
    near = (abs(xy - size / 2) < 0.75 * size).all(axis=1)  # the rest would shrink the map on view
    if not near.any():
        raise InputError(
            f"None of the {len(xy)} positions in {path.name} is on the map. Check their frame, "
            "and that right ascensions are in degrees."
        )
    if not near.all():
        warn(f"{(~near).sum()} of the {len(xy)} rows of {path.name} are not on the map.")
    flat = table[[name for name in table.colnames if len(table[name].shape) == 1]][near]
    return [_points(stem(path), xy[near], {c.name: c.values for c in columns(flat)}, like)]


def positions(layer: Any, option: str, matrix: np.ndarray) -> tuple[list[np.ndarray], list[bool]]:
    """Return what a Points or Shapes layer has for an `option`, in the pixels that `matrix` places.

    That is lists of x and y, and for each whether it is included or a hole. "sources" are the
    points or the centres of shapes, "crests" the lines, and a "region" the closed shapes.
    """
    way = np.linalg.solve(matrix, to_world(layer))

    def placed(data: np.ndarray) -> np.ndarray:
        return (data[:, -2:] @ way[:2, :2].T + way[:2, 2])[:, ::-1]

    if isinstance(layer, Points):
        return (
            ([placed(layer.data)], [True]) if option == "sources" and len(layer.data) else ([], [])
        )
    parts, included = [], []
    flags = layer.features.get("include", [True] * layer.nshapes)
    for data, kind, flag in zip(layer.data, layer.shape_type, flags, strict=True):
        xy = placed(data)
        if (kind in ("line", "path")) == (option == "crests"):
            if kind == "ellipse":  # napari holds the corners of its box
                xy = xy.mean(axis=0) + _CIRCLE @ (xy[[1, 3]] - xy[0]) / 2
            parts.append(xy)
            included.append(bool(flag))
    if option == "sources" and parts:
        return [np.array([xy.mean(axis=0) for xy in parts])], [True]
    return parts, included
