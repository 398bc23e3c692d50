"""Finding pixels that hold a number but no measurement."""

from __future__ import annotations

import math
import warnings

import numpy as np

from filutils.reading.maps.messages import warn

_LEAST_PATCH = 9  # pixels; fewer equal values happen by chance
_COMMON = 0.02  # share of the pixels above which a value is one of the data
_SOLID = 6  # pixels of data that must follow a border, along a row or column
_HOLE, _FILLS = 5, 8  # the side of a solid square of one value, and the most values that are tried
_COARSE = 0.1  # share of equal neighbours, from which a map's own steps make such squares
_DIPS = 0.003  # share of the pixels that noise puts below both their neighbours
_BRIGHT = 30.0  # median deviations above the median, from which a detector may saturate
# Times as far from the median as the next, where no beam could put many equal pixels, one value,
# or several.
_MARK = (10.0, 100.0, 1000.0)
_DYNAMIC = 1e7  # median deviations: the most that the sky is taken to reach
_DEEPEST_RIM = 8
_INNER_LINES = 16
_JUMP, _RINGING = 20.0, 2.0  # times the usual step between pixels: a cliff, and what it leaves


def _sides(image: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return four views of `image`, each with another edge as its first row."""
    return image, image[::-1], image.T, image.T[::-1]


def blank_filled_border(image: np.ndarray) -> None:
    """Set to NaN, with a warning, a border filled with zeros or with one other value."""
    frame = np.concatenate([side[0] for side in _sides(image)])
    values, counts = np.unique(frame[np.isfinite(frame)], return_counts=True)
    for fill in {0.0, *values[counts > max(frame.size / 10, _LEAST_PATCH)].tolist()}:
        filled = _filled(image, fill)
        if filled is not None:
            image[filled] = np.nan
            warn(
                f"A border of {np.count_nonzero(filled)} pixels equal to {fill:g} was taken as "
                "blank, since the data stop abruptly there."
            )


def _filled(image: np.ndarray, fill: float) -> np.ndarray | None:
    equal = image == fill
    if np.count_nonzero(equal) < _LEAST_PATCH:
        return None
    from scipy import ndimage

    # In a map of counts, equal values make patches by chance, though no solid squares.
    other = ~equal[:, :-1] & np.isfinite(image[:, :-1])
    chance = np.count_nonzero(equal[:, 1:] & other) / (np.count_nonzero(other) + 1)
    if chance > _COMMON and np.array_equal(image, np.rint(image), equal_nan=True):
        side = math.ceil(math.sqrt(math.log(1e-4 / image.size) / math.log(chance)))
        equal = ndimage.grey_opening(equal, size=side, mode="constant")
    labels, _ = ndimage.label(equal, np.ones((3, 3)))
    large = np.bincount(labels[equal], minlength=1) >= _LEAST_PATCH
    outer = np.zeros_like(large)
    outer[labels[ndimage.binary_dilation(np.isnan(image), border_value=1)]] = True
    border = (large & outer)[labels]
    return large[labels] if _stops_abruptly(image, border, fill) else None


def _stops_abruptly(image: np.ndarray, border: np.ndarray, fill: float) -> bool:
    """Return whether solid data meet `border` without fading into it.

    Sparse counts are not solid. A noise-free object moves away from the fill value with nearly
    every step inward, where an observed map goes either way, or starts with a jump where it was
    cut at a threshold.
    """
    runs = []
    for side, outside in zip(_sides(image), _sides(border), strict=True):
        y, x = np.nonzero(outside[:-_SOLID] & ~outside[1 : 1 - _SOLID])
        runs.append(side[y[:, None] + np.arange(1, _SOLID + 1), x[:, None]])
    inward = np.concatenate(runs)
    inward = inward[np.isfinite(inward).all(axis=1)]
    solid = inward[(inward != fill).all(axis=1)]
    if len(solid) < max(_LEAST_PATCH, len(inward) / 2):
        return False
    second, third = solid[:, 1], solid[:, 2]  # the first may be blended with the fill
    returning = np.where(second > fill, third < second, third > second)
    jump, step = (np.median(abs(solid[:, 0] - other)) for other in (fill, second))
    return bool(returning.mean() > 0.15 or (jump > 0.8 * step and _is_noisy(image, fill)))


def _is_noisy(image: np.ndarray, fill: float) -> bool:
    """Return whether the data have dips in all directions, as no drawn object has."""
    rows, columns = (np.flatnonzero((image != fill).any(axis)) for axis in (1, 0))
    data = image[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    data = np.where(data == fill, np.nan, data)
    middle, least = data[2:-2, 2:-2], 0.002 * (np.nanmax(data) - np.nanmin(data))
    dips = np.zeros(middle.shape, bool)
    for step in (0, 2), (2, 0), (2, 2), (2, -2), (1, 2), (2, 1), (1, -2), (2, -1):
        ahead, behind = (np.roll(data, np.multiply(step, way), (0, 1)) for way in (1, -1))
        dips |= np.minimum(ahead, behind)[2:-2, 2:-2] > middle + least
    return bool(dips.sum() > _DIPS * np.isfinite(middle).sum())


def blank_marks(image: np.ndarray) -> None:
    """Set to NaN, with a warning, extreme values that stand for missing data, such as -1e30."""
    sample = image.ravel()[:: image.size // 10_000 + 1]
    if not np.isfinite(sample).any():
        return
    level = float(np.nanmedian(sample))
    spread = float(np.nanmedian(abs(sample.astype(float) - level)))
    for sign, beyond in (-1, np.less), (1, np.greater):
        far = beyond(image, level + sign * _MARK[0] * spread)
        values, counts = (x[::sign] for x in np.unique(image[far], return_counts=True))
        rest = (np.fmin, np.fmax)[sign > 0].reduce(image, None, where=~far, initial=level)
        heights = abs(np.append(rest, values).astype(float) - level)
        gaps = heights[1:] / _MARK[2] > heights[:-1]
        # The far wings of a drawn object have such gaps too.
        gaps &= heights[:-1] < _DYNAMIC * spread
        gaps &= np.cumsum(counts[::-1])[::-1] < _COMMON * image.size
        # A symmetric peak has up to four equal pixels of its own.
        gaps[-1:] = heights[-1] / np.where(counts[-1:] > 4, *_MARK[:2]) > heights[-2:-1]
        if len(marks := values[np.logical_or.accumulate(gaps & (heights[:-1] > 0))]):
            marked = beyond(image, marks[0]) | (image == marks[0])
            image[marked] = np.nan
            which = f"from {marks[0]:g} to" if len(marks) > 1 else "equal to"
            warn(
                f"{np.count_nonzero(marked)} pixels {which} {marks[-1]:g} were taken as blank, "
                "since no other value comes near theirs."
            )


def blank_saturated(image: np.ndarray) -> None:
    """Set to NaN, with a warning, the middles of bright peaks that were zeroed or clipped."""
    top = np.fmax.reduce(image, axis=None)
    equal = (image == 0) | (image == top)
    if not 2 <= np.count_nonzero(equal) < _COMMON * image.size:
        return
    from scipy import ndimage

    level = np.nanmedian(image)
    bright = level + _BRIGHT * np.nanmedian(abs(image - level))
    labels, count = ndimage.label(equal)[0], 0
    for label, box in enumerate(ndimage.find_objects(labels), start=1):
        wide = tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in box)
        patch, values = labels[wide] == label, image[wide]
        around = values[ndimage.binary_dilation(patch) & ~patch]
        # A symmetric peak has up to four equal pixels of its own.
        clipped = values[patch][0] != 0 and np.count_nonzero(patch) > 4 and min(patch.shape) > 3
        clipped &= max(patch.shape) < 3 * min(patch.shape)
        if (
            (clipped or values[patch][0] == 0)
            and (around > max(bright, 0)).all()
            and level < bright
        ):
            values[patch] = np.nan
            count += 1
    if count:
        warn(f"The middles of {count} bright peaks are zero or flat, and were taken as saturated.")


def blank_filled_holes(image: np.ndarray) -> None:
    """Set to NaN, with a warning, solid patches of one value against which the data stop."""
    alike, least = image[:, 1:] == image[:, :-1], _HOLE * (_HOLE - 1)
    if np.count_nonzero(alike) < least:
        return
    from scipy import ndimage

    values, counts = np.unique(image[:, 1:][alike], return_counts=True)
    if counts.sum() - counts.max() >= _COARSE * (np.isfinite(image).sum() - counts.max()):
        return
    for fill in values[counts >= max(np.sort(counts)[-_FILLS:][0], least)].tolist():
        equal = image == fill
        squares = ndimage.binary_erosion(equal, np.ones((_HOLE, _HOLE)))
        if not squares.any():
            continue
        labels, count = ndimage.label(equal, np.ones((3, 3)))
        holes = (np.bincount(labels[squares], minlength=count + 1) > 0)[labels]
        if _stops_abruptly(image, holes, fill):
            image[holes] = np.nan
            warn(
                f"Patches of {np.count_nonzero(holes)} pixels equal to {fill:g} were taken as "
                "blank, since the data stop abruptly there."
            )


def blank_corrupt_rim(image: np.ndarray) -> None:
    """Set to NaN, with a warning, outermost lines that a cliff parts from the rest of the map."""
    depths = [_rim_depth(side) for side in _sides(image)]
    if not any(depths):
        _blank_slanted_rim(image)
        return
    for side, depth in zip(_sides(image), depths, strict=True):
        side[:depth] = np.nan
    names = ("first rows", "last rows", "first columns", "last columns")
    lines = ", ".join(f"{name}: {n}" for name, n in zip(names, depths, strict=True) if n)
    warn(f"The map's outermost lines jump away from the rest and were taken as blank ({lines}).")


def _blank_slanted_rim(image: np.ndarray) -> None:
    """Do the same for a map that was regridded, whose rim runs along a blank border."""
    seen = np.isfinite(image)
    if min(side[0].mean() for side in _sides(seen)) > 0.5:
        return
    from scipy import ndimage

    depth = ndimage.distance_transform_cdt(np.pad(seen, 1), "taxicab")[1:-1, 1:-1]
    y, x = np.nonzero((depth > 1) & (depth <= _DEEPEST_RIM + _INNER_LINES))
    steps = np.hypot(image[y + 1, x] - image[y - 1, x], image[y, x + 1] - image[y, x - 1])
    depths = depth[y, x]
    rings = [steps[depths == ring] for ring in range(2, _DEEPEST_RIM + _INNER_LINES + 1)]
    if len(rings[-1]) <= len(rings[0]) / 2:  # patches of emission, rather than a field
        return
    low, typical = np.transpose([np.quantile(ring, [0.4, 0.5]) for ring in rings])
    inner = typical[_DEEPEST_RIM:].max()
    if inner > 0 and low.max() > _JUMP * inner:
        # Interpolation has spread the cliff inward.
        deepest = 2 + np.flatnonzero(typical > _RINGING * inner).max()
        image[depth <= deepest] = np.nan
        warn(f"The map's outermost {deepest} pixels jump away and were taken as blank.")


def _rim_depth(side: np.ndarray) -> int:
    """Return how many of the first rows lie beyond a cliff.

    A cliff is one step between rows that dwarfs every step further in, along most of the edge.
    Nothing seen through a beam is that sharp, and what crosses the edge is not that long.
    """
    if len(side) < 2 * (_DEEPEST_RIM + _INNER_LINES):
        return 0
    steps = np.abs(np.diff(side[: _DEEPEST_RIM + _INNER_LINES].astype(float), axis=0))
    seen = np.isfinite(steps)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # blank lines
        typical = np.nan_to_num(np.nanmedian(steps, axis=1))
    for row in reversed(range(_DEEPEST_RIM)):
        inner = typical[row + 1 :].max()
        if (
            inner > 0
            and seen[row].mean() > 0.5
            and np.mean(steps[row, seen[row]] > _JUMP * inner) > 0.6
            and typical[row] > 0.3 * typical[: row + 1].max()  # not the foot of a narrow ridge
        ):
            return row + 1
    return 0
