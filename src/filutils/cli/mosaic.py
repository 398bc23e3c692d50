"""Extract a map that is larger than memory, in overlapping tiles on Dask.

The results folder is an ordinary one: filaments are joined across the seams, and each source is
listed once.
"""

from __future__ import annotations

import argparse
import warnings

from filutils.cli import options, report
from filutils.cli.batch import add_cluster_arguments, shared_options
from filutils.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    parser.usage = "%(prog)s MAP [--beam FWHM] [--out DIR] [options]"
    parser.add_argument("maps", nargs="*", metavar="MAP", help="A FITS file with one band.")
    options.add_reading_arguments(parser, bands=False)
    group = parser.add_argument_group("the tiles", "A size is in pixels, or written as the beam.")
    group.add_argument(
        "--tile-size",
        metavar="SIZE",
        help="The longest side of a tile. Default: what the workers' memory allows, up to 4096.",
    )
    group.add_argument(
        "--overlap",
        metavar="SIZE",
        help="How far a tile reaches beyond each seam. Default: three times the widest filament.",
    )
    options.add_output_arguments(parser, "MAP_filutils, in the current folder")
    add_cluster_arguments(parser)
    options.add_setting_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    """Extract the mosaic."""
    from filutils.cluster import mosaic
    from filutils.cluster.mosaics import describe_mosaic
    from filutils.reading.maps import describe_beam

    paths, quiet = list(options.map_paths(arguments).values()), arguments.quiet
    if len(paths) > 1:
        raise InputError(
            f"A mosaic is one map, and {len(paths)} were given. Run one mosaic per band, or use "
            "`filutils batch` for many fields."
        )
    given = shared_options(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the mosaic gives them again
        image, chosen = describe_mosaic(paths[0], given)
    beam = describe_beam(chosen, image.grid)
    rows, columns = image.shape
    report.say(f"Map: {paths[0]} ({image.unit or 'no unit'}), {columns} x {rows} pixels", quiet)
    report.say(f"  Beam: {beam}", quiet)
    out = options.output_folder(arguments, "filutils")
    done = mosaic(paths[0], out, tile_size=arguments.tile_size, overlap=arguments.overlap, **given)
    report.say(
        f"Tiles: {done.n_tiles}, of up to {done.tile_size} pixels a side, with an overlap of "
        f"{done.overlap}",
        quiet,
    )
    found = report.counted(done.n_filaments, "filament"), report.counted(done.n_sources, "source")
    report.say(f"Found {' and '.join(found)}.", quiet)
    report.say(f"Results are in {out}. Look at {done.folder / 'overview.png'} first.", quiet)
