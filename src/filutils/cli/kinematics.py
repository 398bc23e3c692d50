"""Add the velocities of filaments and cores to a results folder, from a cube or fitted maps."""

from __future__ import annotations

import argparse

import filutils
from filutils.cli import adding, report
from filutils.errors import InputError
from filutils.reading import MOTION_OPTIONS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    parser.add_argument("results", metavar="RESULTS", help="A results folder.")
    parser.add_argument("cube", nargs="?", metavar="CUBE", help="A FITS cube or a CASA image.")
    parser.add_argument(
        "--diagrams",
        metavar="DIR",
        help="Also write each filament's position-velocity diagram here, as FITS and as PNG.",
    )
    adding.add_arguments(parser, MOTION_OPTIONS)


def run(arguments: argparse.Namespace) -> None:
    """Measure and write."""
    from matplotlib.figure import Figure

    from filutils.io.destination import adding_files, check_files

    given, what = {name: getattr(arguments, name) for name in MOTION_OPTIONS}, "diagrams"
    if arguments.diagrams and not arguments.cube:
        raise InputError("Position-velocity diagrams need a cube. Name one after the results.")
    names: dict[str, int] = {}

    def measure(result: filutils.Extraction) -> filutils.Extraction:
        if arguments.diagrams:
            labels = result.filament_table["label"].tolist()
            names.update({f"filament_{n}.{kind}": n for n in labels for kind in ("fits", "png")})
            arguments.diagrams = check_files(arguments.diagrams, names, arguments.overwrite, what)
        return filutils.kinematics.measure(result, arguments.cube, **given)

    result = adding.add_to_folder(arguments, "gas", "velocity", measure)[0]
    if names:
        with adding_files(arguments.diagrams, names) as stage:
            for name, label in names.items():
                if name.endswith("fits"):
                    filutils.kinematics.position_velocity(result, label).writeto(stage / name)
                else:
                    figure = Figure((6, 3.5), layout="constrained")
                    filutils.plot.plot_position_velocity(result, label, ax=figure.subplots())
                    figure.savefig(stage / name)
        report.say(f"The diagrams are in {arguments.diagrams}.", arguments.quiet)
