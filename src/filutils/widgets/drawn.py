"""Points, lines and outlines from a viewer, as the engine takes them and a script has them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord

from filutils.physics.measure.physical import sky_positions
from filutils.reading.maps import Grid

Points = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Drawn:
    """The value of the `option` "sources", "crests" or "region".

    `parts` holds lists of positions: ICRS degrees if `on_sky`, which suit every band's grid, and
    else pixels. Outlines that are not `included` are cut out of the others.
    """

    option: str
    parts: tuple[Points, ...]
    on_sky: bool
    included: tuple[bool, ...] = ()

    @classmethod
    def of(
        cls, option: str, parts: Sequence[np.ndarray], grid: Grid, included: Sequence[bool] = ()
    ) -> Drawn:
        """Return rows of x and y in a grid's pixels, rounded to a small part of any pixel."""
        skies = [sky_positions(grid, xy) for xy in parts]
        if on_sky := all(sky is not None for sky in skies):
            angles = [sky.icrs for sky in skies if sky is not None]
            parts = [np.column_stack([sky.ra.deg, sky.dec.deg]) for sky in angles]
        rounded = (tuple(map(tuple, xy.round(9 if on_sky else 2).tolist())) for xy in parts)
        return cls(option, tuple(rounded), on_sky, tuple(map(bool, included)))

    def _holes(self) -> list[bool]:
        return [not each for each in self.included] or [False] * len(self.parts)

    def value(self) -> Any:
        """Return the argument for `filutils.extract`."""
        parts = [SkyCoord(list(x), unit="deg") if self.on_sky else list(x) for x in self.parts]
        if self.option != "region":
            return parts if self.option == "crests" else parts[0]
        from regions import Regions

        return Regions.parse(self._ds9(), format="ds9")

    def _ds9(self) -> str:
        lines = ["icrs" if self.on_sky else "image"]
        for part, hole in zip(self.parts, self._holes(), strict=True):
            numbers = np.ravel(part) + (not self.on_sky)  # DS9 counts pixels from 1
            lines.append(f"{'-' * hole}polygon({','.join(f'{x:.12g}' for x in numbers)})")
        return "\n".join(lines)

    def code(self) -> tuple[str, str]:
        """Return the import that a script needs, or "", and its expression for `value`."""
        if self.option == "region":
            return "from regions import Regions", f'Regions.parse({self._ds9()!r}, format="ds9")'
        form = 'SkyCoord({}, unit="deg")' if self.on_sky else "{}"
        parts = ", ".join(form.format(list(part)) for part in self.parts)
        needed = "from astropy.coordinates import SkyCoord" * self.on_sky
        return needed, f"[{parts}]" if self.option == "crests" else parts
