"""Extract a simulated web of filaments and cores, to see what filutils does.

The results of an earlier demo are replaced; any others only with --overwrite.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import filutils
from filutils.cli import options, report
from filutils.errors import InputError

if TYPE_CHECKING:
    import numpy as np

_FOLDER = "filutils_demo"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    options.add_output_arguments(parser, _FOLDER)


def run(arguments: argparse.Namespace) -> None:
    """Simulate, extract and write."""
    scene, quiet = filutils.datasets.web(size=512), arguments.quiet
    folder = Path(arguments.out or _FOLDER)
    overwrite = arguments.overwrite or _holds(folder, scene.image)
    filutils.io.check_destination(folder, overwrite)
    truth = f"{len(scene.crests)} filaments and {len(scene.cores)} sources"
    report.say(f"Simulated {truth} on a cirrus cloud.", quiet)
    maps = filutils.maps.load_maps(scene.to_hdu(), distance="140pc")
    report.say_maps(maps, quiet)
    result = filutils.extract(maps, workers=arguments.workers, progress=not quiet)
    report.say_result(result, result.write(folder, overwrite=overwrite), quiet)


def _holds(folder: Path, image: np.ndarray) -> bool:
    """Return whether `folder` holds results for `image`."""
    import numpy as np

    try:
        earlier = filutils.maps.open_fits(folder / "image.fits")
        return earlier.shape == image.shape and np.allclose(earlier.read(), image)
    except InputError:
        return False
