"""Open maps or a results folder in napari, with the Extract widget."""

from __future__ import annotations

import argparse
import gc
import os
import sys
from importlib.util import find_spec
from pathlib import Path

from filutils.errors import InputError
from filutils.reading import OPTIONS, TYPED


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    parser.add_argument(
        "paths",
        nargs="*",
        metavar="DIR_OR_MAP",
        help="A results folder or maps, and any catalogs or DS9 regions to lay over them.",
    )
    parser.add_argument("--beam", metavar="FWHM", help="Fills in the beam, such as 18.2arcsec.")
    for name in TYPED:
        flag, option = f"--{name.replace('_', '-')}", OPTIONS[name]
        parser.add_argument(flag, metavar=option.metavar, help=option.help)
    parser.add_argument("--hdu", help="The HDU's number or name. Default: the science image.")
    parser.add_argument(
        "--plane", type=int, metavar="N", help="One plane of a cube. Default: a slider."
    )


def _check_gui() -> None:
    if not find_spec("napari") or not any(map(find_spec, ("PyQt6", "PySide6", "PyQt5"))):
        raise InputError(
            'napari or Qt is not installed. Run pip install ".[gui]" in the folder of filutils.'
        )
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, screens)):
        raise InputError(
            "There is no display for napari. Log in with ssh -X, or use `filutils extract` "
            "and look at its overview.png."
        )


def run(arguments: argparse.Namespace) -> None:
    """Read the files, so that a mistake ends before a window opens, and then start napari."""
    _check_gui()
    import napari

    from filutils.napari.launch import open_viewer, preferring_our_reader
    from filutils.napari.marks import holds_marks
    from filutils.napari.reader import read_layers

    hdu, plane = arguments.hdu, arguments.plane
    layers: list = []
    for path in sorted(map(Path, arguments.paths), key=holds_marks):
        layers += read_layers(path, hdu, plane, before=layers)
    widget = open_viewer(layers)[1]
    if arguments.beam:
        for layer in widget.state.selection.ticked:
            widget.state.selection.set_beam(layer, arguments.beam)
    for name in TYPED:
        if text := getattr(arguments, name):
            widget.session.set(name, text)
    gc.freeze()  # napari collects garbage whenever a layer goes, which then takes no time
    with preferring_our_reader():
        napari.run()
