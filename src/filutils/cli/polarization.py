"""Add the magnetic field's direction to a results folder, from Stokes maps or from angles."""

from __future__ import annotations

import argparse
from functools import partial

import filutils
from filutils.cli import adding
from filutils.reading import FIELD_OPTIONS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    parser.add_argument("results", metavar="RESULTS", help="A results folder.")
    parser.add_argument("stokes", nargs="?", metavar="STOKES", help="A FITS file with Q and U.")
    adding.add_arguments(parser, FIELD_OPTIONS)


def run(arguments: argparse.Namespace) -> None:
    """Measure and write."""
    given = {name: getattr(arguments, name) for name in ("stokes", *FIELD_OPTIONS)}
    measure = partial(filutils.polarization.measure, **given)
    adding.add_to_folder(arguments, "stokes", "field_angle", measure)
