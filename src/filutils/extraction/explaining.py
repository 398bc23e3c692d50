"""Why a result has an object at a place, or none."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from filutils.engine.refine.cropping import valid_box
from filutils.engine.refine.diagnosis import Diagnosis, Rejected
from filutils.engine.scales.grids import nearest_pixels, on_map
from filutils.engine.scales.prepare import prepare
from filutils.engine.scope import Scope
from filutils.errors import InputError
from filutils.extraction.gas import crests_of
from filutils.physics.measure.columns import plain
from filutils.physics.measure.outlines import source_ellipses
from filutils.reading.maps.memory import check_memory
from filutils.settings import Settings

if TYPE_CHECKING:
    from filutils.extraction.result import Extraction

_REACH = 3.0  # beams, or its own size, within which a candidate counts as being there
_UNITS = {"length": " widths", "range of scales": " steps", "width": " beams", "isolation": ""}


@dataclass(frozen=True, eq=False)
class Verdict:
    """What there is of one `kind`, "filament" or "source", at a place.

    Attributes
    ----------
    text : str
    label : int or None
        That of a listed object.
    xy : ndarray
        The points of a rejected crest, or the one of a rejected peak; else none.
    tests : dict
        For each test that it fails, what it has and what it needs.
    settings : dict
        Those that should keep it. They will keep others too.
    """

    kind: str
    text: str
    label: int | None = None
    xy: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    tests: dict[str, tuple[float, float]] = field(default_factory=dict)
    settings: dict[str, float] = field(default_factory=dict)

    @property
    def edit(self) -> dict[str, Any]:
        """The arguments of `Extraction.edit` that add it; empty if there is nothing to add."""
        points = self.xy.round(2).tolist()
        added = (
            {"add_sources": points}
            if self.kind == "source"
            else {"add_crests": [points[:-1:3] + points[-1:]]}
        )
        return added if points else {}


@dataclass(frozen=True, eq=False)
class Explanation:
    """The verdicts on the nearest `filament` and `source`. It prints as two sentences."""

    filament: Verdict
    source: Verdict

    def __repr__(self) -> str:
        return "\n".join(dict.fromkeys([self.filament.text, self.source.text]))


def rejected_in(result: Extraction) -> dict[str, list[Rejected]]:
    """Return the crests and peaks of a result's maps that it does not list, by kind."""
    parts, settings = [band.components for band in result.bands.values()], result.settings
    scope = Scope.of({name: band.map for name, band in result.bands.items()}, settings)
    check_memory(result.grid.shape, scope.beam, len(parts))
    bands = [
        prepare(x.map.data, x.map.beam, error=x.map.error, absorption=settings.absorption)
        for x in parts
    ]
    box = valid_box(bands, scope.searched) or (slice(0, None), slice(0, None))
    corner, bands = np.array([box[1].start, box[0].start]), [band.cut(box) for band in bands]
    diagnosis = Diagnosis(bands, scope.within(bands[0].image.shape))
    crests = [replace(crest, xy=crest.xy - corner) for crest in crests_of(result)]
    light = [
        np.nan_to_num(x.sources[box] / band.scale).astype("f4")
        for x, band in zip(parts, bands, strict=True)
    ]
    found = {"source": diagnosis.peaks(crests, _circles(result) - [*corner, 0])}
    found["filament"] = diagnosis.crests(crests, light) if settings.refine else []
    return {kind: [replace(x, xy=x.xy + corner) for x in found[kind]] for kind in found}


def _circles(result: Extraction) -> np.ndarray:
    x, y, major, minor, _ = source_ellipses(
        result.source_table, result.grid, result._band().map.beam
    )
    return np.column_stack([x, y, np.sqrt(major * minor)])


def _allowed(settings: dict[str, float]) -> dict[str, float]:
    """Return proposed settings rounded down to two digits, or none if one is out of its range."""
    lowest = {info.name: info.low or 0 for info in Settings.describe()}
    if any(value < lowest[name] for name, value in settings.items()):
        return {}
    scales = {name: 10 ** (1 - math.floor(math.log10(value))) for name, value in settings.items()}
    rounded = {name: math.floor(settings[name] * by + 1e-9) / by for name, by in scales.items()}
    return {name: int(x) if isinstance(settings[name], int) else x for name, x in rounded.items()}


