"""Finding what is too narrow to have come through the beam: hot pixels, tracks and bad columns.

Along a row or a column, a morphological opening takes off what is narrower than its element. Of a
peak as wide as the beam, an element of 0.75 beams takes a third. Of these it takes nearly all.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from filutils.reading.maps.messages import warn
from filutils.runtime.kernels import inner, kernel

_ELEMENT = 0.75  # beams
_LEAST_BEAM = 2.5  # pixels: in a smaller beam, a point source is as narrow as one pixel
_SKY, _NARROW = (
    0.33,
    0.55,
)  # shares of the range nearby that the opening takes: of the sky, and at least
_SIGMA = 6.0  # of the pixels' scatter, by which it must take more than of the sky
_FOLLOWED, _WINGS = (
    2.5,
    40.0,
)  # sigma down to which a track is followed, and from which it has wings
_AROUND = 8  # half elements to each side, in which that scatter is measured
_MANY = 8  # narrow pixels, from which their places tell what they are
_RUN = 32  # pixels of a row or column that are averaged, to show a faint one
_ROUNDING = 1e-5  # share of the typical value that is put down to rounding
_PER_MEDIAN = 1 / (0.6745 * 6**0.5)  # white noise's sigma over its median second difference


@inner
def _above_opening(line: np.ndarray, x: int, length: int, sign: float) -> float:
    """Return the top-hat of `sign` times `line` at `x`; 0 if it rests on a blank or the edge."""
    least = np.inf
    for first in range(x - length + 1, x + 1):
        drop = 0.0
        for i in range(first, first + length):
            if 0 <= i < len(line) and np.isfinite(line[i]):
                drop = max(drop, sign * (line[x] - line[i]))
        least = min(least, drop)
    return least


@inner
def _scatter(image: np.ndarray, y: int, x: int, lag: int) -> float:
    """Return the sigma over `lag` pixels in the noisiest quadrant, by its median.

    So a track does not hide itself, and the edge of a noisy patch is no track.
    """
    most, bends = 0.0, np.empty(_AROUND * _AROUND)
    for quadrant in range(4):
        down, along, count = lag * (2 * (quadrant // 2) - 1), lag * (2 * (quadrant % 2) - 1), 0
        for i in range(y, y + _AROUND * down, down):
            for j in range(x, x + _AROUND * along, along):
                if 0 <= i < image.shape[0] and lag <= j < image.shape[1] - lag:
                    bends[count] = abs(2.0 * image[i, j] - image[i, j - lag] - image[i, j + lag])
                    count += np.isfinite(bends[count])
        middle = np.inf
        for i in range(count):
            below = 0
            for j in range(count):
                below += bends[j] <= bends[i]
            if 2 * below > count:
                middle = min(middle, bends[i])
        most = max(most, middle if count >= _AROUND else 0.0)
    return most * _PER_MEDIAN


@kernel
def _grades_along_rows(image: np.ndarray, length: int, least: float) -> np.ndarray:
    """Return the grade of each pixel that stands out, up or down, from a scatter of `least`."""
    grades, half = np.zeros(image.shape, np.uint8), (length + 1) // 2
    for y in range(len(image)):
        line = image[y]
        for x in range(half, len(line) - half):
            left, right = line[x] - line[x - half], line[x] - line[x + half]
            if not (min(left, right) > _FOLLOWED * least or max(left, right) < -_FOLLOWED * least):
                continue
            near = line[max(x - 2 * length, 0) : x + 2 * length + 1]
            low, high = near.min(), near.max()  # beside a blank they are NaN, and nothing is marked
            top = _above_opening(line, x, length, np.sign(left))
            excess = top - _SKY * (high - low)
            grades[y, x] = excess > 0 and top > _FOLLOWED * least
            if top > _NARROW * (high - low) and excess > _SIGMA * least:
                excess /= max(_scatter(image, y, x, half), least)
                grades[y, x] = 1 + (excess > _SIGMA) + (excess > _WINGS)
    return grades


def _grades(image: np.ndarray, length: int, least: float) -> np.ndarray:
    """Return 1 for a pixel that may be narrow, 2 for one that is, and 3 if its wings show too."""
    bends = abs(np.diff(image[:: len(image) // 64 + 1, :: (length + 1) // 2], 2))
    bends = bends[np.isfinite(bends)]
    usual = _PER_MEDIAN * float(np.median(bends)) if bends.size else 0.0
    return _grades_along_rows(np.ascontiguousarray(image), length, max(usual, least))


def _faint_columns(image: np.ndarray, length: int, least: float) -> np.ndarray:
    """Return the pixels of the columns that stand out in the means of runs of rows."""
    runs = max(len(image) // _RUN, 1)
    means = image[: runs * _RUN].reshape(runs, -1, image.shape[1]).mean(1)
    # A single spike shows in one run only. A column goes on into those beside it.
    lines = ndimage.binary_erosion(_grades(means, length, least / _RUN**0.5) > 1, np.ones((2, 1)))
    lines = ndimage.binary_dilation(lines, np.ones((4, 3)))
    return lines[np.minimum(np.arange(len(image)) // _RUN, runs - 1)]


def _follow_the_sky(places: np.ndarray, image: np.ndarray, reach: int) -> bool:
    """Return whether many narrow `places` lie in the brightest quarter of the map.

    Cosmic rays fall anywhere. These are a sky that is sharper than its beam, as in a simulation.
    """
    padded, (y, x) = np.pad(image, reach, "edge"), places.T
    ring = [padded[y + i * reach, x + j * reach] for i, j in np.ndindex(3, 3) if (i, j) != (1, 1)]
    bright = np.sort(ring, axis=0)[3] > np.nanquantile(image[::4, ::4], 0.75)
    return len(places) >= _MANY and bright.mean() > 0.5


def blank_spikes(image: np.ndarray, beam: float) -> None:
    """Set to NaN, with a warning, what is under half as wide as the `beam`, a FWHM in pixels."""
    if beam < _LEAST_BEAM:
        return
    sample = image.ravel()[:: image.size // 10_000 + 1]
    sizes = abs(sample[np.isfinite(sample) & (sample != 0)])
    size = max(np.median(sizes), 1e-12 * sizes.max()) if sizes.size else 1.0
    with np.errstate(over="ignore"):
        scaled = (image / size).astype(np.float32, copy=False)
    # Whole numbers are counts, or were rounded, so a step of two is within their noise.
    whole = size < 2**23 and np.array_equal(sizes, np.rint(sizes))
    least, length = 2 / float(size) if whole else _ROUNDING, round(_ELEMENT * beam)
    turned = np.ascontiguousarray(scaled.T)
    found = _faint_columns(scaled, length, least) | _faint_columns(turned, length, least).T
    grades = np.maximum(_grades(scaled, length, least), _grades(turned, length, least).T)
    if grades.max() > 1 and not _follow_the_sky(np.argwhere(grades > 1), scaled, 2 * length):
        around = np.ones((3, 3))
        tracks = ndimage.binary_dilation(grades > 1, around, 3 * length, grades > 0)
        tracks |= ndimage.binary_dilation(grades > 2, around)
        found |= ndimage.binary_dilation(tracks, around, max(length // 3, 1))
    found &= np.isfinite(image)
    if found.any():
        image[found] = np.nan
        warn(
            f"{np.count_nonzero(found)} pixels were taken as blank, since they are under half as "
            "wide as the beam, like hot pixels, cosmic-ray tracks or a bad column. If they are "
            "sky, give a smaller beam."
        )
