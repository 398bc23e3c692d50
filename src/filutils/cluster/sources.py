"""Listing each source of a mosaic once, though up to four tiles may have found it."""

from __future__ import annotations

import numpy as np
from astropy.table import QTable, vstack
from scipy.spatial import KDTree

from filutils.cluster.tiles import TileResult
from filutils.cluster.tiling import depth
from filutils.physics.measure.columns import plain


def merge_sources(
    results: list[TileResult], pixel: float, beam: float
) -> tuple[QTable, list[np.ndarray]]:
    """Return one table of sources, and for each tile the new label of each of its own.

    Detections within half a FWHM of each other, and in different tiles, are one source. It is
    listed as measured by the tile in whose core it lies deepest. One that only a single tile found
    is listed if it lies in that tile's core.

    Parameters
    ----------
    results : list of TileResult
    pixel : float
        A pixel in the unit of the tables' sizes.
    beam : float
        FWHM in pixels.

    Returns
    -------
    table : QTable
    labels : list of ndarray
        Indexed by a tile's label. A source that is listed from another tile has its new label
        negated, and one that is not listed has 0.
    """
    found = [(i, r.tile, r.sources) for i, r in enumerate(results) if r.sources is not None]
    table = vstack([sources for *_, sources in found], metadata_conflicts="silent")
    owner = np.concatenate([np.full(len(sources), i) for i, _, sources in found])
    xy = np.column_stack([plain(table["x_centroid"]), plain(table["y_centroid"])])
    bounds = np.searchsorted(owner, np.arange(len(results) + 1))
    # A source just off the map belongs to the tile that it is nearest to.
    last = np.array([results[-1].tile.core[axis].stop - 1 for axis in (1, 0)])
    inside = np.zeros(len(xy))
    for i, tile, _ in found:
        own = slice(bounds[i], bounds[i + 1])
        inside[own] = depth(xy[own].clip(0, last), tile.core)
    reach = np.fmax(plain(table["fwhm_minor"]) / pixel, beam) / 2
    leader = _leaders(xy, owner, inside, reach)
    confirmed = np.bincount(leader, minlength=len(xy)) > 1
    listed = (leader == np.arange(len(xy))) & ((inside >= 0) | (confirmed & (inside > -reach)))
    new = (np.cumsum(listed) * listed)[leader] * np.where(listed, 1, -1)
    table = table[listed]
    table["label"][:] = new[listed]
    return table, [np.append(0, part).astype(np.int32) for part in np.split(new, bounds[1:-1])]


def _leaders(
    xy: np.ndarray, owner: np.ndarray, inside: np.ndarray, reach: np.ndarray
) -> np.ndarray:
    """Return, for each detection, the index of the one that stands for it."""
    leader = np.arange(len(xy))
    if not len(xy):
        return leader
    pairs = KDTree(xy).query_pairs(reach.max(), output_type="ndarray")
    distance = np.hypot(*(xy[pairs[:, 0]] - xy[pairs[:, 1]]).T)
    close = distance <= reach[pairs].max(axis=1)
    groups: dict[int, list[int]] = {}
    for pair in pairs[close][np.argsort(distance[close], kind="stable")].tolist():
        members = [member for index in pair for member in groups.get(index, [index])]
        if len(set(owner[members])) == len(members):  # a tile's own sources are never one
            groups |= dict.fromkeys(members, members)
            leader[members] = members[np.argmax(inside[members])]
    return leader
