"""Reading a results folder. Its files are parsed as data only: nothing in them is run."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.wcs import WCS, FITSFixedWarning

from filutils.errors import FilutilsWarning, InputError
from filutils.extraction import layout
from filutils.extraction.result import Band, Extraction
from filutils.io.gas import read_field, read_gas
from filutils.io.images import map_image
from filutils.io.tables import read_table
from filutils.physics.dust.maps import IMAGES as DUST_IMAGES
from filutils.physics.dust.maps import DustMaps
from filutils.physics.measure.columns import COLUMNS, described, in_unit
from filutils.physics.measure.sources import DESCRIPTIONS
from filutils.reading.maps import Components, Grid, Map, PixelBeam
from filutils.reading.maps.frames import sky_wcs
from filutils.reading.maps.wavelengths import named_wavelength
from filutils.settings import DUST_SETTINGS, Settings

_MOST_LOADED = 25_000_000  # pixels, summed over the bands
_COMPONENTS = ("filaments", "source_image", "background", "background_rms")


def read(folder: str | os.PathLike[str], *, memmap: bool | None = None) -> Extraction:
    """Open a results folder.

    Parameters
    ----------
    folder : path
        Written by `Extraction.write` or the command line.
    memmap : bool, optional
        Leave the images on disk, as read-only, big-endian arrays that are read where they are
        used. By default, that is done above 25 million pixels in all bands together.

    Raises
    ------
    InputError
        If the folder is not a complete result, or has a newer format than this filutils knows.

    Examples
    --------
    >>> import filutils
    >>> cloud = filutils.datasets.web(seed=1, size=192).to_hdu()
    >>> result = filutils.extract(cloud, progress=False)
    >>> folder = result.write("results")
    >>> len(filutils.read(folder).source_table) == len(result.source_table)
    True
    """
    folder = Path(os.path.expanduser(folder))
    if folder.name == layout.MANIFEST:
        folder = folder.parent
    if not layout.is_results_folder(folder):
        cause = f"it has no {layout.MANIFEST}" if os.path.isdir(folder) else "no such folder exists"
        raise InputError(
            f"{folder} is not a results folder: {cause}. "
            "Give the folder that `filutils extract` or result.write made."
        )
    manifest = layout.read_manifest(folder)
    names = [band["name"] for band in manifest["bands"]]
    files, errors = layout.image_files(names), layout.error_files(names)
    files |= {
        ("error", x["name"]): errors[x["name"]] for x in manifest["bands"] if x.get("has_error")
    }
    with _blaming(folder / layout.MANIFEST):
        stored = manifest["grid"]
        rows, columns = map(int, stored["shape"])
        scale, distance = _quantity(stored["pixel_scale"]), _quantity(stored["distance"])
        wcs_file = folder / files["image", names[0]] if stored["has_wcs"] else None
        ltm, x, y = np.array(stored.get("physical", (1, 0, 0)), float).tolist()
        facts = [_band_facts(band) for band in manifest["bands"]]
        settings, edits = (
            _settings(manifest["settings"]),
            tuple(map(dict, manifest.get("edits", ()))),
        )
    wcs = wcs_file and _wcs(wcs_file, (rows, columns))
    grid = Grid((rows, columns), wcs, scale, distance, (ltm, x, y))
    if memmap is None:
        memmap = math.prod(grid.shape) * len(names) > _MOST_LOADED

    def image(kind: str, band: str | None = None) -> np.ndarray:
        with _blaming(path := folder / files[kind, band]):
            pixels = map_image(path, grid.shape)[0]
            if pixels.dtype.kind == "f" and kind in layout.SEGMENTATIONS:
                raise ValueError("its labels are not integers")
        return pixels if memmap else pixels.astype(pixels.dtype.newbyteorder("="))

    bands = {}
    for name, own in zip(names, facts, strict=True):
        error = image("error", name) if ("error", name) in files else None
        whole = Map(name, image("image", name), grid=grid, error=error, **own)
        filaments, sources, background, rms = (image(kind, name) for kind in _COMPONENTS)
        bands[name] = Band(Components(whole, filaments, sources, background, rms, settings.sign))
    fields: dict[str, Any] = {"bands": bands, "settings": settings, "edits": edits}
    fields["provenance"] = {key: manifest[key] for key in layout.RECORDS if key in manifest}
    fields["significance"] = image("significance")
    fields |= {table: _table(folder / name) for table, name in layout.TABLES.items()}
    if manifest["format_version"] < 2:  # nothing could be given or edited yet
        for table, text in (
            (fields["filament_table"], COLUMNS["filament"]["origin"][1]),
            (fields["source_table"], DESCRIPTIONS["origin"]),
        ):
            table["origin"] = described(np.full(len(table), "found"), text)
    for kind in layout.SEGMENTATIONS:
        labels = fields[kind] = image(kind)
        with _blaming(folder / files[kind, None]):
            if labels.dtype.kind not in "iu" or (not memmap and labels.min() < 0):
                raise ValueError("labels must be whole numbers from 0")
    if beams := manifest.get("dust"):
        fields["dust"] = _dust(folder, grid, beams)
    if manifest.get("gas"):
        with _blaming(folder / layout.GAS):
            fields["gas"] = read_gas(folder, manifest["gas"])
    if layout.FIELD in manifest.get("measured", ()):
        with _blaming(folder / layout.FIELD):
            fields["stokes"] = read_field(folder)
    result = Extraction(**fields)
    if manifest["format_version"] >= 3:
        vars(result).update({x: _table(folder / name) for x, name in layout.DERIVED_TABLES.items()})
    if memmap and len(names) > 1:
        combined, unit = image("filaments"), facts[0]["unit"]
        vars(result)["filaments"] = combined if unit is None else combined << unit
    return result


def _dust(folder: Path, grid: Grid, sizes: dict[str, float]) -> DustMaps:
    images, beams = {}, {}
    for name in DUST_IMAGES:
        with _blaming(path := folder / f"{name}.fits"):
            pixels, header = map_image(path, grid.shape)
            beams[name] = PixelBeam(float(sizes[name]), float(sizes[name]), origin="the dust fit")
            assumptions = header[header.index("KAPPA0") :]
        unit = {"column": u.cm**-2, "temperature": u.K}.get(name.partition("_")[0])
        images[name] = in_unit(pixels.astype(np.float32), unit)
    return DustMaps(**images, grid=grid, beams=beams, assumptions=assumptions)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # the parsers have many ways to reject a damaged file
        state = "is damaged" if path.exists() else "is missing"
        raise InputError(f"{path} {state}. Restore it, or extract the map again.") from error


def _quantity(stored: dict[str, Any] | None) -> u.Quantity | None:
    return None if stored is None else float(stored["value"]) * u.Unit(stored["unit"])


def _band_facts(stored: dict[str, Any]) -> dict[str, Any]:
    unit, beam, jansky = stored["unit"], stored["beam"], stored["jansky"]
    major, minor, angle = (float(beam[name]) for name in ("major", "minor", "angle"))
    ratio = float(beam.get("area_ratio", 1))
    microns = stored.get("wavelength", (named := named_wavelength(stored["name"])) and named[0])
    return {
        "unit": None if unit is None else u.Unit(unit, parse_strict="silent"),
        "beam": PixelBeam(major, minor, angle, str(beam["origin"]), ratio),
        "jansky": None if jansky is None else float(jansky),
        "coarseness": float(stored.get("coarseness", 1)),
        "atomic": bool(stored.get("atomic")),
        "plane": stored.get("plane") and str(stored["plane"]),
        "wavelength": microns and float(microns),
        "made_with": {
            n: float(x) for n, x in stored.get("made_with", {}).items() if n in DUST_SETTINGS
        },
        "notes": tuple(map(str, stored.get("assumed", ()))),
    }


def _settings(stored: dict[str, Any]) -> Settings:
    """Return the stored settings, less those that another version of filutils had."""
    usable = {}
    for name, value in stored.items():
        try:
            Settings(**{name: value})
        except (TypeError, InputError):
            message = f"The results used {name}={value!r}, which this filutils does not offer."
            warnings.warn(message, FilutilsWarning, stacklevel=3)
        else:
            usable[name] = value
    return Settings(**usable)


def _wcs(path: Path, shape: tuple[int, int]) -> WCS:
    with _blaming(path), warnings.catch_warnings():
        warnings.simplefilter("ignore", FITSFixedWarning)
        return sky_wcs(map_image(path, shape)[1])


def _table(path: Path) -> QTable:
    with _blaming(path):
        return read_table(path)
