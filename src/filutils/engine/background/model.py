"""A background that serves wherever a photutils Background2D does."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np


class Background:
    """A background image and its rms, with the attributes of a `Background2D`.

    Parameters
    ----------
    background, rms : ndarray
        In the map's unit; NaN where the map is excluded.
    unit : Unit, optional
        Given to every attribute.
    """

    def __init__(
        self, background: np.ndarray, rms: np.ndarray, unit: u.UnitBase | None = None
    ) -> None:
        self._background, self._rms, self._unit = background, rms, unit

    def _with_unit(self, values: Any) -> Any:
        return values if self._unit is None else values << self._unit

    @property
    def background(self) -> Any:
        """The background image."""
        return self._with_unit(self._background)

    @property
    def background_rms(self) -> Any:
        """The local deviation of the map from the background, clear of filaments and sources."""
        return self._with_unit(self._rms)

    @cached_property
    def background_median(self) -> Any:
        """The median of `background`."""
        return self._with_unit(np.nanmedian(self._background))

    @cached_property
    def background_rms_median(self) -> Any:
        """The median of `background_rms`."""
        return self._with_unit(np.nanmedian(self._rms))

    @property
    def background_mesh(self) -> Any:
        """The same as `background`: every pixel is its own mesh."""
        return self.background

    @property
    def background_rms_mesh(self) -> Any:
        """The same as `background_rms`: every pixel is its own mesh."""
        return self.background_rms
