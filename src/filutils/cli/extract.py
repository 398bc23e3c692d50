"""Extract the filaments, sources and background of one map, or of several bands."""

from __future__ import annotations

import argparse

import filutils
from filutils.cli import options, report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    options.add_map_arguments(parser)
    options.add_output_arguments(parser, "MAP_filutils, in the current folder")
    options.add_setting_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    """Extract and write, after checking all that can be checked beforehand."""
    settings, quiet = options.settings_from(arguments), arguments.quiet
    maps = options.maps_from(arguments)
    folder = filutils.io.check_destination(
        options.output_folder(arguments, "filutils"),
        arguments.overwrite,
        bands=maps,
        inputs=options.input_files(arguments),
    )
    report.say_maps(maps, quiet)
    given = options.objects_from(arguments)
    result = filutils.extract(
        maps, **given, settings=settings, workers=arguments.workers, progress=not quiet
    )
    report.say_result(result, result.write(folder, overwrite=arguments.overwrite), quiet)
