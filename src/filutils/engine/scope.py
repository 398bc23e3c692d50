"""What is sought, and what each band is used for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from filutils.errors import InputError
from filutils.reading.maps import Map, to_pixels
from filutils.reading.maps.largest import largest_sizes, narrowest_filament
from filutils.reading.maps.model import is_column_density
from filutils.settings import Settings

_RESOLVING = 0.8  # the beam that just shows a filament, over its FWHM


@dataclass(frozen=True)
class Scope:
    """The `settings`, as they apply to given maps.

    Attributes
    ----------
    settings : Settings
    widest, largest : float
        The greatest FWHM of a filament and of a source, in pixels.
    beam : float
        The sharpest traced band's FWHM, in pixels.
    searched, traced : tuple of int
        As from `band_roles`. The other bands are only measured.
    emission : tuple of pairs
        The searched bands that show emission at a known wavelength, each with that in microns.
    narrowest : float
        The least FWHM of a filament that is traced, in pixels.
    """

    settings: Settings
    widest: float
    largest: float
    beam: float
    searched: tuple[int, ...]
    traced: tuple[int, ...]
    emission: tuple[tuple[int, float], ...] = ()
    narrowest: float = 0.0

    @classmethod
    def of(cls, maps: Mapping[str, Map], settings: Settings) -> Scope:
        """Return the scope for `maps`, or raise `InputError` for a mistaken size or name."""
        (searched, traced), bands = band_roles(maps, settings), list(maps.values())
        shining = (i for i in searched if bands[i].unit is None or bands[i].jansky is not None)
        emission = tuple((i, microns) for i in shining if (microns := bands[i].wavelength))
        sought, beams = ([bands[index].beam.major for index in role] for role in (searched, traced))
        widest, _ = largest_sizes(settings, grid := bands[0].grid, beams).values()
        _, largest = largest_sizes(settings, grid, sought).values()
        if settings.outer_radius is not None:
            to_pixels(settings.outer_radius, grid, "outer_radius")  # before any work is done
        narrowest = narrowest_filament(settings, grid)
        scope = cls(settings, widest, largest, min(beams), searched, traced, emission, narrowest)
        return scope.within(grid.shape)

    @property
    def tracing_beam(self) -> float:
        """The resolution in pixels at which crests are traced."""
        return max(self.beam, _RESOLVING * self.narrowest)

    def within(self, shape: tuple[int, ...]) -> Scope:
        """Return the scope for no more than a map of `shape` can show."""
        widest, largest = (
            max(min(x, min(shape) / 4), self.beam) for x in (self.widest, self.largest)
        )
        return replace(self, widest=widest, largest=largest)


def band_roles(maps: Mapping[str, Map], settings: Settings) -> tuple[tuple[int, ...], ...]:
    """Return the bands that are searched for sources, and those in which crests are traced.

    The first are those that `detect_in` names. If a column density is among them, it comes first
    and is traced alone: the other bands show warm ridges too.
    """
    names, detect_in = list(maps), settings.detect_in
    wanted = [detect_in] if detect_in in names else names
    if detect_in and detect_in not in names:
        wanted = [name.strip() for name in detect_in.split(",")]
    if unknown := [name for name in wanted if name not in names]:
        cure = f"Choose from {', '.join(names)}." if any(names) else "A single map needs none."
        raise InputError(f"detect_in names the band {unknown[0]!r}, which is not given. {cure}")
    searched = [index for index, name in enumerate(names) if name in wanted]
    columns = [index for index in searched if is_column_density(maps[names[index]].unit)]
    return tuple(dict.fromkeys(columns + searched)), tuple(columns or searched)


def reference_first(maps: Mapping[str, Map], settings: Settings) -> dict[str, Map]:
    """Return the bands with the first that is traced, which is a result's reference, in front."""
    first = list(maps)[band_roles(maps, settings)[1][0]]
    return {first: maps[first], **maps}
