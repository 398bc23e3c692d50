"""What an extraction returns."""

from __future__ import annotations

import html
import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.wcs import WCS

from filutils.engine.background.model import Background
from filutils.engine.scope import band_roles
from filutils.errors import InputError
from filutils.reading.maps import Components, Grid, Map, to_pixels
from filutils.runtime.threads import running
from filutils.settings import Settings

if TYPE_CHECKING:
    from photutils.segmentation import SegmentationImage, SourceCatalog

    from filutils.engine.refine.diagnosis import Rejected
    from filutils.extraction.explaining import Explanation
    from filutils.extraction.gas import Gas
    from filutils.physics.dust.maps import DustMaps
    from filutils.physics.measure import Profile
    from filutils.reading.maps.companions import Images


def _with_unit(image: np.ndarray, unit: u.UnitBase | None) -> Any:
    return image if unit is None else u.Quantity(image, unit, copy=False)


class _Labels:
    """A field that takes an array of labels, and makes it a `SegmentationImage` on first use.

    photutils takes as long to import as a map does to extract, and then reads every pixel.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, result: Extraction, labels: Any) -> None:
        vars(result)[self._name] = labels

    def __get__(self, result: Extraction | None, owner: type) -> SegmentationImage:
        if result is None:
            raise AttributeError(self._name)  # which tells `dataclass` that there is no default
        if isinstance(labels := vars(result)[self._name], np.ndarray):
            from photutils.segmentation import SegmentationImage

            vars(result)[self._name] = SegmentationImage(labels)
        return vars(result)[self._name]


def label_pixels(result: Extraction, name: str) -> Any:
    """Return the pixels of one of a result's label images, without making a `SegmentationImage`."""
    labels = vars(result)[name]
    return labels if isinstance(labels, np.ndarray) else getattr(labels, "data", labels)


