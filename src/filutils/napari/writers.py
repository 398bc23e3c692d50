"""Saving layers: images and labels as FITS with their WCS, and points as ECSV."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import napari
import numpy as np
from astropy.table import QTable
from napari.utils.notifications import show_warning

from filutils.errors import InputError
from filutils.io import write_image
from filutils.io.tables import write_table
from filutils.napari.layers import KEY, Facts, facts_of
from filutils.napari.sky import to_world
from filutils.napari.viewer_state import state_of
from filutils.reading.maps import Grid


def _home(meta: dict[str, Any]) -> tuple[Facts | None, np.ndarray]:
    """Return a layer's facts, or else those of the map beneath it, and the way to its pixels."""
    viewer = napari.current_viewer()
    layers = [] if viewer is None else list(viewer.layers)
    if isinstance(facts := meta.get("metadata", {}).get(KEY), Facts):
        own = (state_of(viewer).described(layer) for layer in layers if facts_of(layer) is facts)
        return next(own, facts), np.eye(3)
    maps = [(layer, facts) for layer in layers if (facts := facts_of(layer)) and facts.grid.wcs]
    for own in (layer for layer in layers if layer.name == meta.get("name")):
        ways = [(np.linalg.solve(to_world(layer), to_world(own)), f) for layer, f in maps]
        if ways:
            way, facts = min(ways, key=lambda pair: abs(pair[0] - np.eye(3)).max())
            return Facts(facts.grid), way
    return None, np.eye(3)


def write_fits(path: str, data: Any, meta: dict[str, Any]) -> list[str]:
    """Write an Image or Labels layer. One that was painted on a map gets that map's WCS."""
    image = np.asarray(data[0] if meta.get("multiscale") else data)
    if image.ndim != 2:
        raise InputError(
            f"The layer has the shape {image.shape}, and filutils writes single maps. "
            "Save a colour image as PNG, and take one plane of a cube."
        )
    facts, way = _home(meta)
    if facts and (facts.grid.shape != image.shape or not np.allclose(way, np.eye(3), atol=0.01)):
        show_warning("The layer does not lie on a map's pixels, so it is saved without a WCS.")
        facts = None
    elif facts and image.dtype.kind == "f" and KEY not in meta.get("metadata", {}):
        show_warning("The layer is not from filutils, so it is saved without a unit or a beam.")
    facts = facts or Facts(Grid((image.shape[0], image.shape[1])))
    return [str(write_image(path, image, facts.grid, facts.unit, facts.beam))]


def write_ecsv(path: str, data: np.ndarray, meta: dict[str, Any]) -> list[str]:
    """Write a Points layer: the source table's rows for the points that are left in it.

    Points that were moved, added or made by hand give positions and features alone.
    """
    facts, way = _home(meta)
    y, x = way[:2, :2] @ data[:, -2:].T + way[:2, 2:]
    features, table = meta["features"], None
    if facts and facts.table is not None and "label" in features:
        rows = facts.table[np.isin(facts.table["label"], features["label"])]
        if len(rows) == len(x) and np.allclose([rows["x_centroid"], rows["y_centroid"]], [x, y]):
            table = rows
        else:
            show_warning("Points were moved or added, so the measurements are left out.")
            features = {}
    if table is None:
        table = QTable({name: np.array(list(features[name])) for name in features})
        table["x_centroid"], table["y_centroid"] = x, y
        if facts and facts.grid.wcs is not None:
            table["sky_centroid"] = facts.grid.wcs.pixel_to_world(x, y)
    write_table(Path(path), table)
    return [path]
