"""What a run tells its user."""

from __future__ import annotations

import os
import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from filutils.extraction.result import Extraction
    from filutils.reading.maps import Map


def say(text: str, quiet: bool = False) -> None:
    """Print one line, in which a name or header text cannot act on the terminal."""
    if quiet:
        return
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    line = "".join(c if c.isprintable() else " " for c in text)
    try:
        print(line.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:  # as under `| head`: the results matter more than the report
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def counted(count: int, noun: str) -> str:
    """Return "1 source" or "2 sources"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def say_maps(maps: dict[str, Map], quiet: bool) -> None:
    """Say what was read, and which beam was taken from where."""
    from filutils.reading.maps import describe_beam

    for name, band in maps.items():
        title, unit = f"Band {name}" if name else "Map", band.unit or "no unit"
        origin = ", ".join(filter(None, [band.path.name if band.path else "in memory", band.plane]))
        say(f"{title}: {origin} ({unit})", quiet)
        say(f"  Beam: {describe_beam(band.beam, band.grid)}", quiet)
    name, band = next(iter(maps.items()))
    rows, columns = band.grid.shape
    scale = "" if band.grid.pixel_scale is None else f" of {band.grid.pixel:.4g}"
    whose = f", that of band {name}" if len(maps) > 1 else ""
    say(f"Grid: {columns} x {rows} pixels{scale}{whose}", quiet)
    if band.grid.distance is not None:
        say(f"Distance: {band.grid.distance:g}", quiet)


def say_result(result: Extraction, folder: Path, quiet: bool) -> None:
    """Say what was found, and where it is."""
    filaments, sources = len(result.filament_table), len(result.source_table)
    say(f"Found {counted(filaments, 'filament')} and {counted(sources, 'source')}.", quiet)
    if origin := result.source_table.meta.get("mass_from"):
        limit = ", so those of cold cores are lower limits" * (origin == "column density")
        say(f"The cores' masses are from the {origin}{limit}.", quiet)
        classes = Counter(filter(None, result.source_table["core_class"].tolist()))
        say(
            ", ".join(f"{count} {name}" for name, count in classes.most_common()),
            quiet or not classes,
        )
    say(f"Results are in {folder}. Look at {folder / 'overview.png'} first.", quiet)
