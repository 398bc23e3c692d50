"""Refusing a map that memory cannot hold, before it is read."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from pathlib import Path

from filutils.errors import InputError

# What an extraction may need at its peak. Under a fine beam, more scales stay on the map's grid.
_BYTES_PER_PIXEL, _WITH_A_FINE_BEAM = 180, 320
_FURTHER_BAND = 0.7  # of what the first needs
_FINE_BEAM = 3.5  # pixels

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def bytes_per_pixel(beam: float = math.inf, bands: int = 1) -> int:
    """Return the most that an extraction needs for each pixel, with a `beam` of so many pixels."""
    first = _WITH_A_FINE_BEAM if beam < _FINE_BEAM else _BYTES_PER_PIXEL
    return round(first * (1 + _FURTHER_BAND * (bands - 1)))


def total_memory() -> int | None:
    """Return the bytes of memory of this machine or container, if the system tells."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if not limits:
        with suppress(ImportError):
            import psutil

            limits.append(psutil.virtual_memory().total)
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min((limit for limit in limits if limit > 0), default=None)


def check_memory(shape: tuple[int, int], beam: float = math.inf, bands: int = 1) -> None:
    """Raise an `InputError` if `bands` images of `shape` need more memory than there is."""
    needed, total = bytes_per_pixel(beam, bands) * shape[0] * shape[1], total_memory()
    if total is not None and needed > total:
        raise InputError(
            f"A map of {shape[1]} x {shape[0]} pixels{f' in {bands} bands' * (bands > 1)} needs "
            f"about {needed / 1e9:,.1f} GB of "
            f"memory, and there are {total / 1e9:,.1f} GB. Extract it in tiles with "
            "`filutils mosaic`, or cut out a part."
        )
