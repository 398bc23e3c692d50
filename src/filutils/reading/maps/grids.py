"""The geometry of a pixel grid on the sky."""

from __future__ import annotations

import math
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import angular_separation, position_angle
from astropy.wcs import WCS
from astropy.wcs.utils import pixel_to_pixel

from filutils.errors import InputError
from filutils.reading.maps.messages import warn
from filutils.reading.maps.model import Grid
from filutils.reading.maps.sizes import to_distance, to_pixel_scale

#: Pixels whose sides differ by less than this ratio are square.
SQUARE = 1.01
#: And up to this ratio they are not resampled.
NEARLY_SQUARE = 1.1

_ALIKE = 0.003  # share within which all pixels of a map count as the central one
_NEAREST = 20 * u.pc
_EAST_LEFT = np.array([[-1.0, 0.0], [0.0, 1.0]])


def make_grid(
    shape: tuple[int, int], wcs: WCS | None, pixel_scale: Any = None, distance: Any = None
) -> Grid:
    """Return the grid of an image, with the pixel scale of its WCS or else the user's."""
    distance = to_distance(distance)
    if distance is not None and distance < _NEAREST:
        warn(
            f"The distance, {distance:g}, is nearer than any interstellar cloud. Check its unit: "
            "sizes go with it, and masses with its square."
        )
    given = to_pixel_scale(pixel_scale, distance)
    if wcs is None:
        return Grid(shape, None, given, distance)
    nominal, local = area_scale(_nominal_matrix(wcs)), area_scale(sky_matrix(Grid(shape, wcs)))
    scale = 3600 * (nominal if math.isclose(nominal, local, rel_tol=0.005) else local)
    if given is not None and not math.isclose(given.value, scale, rel_tol=0.02):
        raise InputError(
            f"pixel_scale is {given:.4g}, but the map's WCS gives {scale:.4g} arcsec. "
            "Leave pixel_scale out, or pass the array without its header."
        )
    wcs.array_shape = shape
    # Rounded, so that CDELT = 4.5 / 3600 gives 4.5 and a size in pixels is the same either way.
    return Grid(shape, wcs, float(f"{scale:.12g}") * u.arcsec, distance)


def area_scale(matrix: np.ndarray) -> float:
    """Return the factor by which a linear map enlarges lengths, on average."""
    return math.sqrt(abs(np.linalg.det(matrix)))


def elongation(matrix: np.ndarray) -> float:
    """Return the axis ratio of the ellipse that a linear map makes of a circle."""
    long, short = np.linalg.svd(matrix, compute_uv=False)
    return float(long / short)


def rotation_part(matrix: np.ndarray) -> np.ndarray:
    """Return the rotation or reflection nearest to a linear map."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _nominal_matrix(wcs: WCS) -> np.ndarray:
    return wcs.pixel_scale_matrix[[wcs.wcs.lng, wcs.wcs.lat]]


def _cross(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return x and y of the central point, and of one step from it along each axis."""
    rows, columns = grid.shape
    return (columns - 1) / 2 + np.array([0, 1, 0]), (rows - 1) / 2 + np.array([0, 0, 1])


def sky_matrix(grid: Grid) -> np.ndarray:
    """Return the map from steps in (x, y) to (east, north) at the centre, in degrees with a WCS.

    Without a WCS, north is up and east is left.
    """
    if grid.wcs is None:
        return _EAST_LEFT
    world = np.radians(grid.wcs.pixel_to_world_values(*_cross(grid)))
    lon, lat = world[grid.wcs.wcs.lng], world[grid.wcs.wcs.lat]
    if np.isfinite(world).all():
        ends = lon[0], lat[0], lon[1:], lat[1:]
        length, turn = np.degrees(angular_separation(*ends)), position_angle(*ends).radian
        matrix = length * np.array([np.sin(turn), np.cos(turn)])
        if area_scale(matrix) > 0:
            return matrix
    return _nominal_matrix(grid.wcs)


def _steps(grid: Grid, xy: np.ndarray) -> np.ndarray:
    assert grid.wcs is not None
    ends = xy + np.array([[[0, 0]], [[0.5, 0]], [[0, 0.5]], [[-0.5, 0]], [[0, -0.5]]])
    world = np.radians(grid.wcs.pixel_to_world_values(ends[..., 0], ends[..., 1]))
    lon, lat = world[grid.wcs.wcs.lng], world[grid.wcs.wcs.lat]
    pairs = lon[0], lat[0], lon[1:], lat[1:]
    length, turn = angular_separation(*pairs), position_angle(*pairs).radian
    steps = (length * np.array([np.sin(turn), np.cos(turn)])).transpose(2, 0, 1)
    steps = (steps[..., :2] - steps[..., 2:]) / grid.pixel.to_value(u.rad)
    return np.where(np.isfinite(steps).all((1, 2), keepdims=True), steps, np.eye(2))


