"""Writing a results folder."""

from __future__ import annotations

import json
import os
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from filutils._version import __version__
from filutils.extraction import layout
from filutils.extraction.result import Extraction, label_pixels
from filutils.io.destination import staging
from filutils.io.gas import write_gas
from filutils.io.images import write_image
from filutils.io.regions import write_crest_regions, write_source_regions
from filutils.io.tables import write_table
from filutils.physics.dust.statistics import mass_function
from filutils.physics.measure.columns import plain
from filutils.plot.contents import Overview
from filutils.reading.maps import Map
from filutils.runtime.processes import meanwhile


def write(result: Extraction, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a results folder that `filutils.read` opens, and return its path.

    A write that fails or is interrupted leaves the folder as it was.

    Parameters
    ----------
    result : Extraction
    folder : path
        Made if it does not exist.
    overwrite : bool
        Replace earlier results there. The input, and files that filutils did not write, are
        never replaced.

    Raises
    ------
    InputError
        If the folder cannot be written, or holds files that may not be replaced.
    """
    inputs = [band.map.path for band in result.bands.values() if band.map.path]
    with staging(
        folder, overwrite, bands=result.bands, inputs=inputs, dust=bool(result.dust)
    ) as stage:
        complete_folder(result, stage)
    return Path(os.path.expanduser(folder))


def complete_folder(result: Extraction, stage: Path, notes: dict[str, Any] | None = None) -> None:
    """Write `result` into a folder from `staging`, except for the images that are there already.

    The images of `result` may be memory maps or `DiskImage`s of those files. A missing residual,
    or a missing combination of several bands' filaments, is computed in memory. `notes` are further
    entries of the manifest.
    """
    grid, beam = result.grid, next(iter(result.bands.values())).map.beam
    with meanwhile(partial(Overview.of(result).save, stage / layout.OVERVIEW)):
        _write_images(result, stage)
        for table, name in (layout.TABLES | layout.DERIVED_TABLES).items():
            write_table(stage / name, getattr(result, table))
        write_source_regions(stage / layout.SOURCE_REGIONS, result.source_table, grid, beam)
        write_crest_regions(stage / layout.CREST_REGIONS, result.crest_table, grid)
        if result.dust or result.gas is not None or result.stokes is not None:
            from filutils.plot.folder import save_pictures  # reading a folder needs no matplotlib

            save_pictures(result, _write_dust(result, stage) if result.dust else None, stage)
        more = write_gas(result, stage)
    more["measured"] = [name for name in layout.MEASURED if (stage / name).exists()]
    text = json.dumps(_manifest(result) | more | (notes or {}), indent=2, default=np.generic.item)
    (stage / layout.MANIFEST).write_text(text + "\n", encoding="utf-8")


def _write_images(result: Extraction, stage: Path) -> None:
    reference = next(iter(result.bands.values())).map
    for (image, band), name in layout.image_files(result.bands).items():
        if (stage / name).exists():
            continue
        like = reference if band is None else result.bands[band].map
        unit, beam = (None, None) if image in layout.SHARED_IMAGES else (like.unit, like.beam)
        write_image(stage / name, _pixels(result, image, band), result.grid, unit, beam)
    for band, name in layout.error_files(result.bands).items():
        like = result.bands[band].map
        if like.error is not None and not (stage / name).exists():
            write_image(stage / name, like.error, result.grid, like.unit, like.beam)


def _write_dust(result: Extraction, stage: Path) -> QTable | None:
    """Write the dust maps and the mass function, and return the cores that it counts."""
    assert result.dust
    result.dust.write_into(stage)
    cores = result.source_table[np.asarray(result.source_table["core_class"]) != "protostellar"]
    weighed = (plain(cores["mass"]) > 0).any()
    counts = mass_function(cores) if weighed else QTable({"count": [0]})
    write_table(stage / layout.MASS_FUNCTION[0], counts)
    return cores if weighed else None


def _pixels(result: Extraction, image: str, band: str | None) -> np.ndarray:
    if band is None:
        if image in layout.SEGMENTATIONS:
            return label_pixels(result, image)
        return np.asarray(getattr(result, image))
    parts = result.bands[band].components
    if image == "residual":  # not Band.residual, which would keep it in memory
        return parts.map.data - parts.filaments
    return {
        "image": parts.map.data,
        "filaments": parts.filaments,
        "source_image": parts.sources,
        "background": parts.background,
        "background_rms": parts.rms,
    }[image]


def _quantity(value: u.Quantity | None) -> dict[str, Any] | None:
    return None if value is None else {"value": float(value.value), "unit": value.unit.to_string()}


def _band(name: str, band: Map) -> dict[str, Any]:
    return {
        "name": name,
        "input": band.path.name if band.path else None,
        "unit": None if band.unit is None else band.unit.to_string(),
        "jansky": band.jansky,
        "beam": asdict(band.beam),
        "plane": band.plane,
        "wavelength": band.wavelength,
        "has_error": band.error is not None,
        "coarseness": band.coarseness,
        "atomic": band.atomic,
        "made_with": band.made_with,
        "assumed": list(band.notes),
    }


def _manifest(result: Extraction) -> dict[str, Any]:
    grid = result.grid
    return {
        "format_version": layout.FORMAT_VERSION,
        "filutils_version": __version__,
        "settings": result.settings.to_dict(),
        "grid": {
            "shape": list(grid.shape),
            "has_wcs": grid.wcs is not None,
            "pixel_scale": _quantity(grid.pixel_scale),
            "distance": _quantity(grid.distance),
            "physical": [None if np.isnan(x) else x for x in grid.physical],
        },
        "edits": list(result.edits),
        "dust": result.dust and {name: beam.major for name, beam in result.dust.beams.items()},
        "bands": [_band(name, band.map) for name, band in result.bands.items()],
        **result.provenance,
    }
