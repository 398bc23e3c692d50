"""Everything that decides a result, frozen at the moment when it is asked for."""

from __future__ import annotations

import math
import os
import zlib
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from filutils.reading.maps import Grid, PixelBeam, describe_beam, position_angle
from filutils.settings import Settings
from filutils.widgets.drawn import Drawn


@dataclass(frozen=True, eq=False)
class MapInput:
    """One map, as the engine takes it and as a script would name it.

    Attributes
    ----------
    data
        Any single map that `filutils.extract` takes.
    code : str
        A Python expression for `data`.
    key : hashable
        Differs whenever the map does.
    grid : Grid
    beam : PixelBeam, optional
        The beam that the map states.
    hdu, plane : optional
        As for `filutils.extract`.
    needs_fits : bool
        Whether `code` uses `astropy.io.fits`.
    needs : frozenset of str
        What else a script must import or define for `code`.
    name : str
        What the user calls it.
    owner : object
        The same for one map, however its pixels change: in napari, its layer.
    """

    data: Any
    code: str
    key: Hashable
    grid: Grid
    beam: PixelBeam | None = None
    hdu: Any = None
    plane: Any = None
    needs_fits: bool = False
    needs: frozenset[str] = frozenset()
    name: str = "the map"
    owner: Any = None


@dataclass(frozen=True, eq=False)
class Inputs:
    """The maps by band name, the text of their beam boxes, and a mask as for `extract`.

    `given` holds the reading options that no text box can, such as an array of errors or
    something `Drawn`. `plane` is where the viewer's sliders stood, and `chosen` is what
    it needs to choose these inputs again.
    """

    maps: dict[str, MapInput]
    beams: dict[str, str]
    mask: Any = None
    given: dict[str, Any] = field(default_factory=dict)
    plane: tuple[float, ...] = ()
    chosen: Any = None


@dataclass(frozen=True, eq=False)
class Request:
    """The inputs, the text of the other reading options' boxes, and the settings.

    With `dust`, which holds options of the fit, it asks for `filutils.dust.extract`.
    """

    inputs: Inputs
    typed: dict[str, str]
    settings: Settings
    dust: dict[str, Any] | None = None
    stamps: dict[str, Any] = field(default_factory=dict)  # of the files that it reads, by path

    def stamped(self) -> Request:
        """Return the request with the present state of every file that it names."""
        named = [*self.data().values(), *self.options().values()]
        named += [x for each in named if isinstance(each, Mapping) for x in each.values()]
        paths = [os.fspath(each) for each in named if isinstance(each, str | os.PathLike)]
        return replace(self, stamps={path: own for path in paths if (own := stamp(path))})

    def options(self) -> dict[str, Any]:
        """Return the keyword arguments of `Pipeline` that are not at their defaults."""
        maps, mask = self.inputs.maps, self.inputs.mask
        typed = {name: self.inputs.beams[name].strip() for name in maps}
        by_band = {
            # The header's own beam is more exact than the text that stands for it.
            "beam": {
                name: None if typed[name] in ("", beam_text(one.beam, one.grid)) else typed[name]
                for name, one in maps.items()
            },
            "hdu": {name: one.hdu for name, one in maps.items()},
            "plane": {name: one.plane for name, one in maps.items()},
        }
        options: dict[str, Any] = {}
        for what, values in by_band.items():
            given = {name: value for name, value in values.items() if value is not None}
            options[what] = given.get("", given or None)
        options["mask"] = mask.get("", mask) if isinstance(mask, Mapping) else mask
        for name, text in self.typed.items():
            options[name] = text.strip() or self.inputs.given.get(name)
        if options.get("velocity_range") is not None:  # wherever a cube's slider stands
            options["plane"] = None
        options |= self.dust or {}
        return {name: value for name, value in options.items() if value is not None}

    def arguments(self) -> dict[str, Any]:
        """Return `options`, with what was drawn in the form that the engine takes."""
        return {n: x.value() if isinstance(x, Drawn) else x for n, x in self.options().items()}

    def data(self) -> dict[str, Any]:
        """Return the maps as `Pipeline` takes them."""
        return {name: one.data for name, one in self.inputs.maps.items()}

    def pipeline_key(self) -> Hashable:
        """Return a value that is equal for requests which one `Pipeline` can serve."""
        maps = {name: one.key for name, one in self.inputs.maps.items()}
        return fingerprint({"maps": maps, "files": self.stamps, **self.options()})


def stamp(path: str | os.PathLike[str]) -> tuple[int, int] | None:
    """Return a value that changes with a file, or None if there is none."""
    with suppress(OSError, ValueError):
        status = os.stat(os.path.expanduser(path))
        return status.st_mtime_ns, status.st_size
    return None


def fingerprint(value: Any) -> Hashable:
    """Return a small value that changes with an array's content, or with that of a dict of them."""
    if isinstance(value, Mapping):
        return tuple((name, fingerprint(each)) for name, each in value.items())
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, zlib.crc32(np.ascontiguousarray(value).data)
    return value if isinstance(value, Hashable) else repr(value)


def beam_text(beam: PixelBeam | None, grid: Grid, digits: int = 4) -> str:
    """Return a beam as a user would type it, or "" for None."""
    if beam is None:
        return ""
    major, minor = (f"{size * grid.pixel.value:.{digits}g}" for size in (beam.major, beam.minor))
    if math.isclose(beam.major, beam.minor):
        return f"{major}{grid.pixel.unit}"
    return f"{major}x{minor}{grid.pixel.unit}@{position_angle(beam, grid):.{digits}g}deg"


def beam_hints(beam: PixelBeam | None, grid: Grid) -> tuple[str, str]:
    """Return the placeholder and the help text of a beam box."""
    example = "4pix" if grid.pixel_scale is None else "18.2arcsec"
    how = f"The beam's FWHM, such as {example} or 0.28x0.20arcsec@-62deg."
    if beam is None:
        return f"such as {example}", f"{how} The map does not state it."
    return beam_text(beam, grid), f"{how} The map's own is {describe_beam(beam, grid)}."
