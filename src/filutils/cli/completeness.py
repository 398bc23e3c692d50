"""Measure what share of injected filaments and sources an extraction finds in a map."""

from __future__ import annotations

import argparse

import filutils
from filutils.cli import options, report
from filutils.reading import GIVEN


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    options.add_map_arguments(parser, without=GIVEN)
    parser.add_argument("--seed", type=int, default=0, help="Seed of the injections. Default: 0.")
    parser.add_argument(
        "--rounds",
        type=int,
        metavar="N",
        help="How many times to inject and extract. Default: enough for 20 filaments per contrast.",
    )
    parser.add_argument(
        "--core-shape",
        choices=("gaussian", "bonnor-ebert"),
        default="gaussian",
        help="The shape of the injected cores. Default: gaussian.",
    )
    parser.add_argument(
        "--filament-index",
        type=float,
        default=4.0,
        metavar="P",
        help="The Plummer index of the injected filaments. Default: 4.",
    )
    options.add_output_arguments(parser, "MAP_completeness, in the current folder")
    options.add_setting_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    """Inject, extract and write."""
    from filutils.injection import Completeness

    settings, quiet = options.settings_from(arguments), arguments.quiet
    maps = options.maps_from(arguments)
    folder = options.output_folder(arguments, "completeness")
    Completeness.check_folder(folder, arguments.overwrite)
    report.say_maps(maps, quiet)
    found = filutils.completeness(
        maps,
        seed=arguments.seed,
        rounds=arguments.rounds,
        core_shape=arguments.core_shape,
        filament_index=arguments.filament_index,
        settings=settings,
        workers=arguments.workers,
        progress=not quiet,
    )
    path = found.write(folder, overwrite=arguments.overwrite)
    for kind, table in (("filament", found.filaments), ("core", found.cores)):
        injected = report.counted(len(table), f"injected {kind}")
        report.say(f"Recovered {int(table['recovered'].sum())} of {injected}.", quiet)
    filaments, _, cores = map(report.counted, found.chance["n_chance"], ("filament", "", "core"))
    report.say(f"A scrambled copy of the map gave {filaments} and {cores} by chance.", quiet)
    report.say(f"Results are in {path}. Look at {path / 'completeness.png'} first.", quiet)