def _of_rejected(result: Extraction, kind: str, found: Rejected, away: float) -> Verdict:
    failed = {name: pair for name, pair in found.tests.items() if pair[0] < pair[1]}
    settings = _allowed(found.settings)
    where = "here" if away < 1.5 else f"{away:.0f} pixels away"
    what = f"A {'ridge' if kind == 'filament' else 'peak'} {where}"
    if failed:
        has, needs = failed[worst := found.worst]
        unit, others = _UNITS.get(worst, " sigma"), [name for name in failed if name != worst]
        text = f"{what} is no {kind}: its {worst} is {has:.3g}{unit}, and needs {needs:.3g}."
        text += f" It also fails these tests: {', '.join(others)}." * bool(others)
        cure = " and ".join(f"{name}={value:g}" for name, value in settings.items())
        text += (
            f" {cure} should keep it."
            if cure
            else " No setting would keep it, but it can be added."
        )
    elif result.edits or "user" in getattr(result, f"{kind}_table")["origin"].tolist():
        text = f"{what} passes its tests. An edit has removed it, or given objects took its place."
    elif kind == "filament":
        text = (
            f"{what} passes its tests alone, and was cut off as the faint end or spur of another."
        )
    else:
        text = f"{what} passes its tests, and was dropped when fitted: as part of a neighbour, as "
        text += "too faint in the fit, larger than max_source_size or than twice its peak, or "
        text += "narrower than the beam."
    return Verdict(kind, text, None, found.xy, failed, settings)


def _listed(result: Extraction, kind: str, xy: np.ndarray) -> Verdict | None:
    """Return the verdict on a listed object that covers `xy`."""
    table, beam = getattr(result, f"{kind}_table"), result._band().map.beam.fwhm
    if not len(table):
        return None
    if kind == "source":
        away = np.hypot(*((circles := _circles(result))[:, :2] - xy).T)
        row, name = int(away.argmin()), "significance"
        reach, needs = circles[row, 2] / 2, result.settings.source_threshold
    else:
        away = np.hypot(
            *(plain(result.crest_table[axis]) - at for axis, at in zip("xy", xy, strict=True))
        )
        row = int(np.searchsorted(table["label"], result.crest_table["label"][away.argmin()]))
        name, needs, reach = (
            "margin",
            1,
            np.nan_to_num(plain(table["fwhm"])[row]) / result.grid.pixel.value / 2,
        )
    label, has = (
        int(table["label"][row]),
        plain(table.columns.get(name, np.full(len(table), np.nan)))[row],
    )
    if table["origin"][row] == "user":
        why = "it was given or added"
    else:
        why = f"its {name} is {has:.3g}, and needs {needs:g}" if has >= 0 else "it passes its tests"
    verdict = Verdict(kind, f"{kind.capitalize()} {label} is here: {why}.", label)
    return verdict if away.min() <= max(reach, beam) else None


def _nothing(result: Extraction, kind: str, xy: np.ndarray) -> Verdict:
    settings = result.settings
    if kind == "source":
        return Verdict(kind, "No peak of 2 sigma is near here, at any size up to max_source_size.")
    if not settings.find_filaments:
        return Verdict(kind, "No filaments were sought, since find_filaments is off.")
    if settings.refine:
        text = "No ridge near here passes filament_threshold, up to max_filament_width."
        return Verdict(kind, text)
    beam = round(result._band().map.beam.fwhm)
    rows, columns = nearest_pixels(
        xy + np.indices((2 * beam + 1,) * 2).reshape(2, -1).T - beam, result.grid.shape
    )
    has, needs = int(np.max(result.significance[rows, columns])), settings.min_significance
    text = f"The published method finds a crest here on {has} single scales, and needs {needs}."
    if has >= needs:
        return Verdict(kind, f"{text} It is shorter than 8 beams.")
    cure = {"min_significance": has} if has else {}
    text += (
        f" min_significance={has} should keep it."
        if has
        else " Try a lower filament_threshold or min_area."
    )
    return Verdict(kind, text, tests={"range of scales": (has, needs)}, settings=dict(cure))


def explain(result: Extraction, x: Any, y: Any) -> Explanation:
    """Return what `Extraction.explain` does."""
    (rows, columns), band = result.grid.shape, result._band().map
    try:
        xy = np.array([float(x), float(y)])
    except (TypeError, ValueError):
        xy = np.full(2, np.nan)
    if not (-0.5 <= xy[0] <= columns - 0.5 and -0.5 <= xy[1] <= rows - 0.5):
        raise InputError(
            f"({x}, {y}) is off the map. Give x from 0 to {columns - 1}, and y to {rows - 1}."
        )
    verdicts = []
    for kind in ("filament", "source"):
        verdict = _listed(result, kind, xy)
        if verdict is None and not on_map(xy[None], np.isfinite(band.data))[0]:
            verdict = Verdict(kind, "The map is blank, masked or outside the region here.")
        elif verdict is None:
            found = result._rejected[kind]
            away = np.array([np.hypot(*(one.xy - xy).T).min() for one in found])
            near = np.flatnonzero(away <= [max(_REACH * band.beam.fwhm, one.size) for one in found])
            # Among those as near as one can point, the one that came closest to passing.
            best = min(
                near, key=lambda i: (max(away[i], band.beam.fwhm), -found[i].margin), default=None
            )
            verdict = (
                _nothing(result, kind, xy)
                if best is None
                else _of_rejected(result, kind, found[best], away[best])
            )
        verdicts.append(verdict)
    return Explanation(*verdicts)
