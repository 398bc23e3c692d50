"""Which columns of a table hold its positions, and what their names say of frame and unit."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

_UNITS = {
    "deg": "d|deg|degs|degree|degrees|dd|decimal|decimaldegrees",
    "hourangle": "h|hh|hr|hrs|hour|hours|hms|hhmmss|hhmmsss+",
    "rad": "rad|radian|radians",
    "": "dms|ddmmss|ddmmsss+|str|sex|pix|px|pixel|pixels|",
}
_UNIT = "|".join(f"(?P<u{name}>{words})" for name, words in _UNITS.items())
_EPOCH = r"(?P<epoch{}>icrs|fk[45]|j?2000|b?19[05]0|b1[89]\d\d|)0?"
_PIXEL = "(?:win|peak)?(?P<style>image|centroid|center|centre|cen|peak|pos|fit|c|0|)"
# The two axes of each kind of position, from the surest kind to the vaguest.
_AXES = {
    "equatorial": (
        "ra|alpha|rightascension|α|wcsacoor",  # noqa: RUF001
        "de|dec|decl|delta|declination|δ|wcsdcoor",
    ),
    "galactic": ("glon|gall(?:on)?|galacticlongitude", "glat|galb|gallat|galacticlatitude"),
    "sky": ("lon|long|longitude|xworld", "lat|latitude|yworld"),
    "pixel": ("x|xco|xcop|pixelx|pixx|col|column", "y|yco|ycop|pixely|pixy|row"),
    "lone": ("l", "b"),  # which may as well be a luminosity and a magnitude
}
# The columns that hold the rest of an angle, and their share of its hours or degrees.
_PARTS = {
    "mm?|min|mins|minutes?|am|arcmin": 1 / 60,
    "dm": 1 / 600,
    "ss?|sec|secs|seconds?|as|arcsec": 1 / 3600,
    "ds": 1 / 36000,
}
_OURS = "(?:skycentroid|sky|coord|coords|skycoord|peak|cen|centroid|s)?"


@dataclass(frozen=True)
class Axes:
    """Two columns that make a position.

    `kind` is "equatorial", "galactic", "sky" for an unnamed frame, or "pixel". `frame`, `origin`
    and each of `units` are None unless the names tell. A frame is as they spell it, such as b1950.
    """

    kind: str
    names: tuple[str, str]
    units: tuple[str | None, str | None]
    frame: str | None = None
    origin: int | None = None


def plain_name(name: str) -> str:
    """Return a column's name in lower case, with letters and digits only."""
    return re.sub(r"[\W_]+", "", name.replace("°", "deg").lower())


@lru_cache(maxsize=4096)
def _roles(name: str) -> dict[tuple[str, int], re.Match[str]]:
    """Return the kinds of position, and their axes, that a column's name could stand for."""
    roles, plain = {}, plain_name(name)
    if re.fullmatch(r"(?i)dec?-|rad(ius)?", name) and name != "RAd":  # a sign, or a radius
        return {}
    for kind, axes in _AXES.items():
        middle = _PIXEL if kind == "pixel" else "(?:win|peak)?" + _EPOCH.format(1)
        for index, axis in enumerate(axes):
            pattern = f"(?P<ours>{_OURS})(?P<axis>{axis}){middle}(?:{_UNIT}){_EPOCH.format(2)}"
            if found := re.fullmatch(pattern, plain):
                roles[kind, index] = found
    return roles


def _epoch(found: re.Match[str]) -> str:
    return found.groupdict().get("epoch1") or found["epoch2"]


def _likeness(first: re.Match[str], second: re.Match[str]) -> tuple[bool, ...]:
    """Return how well two names go together, as RA_B1950 does with DE_B1950."""
    own, other = first.groupdict(), second.groupdict()
    shared = (own.get(part) == other.get(part) for part in ("ours", "style", "udeg", "urad"))
    return _epoch(first)[-4:] == _epoch(second)[-4:], *shared


def _axes(kind: str, found: dict[str, re.Match[str]]) -> Axes:
    (lon, lat), (own, other) = found, found.values()
    if kind == "pixel":  # photutils' names count from 0, and SExtractor's and getsf's from 1
        origin = 1 if own["axis"] == "xcop" else {"centroid": 0, "image": 1}.get(own["style"])
        return Axes(kind, (lon, lat), (None, None), origin=origin)
    first, second = (next((u for u in _UNITS if u and x[f"u{u}"]), None) for x in (own, other))
    if kind in ("galactic", "lone"):
        return Axes("galactic", (lon, lat), (first, second), "galactic")
    frame = "j2000" if own["axis"] == "wcsacoor" else _epoch(own) or _epoch(other) or None
    return Axes(kind, (lon, lat), (first, second), frame)


def position_columns(names: Iterable[str]) -> list[Axes]:
    """Return every pair of columns that makes a position, the surest first."""
    roles, pairs = {name: found for name in names if (found := _roles(name))}, []
    for kind in _AXES:
        lon, lat = ({n: x[kind, i] for n, x in roles.items() if (kind, i) in x} for i in (0, 1))
        for name, own in list(lon.items())[: min(len(lat), 9)]:
            # Of two that are as alike, the nearer one: a semi-minor axis b may come before l.
            place = list(roles).index
            other = max(
                lat,
                key=lambda n: (_likeness(own, lat[n]), -abs(place(n) - place(name) - 1)),
            )
            pairs.append(_axes(kind, {name: own, other: lat.pop(other)}))
    return pairs


def angle_parts(name: str, names: list[str]) -> tuple[dict[str, float], str | None]:
    """Return the columns that go on from the whole hours or degrees in `name`, and its sign's.

    Each has its share of an hour or a degree: 1 / 60 for minutes.
    """
    (kind, index), own = next(iter(_roles(name).items()))
    epoch = f"(?:[jb]?{_epoch(own)[-4:]}0?)?"

    def named(words: str) -> list[str]:
        pattern = f"(?:{_AXES[kind][index]}){epoch}(?:{words}){epoch}"
        return [n for n in names if re.fullmatch(pattern, plain_name(n.replace("-", "sign")))]

    def nearest(found: list[str]) -> str:
        return min(found, key=lambda other: abs(names.index(other) - names.index(name)))

    parts = {nearest(found): share for words, share in _PARTS.items() if (found := named(words))}
    signs = named("sign|sgn") or [n for n in names if plain_name(n) in ("sign", "sgn")]
    return parts, nearest(signs) if index and signs else None
