"""One edit, as plain values that a results folder and a script can hold."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from astropy.table import QTable

from filutils.engine.filaments.crest import Crest
from filutils.errors import InputError
from filutils.extraction.objects import crest_curves, source_positions
from filutils.extraction.result import Extraction

Points = list[list[float]]


@dataclass(frozen=True)
class Edit:
    """The arguments of `Extraction.edit`, checked and in pixels. A ring ends where it began."""

    remove_filaments: list[int] = field(default_factory=list)
    remove_sources: list[int] = field(default_factory=list)
    add_crests: list[Points] = field(default_factory=list)
    add_sources: Points = field(default_factory=list)
    extend_filaments: list[tuple[int, Points]] = field(default_factory=list)
    split_filaments: list[tuple[int, list[float]]] = field(default_factory=list)
    join_filaments: list[list[int]] = field(default_factory=list)
    snap: bool = True

    @classmethod
    def of(cls, result: Extraction, snap: bool, **given: Any) -> Edit:
        """Return the edit that the arguments `given` ask of `result`."""
        given = {name: [] if value is None else value for name, value in given.items()}
        grid, beam = result.grid, min(band.map.beam.fwhm for band in result.bands.values())

        def filaments(labels: Any) -> list[int]:
            return _labels(labels, result.filament_table, "filament")

        def by_label(name: str) -> list[tuple[int, Points]]:
            try:
                pairs = dict(given[name]).items()
            except (TypeError, ValueError):
                raise InputError(f"Give {name} as a dict, such as {{3: (x, y)}}.") from None
            return [(filaments(n)[0], _finite(source_positions(xy, grid))) for n, xy in pairs]

        joined = given["join_filaments"]
        joined = [joined] if len(joined) and np.ndim(joined[0]) == 0 else joined
        edit = cls(
            filaments(given["remove_filaments"]),
            _labels(given["remove_sources"], result.source_table, "source"),
            list(map(_corners, crest_curves(given["add_crests"], grid, beam))),
            np.nan_to_num(source_positions(given["add_sources"], grid), nan=-1e6).tolist(),
            by_label("extend_filaments"),
            [(label, xy[0]) for label, xy in by_label("split_filaments")],
            list(map(filaments, joined)),
            bool(snap),
        )
        edit._check()
        return edit

    def _check(self) -> None:
        if any(len(pair) != 2 for pair in self.join_filaments):
            raise InputError("Give join_filaments as pairs of different labels, such as [(3, 7)].")
        named = [label for label, _ in (*self.extend_filaments, *self.split_filaments)]
        named += [*self.remove_filaments, *(n for pair in self.join_filaments for n in pair)]
        if twice := [label for label in named if named.count(label) > 1]:
            raise InputError(
                f"Filament {twice[0]} is changed twice. Make one edit after the other."
            )

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments that repeat the edit, as JSON can hold them."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        for name in ("extend_filaments", "split_filaments"):
            values[name] = list(map(list, values[name]))
        return {name: value for name, value in values.items() if value not in ([], True)}


def _corners(crest: Crest) -> Points:
    return np.vstack([crest.xy, crest.xy[: crest.closed]]).tolist()


def _finite(xy: np.ndarray) -> Points:
    if not len(xy) or not np.isfinite(xy).all():
        raise InputError("A position is missing or not finite. Give pixels as (x, y).")
    return xy.tolist()


def _labels(given: Any, table: QTable, kind: str) -> list[int]:
    values = np.ravel(sorted(given) if isinstance(given, set | Mapping) else given)
    if len(values) and (values.dtype.kind not in "iuf" or (values % 1).any()):
        raise InputError(
            f"{kind.title()}s are named by their labels, which are whole numbers. "
            f'For chosen rows, give result.{kind}_table["label"][chosen].'
        )
    labels = list(dict.fromkeys(map(int, values)))
    if unknown := [label for label in labels if label not in np.asarray(table["label"])]:
        raise InputError(f"There is no {kind} {unknown[0]}. Choose a label of {kind}_table.")
    return labels
