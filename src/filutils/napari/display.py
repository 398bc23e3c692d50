"""The stretch of the images: napari's limits and gamma, with colour maps that bend the rest."""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.colors import ListedColormap, PowerNorm
from napari.layers import Image
from napari.utils.colormaps import AVAILABLE_COLORMAPS, Colormap

from filutils.napari.inputs import plane_of
from filutils.napari.layers import contrast, facts_of
from filutils.plot.stretches import STRETCHES, full_range, named_stretch

# The screen has 1024 colours for a range. This gamma spends enough of them on its faint end.
_GAMMA = 0.25
_STEPS = np.linspace(0, 1, 1024)
_MARK = " · "  # between the names of a colour map and of the stretch that is built into it


def _values(layer: Any, point: Any) -> np.ndarray:
    facts = facts_of(layer)
    if facts is not None and facts.like is not None and not layer.multiscale:
        return facts.like
    return np.asarray(layer.data[-1] if layer.multiscale else layer.data[plane_of(layer, point)])


def widen_range(layer: Any, point: Any) -> None:
    """Let an image's contrast slider reach all of its values."""
    limits, (low, high) = layer.contrast_limits, full_range(_values(layer, point))
    layer.contrast_limits_range = min(low, limits[0]), max(high, limits[1])
    layer.contrast_limits = limits


def _restretch(layer: Any, name: str, point: Any) -> None:
    facts, plain = facts_of(layer), layer.colormap.name.partition(_MARK)[0]
    own = facts.norm if facts and name == "auto" else None
    norm = own or named_stretch(_values(layer, point), name)
    colours = AVAILABLE_COLORMAPS.get(plain, layer.colormap)
    look = contrast(norm) if name == "auto" else contrast(norm) | {"gamma": 1.0}
    if name in ("log", "asinh"):
        bent = colours.map(norm.stretch(_STEPS ** (1 / _GAMMA)))
        colours = Colormap(bent, name=f"{plain}{_MARK}{name} {norm.stretch.a:.2g}")
        look["gamma"] = _GAMMA
    layer.contrast_limits_range = layer.contrast_limits = look["contrast_limits"]
    layer.gamma, layer.colormap = look["gamma"], colours
    widen_range(layer, point)


def as_on_screen(layer: Any) -> tuple[PowerNorm, ListedColormap]:
    """Return matplotlib's stretch and colours for an image layer."""
    return PowerNorm(layer.gamma, *layer.contrast_limits), ListedColormap(
        layer.colormap.map(_STEPS)
    )


class Stretcher:
    """Gives each image the stretch `name` when it comes on view. Later changes are the user's."""

    def __init__(self, viewer: Any) -> None:
        self._viewer, self.name = viewer, STRETCHES[0]
        self.colour_bar = True
        self._barred: WeakKeyDictionary[Any, bool] = WeakKeyDictionary()
        self._applied: WeakKeyDictionary[Any, str | None] = WeakKeyDictionary()

    def choose(self, name: str) -> None:
        """Stretch the images afresh."""
        self.name = name
        self._applied.update(dict.fromkeys(x for x in self._viewer.layers if x.visible))
        self.follow()

    def show_colour_bar(self, shown: bool) -> None:
        """Show or hide the colour bar of whichever map is on view."""
        self.colour_bar = shown
        self.follow()

    def renew(self, layer: Any) -> None:
        """Note that a layer was given other pixels, and its own stretch for them."""
        if self._applied.get(layer, STRETCHES[0]) != STRETCHES[0]:
            self._applied[layer] = None
        widen_range(layer, self._viewer.dims.point)

    def follow(self) -> None:
        """Stretch the visible images that have not had the chosen stretch yet."""
        for layer in self._viewer.layers:
            shown = isinstance(layer, Image) and layer.visible and not layer.rgb
            if shown and facts_of(layer) and self._barred.get(layer) != self.colour_bar:
                self._barred[layer] = self.colour_bar
                layer.colorbar.update({"visible": self.colour_bar, "position": "bottom_right"})
            if shown and self._applied.get(layer, STRETCHES[0]) != self.name:
                self._applied[layer] = self.name
                _restretch(layer, self.name, self._viewer.dims.point)
