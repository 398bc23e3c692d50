"""Fit maps of column density and dust temperature to three or more bands."""

from __future__ import annotations

import argparse
import shlex

import filutils
from filutils.cli import options, report
from filutils.reading import GIVEN


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    options.add_map_arguments(parser, without=(*GIVEN, "distance"))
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
    options.add_setting_arguments(parser, ("opacity", "opacity_index", "mean_molecular_weight"))


def run(arguments: argparse.Namespace) -> None:
    """Fit and write, and say how to go on."""
    import numpy as np

    maps, quiet = options.maps_from(arguments), arguments.quiet
    folder, names = options.output_folder(arguments, "dust"), list(options.map_paths(arguments))
    filutils.dust.DustMaps.check_folder(folder, arguments.overwrite, options.input_files(arguments))
    report.say_maps(maps, quiet)
    dust = filutils.dust.fit_maps(
        maps,
        resolution=arguments.resolution,
        zero_level=options.by_band(arguments.zero_level, names, "--zero-level"),
        calibration_error=options.by_band(
            arguments.calibration_error, names, "--calibration-error"
        ),
        opacity=arguments.opacity,
        opacity_index=arguments.opacity_index,
        mean_molecular_weight=arguments.mean_molecular_weight,
        workers=arguments.workers,
    )
    path = dust.write(folder, overwrite=arguments.overwrite)
    for title, image, unit in (
        ("Column density", dust.column_density, "H2/cm2"),
        ("Temperature", dust.temperature, "K"),
    ):
        low, middle, high = np.nanpercentile(image.value, [1, 50, 99])
        report.say(f"{title}: median {middle:.3g}, mostly {low:.3g} to {high:.3g} {unit}", quiet)
    report.say(f"The maps are in {path}. Look at {path / 'dust.png'} first. For masses, run", quiet)
    command = f"filutils extract {shlex.quote(str(path / 'column_density.fits'))}"
    report.say(f"  {command} --distance LENGTH", quiet)
