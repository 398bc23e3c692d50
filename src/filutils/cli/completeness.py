"""Measure what share of injected filaments and sources an extraction finds in a map."""

from __future__ import annotations

import argparse

import filutils
from filutils.cli import options, report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    options.add_map_arguments(parser)
    parser.add_argument("--seed", type=int, default=0, help="Seed of the injections. Default: 0.")
    options.add_output_arguments(parser, "MAP_completeness, in the current folder")
    options.add_setting_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    """Inject, extract and write."""
    settings, quiet = options.settings_from(arguments), arguments.quiet
    maps = options.maps_from(arguments)
    folder = options.output_folder(arguments, "completeness")
    report.say_maps(maps, quiet)
    found = filutils.completeness(
        maps, seed=arguments.seed, settings=settings, workers=arguments.workers, progress=not quiet
    )
    report.say(f"Results are in {found.write(folder, overwrite=arguments.overwrite)}.", quiet)
