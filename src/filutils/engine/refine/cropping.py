"""Sparing the refinement the blanks around a small region of a large map."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from filutils.engine.given import Given
from filutils.engine.scales.grids import resample
from filutils.engine.scales.prepare import Prepared
from filutils.engine.separation import Separation

_MARGIN = 8  # beams of blank that stay, over which the map is extended as at any edge
_WORTHWHILE = 0.6  # the share of the map, below which a box is cut out


def valid_box(bands: Sequence[Prepared], searched: Sequence[int]) -> tuple[slice, slice] | None:
    """Return the rows and columns around the `searched` data, if those are a small part."""
    valid = np.any([bands[index].valid for index in searched], axis=0)
    margin = int(_MARGIN * max(bands[index].beam.major for index in searched))
    rows, columns = (
        slice(max(seen[0] - margin, 0), min(seen[-1] + 1 + margin, side))
        for seen, side in zip(
            map(np.flatnonzero, (valid.any(1), valid.any(0))), valid.shape, strict=True
        )
    )
    return None if valid[rows, columns].size > _WORTHWHILE * valid.size else (rows, columns)


def where_valid(
    separate: Callable[[Sequence[Prepared], Given], Separation],
    bands: Sequence[Prepared],
    given: Given,
    searched: Sequence[int],
) -> Separation:
    """Return ``separate(bands, given)``, computed on the box of the `searched` data, if small."""
    if (box := valid_box(bands, searched)) is None:
        return separate(bands, given)
    (rows, columns), valid = box, bands[0].valid
    corner = np.array([columns.start, rows.start])
    pad = (rows.start, len(valid) - rows.stop), (columns.start, valid.shape[1] - columns.stop)
    state = separate([band.cut(box) for band in bands], given.moved(-corner))
    return replace(
        state,
        bands=bands,
        filaments=[np.pad(image, pad) for image in state.filaments],
        flats=[np.pad(resample(x, valid[box].shape, "linear"), pad, "edge") for x in state.flats],
        crests=[replace(crest, xy=crest.xy + corner) for crest in state.crests],
        significance=np.pad(state.significance, pad),
        sources=state.sources.moved(corner),
    )
