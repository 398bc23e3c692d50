"""The command line.

A subcommand is a module of this package, listed in `COMMANDS`, with ``add_arguments(parser)`` and
``run(arguments)``, which may return an exit status. Its docstring is its help. It imports the
engine only inside ``run``, so that ``--help`` answers at once.
"""

from __future__ import annotations

import argparse
import atexit
import gc
import sys
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from typing import Any, NoReturn

from filutils._version import __version__
from filutils.errors import Cancelled, FilutilsWarning, InputError

__all__ = ["main"]

COMMANDS = (
    "extract",
    "demo",
    "view",
    "dust",
    "kinematics",
    "polarization",
    "completeness",
    "batch",
    "mosaic",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of every subcommand."""
    parser = _Parser(
        prog="filutils",
        description="Separate an astronomical map into filaments, compact sources and background.",
        epilog="Start with `filutils demo`, or `filutils extract MAP --beam 18.2arcsec`.",
    )
    parser.add_argument("--version", action="version", version=f"filutils {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name in COMMANDS:
        module = import_module(f"filutils.cli.{name}")
        text = module.__doc__ or ""
        command = commands.add_parser(name, help=text.partition("\n")[0], description=text)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _complain(kind: str, message: object) -> None:
    line = "".join(c if c.isprintable() else " " for c in str(message))
    text = f"filutils: {kind}: {line}"
    if "tqdm" in sys.modules:  # a progress bar may be showing
        sys.modules["tqdm"].tqdm.write(text, file=sys.stderr)
    else:
        print(text, file=sys.stderr)


def _drawing_ahead(arguments: argparse.Namespace) -> AbstractContextManager:
    """Start the process that will draw the overview: matplotlib is slow to import and to draw."""
    from filutils.runtime.processes import importing_ahead
    from filutils.runtime.threads import available_cores

    writes = arguments.run.__module__.rpartition(".")[2] in ("extract", "demo", "dust")
    if writes and "matplotlib" not in sys.modules and (arguments.workers or available_cores()) != 1:
        return importing_ahead("filutils.plot.panels")
    return nullcontext()


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 0, 2 for a mistake, or 130 for Ctrl-C.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments after ``filutils``; by default those of the process.
    """
    said = set()
    if argv is None:
        # Imports make a million lasting objects. Looking for cycles among them as often as usual
        # takes a tenth of a command's time, and as much again at its exit.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            _complain("warning", message)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", FilutilsWarning)
            warnings.showwarning = show
            parser = build_parser()
            arguments = parser.parse_args(argv)
            if "run" not in arguments:
                parser.print_help()
                return 0
            with _drawing_ahead(arguments):
                return arguments.run(arguments) or 0
    except InputError as error:
        _complain("error", error)
        return 2
    except MemoryError:
        _complain("error", "Memory ran out. Extract the map in tiles with `filutils mosaic`.")
        return 2
    except (KeyboardInterrupt, Cancelled):
        _complain("stopped", "Interrupted. Earlier results are untouched.")
        return 130
