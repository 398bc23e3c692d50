"""Opening maps, results folders, catalogs and samples, all through the engine's readers."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import dask.array as da
import napari
import numpy as np
from astropy.io import fits

from filutils import datasets
from filutils.errors import FilutilsWarning, InputError
from filutils.extraction.layout import MANIFEST
from filutils.io import is_results_folder, read
from filutils.napari.inputs import facts_or_plain
from filutils.napari.layers import KEY, Facts, LayerData, contrast, layer_data, pixels
from filutils.napari.marks import holds_marks, mark_layers
from filutils.napari.viewer_state import state_of
from filutils.napari.window import notify
from filutils.plot import stretch
from filutils.reading.maps import FitsImage, open_fits
from filutils.reading.maps.blanks import (
    blank_corrupt_rim,
    blank_filled_border,
    blank_filled_holes,
    blank_marks,
)
from filutils.reading.maps.cubes import open_cube
from filutils.reading.maps.memory import check_memory
from filutils.reading.maps.names import stem
from filutils.widgets.forms import for_forms
from filutils.widgets.request import MapInput, fingerprint, stamp
from filutils.widgets.script import reading_code
from filutils.widgets.views import result_view

PathLike = str | os.PathLike[str]


def get_reader(path: PathLike | Sequence[PathLike]) -> Callable[..., list] | None:
    """Return the function that reads `path`, unless it is a folder without results."""
    if any(each.is_dir() and not is_results_folder(each) for each in _paths(path)):
        return None
    return _read


def _paths(path: PathLike | Sequence[PathLike]) -> list[Path]:
    return [Path(each) for each in ([path] if isinstance(path, str | os.PathLike) else path)]


def _read(path: PathLike | Sequence[PathLike]) -> list:
    layers: list = []
    for each in sorted(_paths(path), key=holds_marks):
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", FilutilsWarning)
                layers += read_layers(each, before=layers)
        except InputError as error:
            notify("error", for_forms(str(error)))
        for text in dict.fromkeys(
            str(one.message) for one in caught if one.category is FilutilsWarning
        ):
            notify("warning", for_forms(text))
    _watch_viewer()
    return layers or [(None,)]  # napari's way to say that nothing is to be added


def _watch_viewer() -> None:
    """Have the layers turned north up and lined up as they arrive. A reader is given no viewer."""
    if (viewer := napari.current_viewer()) is not None:
        state_of(viewer)


def _present_map(before: Sequence[LayerData]) -> Facts | None:
    """Return the first map among layers that are being opened, or else the viewer's ticked one."""
    maps = [options["metadata"][KEY] for _, options, kind in before if kind == "image"]
    if not maps and (viewer := napari.current_viewer()) is not None:
        selection = state_of(viewer).selection
        maps = [facts_or_plain(layer) for layer in selection.ticked or selection.maps()]
    return maps[0] if maps else None


def read_layers(
    path: PathLike, hdu: Any = None, plane: Any = None, *, before: Sequence[LayerData] = ()
) -> list[LayerData]:
    """Return the layers of a file or a results folder. A whole cube gets a slider.

    Catalogs and regions are laid on the first map of the layers `before` them, or on the viewer's.
    """
    path = Path(path).expanduser().absolute()
    if holds_marks(path):
        return mark_layers(path, _present_map(before))
    if path.is_dir() or path.name == MANIFEST:
        return _results(path if path.is_dir() else path.parent)
    try:
        image = open_fits(path, hdu=hdu, plane=plane)
    except InputError:
        if plane is None and (cube := _cube(path, hdu)):
            return [cube]
        raise
    check_memory(image.shape)
    saved, values = stamp(path), image.read()
    given = MapInput(path, repr(str(path)), (path, saved), image.grid, image.beam, hdu, plane)
    return [_map(stem(path), values, image, given, lambda: stamp(path) == saved)]


def _first_stretch(values: np.ndarray) -> Any:
    """Return the stretch of a map without the fills that the engine will take as blank."""
    used = values.copy()
    with warnings.catch_warnings(action="ignore", category=FilutilsWarning):  # the run will tell
        blank_filled_border(used)
        blank_corrupt_rim(used)
        blank_filled_holes(used)
        blank_marks(used)
    return stretch(used)


def _map_layer(name: str, data: Any, norm: Any, facts: Facts) -> LayerData:
    options: dict[str, Any] = {"name": name, "metadata": {KEY: replace(facts, norm=norm)}}
    options |= {"colormap": "inferno", "rgb": False}
    return data, options | contrast(norm), "image"


