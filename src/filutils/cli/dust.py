"""Fit column density and temperature to bands; with --distance, extract and weigh the cores too."""

from __future__ import annotations

import argparse
from typing import Any

import filutils
from filutils.cli import options, report
from filutils.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    options.add_map_arguments(parser)
    group = parser.add_argument_group("the fit")
    group.add_argument(
        "--resolution",
        choices=("sharpest", "coarsest"),
        default="sharpest",
        help="The band whose beam the maps get. Default: sharpest.",
    )
    for flag, metavar, text in (
        ("--zero-level", "NAME=VALUE", "What to add to a band, in MJy/sr. Default: 0."),
        ("--calibration-error", "SHARE", "For all bands, or as NAME=SHARE. Default: 0.1."),
    ):
        group.add_argument(flag, action="append", metavar=metavar, help=text)
    options.add_output_arguments(parser, "MAP_dust, in the current folder")
    options.add_setting_arguments(parser, without=("calibration_error", "absorption"))


def run(arguments: argparse.Namespace) -> None:
    """Fit and write, and say how to go on."""
    import numpy as np

    from filutils.dust.cloud import COLUMN

    maps, quiet = options.maps_from(arguments), arguments.quiet
    folder, names = options.output_folder(arguments, "dust"), list(options.map_paths(arguments))
    fitting: dict[str, Any] = {
        name: options.by_band(getattr(arguments, name), names, f"--{name.replace('_', '-')}")
        for name in ("zero_level", "calibration_error")
    } | {"resolution": arguments.resolution, "workers": arguments.workers}
    arguments.calibration_error, arguments.absorption = filutils.Settings().calibration_error, False
    settings, given = options.settings_from(arguments), options.objects_from(arguments)
    inputs, overwrite = options.input_files(arguments), arguments.overwrite
    if arguments.distance is not None:
        bands = [COLUMN, *maps]
        filutils.io.check_destination(folder, overwrite, bands=bands, inputs=inputs, dust=True)
        report.say_maps(maps, quiet)
        result = filutils.dust.extract(
            maps, **fitting, **given, settings=settings, progress=not quiet
        )
        return report.say_result(result, result.write(folder, overwrite=overwrite), quiet)
    if any(given.values()):
        raise InputError("Given objects are measured only with a distance. Give --distance.")
    filutils.dust.DustMaps.check_folder(folder, overwrite, inputs)
    report.say_maps(maps, quiet)
    dust = filutils.dust.fit_maps(maps, **fitting, settings=settings)
    path = dust.write(folder, overwrite=overwrite)
    for title, image, unit in (
        ("Column density", dust.column_density, "H2/cm2"),
        ("Temperature", dust.temperature, "K"),
    ):
        low, middle, high = np.nanpercentile(image.value, [1, 50, 99])
        report.say(f"{title}: median {middle:.3g}, mostly {low:.3g} to {high:.3g} {unit}", quiet)
    report.say(f"The maps are in {path}. Look at {path / 'dust.png'} first.", quiet)
    report.say("For filaments, cores and their masses, add --distance LENGTH.", quiet)
