"""From pixels to the sky, to parsecs and to solar masses."""

from __future__ import annotations

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord, position_angle

from filutils.reading.maps.model import Grid, Map
from filutils.settings import Settings

HYDROGEN_MASS = 1.00782503 * u.u


def parsecs_per_pixel(grid: Grid) -> u.Quantity | None:
    """Return a pixel's side at the cloud, if the distance and the pixel scale are known."""
    if grid.distance is None or grid.pixel_scale is None:
        return None
    return grid.pixel_scale.to_value(u.rad) * u.Quantity(grid.distance).to(u.pc)


def particle_weight(band: Map, settings: Settings) -> float:
    """Return the mass that goes with each particle that a band counts, in hydrogen atom masses.

    A map that was made with another opacity has too many or too few of them.
    """
    opacities = band.made_with.get("opacity", settings.opacity) / settings.opacity
    return settings.mean_molecular_weight * opacities / (2 if band.atomic else 1)


def surface_density(unit: u.UnitBase | None, molecular_weight: float) -> u.Quantity | None:
    """Return the mass per area of a pixel of value 1, if `unit` is that of a column density."""
    if unit is not None and unit.is_equivalent(u.cm**-2):
        return (molecular_weight * HYDROGEN_MASS * unit).to(u.solMass / u.pc**2)
    if unit is not None and unit.is_equivalent(u.g / u.cm**2):
        return (1.0 * unit).to(u.solMass / u.pc**2)
    return None


def sky_positions(grid: Grid, xy: np.ndarray) -> SkyCoord | None:
    """Return positions in the map's frame, if it has one that astropy knows."""
    sky = None if grid.wcs is None else grid.wcs.pixel_to_world(xy[:, 0], xy[:, 1])
    return sky if isinstance(sky, SkyCoord) else None


def position_angles(grid: Grid, xy: np.ndarray, angle: np.ndarray) -> u.Quantity | None:
    """Return pixel directions (radians from +x) as angles east of north, from 0 to 180 degrees."""
    if grid.wcs is None:
        return None
    ends = []
    for x, y in (xy.T, (xy[:, 0] + np.cos(angle), xy[:, 1] + np.sin(angle))):
        world = grid.wcs.pixel_to_world_values(x, y)
        ends += [np.radians(world[axis]) for axis in (grid.wcs.wcs.lng, grid.wcs.wcs.lat)]
    return position_angle(*ends).to_value(u.deg) % 180 * u.deg