def unevenness(grid: Grid) -> float:
    """Return the most by which a pixel's side differs from the central pixel's, as a share."""
    if grid.wcs is None:
        return 0.0
    y, x = np.meshgrid(*(np.linspace(0, side - 1, 5) for side in grid.shape))
    steps = _steps(grid, np.column_stack([x.ravel(), y.ravel()]))
    return float(abs(np.linalg.svd(steps, compute_uv=False) - 1).max())


def check_pixels(grid: Grid) -> float:
    """Return the axis ratio of the central pixel, and warn if a grid that is kept is uneven."""
    ratio = elongation(sky_matrix(grid))
    if SQUARE < ratio <= NEARLY_SQUARE:
        warn(
            f"The pixels are not square on the sky (axis ratio {ratio:.3g}). The beam in pixels "
            f"and the search use their mean side, and may be off by {ratio**0.5 - 1:.1%}."
        )
    if ratio <= NEARLY_SQUARE and (share := unevenness(grid)) > NEARLY_SQUARE - 1:
        warn(
            f"The pixels' sides differ by up to {share:.0%} over the map. Sizes and fluxes use "
            "the local pixel, but the beam in pixels is taken to be that at the centre."
        )
    return ratio


def local_steps(grid: Grid, xy: np.ndarray) -> np.ndarray | None:
    """Return the maps (n, 2, 2) from steps at `xy` to east and north, in central pixels.

    None stands for a map whose pixels are all alike.
    """
    return _steps(grid, xy) if len(xy) and unevenness(grid) > _ALIKE else None


def matrix_between(source: Grid, target: Grid) -> np.ndarray:
    """Return the map from steps in `source` to steps in `target`, at the centre of `source`."""
    points = np.array(pixel_to_pixel(source.wcs, target.wcs, *_cross(source)))
    return points[:, 1:] - points[:, :1]


def same_pixels(first: Grid, second: Grid, within: float = 0.01) -> bool:
    """Return whether two grids agree `within` so many pixels."""
    if first.shape != second.shape:
        return False
    if first.wcs is None or second.wcs is None or first.wcs is second.wcs:
        return first.wcs is second.wcs
    y, x = np.meshgrid(*(np.linspace(0, side - 1, 5) for side in first.shape))
    shift = np.abs(np.array(pixel_to_pixel(first.wcs, second.wcs, x, y)) - [x, y])
    return bool(np.isfinite(shift).any() and np.nanmax(shift) < within)


def check_alike(other: Grid, grid: Grid, what: str) -> None:
    """Raise `InputError` unless the image of `what` has the map's shape, and any WCS the map's."""
    if other.shape != grid.shape:
        cause = f"has the shape {other.shape} and the map {grid.shape}"
    elif other.wcs is not None and grid.wcs is not None and not same_pixels(other, grid, 1):
        cause = "has the map's shape, but its WCS puts it on other pixels"
    else:
        return
    raise InputError(f"The {what} {cause}. Give one on the map's grid, as `reproject` makes it.")


def squared(grid: Grid) -> Grid:
    """Return a tangent-plane grid that covers `grid` with square pixels of its shorter side."""
    assert grid.wcs is not None
    old, matrix = grid.wcs.wcs, sky_matrix(grid)
    side = np.linalg.svd(matrix, compute_uv=False)[1]
    x, y = _cross(grid)
    centre = np.array(grid.wcs.pixel_to_world_values(x[0], y[0]))
    wcs = type(grid.wcs)(naxis=2)
    wcs.wcs.ctype = [f"{old.ctype[axis][:4]:-<5}TAN" for axis in (old.lng, old.lat)]
    wcs.wcs.crval, wcs.wcs.crpix = centre[[old.lng, old.lat]], [1, 1]
    wcs.wcs.cdelt, wcs.wcs.pc = [side, side], rotation_part(matrix)
    wcs.wcs.radesys, wcs.wcs.equinox = old.radesys, old.equinox
    rows, columns = np.meshgrid(*(np.linspace(0, n - 1, 9) for n in grid.shape))
    reach = np.array(pixel_to_pixel(grid.wcs, wcs, columns.ravel(), rows.ravel()))
    if not np.isfinite(reach).all():
        raise InputError(
            "The pixels are not square, and the map covers too much sky to resample. "
            "Cut out a field and reproject it to square pixels."
        )
    low, high = np.round(reach.min(axis=1)), np.round(reach.max(axis=1))
    wcs.wcs.crpix = 1 - low
    width, height = (high - low + 1).astype(int)
    return make_grid((int(height), int(width)), wcs, distance=grid.distance)


def pixel_sides(grid: Grid, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the mean side of the pixels at (x, y) on the sky, over the central one's."""
    steps = local_steps(grid, np.column_stack([x, y]))
    return np.ones(len(x)) if steps is None else np.sqrt(abs(np.linalg.det(steps)))
