"""Measure what share of injected filaments and sources an extraction finds in a map or folder."""

from __future__ import annotations

import argparse
import os
from typing import Any

import filutils
from filutils.cli import options, report
from filutils.errors import InputError
from filutils.reading import GIVEN, READING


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
        help="The shape of the injected cores. Default: gaussian. Cold ones are always spheres.",
    )
    parser.add_argument(
        "--core-temperature",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="Hide cores of these central kelvin in the bands, and extract as `filutils dust` "
        "does. Default: 7 11 if MAP is a results folder of that command.",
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
    from filutils.dust.weighing import limit_text, mass_limit
    from filutils.injection import Completeness

    settings, quiet = options.settings_from(arguments), arguments.quiet
    folder = options.output_folder(arguments, "completeness")
    data: Any
    own: dict[str, Any]
    if len(arguments.maps) == 1 and os.path.isdir(arguments.maps[0]):
        if settings != filutils.Settings() or any(getattr(arguments, name) for name in READING):
            raise InputError("A results folder brings its own maps and settings. Give no others.")
        data, own = filutils.read(arguments.maps[0]), {}
    else:
        data, own = options.maps_from(arguments), {"settings": settings}
        report.say_maps(data, quiet)
    Completeness.check_folder(folder, arguments.overwrite)
    found = filutils.completeness(
        data,
        seed=arguments.seed,
        rounds=arguments.rounds,
        core_shape=arguments.core_shape,
        filament_index=arguments.filament_index,
        core_temperature=arguments.core_temperature,
        **own,
        workers=arguments.workers,
        progress=not quiet,
    )
    path = found.write(folder, overwrite=arguments.overwrite)
    for kind, table in (("filament", found.filaments), ("core", found.cores)):
        injected = report.counted(len(table), f"injected {kind}")
        report.say(f"Recovered {int(table['recovered'].sum())} of {injected}.", quiet)
    if isinstance(data, filutils.Extraction) and "mass" in data.source_table.colnames:
        report.say(limit_text(mass_limit(data, found)), quiet)
    filaments, _, cores = map(report.counted, found.chance["n_chance"], ("filament", "", "core"))
    report.say(f"A scrambled copy of the map gave {filaments} and {cores} by chance.", quiet)
    report.say(f"Results are in {path}. Look at {path / 'completeness.png'} first.", quiet)
