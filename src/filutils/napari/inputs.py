"""The layers that are to be extracted, their beams and their mask."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Shapes
from psygnal import Signal
from scipy import ndimage

from filutils.errors import InputError
from filutils.io import image_header
from filutils.napari.layers import Facts, facts_of
from filutils.napari.marks import positions
from filutils.napari.sky import between, to_world
from filutils.reading.maps import Grid, band_names
from filutils.widgets.drawn import Drawn
from filutils.widgets.request import Inputs, MapInput, beam_text, fingerprint


def facts_or_plain(layer: Any) -> Facts:
    """Return a map's facts. A layer from elsewhere is a plain array."""
    shape, facts = tuple(int(n) for n in layer.level_shapes[0][-2:]), facts_of(layer)
    return facts if facts and facts.grid.shape == shape else Facts(Grid((shape[0], shape[1])))


def plane_of(layer: Any, point: Any) -> tuple[int, ...]:
    """Return the plane of a cube that lies at a point of the world; () for a map."""
    at = np.rint(layer.world_to_data(point)[:-2]).astype(int)
    return tuple(np.clip(at, 0, np.array(layer.level_shapes[0][:-2], int) - 1).tolist())


def _map_input(layer: Any, point: Any) -> MapInput:
    """Return what a layer shows now: the file itself if it is unchanged, and else its pixels."""
    facts, data = facts_or_plain(layer), layer.data[0] if layer.multiscale else layer.data
    plane = plane_of(layer, point)
    if facts.source and (given := facts.source(data, plane)):
        return given
    values = np.array(data[plane])  # a copy, since the worker reads it later
    code = f"viewer.layers[{layer.name!r}].data{'[0]' * layer.multiscale}"
    code += str(list(plane)) if plane else ""
    if facts is not facts_of(layer):
        return MapInput(values, code, fingerprint(values), facts.grid)
    header = image_header(facts.grid, facts.unit, facts.beam)
    cards = ", ".join(f"\n        {card.image.rstrip()!r}" for card in header.cards)
    code = f"(\n    {code},\n    fits.Header(map(fits.Card.fromstring, [{cards}\n    ])),\n)"
    key = fingerprint(values), header.tostring()
    return MapInput((values, header), code, key, facts.grid, facts.beam, needs_fits=True)


def covered(mask: Any, layer: Any, point: Any) -> np.ndarray:
    """Return which pixels of a map lie under the paint of a Labels layer, or under shapes."""
    shape = facts_or_plain(layer).grid.shape
    way = np.linalg.solve(to_world(mask), to_world(layer))
    if isinstance(mask, Shapes):
        if not len(mask.data):
            return np.zeros(shape, bool)
        back = np.linalg.inv(way)
        corners = [each[:, -2:] @ back[:2, :2].T + back[:2, 2] for each in mask.data]
        return Shapes(corners, shape_type=mask.shape_type).to_labels(shape) > 0
    data = mask.data[0] if mask.multiscale else mask.data
    paint = np.asarray(data[plane_of(mask, point)]) != 0
    return ndimage.affine_transform(paint, way, output_shape=shape, order=0, mode="grid-constant")


