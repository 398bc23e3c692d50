"""What is sought, and what each band is used for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from filutils.errors import InputError
from filutils.maps import Map, to_pixels
from filutils.maps.largest import largest_sizes, narrowest_filament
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
        The sharpest searched band's FWHM, in pixels.
    searched, emission : tuple of int
        The bands that are searched, and those among them that show emission. The others are only
        measured.
    narrowest : float
        The least FWHM of a filament that is traced, in pixels.
    """

    settings: Settings
    widest: float
    largest: float
    beam: float
    searched: tuple[int, ...]
    emission: tuple[int, ...] = ()
    narrowest: float = 0.0

    @classmethod
    def of(cls, maps: Mapping[str, Map], settings: Settings) -> Scope:
        """Return the scope for `maps`, or raise `InputError` for a mistaken size or name."""
        searched, bands = _searched(list(maps), settings.detect_in), list(maps.values())
        emission = (i for i in searched if bands[i].unit is None or bands[i].jansky is not None)
        beams, grid = [bands[index].beam.major for index in searched], bands[0].grid
        widest, largest = largest_sizes(settings, grid, beams).values()
        if settings.outer_radius is not None:
            to_pixels(settings.outer_radius, grid, "outer_radius")  # before any work is done
        narrowest = narrowest_filament(settings, grid)
        scope = cls(settings, widest, largest, min(beams), searched, tuple(emission), narrowest)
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


def _searched(names: list[str], detect_in: str | None) -> tuple[int, ...]:
    """Return the bands that the setting `detect_in` names, parted by commas."""
    wanted = [detect_in] if detect_in in names else names
    if detect_in and detect_in not in names:
        wanted = [name.strip() for name in detect_in.split(",")]
    if unknown := [name for name in wanted if name not in names]:
        cure = f"Choose from {', '.join(names)}." if any(names) else "A single map needs none."
        raise InputError(f"detect_in names the band {unknown[0]!r}, which is not given. {cure}")
    return tuple(index for index, name in enumerate(names) if name in wanted)
