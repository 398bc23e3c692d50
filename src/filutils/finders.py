"""One step at a time, in the style of photutils."""

from __future__ import annotations

from typing import Any

import numpy as np
from photutils.segmentation import SegmentationImage

from filutils.background import Background
from filutils.pipeline import extract
from filutils.scales import fill_blanks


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
        Accepted for the sake of `Background2D`'s scripts. It is not used: the beam sets the scale.
    beam : size, optional
        FWHM, as for `filutils.extract`. It may be left out if the data's header has it.
    mask : ndarray of bool, optional
        Pixels to leave out. The background is interpolated across them, as it is across NaN.
    coverage_mask : ndarray of bool, optional
        Pixels without data, which get `fill_value`.
    fill_value : float
    **options
        Passed to `filutils.extract`. Those that tune `Background2D`'s boxes are ignored.

    Attributes
    ----------
    extraction : Extraction
        The whole result.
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
        options = {name: value for name, value in options.items() if name not in _BOX_OPTIONS}
        masks = [np.asarray(one, bool) for one in (mask, coverage_mask) if one is not None]
        excluded = np.logical_or.reduce(masks) if masks else None
        self.box_size = box_size
        self.extraction = extract(data, beam, mask=excluded, **{"progress": False, **options})
        parts = next(iter(self.extraction.bands.values())).components
        images = [_filled(parts.background + parts.filaments), _filled(parts.rms)]
        if coverage_mask is not None:
            images = [np.where(coverage_mask, fill_value, image) for image in images]
        super().__init__(*images, parts.map.unit)  # type: ignore[call-arg]


_BOX_OPTIONS = {
    "bkg_estimator",
    "bkg_rms_estimator",
    "exclude_percentile",
    "filter_size",
    "filter_threshold",
    "interpolator",
    "sigma_clip",
}


def _filled(image: np.ndarray) -> np.ndarray:
    known = np.isfinite(image)
    top = np.max(abs(image[known])) or 1
    return np.where(known, image, fill_blanks(image / top, known).astype(image.dtype) * top)