class Selection:
    """Which layers of a viewer go into the extraction.

    Parameters
    ----------
    viewer : napari.Viewer
    is_ours : callable
        Tells the layers that the plugin keeps up to date, which cannot be inputs.

    Attributes
    ----------
    ticked : list of Image
    mask : Layer or None
    drawn : dict of str to Layer
        The Points or Shapes layers that stand for the options "region", "crests" and "sources".
    """

    listed = Signal()  # the layers on offer, or the ticks
    replaced = Signal()  # other maps are ticked
    moved_on = Signal()  # they show another field than the last ones did
    edited = Signal()  # a beam, the mask or what is drawn

    def __init__(self, viewer: Any, is_ours: Callable[[Any], bool]) -> None:
        self._viewer, self._is_ours = viewer, is_ours
        self.ticked: list[Any] = []
        self.mask: Any = None
        self.drawn: dict[str, Any] = {}
        self._beams: dict[Any, str] = {}
        self._field: list[tuple[int, Grid]] = []  # of the last maps that were ticked

    def maps(self) -> list[Any]:
        """Return the layers that could be extracted."""
        layers = (layer for layer in self._viewer.layers if isinstance(layer, Image))
        return [layer for layer in layers if not layer.rgb and not self._is_ours(layer)]

    def masks(self) -> list[Any]:
        """Return the layers that could be the mask."""
        layers = (layer for layer in self._viewer.layers if isinstance(layer, Labels | Shapes))
        return [layer for layer in layers if not self._is_ours(layer)]

    def beam(self, layer: Any) -> str:
        """Return the text of a layer's beam box."""
        facts = facts_or_plain(layer)
        return self._beams.get(layer, beam_text(facts.beam, facts.grid))

    def set_beam(self, layer: Any, text: str) -> None:
        """Change the text of a layer's beam box."""
        if text != self.beam(layer):
            self._beams[layer] = text
            self.edited.emit()

    def set_mask(self, layer: Any) -> None:
        """Choose the mask, or None."""
        if layer is not self.mask:
            self.mask = layer
            self.edited.emit()

    def use(self, option: str, layer: Any) -> None:
        """Choose the layer that stands for an option, or None."""
        if layer is not self.drawn.get(option):
            self.drawn = {n: x for n, x in (self.drawn | {option: layer}).items() if x is not None}
            self.edited.emit()

    def _follow_field(self) -> None:
        before, self._field = self._field, [(id(x), facts_or_plain(x).grid) for x in self.ticked]
        if before and not any(
            old == new or between(first, second) is not None
            for old, first in before
            for new, second in self._field
        ):
            self.mask, self.drawn = None, {}
            self.edited.emit()
            self.moved_on.emit()

    def tick(self, layers: list[Any]) -> None:
        """Choose the maps."""
        layers = [layer for layer in self.maps() if layer in layers]
        if layers != self.ticked:
            self.ticked = layers
            self.replaced.emit()
            if layers:
                self._follow_field()
        self.listed.emit()

    def arrived(self, layer: Any, may_join: bool) -> None:
        """Tick a map that was just opened: as a further band if it shows the same sky."""
        ticked, facts = self.ticked, facts_of(layer)
        if layer in self.maps() and not ticked:
            ticked = [layer]
        elif layer in self.maps() and facts and layer.source.parent is None:
            ways = (between(facts.grid, facts_or_plain(other).grid) for other in ticked)
            if all(way is None for way in ways):
                ticked = [layer]
            elif may_join:
                ticked = [*ticked, layer]
        self.tick(ticked)

    def left(self, layer: Any) -> None:
        """Forget a layer that was deleted."""
        self._beams.pop(layer, None)
        if layer is self.mask:
            self.set_mask(None)
        for option in [option for option, each in self.drawn.items() if each is layer]:
            self.use(option, None)
        self.tick(self.ticked)

    def bands(self) -> dict[str, Any]:
        """Return the ticked layers by band name."""
        names = [facts_or_plain(layer).band for layer in self.ticked]
        if len(names) < 2:
            return {name or "": layer for name, layer in zip(names, self.ticked, strict=True)}
        if not all(names) or len(set(names)) < len(names):
            names = [layer.name for layer in self.ticked]
            with suppress(InputError):
                names = list(band_names([name.replace("/", "_") for name in map(str, names)]))
        return dict(zip(map(str, names), self.ticked, strict=True))

    def gather(self) -> Inputs:
        """Return the inputs as they are now."""
        if not self.ticked:
            raise InputError(
                "No map is ticked. Tick one in the Extract widget."
                if self.maps()
                else "There is no map. Drop a FITS file on the window, or use File > Open Sample."
            )
        bands, point, masks = self.bands(), self._viewer.dims.point, None
        if self.mask is not None:
            masks = {name: covered(self.mask, layer, point) for name, layer in bands.items()}
        return Inputs(
            {n: replace(_map_input(x, point), name=x.name, owner=x) for n, x in bands.items()},
            {name: self.beam(layer) for name, layer in bands.items()},
            masks,
            {option: self._drawn(option, layer) for option, layer in self.drawn.items()},
            tuple(point[:-2]),
            (self.mask, dict(self.drawn)),
        )

    def restore(self, inputs: Inputs) -> None:
        """Choose again what gave `inputs`, as far as its layers are still there."""
        layers, (mask, drawn) = self._viewer.layers, inputs.chosen
        self._field = []  # the boxes are about to be filled, and must not be emptied
        self.tick([one.owner for one in inputs.maps.values()])
        self._beams |= {one.owner: inputs.beams[name] for name, one in inputs.maps.items()}
        self.mask = mask if mask in list(layers) else None
        self.drawn = {option: layer for option, layer in drawn.items() if layer in list(layers)}
        for axis, at in enumerate(inputs.plane[: self._viewer.dims.ndim - 2]):
            self._viewer.dims.set_point(axis, at)
        self.edited.emit()

    def _drawn(self, option: str, layer: Any) -> Drawn:
        parts, included = positions(layer, option, to_world(self.ticked[0]))
        if not parts:
            raise InputError(
                f"The layer {layer.name} holds nothing to use as {option}. Draw on it, or stop "
                "using it with its button under the maps."
            )
        return Drawn.of(option, parts, facts_or_plain(self.ticked[0]).grid, included)