def _map(
    name: str,
    values: np.ndarray,
    image: FitsImage,
    given: MapInput,
    intact: Callable[[], bool] = lambda: True,
) -> LayerData:
    """Return a map's layer, which stands for `given` for as long as its pixels are unchanged."""
    data, mark = pixels(values), fingerprint(values)

    def source(now: Any, plane: tuple[int, ...]) -> MapInput | None:
        unchanged = not isinstance(now, np.ndarray) or fingerprint(now) == mark
        return given if unchanged and intact() else None

    return _map_layer(
        name, data, _first_stretch(values), Facts(image.grid, image.unit, image.beam, source)
    )


def _cube(path: Path, hdu: Any) -> LayerData | None:
    """Return a layer whose planes are read as they are viewed, or None if this is not a cube."""
    for count in (1, 2, 3):
        try:
            first = open_fits(path, hdu=hdu, plane=(0,) * count)
            break
        except InputError:
            continue
    else:
        return None
    check_memory(first.shape)
    header = fits.getheader(path, first.hdu)
    lengths = [header[f"NAXIS{axis + 1}"] for axis in range(header["NAXIS"])]
    for side in first.shape:
        lengths.remove(side)
    planes = tuple(length for length in reversed(lengths) if length > 1)
    opened = partial(open_fits, path, hdu=first.hdu)
    middle = opened(plane=tuple((length - 1) // 2 for length in planes)).read()
    saved = stamp(path)

    def read_plane(block_id: tuple[int, ...]) -> np.ndarray:
        return opened(plane=block_id[:-2]).read()[(None,) * count]

    def source(now: Any, plane: tuple[int, ...]) -> MapInput | None:
        if now is not data or stamp(path) != saved:
            return None
        at, beam = plane[0] if count == 1 else plane, opened(plane=plane).beam
        return MapInput(path, repr(str(path)), (path, saved), first.grid, beam, hdu, at)

    chunks = (*((1,) * length for length in planes), *((side,) for side in first.shape))
    data = da.map_blocks(read_plane, chunks=chunks, dtype=middle.dtype, meta=middle[:0, :0])
    name = cache(lambda plane: opened(plane=plane).plane)
    facts = Facts(first.grid, first.unit, first.beam, source, plane_name=name)
    with suppress(InputError):  # its planes are no channels
        facts = replace(facts, cube=open_cube(path, hdu=first.hdu))
    return _map_layer(stem(path), data, stretch(middle), facts)


def _results(folder: Path) -> list[LayerData]:
    result = read(folder)
    view, layers, code = result_view(result), [], reading_code(folder)
    for name, parts in result.bands.items():
        band = parts.map
        given = MapInput(band, f"{code}.bands[{name!r}].map", object(), band.grid, band.beam)
        data = pixels(band.data.copy() if band.data.flags.writeable else band.data)

        def source(now: Any, plane: tuple, given: MapInput = given) -> MapInput | None:
            same = not isinstance(now, np.ndarray) or np.array_equal(now, given.data.data, True)
            return given if same else None

        facts = Facts(band.grid, band.unit, band.beam, source, name, opened=(result, view, folder))
        layers.append(_map_layer(f"{folder.name} {name}".strip(), data, stretch(band.data), facts))
    computed = [picture for picture in view.pictures if picture.name != "map"]
    return layers + [layer_data(picture, opened=(result, view, folder)) for picture in computed]


def _sample(name: str, hdu: fits.PrimaryHDU, code: str, band: str | None = None) -> LayerData:
    _watch_viewer()
    image = open_fits(hdu)
    given = MapInput(hdu, f"filutils.datasets.{code}", code, image.grid, image.beam)
    data, options, kind = _map(name, image.read(), image, given)
    options["metadata"][KEY] = replace(options["metadata"][KEY], band=band)
    return data, options, kind


def web() -> list[LayerData]:
    """Return a simulated web of filaments and cores on cirrus."""
    return [_sample("web", datasets.web(size=512).to_hdu(), "web(size=512).to_hdu()")]


def three_bands() -> list[LayerData]:
    """Return such a web in three bands on three grids."""
    return [
        _sample(f"web {name}", band.to_hdu(), f"three_bands(size=384)[1][{name!r}].to_hdu()", name)
        for name, band in datasets.three_bands(size=384)[1].items()
    ]


def dusty_cloud() -> list[LayerData]:
    """Return a cloud of known dust in four bands."""
    return [
        _sample(f"cloud {name}", hdu, f"dusty_cloud(size=384).bands[{name!r}]", name)
        for name, hdu in datasets.dusty_cloud(size=384).bands.items()
    ]


def paper_simulation() -> list[LayerData]:
    """Return the simulation of the method's paper."""
    return [
        _sample("simulation", datasets.paper_simulation().to_hdu(), "paper_simulation().to_hdu()")
    ]
