"""The most that a user may give, so that a mistaken file is refused before it fills the memory."""

from __future__ import annotations

from filutils.errors import InputError

_SPLIT = "Keep what lies on this map, or extract the map in parts."
#: Each limit, and what to do about more.
LIMITS = {
    "bands": (32, "For many separate maps, use `filutils batch`."),
    "sources": (100_000, _SPLIT),
    "crests": (100_000, _SPLIT),
    "crest points": (1_000_000, _SPLIT),
    "pixels of crest": (3_000_000, f"Check that each crest's points are in order. {_SPLIT}"),
    "shapes": (50_000, "Give sources or crests as a table, and an area as a FITS image."),
    "rows": (1_100_000, _SPLIT),
    "cells": (20_000_000, "Keep only the rows and columns that are needed, or save it as FITS."),
    "characters in a line": (100_000, "Give a table with one row on each line."),
    "MB of regions": (10, "Give sources or crests as a table, and an area as a FITS image."),
    "MB of text": (100, "Keep only the rows and columns that are needed, or save it as FITS."),
    "MB of table": (1_000, "Keep only the rows and columns that are needed."),
}


def check_limit(count: float, what: str, holder: object = "The input") -> None:
    """Raise `InputError` if `count` is beyond the limit on `what`, a key of `LIMITS`."""
    most, cure = LIMITS[what]
    if count > most:
        raise InputError(f"{holder} has more than {most:,} {what}, which is the limit. {cure}")
