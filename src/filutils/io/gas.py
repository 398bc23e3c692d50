"""The cube, the velocities and the polarization that a results folder keeps for later edits."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from filutils.errors import InputError
from filutils.extraction.gas import Gas
from filutils.extraction.layout import FIELD, GAS, ORIENTATIONS
from filutils.extraction.result import Extraction
from filutils.io.images import image_header
from filutils.io.tables import write_table
from filutils.physics.polarization.orientations import USUAL_BINS, orientation_table
from filutils.reading.maps import open_fits
from filutils.reading.maps.companions import Images
from filutils.reading.maps.cubes import Cube, open_cube


def _write_images(path: Path, images: Images) -> None:
    header = image_header(images.grid)
    header["BEAMPIX"] = images.beam, "[pix] FWHM of the beam"
    planes = (fits.ImageHDU(data, header, name) for name, data in images.planes.items())
    fits.HDUList([fits.PrimaryHDU(), *planes]).writeto(path)


def _read_images(path: Path) -> Images:
    with fits.open(path, memmap=False) as hdus:
        planes = {hdu.name.lower(): np.array(hdu.data, float) for hdu in hdus[1:]}
        return Images(open_fits(hdus[1]).grid, float(hdus[1].header["BEAMPIX"]), planes)


def _write_cube(path: Path, cube: Cube) -> None:
    header = fits.Header({"SIMPLE": True, "BITPIX": -32, "NAXIS": 3})
    header.update(NAXIS1=cube.grid.shape[1], NAXIS2=cube.grid.shape[0], NAXIS3=len(cube.velocities))
    header.extend(image_header(cube.grid))
    header.remove("WCSAXES", ignore_missing=True)
    header.update(cube.keywords(3))
    with fits.StreamingHDU(str(path), header) as file:
        for channel in range(len(cube.velocities)):
            file.write(cube.plane(channel).astype(np.float32))


def write_gas(result: Extraction, stage: Path) -> dict[str, Any]:
    """Write what a result was measured with, and return the manifest's entries about that.

    A cube that has a file of its own is not copied.
    """
    entries: dict[str, Any] = {}
    if (gas := result.gas) is not None:
        own = entries["gas"] = {"beam": gas.beam, "tracer": gas.tracer}
        if isinstance(gas.data, Images):
            _write_images(stage / GAS, gas.data)
        elif isinstance(gas.data, str):
            own["cube"] = gas.data
        elif gas.data.path is None:
            _write_cube(stage / GAS, gas.data)
            own |= {"cube": None}
        else:
            own |= {"cube": str(gas.data.path), "rest": gas.data.rest}
            with suppress(OSError):
                own["bytes"] = os.path.getsize(gas.data.path)
    if result.stokes is not None:
        _write_images(stage / FIELD, result.stokes)
        with suppress(InputError):  # too few beams
            table = orientation_table(result._band().map, result.stokes, USUAL_BINS)
            write_table(stage / ORIENTATIONS, table)
    return entries


def read_gas(folder: Path, stored: dict[str, Any]) -> Gas:
    """Return what `write_gas` kept of the velocities. A cube's own file may have gone since."""
    data: Cube | Images | str
    if "cube" not in stored:
        data = _read_images(folder / GAS)
    elif stored["cube"] is None:
        data = replace(open_cube(folder / GAS), path=None)
    else:
        data = str(stored["cube"])
        with suppress(InputError, OSError):
            if os.path.isfile(data) and os.path.getsize(data) == stored.get("bytes"):
                data = open_cube(data, stored["rest"] and stored["rest"] * u.Hz)
    return Gas(data, float(stored["beam"]), float(stored["tracer"]))


def read_field(folder: Path) -> Images:
    """Return what `write_gas` kept of the polarization."""
    return _read_images(folder / FIELD)
