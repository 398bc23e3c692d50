"""Extract many maps on Dask, into a results folder each, with a summary table.

A map that fails is reported and the others go on. A second run skips what is finished.
"""

from __future__ import annotations

import argparse
import os
from typing import Any

from filutils.cli import options, report


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"give 1 or more, not {text}")
    return int(text)


def add_cluster_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that say where the work is done."""
    group = parser.add_argument_group(
        "the workers", "By default they are started on this machine, and listen on 127.0.0.1 only."
    )
    group.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="Use the workers of this Dask scheduler instead. They must see the same files.",
    )
    group.add_argument(
        "--processes",
        type=_count,
        metavar="N",
        help="Worker processes, which share the threads of --workers. Default: one per core, or "
        "as many as memory holds.",
    )
    group.add_argument(
        "--memory-limit",
        metavar="SIZE",
        help="The memory of each process, such as 4GB. Default: an equal share of the machine's.",
    )


def map_words(arguments: argparse.Namespace) -> list[str]:
    """Return the maps, and take back those that --beam took for further beams."""
    words = arguments.beam or []
    maps = [word for word in words if os.path.isdir(word) or options.is_map(word)]
    arguments.beam = [word for word in words if word not in maps]
    return [*arguments.maps, *maps]


def shared_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments that `batch` and `mosaic` share."""
    names = ("overwrite", "scheduler", "processes", "workers", "memory_limit")
    return {
        **options.reading_options(arguments, [""]),
        **{name: getattr(arguments, name) for name in names},
        "settings": options.settings_from(arguments),
        "progress": not arguments.quiet,
    }


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    parser.usage = "%(prog)s MAP [MAP ...] [--beam FWHM] [--out DIR] [options]"
    parser.add_argument(
        "maps", nargs="*", metavar="MAP", help="A FITS file, or a folder of them. Each is one map."
    )
    options.add_reading_arguments(parser, bands=False)
    options.add_output_arguments(parser, "filutils_batch, which gets a folder per map")
    add_cluster_arguments(parser)
    options.add_setting_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Run the batch. The exit status is 1 if a map failed."""
    from filutils.cluster import batch

    out, quiet = arguments.out or "filutils_batch", arguments.quiet
    table = batch(map_words(arguments), out, **shared_options(arguments))
    states = list(table["status"])
    for row in table[table["status"] == "done"]:
        found = (report.counted(row[f"n_{noun}s"], noun) for noun in ("filament", "source"))
        report.say(f"{row['name']}: {' and '.join(found)}", quiet)
    counts = ", ".join(f"{states.count(state)} {state}" for state in ("done", "skipped", "failed"))
    report.say(f"{report.counted(len(table), 'map')}: {counts}.", quiet)
    report.say(f"Results are in {out}. Look at summary.ecsv there first.", quiet)
    return int("failed" in states)
