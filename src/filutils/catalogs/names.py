"""Which columns of a table hold its positions, and what their names say of frame and unit."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

_UNITS = {
    "deg": "d|deg|degs|degree|degrees|dd|decimal|decimaldegrees",
    "hourangle": "h|hr|hrs|hour|hours|hms|hhmmss|hhmmsss+",
    "rad": "rad|radian|radians",
    "": "dms|ddmmss|ddmmsss+|str|sex|pix|px|pixel|pixels|",
}
_UNIT = "|".join(f"(?P<u{name}>{words})" for name, words in _UNITS.items())
_EPOCH = r"(?P<epoch{}>icrs|fk[45]|j?2000(?:0)?|b?1950(?:0)?|)"
_PIXEL = "(?:win|peak)?(?P<style>image|centroid|center|centre|cen|peak|pos|fit|c|0|)"
# The two axes of each kind of position, from the surest kind to the vaguest.
_AXES = {
    "equatorial": ("ra|alpha|rightascension|α", "de|dec|decl|delta|declination|δ"),  # noqa: RUF001
    "galactic": ("glon|gall(?:on)?|galacticlongitude|l", "glat|galb|gallat|galacticlatitude|b"),
    "sky": ("lon|long|longitude|xworld|wcsacoor", "lat|latitude|yworld|wcsdcoor"),
    "pixel": ("x|xco|pixelx|pixx|col|column", "y|yco|pixely|pixy|row"),
}
_OURS = "(?:skycentroid|sky|coord|coords|skycoord|peak|cen|centroid|s)?"


@dataclass(frozen=True)
class Axes:
    """Two columns that make a position.

    `kind` is "equatorial", "galactic", "sky" for an unnamed frame, or "pixel". `frame`, `origin`
    and each of `units` are None unless the names tell.
    """

    kind: str
    names: tuple[str, str]
    units: tuple[str | None, str | None]
    frame: str | None = None
    origin: int | None = None


def plain_name(name: str) -> str:
    """Return a column's name in lower case, with letters and digits only."""
    return re.sub(r"[\W_]+", "", name.replace("°", "deg").lower())


def _match(kind: str, axis: str, name: str) -> re.Match[str] | None:
    middle = _PIXEL if kind == "pixel" else "(?:win|peak)?" + _EPOCH.format(1)
    pattern = f"{_OURS}(?:{axis}){middle}(?:{_UNIT}){_EPOCH.format(2)}"
    return re.fullmatch(pattern, plain_name(name))


def _axes(kind: str, names: tuple[str, str], found: list[re.Match[str]]) -> Axes:
    first, second = (next((u for u in _UNITS if u and each[f"u{u}"]), None) for each in found)
    if kind == "pixel":  # photutils' names count from 0, and SExtractor's from 1
        origin = {"centroid": 0, "image": 1}.get(found[0]["style"])
        return Axes(kind, names, (None, None), origin=origin)
    epoch = found[0]["epoch1"] or found[0]["epoch2"]
    frame = "fk4" if "1950" in epoch else "fk5" if "2000" in epoch else epoch or None
    return Axes(kind, names, (first, second), "galactic" if kind == "galactic" else frame)


def position_columns(names: Iterable[str]) -> list[Axes]:
    """Return every pair of columns that makes a position, the surest first."""
    names, pairs = list(names), []
    for kind, axes in _AXES.items():
        lon, lat = ([(n, m) for n in names if (m := _match(kind, axis, n))] for axis in axes)
        for first, second in zip(lon, lat, strict=False):
            pairs.append(_axes(kind, (first[0], second[0]), [first[1], second[1]]))
    # A lone L and B may as well be a luminosity and a magnitude.
    return sorted(pairs, key=lambda pair: plain_name(pair.names[0]) == "l")
