"""What the commands share that add columns to a results folder."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import filutils
from filutils.cli import report
from filutils.errors import InputError

if TYPE_CHECKING:
    from filutils.extraction.result import Extraction


def add_arguments(parser: argparse.ArgumentParser, options: Mapping[str, tuple[str, str]]) -> None:
    """Add the `options`, each with its kind of value and its help, and those of the output."""
    for name, (metavar, text) in options.items():
        parser.add_argument(f"--{name.replace('_', '-')}", metavar=metavar, help=text)
    parser.add_argument("-o", "--out", metavar="DIR", help="Write here. Default: into RESULTS.")
    parser.add_argument(
        "--overwrite", action="store_true", help="Replace what was measured before."
    )
    parser.add_argument(
        "-q", "--quiet", action="store_true", help="Print only warnings and errors."
    )


def add_to_folder(
    arguments: argparse.Namespace,
    kept: str,
    column: str,
    measure: Callable[[Extraction], Extraction],
) -> tuple[Extraction, Path]:
    """Measure the results, which keep their data as `kept`, write them, and count the `column`."""
    import numpy as np

    from filutils.physics.measure.columns import plain

    result, overwrite = filutils.read(arguments.results), arguments.overwrite or not arguments.out
    if getattr(result, kept) is not None and not (arguments.out or arguments.overwrite):
        raise InputError(
            f"{arguments.results} has a {column} already. Replace it with --overwrite, or choose "
            "another folder (--out)."
        )
    own = Path(arguments.results)
    folder = arguments.out or (own.parent if own.is_file() else own)
    filutils.io.check_destination(folder, overwrite, bands=result.bands, dust=bool(result.dust))
    folder = (result := measure(result)).write(folder, overwrite=overwrite)
    for kind in ("filament", "source"):
        if column in (table := getattr(result, f"{kind}_table")).colnames:
            count, total = np.isfinite(plain(table[column])).sum(), report.counted(len(table), kind)
            report.say(f"A {column} was measured for {count} of {total}.", arguments.quiet)
    picture = folder / f"{column}.png"
    report.say(f"Results are in {folder}. Look at {picture} first.", arguments.quiet)
    return result, folder
