"""Writing a mosaic's images from those of its tiles, a few rows at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from filutils.cluster.tiles import TileResult
from filutils.cluster.tiling import Box, shape_of, shared, weights, within
from filutils.io import DiskImage

_BLENDED = ("filaments", "background", "background_rms")
_BLOCK_PIXELS = 1_000_000


def stitch(
    results: list[TileResult], labels: list[np.ndarray], images: dict[str, DiskImage]
) -> Iterator[int]:
    """Write every image but the filaments' labels, and yield the number of tiles done.

    `labels` are those of `merge_sources`, and `images` have the names of a results folder.
    """
    for done, result in enumerate(results, start=1):
        rows, columns = result.tile.core
        near = [i for i, other in enumerate(results) if shared(other.tile.zone, result.tile.core)]
        near.sort(key=lambda i: results[i] is not result)
        step = max(_BLOCK_PIXELS // shape_of(result.tile.core)[1], 1)
        for start in range(rows.start, rows.stop, step):
            box = slice(start, min(start + step, rows.stop)), columns
            block = _block(box, [(results[i], labels[i]) for i in near], images["image"].dtype)
            if "error" in images:
                zone, known = within(box, result.tile.zone), result.sources is not None
                images["error"][box] = result.image("error")[zone] if known else np.nan
            for name, values in block.items():
                images[name][box] = values
        yield done


def _block(
    box: Box, tiles: list[tuple[TileResult, np.ndarray]], dtype: np.dtype
) -> dict[str, np.ndarray]:
    """Return the images of a part of the first tile's core."""
    shape, owner = shape_of(box), tiles[0][0]
    image = np.full(shape, np.nan, dtype)
    if owner.folder is not None:
        image[:] = owner.image("image")[within(box, owner.tile.zone)]
    block = {name: np.zeros(shape, dtype) for name in (*_BLENDED, "source_image")}
    segments, significance = np.zeros(shape, np.int32), np.zeros(shape, np.int16)
    for result, labels in tiles:
        if result.folder is None or not (part := shared(box, result.tile.zone)):
            continue
        here, there = within(part, box), within(part, result.tile.zone)
        down, across = weights(result.tile)
        weight = np.outer(down[there[0]], across[there[1]])
        if result.sources is None:  # a constant is all background
            block["background"][here] += weight * image[here]
            continue
        for name in _BLENDED:
            block[name][here] += weight * result.image(name)[there]
        counts = significance[here]
        np.maximum(counts, result.image("significance")[there], out=counts)
        # Sources are not blended: each comes whole from the tile that the table has it from.
        own, light = result.image("source_segments")[there], result.image("source_image")[there]
        new = labels[own]
        if result is owner:
            block["source_image"][:] = np.where((own > 0) & (new == 0), 0, light)
        taken = (new > 0) & (segments[here] == 0)
        segments[here][taken] = new[taken]
        block["source_image"][here][taken] = light[taken]
    for values in block.values():
        values[np.isnan(image)] = np.nan
    block |= {"image": image, "residual": image - block["filaments"]}
    return block | {"source_segments": segments, "significance": significance}
