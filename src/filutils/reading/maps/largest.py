"""The sizes of the objects that an extraction looks for."""

from __future__ import annotations

from collections.abc import Sequence

from filutils.errors import InputError
from filutils.reading.maps.model import Grid
from filutils.reading.maps.sizes import to_pixels
from filutils.settings import Settings

_FILAMENT_BEAMS = 16
_RANGE = 4  # the least default of max_filament_width, over min_filament_width
_SOURCE_BEAMS = (5, 3)  # of the sharpest and the widest: 0.1 pc at 260 pc is five at 250 um


def usual_source_size(beams: Sequence[float]) -> float:
    """Return the largest FWHM of a source that is looked for by default, in the unit of `beams`."""
    return max(_SOURCE_BEAMS[0] * min(beams), _SOURCE_BEAMS[1] * max(beams))


def narrowest_filament(settings: Settings, grid: Grid) -> float:
    """Return the least FWHM of a filament that is traced, in pixels; 0 if none is set."""
    if settings.min_filament_width is None:
        return 0.0
    if not (settings.refine and settings.find_filaments):
        raise InputError(
            "min_filament_width needs the default method. Leave it out, or leave refine and "
            "find_filaments on."
        )
    size = to_pixels(settings.min_filament_width, grid, "min_filament_width")
    if size > min(grid.shape) / 4:
        raise InputError(
            f"min_filament_width is {size:.3g} pixels, over a quarter of the map's side. "
            "Give a smaller size."
        )
    return size


def largest_sizes(settings: Settings, grid: Grid, beams: Sequence[float]) -> dict[str, float]:
    """Return the largest FWHM of a filament and of a source in pixels, by the setting's name."""
    narrowest = narrowest_filament(settings, grid)
    sizes = {
        "max_filament_width": max(_FILAMENT_BEAMS * max(beams), _RANGE * narrowest),
        "max_source_size": usual_source_size(beams),
    }
    for name, default in sizes.items():
        given = getattr(settings, name)
        sizes[name] = default if given is None else to_pixels(given, grid, name)
        if sizes[name] < min(beams):
            raise InputError(
                f"{name} is {sizes[name]:.3g} pixels, less than the beam of {min(beams):.3g}. "
                "Give a larger size, or leave it out."
            )
    if narrowest > sizes["max_filament_width"]:
        raise InputError("min_filament_width is above max_filament_width. Give a smaller one.")
    return sizes
