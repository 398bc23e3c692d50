"""The layers that the plugin keeps up to date, and which of them show."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image, Layer, Points, Shapes, Vectors
from psygnal import Signal

from filutils.napari.layers import contrast, facts_of, layer_data
from filutils.napari.sky import between, place, placement, to_world
from filutils.plot.stages import Picture
from filutils.reading.maps import Map
from filutils.widgets.views import EDGES, View

_HIGHLIGHT = "chosen"
_PER_OBJECT = {"points": ("features", "size", "border_width"), "vectors": ("edge_color",)}
_WIDTHS = {"crests": 1.8, EDGES: 4.8, "rejected": 1.8, "sources": 0.8}  # screen pixels
_CASING, _LINE = "black", "#ff30ff"


class Canvas:
    """Shows views as layers. A picture has one layer, whatever the user renames it to.

    Parameters
    ----------
    viewer : napari.Viewer
    inputs : callable
        Returns the layers of the maps by band name. They stand in for the picture "map".

    Attributes
    ----------
    layers : dict of str to Layer
        By the picture's name.
    images : list of str
        The names of the present view's images, of which one shows at a time.
    """

    flipped = Signal()  # the images on offer, or the one that shows
    restretched = Signal(object)  # an image's layer, when it is given its own stretch
    drawn = Signal(str)  # the name of a picture whose layer was made or updated

    def __init__(self, viewer: Any, inputs: Callable[[], dict[str, Any]]) -> None:
        self._viewer, self._inputs = viewer, inputs
        self.layers: dict[str, Any] = {}
        self.images: list[str] = []
        self._pictures: dict[str, Picture] = {}
        self._stage: str | None = None
        self._map: Any = None  # the layer that stands in for the picture "map"
        self._origins: WeakKeyDictionary[Map, Any] = WeakKeyDictionary()
        self._preferred: dict[str | None, str] = {}
        self._overlays: set[str] = set()
        self._instead = False  # whether another image shows than one of the view's
        self.drawing = False  # whether a change to a layer is the plugin's own

    def owns(self, layer: Any) -> bool:
        """Return whether the plugin keeps `layer` up to date."""
        return any(layer is own for own in self.layers.values())

    def adopt(self, layer: Any, picture: Picture) -> None:
        """Take over a layer that shows `picture`. Its predecessor is hidden and left alone."""
        if (old := self.layers.get(picture.name)) is not None:
            old.visible = False
        self.layers[picture.name], self._pictures[picture.name] = layer, picture
        self._stage = None
        if picture.kind == "labels":
            layer.editable = False
        self.drawn.emit(picture.name)

    def picture(self, name: str) -> Picture | None:
        """Return the picture of that name, if its layer is visible."""
        return (
            self._pictures.get(name) if name in self.layers and self.layers[name].visible else None
        )

    def redraw(self, name: str) -> None:
        """Make a layer show its picture again, whatever the user has done to it."""
        if name in self._pictures:
            self._draw(self._pictures[name])

    def make_way(self, layer: Any = None) -> None:
        """Hide the plugin's layers and the maps, for the sake of a map of another field."""
        for other in self._viewer.layers:
            if other is not layer and (self.owns(other) or facts_of(other)):
                _set_visible(other, False)
        self._stage, self.images = None, []
        if layer is None:
            self._preferred.clear()
        self.flipped.emit()

    def show_instead(self, layer: Any) -> None:
        """Show another image, such as a cube's other plane, under the objects that are on view."""
        for other in self._viewer.layers:
            if isinstance(other, Image) and (other is layer or facts_of(other)):
                _set_visible(other, other is layer)
        if (place := self._viewer.layers.index(layer)) > self._above_images():
            self._viewer.layers.move(place, self._above_images())
        self._instead = True
        self.flipped.emit()

    def release(self, layer: Any) -> None:
        """Forget a layer that was deleted. The next run makes it again."""
        for name in [name for name, own in self.layers.items() if own is layer]:
            del self.layers[name]
            self._pictures.pop(name, None)

    def placement(self, picture: Picture) -> np.ndarray:
        """Return the matrix from a picture's pixels to the world."""
        grid = picture.band.grid
        for layer in self._inputs().values():  # which the user may have moved
            facts = facts_of(layer)
            if grid.wcs is None or facts is None or facts.grid.wcs is None:
                if tuple(layer.level_shapes[0][-2:]) == grid.shape:
                    return to_world(layer)
            elif (way := between(grid, facts.grid)) is not None:
                return to_world(layer) @ way
        return placement(grid, self._viewer.layers)

    def update(self, view: View) -> None:
        """Give each of a view's pictures an up-to-date layer. New layers are hidden."""
        matrix, selected = None, list(self._viewer.layers.selection)
        band, inputs = view.pictures[0].band, self._inputs()
        self._origins.setdefault(band, inputs.get(band.name, next(iter(inputs.values()), None)))
        for picture in view.pictures:
            if picture.name != "map" and self._pictures.get(picture.name) is not picture:
                matrix = self.placement(picture) if matrix is None else matrix
                place(self._draw(picture), matrix)
        self._select(selected)

    def show(self, stage: str, view: View, lasting: View | None) -> None:
        """Show a view. The other layers are hidden if they belong to `lasting`, or else removed."""
        self.update(view)
        names = [picture.name for picture in view.pictures]
        kept = [picture.name for picture in lasting.pictures] if lasting else []
        if spent := [name for name in self.layers if name not in (*names, *kept, _HIGHLIGHT)]:
            with self._viewer.layers.batched_update():  # or napari collects garbage for each
                for name in spent:
                    self._viewer.layers.remove(self.layers[name])
        if stage != self._stage:
            self._overlays.clear()
        overlays = {picture.name: picture for picture in view.pictures if picture.is_overlay}
        for name, layer in self.layers.items():
            if name in overlays and name not in self._overlays:  # later, the user's eye icon rules
                _set_visible(layer, overlays[name].shown)
            elif name == _HIGHLIGHT:
                _set_visible(layer, view is lasting)
            elif name not in names:
                _set_visible(layer, False)
        self._stage, self._overlays = stage, set(overlays)
        maps = (self._origins.get(each.band) for each in view.pictures if each.name == "map")
        self._map = next(maps, None)
        self.images = [name for name in names if name not in overlays]
        self.flip(self.image)
        self.follow_zoom()

    @property
    def lit(self) -> str | None:
        """The name of the image that shows, if it is one of `images`."""
        return None if self._instead else self.image

    @property
    def image(self) -> str:
        """The name of the image that is preferred."""
        name = self._preferred.get(self._stage, "")
        return name if name in self.images or not self.images else self.images[0]

    def flip(self, name: str) -> None:
        """Show one of `images`, and hide the other images."""
        self._preferred[self._stage], self._instead = name, False
        layers, inputs = self._viewer.layers, list(self._inputs().values())
        shown = self._map if name == "map" else self.layers.get(name)
        shown = shown if shown is not None and shown in layers else None
        for layer in layers:
            if isinstance(layer, Image) and (layer is shown or layer in inputs or facts_of(layer)):
                _set_visible(layer, layer is shown)
        if shown is not None and layers.index(shown) > self._above_images():
            layers.move(layers.index(shown), self._above_images())
        active = self._viewer.layers.selection.active
        idle = self.owns(active) and active.mode == "pan_zoom"
        if shown is not None and (active is None or isinstance(active, Image) or idle):
            self._select([shown])  # so that the contrast controls are its own
        self.flipped.emit()

    def highlight(self, curves: list[np.ndarray], like: Any, width: float = 1.0) -> None:
        """Draw `curves` of pixel positions, on the grid of the matrix `like`."""
        layer, selected = self.layers.get(_HIGHLIGHT), list(self._viewer.layers.selection)
        if layer is not None and layer.nshapes:
            _set_visible(layer, True)  # as in _replace_objects
            layer.remove(list(range(layer.nshapes)))
        paths = [xy[:, ::-1] for xy in curves if len(xy) > 1]
        if not paths or self._viewer.dims.ndisplay == 3:  # where napari cannot add flat shapes
            return
        if layer is None:
            layer = self.layers[_HIGHLIGHT] = Shapes(name=_HIGHLIGHT, ndim=2, opacity=1)
            lines = [
                self._viewer.layers.index(x)
                for n, x in self.layers.items()
                if n in (EDGES, "crests")
            ]
            self._viewer.layers.insert(min(lines, default=len(self._viewer.layers)), layer)
        place(layer, like)
        _set_visible(layer, True)
        colours = [_CASING] * len(paths) + [_LINE] * len(paths)
        widths = [2 * width] * len(paths) + [width] * len(paths)
        layer.add_paths(2 * paths, edge_color=colours, edge_width=widths)
        layer.selected_data = set()
        self._select(selected)

    def sketch(self, xy: np.ndarray, like: Any, width: float, closed: bool = False) -> None:
        """Show the corners of a line that is being drawn, in place of the highlight."""
        if len(xy) == 1:
            xy = xy + 2 * width * np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [1, 0]])
        self.highlight([np.vstack([xy, xy[: closed and len(xy) > 2]])], like, width)

    def follow_zoom(self, event: Any = None) -> None:
        """Keep lines the same width on the screen. Each change redraws them all."""
        for name, layer in self.layers.items():
            if isinstance(layer, Vectors | Points) and layer.visible and len(layer.data):
                width = _WIDTHS.get(name, 1.2) + (name == "crests" and EDGES in self.layers)
                width /= self._viewer.scene.camera.zoom * abs(layer.scale[-1])
                own = "edge_width" if isinstance(layer, Vectors) else "border_width"
                if not 0.75 < np.mean(getattr(layer, own)) / width < 1.33:
                    setattr(layer, own, width)

    def _select(self, layers: list[Any]) -> None:
        layers = [layer for layer in layers if layer in self._viewer.layers]
        if set(layers) != set(self._viewer.layers.selection):
            self._viewer.layers.selection = layers

    def _draw(self, picture: Picture) -> Any:
        data, options, kind = layer_data(picture)
        layer, old = self.layers.get(picture.name), self._pictures.get(picture.name)
        if layer is not None and getattr(layer, "multiscale", False) != isinstance(data, list):
            self._viewer.layers.remove(layer)
            layer = None
        self._pictures[picture.name] = picture
        restretched = picture.kind == "image"
        if layer is None or old is None:
            layer = self.layers[picture.name] = Layer.create(data, options, kind)
            layer.visible = False
            self._overlays.discard(picture.name)
            top = self._above_images() if kind == "image" else len(self._viewer.layers)
            if picture.name == EDGES and "crests" in self.layers:
                top = self._viewer.layers.index(self.layers["crests"])
            self._viewer.layers.insert(top, layer)
        else:
            layer.metadata.update(options["metadata"])  # with |=, napari would empty it
            if kind in _PER_OBJECT:
                self.drawing = True
                _replace_objects(layer, data, {name: options[name] for name in _PER_OBJECT[kind]})
                self.drawing = False
            else:
                layer.data = data
            restretched = restretched and _restretch(layer, old, picture)
        if restretched:
            self.restretched.emit(layer)
        if kind == "labels":
            layer.editable = False  # its pixels are the result's own
        self.drawn.emit(picture.name)
        return layer

    def _above_images(self) -> int:
        """Return the highest place in the list at which an image hides nothing drawn on it."""
        layers = self._viewer.layers
        return next((n for n, x in enumerate(layers) if not isinstance(x, Image)), len(layers))


def _set_visible(layer: Any, visible: bool) -> None:
    if layer.visible != visible:  # napari redraws even if it is the same
        layer.visible = visible


def _replace_objects(layer: Any, data: np.ndarray, options: dict[str, Any]) -> None:
    visible = layer.visible
    _set_visible(layer, True)  # a hidden layer would go on drawing objects that it no longer has
    if getattr(layer, "selected_data", None):
        layer.selected_data = set()
    layer.data = data
    for name, value in options.items():
        setattr(layer, name, value)
    _set_visible(layer, visible)


def _restretch(layer: Any, old: Picture, new: Picture) -> bool:
    """Stretch a layer afresh, unless the user has set its contrast and that still suits it."""
    before, after = contrast(old.norm), contrast(new.norm)
    (low, high), (first, last) = after["contrast_limits"], before["contrast_limits"]
    untouched = np.allclose(layer.contrast_limits, (first, last), atol=1e-6 * (last - first))
    if untouched or not np.allclose((first, last), (low, high), atol=0.3 * (high - low)):
        layer.contrast_limits_range = layer.contrast_limits = low, high
        if np.isclose(layer.gamma, before["gamma"], atol=0.02):
            layer.gamma = after["gamma"]
        return True
    return False
