"""Which files a results folder holds, and the manifest that says so."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from filutils.errors import InputError
from filutils.physics.dust.maps import FILES as DUST_FILES

FORMAT_VERSION = 3
MANIFEST = "extraction.json"
OVERVIEW = "overview.png"
SOURCE_REGIONS, CREST_REGIONS = "sources.reg", "filaments.reg"
BAND_IMAGES = ("image", "filaments", "residual", "source_image", "background", "background_rms")
SEGMENTATIONS = ("skeleton", "filament_segments", "source_segments")
SHARED_IMAGES = ("significance", *SEGMENTATIONS)
TABLES = {
    "filament_table": "filaments.ecsv",
    "source_table": "sources.ecsv",
    "crest_table": "crests.ecsv",
    "junction_table": "junctions.ecsv",
    "profile_table": "profiles.ecsv",
}
#: From version 3. The results of an earlier folder work them out from their other tables.
DERIVED_TABLES = {"network_table": "networks.ecsv", "hub_table": "hubs.ecsv"}
#: What a folder has if velocities, or the field, were measured.
GAS, FIELD, ORIENTATIONS = "gas.fits", "field.fits", "orientations.ecsv"
MEASURED = (GAS, FIELD, ORIENTATIONS, "velocity.png", "field_angle.png")
#: The entries of a manifest that say how a batch or a mosaic made the result.
RECORDS = ("batch", "mosaic")
#: Written with the dust maps, and not read.
MASS_FUNCTION = "mass_function.ecsv", "mass_function.png"


def image_files(bands: Iterable[str]) -> dict[tuple[str, str | None], str]:
    """Return the name of each FITS file of a results folder, by ``(image, band)``.

    The band is None for the images that all bands share, which include the combined
    ``"filaments"`` if there are several bands. Band names are made safe for any file system.

    Parameters
    ----------
    bands : iterable of str
        The bands' names, in the order of `Extraction.bands`.
    """
    names = list(bands)
    files: dict[tuple[str, str | None], str] = {(x, None): f"{x}.fits" for x in SHARED_IMAGES}
    if len(names) == 1:
        return files | {(image, names[0]): f"{image}.fits" for image in BAND_IMAGES}
    files["filaments", None] = "filaments.fits"
    for name in names:
        tag = safe = re.sub(r"[^A-Za-z0-9.+-]+", "_", name)[:40].strip("._") or "band"
        taken, count = {file.lower() for file in files.values()}, 1
        while any(f"{image}_{tag}.fits".lower() in taken for image in BAND_IMAGES):
            count += 1
            tag = f"{safe}_{count}"
        files |= {(image, name): f"{image}_{tag}.fits" for image in BAND_IMAGES}
    return files


def error_files(bands: Iterable[str]) -> dict[str, str]:
    """Return the file of each band's errors, which a folder has if the band came with some."""
    images = {band: name for (kind, band), name in image_files(bands).items() if kind == "image"}
    return {str(band): name.replace("image", "input_error", 1) for band, name in images.items()}


def all_files(bands: Iterable[str], version: int = FORMAT_VERSION, dust: bool = False) -> list[str]:
    """Return the names of the files that every results folder has, the manifest last."""
    tables = TABLES | DERIVED_TABLES if version >= 3 else TABLES
    others = (
        *(*DUST_FILES, *MASS_FUNCTION) * dust,
        *tables.values(),
        SOURCE_REGIONS,
        CREST_REGIONS,
        OVERVIEW,
        MANIFEST,
    )
    return [*image_files(bands).values(), *others]


def listed_files(manifest: dict[str, Any]) -> list[str]:
    """Return every file of the folder that has this manifest, the manifest last."""
    files = error_files(names := [band["name"] for band in manifest["bands"]])
    errors = [files[band["name"]] for band in manifest["bands"] if band.get("has_error")]
    more = [name for name in MEASURED if name in manifest.get("measured", ())]
    return errors + more + all_files(names, manifest["format_version"], bool(manifest.get("dust")))


def is_results_folder(path: str | os.PathLike[str]) -> bool:
    """Return whether `path` is a folder that holds finished results."""
    return os.path.isfile(Path(path, MANIFEST))


def read_manifest(folder: Path) -> dict[str, Any]:
    """Return a results folder's manifest, if this version of filutils understands it.

    It names bands, never files, so it cannot point a reader or a writer at anything else.
    """
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        version = manifest["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(
                f"{folder} has format version {version}, from filutils "
                f"{manifest.get('filutils_version', 'of a later date')}, and this filutils knows "
                f"versions up to {FORMAT_VERSION}. Upgrade filutils."
            )
        names = [band["name"] for band in manifest["bands"]]
        if version < 1 or not names or not all(isinstance(name, str) for name in names):
            raise ValueError("no bands")
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged, or filutils did not write it. Extract again into another folder."
        ) from error
    return manifest
