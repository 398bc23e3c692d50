"""One step at a time, in the style of photutils."""

from __future__ import annotations

import inspect
import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from astropy.utils.exceptions import AstropyUserWarning
from photutils.background import Background2D
from photutils.segmentation import SegmentationImage

from filutils.engine.background.level import SMOOTHING
from filutils.engine.background.model import Background
from filutils.engine.scales.blanks import fill_blanks
from filutils.extraction.pipeline import extract

_BOX_OPTIONS = set(inspect.signature(Background2D).parameters)
_BOX_ATTRIBUTES = {name for name in dir(Background2D) if name[0] != "_"} | _BOX_OPTIONS
_BOX_ATTRIBUTES -= {"data", "mask"}


class FilamentFinder:
    """Find filaments, as `~photutils.segmentation.SourceFinder` finds sources.

    Parameters
    ----------
    beam : size, optional
        FWHM, as for `filutils.extract`. It may be left out if the data's header has it.
    skeleton : bool
        Return the crests, one pixel wide, instead of the footprints.
    **options
        Passed to `filutils.extract`.

    Examples
    --------
    >>> import filutils
    >>> image = filutils.datasets.web(seed=1, size=192).image
    >>> footprints = filutils.FilamentFinder(beam=4)(image)
    >>> footprints.shape
    (192, 192)
    """

    def __init__(self, beam: Any = None, *, skeleton: bool = False, **options: Any) -> None:
        self.beam, self.skeleton, self.options = beam, skeleton, {"progress": False, **options}

    def __call__(self, data: Any, *, mask: np.ndarray | None = None) -> SegmentationImage:
        """Return the filaments of `data`, one label each; all zero if there are none.

        Parameters
        ----------
        data : array, or any other single map that `filutils.extract` takes
            Its background need not be subtracted, and no threshold is needed.
        mask : ndarray of bool, optional
            True is excluded.
        """
        result = extract(data, self.beam, mask=mask, **self.options)
        return result.skeleton if self.skeleton else result.filament_segments


class FilamentBackground2D(Background):
    """The background plus the filaments: what lies under the sources.

    It takes the place of `~photutils.background.Background2D` in a script.

    Parameters
    ----------
    data : array, Quantity or NDData, or any other single map that `filutils.extract` takes
    box_size : int or pair of int, optional
        It does not change the images, since the beam sets the scale. With the other options of
        `Background2D`, it gives the attributes that describe boxes, such as ``n_pixels_mesh``.
    beam : size, optional
        FWHM, as for `filutils.extract`. It may be left out if the data's header has it.
    mask : ndarray of bool, optional
        Pixels to leave out. The background is interpolated across them, as it is across NaN.
    coverage_mask : ndarray of bool, optional
        Pixels without data, which get `fill_value`.
    fill_value : float
    **options
        Those of `Background2D`, and of `filutils.extract`.

    Attributes
    ----------
    extraction : Extraction
        The whole result.

    Examples
    --------
    >>> import filutils
    >>> image = filutils.datasets.web(seed=1, size=192).image
    >>> background = filutils.FilamentBackground2D(image, 32, beam=4)
    >>> (image - background.background).shape
    (192, 192)
    """

    def __init__(
        self,
        data: Any,
        box_size: Any = None,
        *,
        beam: Any = None,
        mask: np.ndarray | None = None,
        coverage_mask: np.ndarray | None = None,
        fill_value: float = 0.0,
        **options: Any,
    ) -> None:
        boxes = {name: options.pop(name) for name in _BOX_OPTIONS if name in options}
        boxes |= {"mask": mask, "coverage_mask": coverage_mask, "fill_value": fill_value}
        self._box_options, self.coverage_mask, self.fill_value = boxes, coverage_mask, fill_value
        masks = [np.asarray(one, bool) for one in (mask, coverage_mask) if one is not None]
        excluded = np.logical_or.reduce(masks) if masks else None
        self.box_size = box_size
        self.extraction = extract(data, beam, mask=excluded, **{"progress": False, **options})
        parts = next(iter(self.extraction.bands.values())).components
        images = [_filled(parts.background + parts.filaments), _filled(parts.rms)]
        covered = Ellipsis if coverage_mask is None else ~np.asarray(coverage_mask, bool)
        medians = [np.median(image[covered]) for image in images]
        if coverage_mask is not None:
            images = [np.where(coverage_mask, fill_value, image) for image in images]
        super().__init__(*images, parts.map.unit)  # type: ignore[call-arg]
        self.background_median, self.background_rms_median = map(self._with_unit, medians)

    @cached_property
    def _boxes(self) -> Background2D:
        band = next(iter(self.extraction.bands.values())).map
        size = math.ceil(SMOOTHING * band.beam.major) if self.box_size is None else self.box_size
        with warnings.catch_warnings(action="ignore", category=AstropyUserWarning):  # of blanks
            return Background2D(band.data, size, **self._box_options)

    def __getattr__(self, name: str) -> Any:
        if name in _BOX_ATTRIBUTES:
            return getattr(self._boxes, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *_BOX_ATTRIBUTES})


def _filled(image: np.ndarray) -> np.ndarray:
    known = np.isfinite(image)
    top = np.max(abs(image[known])) or 1
    return np.where(known, image, fill_blanks(image / top, known).astype(image.dtype) * top)