@dataclass(frozen=True, eq=False, repr=False)
class Band:
    """One band's images, on the common grid. They carry a unit if the input does."""

    components: Components

    @property
    def map(self) -> Map:
        """The input with its beam, unit and grid."""
        return self.components.map

    @property
    def image(self) -> Any:
        """The input. Excluded pixels are NaN, here and in every other image."""
        return _with_unit(self.map.data, self.map.unit)

    @property
    def filaments(self) -> Any:
        """The filaments alone."""
        return _with_unit(self.components.filaments, self.map.unit)

    @cached_property
    def residual(self) -> Any:
        """The input minus `filaments`: sources, background and noise."""
        return _with_unit(self.map.data - self.components.filaments, self.map.unit)

    @property
    def source_image(self) -> Any:
        """The sources alone."""
        return _with_unit(self.components.sources, self.map.unit)

    @cached_property
    def background(self) -> Background:
        """The background and its rms, free of filaments and sources."""
        return Background(self.components.background, self.components.rms, self.map.unit)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Extraction:
    """The filaments, sources and background of a map, from `filutils.extract`.

    With several bands, `filaments` is an overview of those that were traced, and the other images
    are those of the reference band. That is the first of `bands`: a column density if one was
    searched, and else the searched band with the finest grid.

    Attributes
    ----------
    bands : dict of str to Band
        Each band's images. A single map has the name ``""``.
    significance : ndarray
        In how many single scales a pixel lies on a crest.
    skeleton : `~photutils.segmentation.SegmentationImage`
        Crests one pixel wide, one label per filament.
    filament_segments, source_segments : `~photutils.segmentation.SegmentationImage`
        Footprints, with the labels of the tables.
    filament_table, source_table : `~astropy.table.QTable`
        One row per object.
    crest_table, junction_table, profile_table : `~astropy.table.QTable`
        One row per crest point, per filament at a junction, and per radius of a profile.
    settings : Settings
        The constants that were used.
    edits : tuple of dict
        The arguments of each call of `edit` that has led to this result, in pixels.
    dust : `~filutils.dust.DustMaps` or None
        The column density and the temperature, if `filutils.dust.extract` made the result.
    gas, stokes : object or None
        What `filutils.kinematics.measure` and `filutils.polarization.measure` were given, with
        which edited objects are measured.
    provenance : dict
        What a batch or a mosaic has recorded of its run, under ``"batch"`` or ``"mosaic"``.
    """

    bands: dict[str, Band]
    significance: np.ndarray
    skeleton: _Labels = _Labels()
    filament_segments: _Labels = _Labels()
    source_segments: _Labels = _Labels()
    filament_table: QTable
    source_table: QTable
    crest_table: QTable
    junction_table: QTable
    profile_table: QTable
    settings: Settings
    edits: tuple[dict[str, Any], ...] = ()
    dust: DustMaps | None = None
    gas: Gas | None = None
    stokes: Images | None = None
    provenance: dict[str, Any] = field(default_factory=dict)

    def _band(self, name: str | None = None) -> Band:
        if name is None:
            return next(iter(self.bands.values()))
        if name not in self.bands:
            known = ", ".join(map(repr, self.bands))
            raise InputError(f"There is no band {name!r}. Choose one of {known}.")
        return self.bands[name]

    @property
    def grid(self) -> Grid:
        """The grid that all images share."""
        return self._band().map.grid

    @property
    def wcs(self) -> WCS | None:
        """The celestial WCS of the images, if the input has one."""
        return self.grid.wcs

    @property
    def image(self) -> Any:
        """The input. Excluded pixels are NaN, here and in every other image."""
        return self._band().image

    @cached_property
    def filaments(self) -> Any:
        """The filaments alone. Several traced bands are averaged, each scaled by its rms."""
        reference, bands = self._band(), list(self.bands.values())
        roles = band_roles({name: band.map for name, band in self.bands.items()}, self.settings)
        if len(bands := [bands[index] for index in roles[1]]) == 1:
            return reference.filaments
        total, count = np.zeros_like(reference.map.data), np.zeros(self.grid.shape, np.uint8)
        levels = [float(np.nanmedian(band.components.rms)) for band in bands]
        for band, level in zip(bands, levels, strict=True):
            factor = levels[0] / level if level > 0 and levels[0] > 0 else 1.0
            total += np.nan_to_num(band.components.filaments) * factor
            count += np.isfinite(band.components.filaments)
        mean = np.where(count > 0, total / np.maximum(count, 1), np.nan)
        return _with_unit(mean, reference.map.unit)

    @property
    def residual(self) -> Any:
        """The input minus its filaments: sources, background and noise."""
        return self._band().residual

    @property
    def source_image(self) -> Any:
        """The sources alone."""
        return self._band().source_image

    @property
    def background(self) -> Background:
        """The background and its rms, used like a `~photutils.background.Background2D`."""
        return self._band().background

    @cached_property
    def hub_table(self) -> QTable:
        """One row for each place where three or more arms of filaments meet."""
        from filutils.physics.dust.masses import with_hub_masses
        from filutils.physics.measure.networks import hub_table

        bands = {name: band.components for name, band in self.bands.items()}
        tables = self.filament_table, self.crest_table, self.junction_table, self.source_table
        maps = [parts.map for parts in bands.values()]
        return with_hub_masses(hub_table(*tables, bands), maps, self.settings)

    @cached_property
    def network_table(self) -> QTable:
        """One row for each group of connected filaments, or filament by itself."""
        from filutils.physics.measure.networks import network_table

        tables = self.filament_table, self.junction_table, self.source_table, self.hub_table
        return network_table(*tables, self.grid)

    def filaments_up_to(self, scale: Any, band: str | None = None) -> Any:
        """Return the filaments' fine structure: the positive sum of their scales up to `scale`.

        Parameters
        ----------
        scale : str, Quantity or float
            The largest scale kept, a FWHM written as for the beam.
        band : str, optional
            The band; by default that of `filaments`.
        """
        from filutils.engine.published.decompose import structure_up_to

        whole = self.filaments if band is None else self._band(band).filaments
        sign, size = self.settings.sign, to_pixels(scale, self.grid, "scale")
        fine = sign * structure_up_to(sign * np.asarray(whole), size)
        return _with_unit(fine, self._band(band).map.unit)

    def source_catalog(self, band: str | None = None, **options: Any) -> SourceCatalog:
        """Return photutils' catalog of the sources, with filaments and background subtracted.

        Parameters
        ----------
        band : str, optional
            The band to measure; by default the reference band.
        **options
            Passed to `~photutils.segmentation.SourceCatalog`.

        Raises
        ------
        InputError
            If there is no source: photutils has no empty catalog.
        """
        from photutils.segmentation import SourceCatalog

        if not len(self.source_table):
            raise InputError(
                "No source was found, and photutils has no empty SourceCatalog. "
                "Check len(result.source_table) first."
            )
        chosen = self._band(band)
        background = chosen.background
        defaults = {
            "error": background.background_rms,
            "background": background.background,
            "mask": ~np.isfinite(chosen.map.data),
            "wcs": self.wcs,
        }
        data = self.settings.sign * (chosen.residual - background.background)
        return SourceCatalog(data, self.source_segments, **(defaults | options))

    def profile(self, label: int, band: str | None = None, **options: Any) -> Profile:
        """Return the radial profile of the filament `label`, ready to fit and plot.

        Parameters
        ----------
        label : int
            A label of `filament_table`.
        band : str, optional
            The band to measure; by default the reference band.
        **options
            Passed to `filutils.measure.radial_profile`.

        Examples
        --------
        >>> import filutils
        >>> cloud = filutils.datasets.web(seed=1, size=192).to_hdu()
        >>> result = filutils.extract(cloud, progress=False)
        >>> fit = result.profile(1).fit("gaussian")
        >>> fit["fwhm"].unit
        Unit("arcsec")
        """
        from filutils.physics.measure import radial_profile

        options = {
            name: getattr(self, name) for name in ("filament_table", "profile_table", "settings")
        } | options
        return radial_profile(self._band(band).components, self.crest_table, label, **options)

    @cached_property
    def _rejected(self) -> dict[str, list[Rejected]]:
        from filutils.extraction.explaining import rejected_in

        return rejected_in(self)

    def explain(self, x: float, y: float) -> Explanation:
        """Return why there is a filament or a source at a place, or none. Print it.

        The first call repeats the search, down to fainter candidates.

        Parameters
        ----------
        x, y : float
            In pixels, from 0.

        Returns
        -------
        Explanation
            Its ``filament`` and its ``source`` each have a ``text``, and the ``label`` of a listed
            object; or else the ``xy`` of the nearest candidate, the ``tests`` that it fails, the
            ``settings`` that should keep it, and the arguments of the ``edit`` that adds it.

        Examples
        --------
        >>> import filutils
        >>> cloud = filutils.datasets.web(seed=1, size=192).to_hdu()
        >>> result = filutils.extract(cloud, progress=False)
        >>> core = result.source_table[0]
        >>> result.explain(core["x_centroid"], core["y_centroid"]).source.label
        1
        """
        from filutils.extraction.explaining import explain

        with running():
            return explain(self, x, y)

    def edit(
        self,
        *,
        remove_filaments: Any = None,
        remove_sources: Any = None,
        add_crests: Any = None,
        add_sources: Any = None,
        extend_filaments: Any = None,
        split_filaments: Any = None,
        join_filaments: Any = None,
        snap: bool = True,
        workers: int | None = None,
    ) -> Extraction:
        """Return a new result with objects removed, added or reshaped, and measured again.

        The images and the neighbours' rows follow. All other objects keep their labels and their
        values, and new ones get labels that were never used. This result is not changed.

        Parameters
        ----------
        remove_filaments, remove_sources : int or list of int, optional
            Labels. The light of these objects returns to the residual.
        add_crests, add_sources : optional
            Anything that `crests` and `sources` of `filutils.extract` take, such as a list of
            curves and an array of positions, in rows of pixel x and y.
        extend_filaments : dict, optional
            For a label, the points through which its nearer end is carried on.
        split_filaments : dict, optional
            For a label, the point (x, y) at which it is cut. The first part keeps the label.
        join_filaments : list of pairs of int, optional
            Filaments whose nearest ends are joined. Each pair keeps its first label. Two that
            fork or cross are joined there, and an arm that is left over stays as a filament.
        snap : bool
            Move new crests onto their ridges, and new sources onto their peaks.
        workers : int, optional
            The number of threads; by default all cores.

        Returns
        -------
        Extraction

        Raises
        ------
        InputError
            For an unknown label, or objects that are off the map or there already.

        Examples
        --------
        >>> import filutils
        >>> cloud = filutils.datasets.web(seed=1, size=192).to_hdu()
        >>> result = filutils.extract(cloud, progress=False)
        >>> mended = result.edit(remove_sources=[1])
        >>> int(mended.source_table["label"][0])
        2
        """
        given = {name: value for name, value in locals().items() if name not in ("self", "workers")}
        from filutils.extraction.editing.apply import apply_edit
        from filutils.extraction.editing.record import Edit
        from filutils.extraction.gas import FIELDS, MOTIONS, carried, without

        with running(workers):
            return carried(
                self, apply_edit(without(self, MOTIONS | FIELDS), Edit.of(self, **given))
            )

    def write(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write a results folder that `filutils.read` opens, and return its path.

        Parameters
        ----------
        folder : path
            Made if it does not exist.
        overwrite : bool
            Replace earlier results there. Files that filutils did not write are left alone.
        """
        from filutils.io import write

        return write(self, folder, overwrite=overwrite)

    def __repr__(self) -> str:
        rows, columns = self.grid.shape
        bands = f" in {len(self.bands)} bands" if len(self.bands) > 1 else ""
        return (
            f"<Extraction of {columns} x {rows} pixels{bands}: "
            f"{len(self.filament_table)} filaments, {len(self.source_table)} sources>"
        )

    def _repr_html_(self) -> str:
        from filutils.plot import summary_html

        return f"<p><b>{html.escape(repr(self)[1:-1])}</b></p>{summary_html(self)}"
