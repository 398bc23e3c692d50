"""The order of the stages. Scripts, the command line and the widgets all run this."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from filutils.engine.given import Given
from filutils.engine.published.cleaning import CleanScale, FilamentPass, clean_scales
from filutils.engine.published.passes import (
    filament_pass,
    final_extraction,
    flattening_maps,
    initial_sources,
    single_scales,
    subtracted,
)
from filutils.engine.refine.cropping import where_valid
from filutils.engine.refine.rounds import refine
from filutils.engine.scales.prepare import Prepared, prepare
from filutils.engine.scope import Scope
from filutils.engine.separation import Separation
from filutils.engine.sources.detect import Candidates
from filutils.errors import Cancelled, InputError
from filutils.extraction.assemble import assemble
from filutils.extraction.given import place_given
from filutils.extraction.precompile import compiling_ahead
from filutils.extraction.result import Extraction
from filutils.extraction.stages import STAGES
from filutils.physics.dust.assumptions import applied_settings
from filutils.reading import OPTIONS, SHORTCUTS, split_options, with_options
from filutils.reading.maps import Map, load_maps
from filutils.reading.maps.memory import check_memory
from filutils.runtime.progress import COMPILING, Progress, reporting
from filutils.runtime.threads import running
from filutils.settings import Settings, merged_settings

# The share of a run that is done when a stage's work starts, and what that is called.
_PROGRESS = {
    "prepare": (0.0, "Preparing"),
    "decompose": (0.02, "Choosing the scales"),
    "clean": (0.02, "Cleaning the single scales"),
    "sources": (0.25, "Detecting sources"),
    "flatten": (0.28, "Flattening"),
    "refine": (0.3, "Final extraction"),
    "measure": (0.9, "Measuring"),
}
_REFINING = _PROGRESS["decompose"][0], "Refining"


def _refined(settings: Settings) -> bool:
    return settings.refine and settings.find_filaments


def _worker(stage: str) -> str:
    """Return the stage that does the work of `stage`."""
    return STAGES[stage].part_of or stage


class _Event(Protocol):
    def is_set(self) -> bool: ...


class Pipeline:
    """The stages of an extraction, each kept until a setting that it depends on changes.

    Parameters
    ----------
    data
        As for `extract`.
    settings : Settings, optional
        May be replaced between runs.
    workers : int, optional
        The number of threads; by default all cores.
    crests, sources : optional
        As for `extract`.
    **options
        Those of `filutils.maps.load_maps`, such as `beam`, `mask` and `distance`.

    Attributes
    ----------
    maps : dict of str to Map
        The bands on their common grid.
    computed : list of str
        The stages that the last `run` had to compute. "reconstruct" is computed with "clean", and
        "skeleton" with "refine", so neither is listed.

    Examples
    --------
    >>> import filutils
    >>> cloud = filutils.datasets.web(seed=1, size=192).to_hdu()
    >>> pipeline = filutils.Pipeline(cloud)
    >>> first = pipeline.run()
    >>> pipeline.settings = filutils.Settings(mean_molecular_weight=2.3)
    >>> second = pipeline.run()
    >>> pipeline.computed
    ['measure']
    """

    stages = tuple(STAGES)

    def __init__(
        self,
        data: Any,
        *,
        settings: Settings | None = None,
        workers: int | None = None,
        crests: Any = None,
        sources: Any = None,
        **options: Any,
    ) -> None:
        self.maps: dict[str, Map] = load_maps(data, **options)
        self._given = place_given(crests, sources, self.maps)
        self.settings = merged_settings(settings)
        self.workers = workers
        self.computed: list[str] = []
        self._kept: dict[str, tuple[tuple, Any]] = {}
        self._report: Progress = lambda done, text: None

    def run(
        self,
        stage: str = "measure",
        *,
        progress: bool | Progress = False,
        cancel: _Event | None = None,
    ) -> Any:
        """Bring the stages up to `stage` up to date, and return its output.

        Parameters
        ----------
        stage : str
            One of `stages`. Outputs before the last are in the unit of the prepared maps, and
            lists have one item per band:

            - "prepare": list of `filutils.scales.Prepared`
            - "decompose": list of arrays, the sizes of the single scales in pixels
            - "clean": list of `filutils.filaments.FilamentPass`, the initial extraction
            - "reconstruct": list of arrays, that extraction's filaments
            - "sources": `filutils.sources.Candidates` of the initial extraction
            - "flatten": list of flattening maps, on coarser grids
            - "refine": the final or the refined separation, whose form may change
            - "skeleton": list of `filutils.filaments.Crest`
            - "measure": the `Extraction`

            The refinement needs only "prepare", so unless it is off, the five stages between them
            are computed only when one of them is asked for.
        progress : bool or callable
            True shows a bar. A callable is given the share done and a short text.
        cancel : `threading.Event`, optional
            When it is set, the run raises `Cancelled`. Finished stages are kept.
        """
        if stage not in STAGES:
            raise InputError(f"There is no stage {stage!r}. Choose one of {', '.join(STAGES)}.")
        settings, self.computed = self.settings, []
        self._scope = Scope.of(self.maps, settings)  # a mistake is reported before any work is done
        self._applied = applied_settings(list(self.maps.values()), settings)
        check_memory(next(iter(self.maps.values())).grid.shape, self._scope.beam, len(self.maps))
        if self._given.crests and not settings.find_filaments:
            raise InputError("Crests are given, but find_filaments is off. Leave out one of them.")

        def check() -> None:
            if cancel is not None and cancel.is_set():
                raise Cancelled("The extraction was cancelled.")

        with reporting(progress) as report, running(self.workers, check):
            done = 0.0

            def say(share: float, text: str) -> None:
                nonlocal done
                report(done := share, text)

            self._report = say
            with compiling_ahead(lambda: report(done, COMPILING)):
                self._update(_worker(stage), check)
            report(1.0, "Done")
        if stage == "reconstruct":
            return [found.filaments for found in self._output("clean")]
        return self._output("refine").crests if stage == "skeleton" else self._output(stage)

    def _update(self, last: str, check: Callable[[], None]) -> None:
        """Compute the stages up to `last` whose settings, or those of one before, have changed."""
        settings, key = self.settings, tuple[Any, ...]()
        skipping = _refined(settings) and not STAGES[last].published
        for name, progress in _PROGRESS.items():
            read = [info for info in Settings.describe() if _worker(info.stage) == name]
            key += tuple(getattr(settings, info.name) for info in read)
            needed = not (skipping and STAGES[name].published)
            if needed and self._kept.get(name, (None,))[0] != key:
                check()
                self._report(*(_REFINING if skipping and name == "refine" else progress))
                self._kept.pop(name, None)
                self._kept[name] = key, getattr(self, f"_{name}")(settings)
                self.computed.append(name)
            if name == last:
                return

    def clean_scales(self, band: int = 0, flattened: bool = False) -> Iterator[CleanScale]:
        """Yield one band's cleaned single scales: of the map, or flattened, of what they leave."""
        prepared, flat = self.run("prepare")[band], None
        if flattened:
            prepared = subtracted(prepared, self.run("clean")[band])
            flat = self.run("flatten")[band]
        return clean_scales(
            prepared,
            self.run("decompose")[band],
            threshold=self.settings.filament_threshold,
            min_area=self.settings.min_area,
            flattening=flat,
        )

    def _output(self, stage: str) -> Any:
        return self._kept[stage][1]

    def _prepare(self, settings: Settings) -> list[Prepared]:
        return [
            prepare(band.data, band.beam, error=band.error, absorption=settings.absorption)
            for band in self.maps.values()
        ]

    def _decompose(self, settings: Settings) -> list[np.ndarray]:
        return single_scales(self._output("prepare"), self._scope)

    def _clean(self, settings: Settings) -> list[FilamentPass]:
        pairs = zip(self._output("prepare"), self._output("decompose"), strict=True)
        return [filament_pass(*pair, settings, self._scope.widest) for pair in pairs]

    def _sources(self, settings: Settings) -> Candidates:
        return initial_sources(self._output("prepare"), self._output("clean"), self._scope)

    def _flatten(self, settings: Settings) -> list[np.ndarray]:
        bands, passes, found = map(self._output, ("prepare", "clean", "sources"))
        return flattening_maps(bands, passes, found, settings.flatten_window)

    def _refine(self, settings: Settings) -> Separation:
        bands, scope, given = self._output("prepare"), self._scope, self._given
        if _refined(settings):
            (start, text), stop = _REFINING, _PROGRESS["measure"][0]

            def report(done: float) -> None:
                self._report(start + done * (stop - start), text)

            def separate(parts: Sequence[Prepared], objects: Given) -> Separation:
                return refine(parts, objects, scope.within(parts[0].image.shape), report)

            return where_valid(separate, bands, given, scope.searched)
        return final_extraction(bands, self._output("clean"), self._output("flatten"), given, scope)

    def _measure(self, settings: Settings) -> Extraction:
        maps = list(self.maps.values())
        return assemble(self._output("refine"), maps, self._applied, self._given)


@with_options
def extract(
    data: Any,
    beam: Any = None,
    *,
    mask: Any = None,
    hdu: Any = None,
    plane: Any = None,
    pixel_scale: Any = None,
    distance: Any = None,
    unit: Any = None,
    beam_area: Any = None,
    error: Any = None,
    region: Any = None,
    wavelength: Any = None,
    velocity_range: Any = None,
    temperature: Any = None,
    crests: Any = None,
    sources: Any = None,
    snap: bool | None = None,
    absorption: bool | None = None,
    max_source_size: Any = None,
    max_filament_width: Any = None,
    min_filament_width: Any = None,
    outer_radius: Any = None,
    find_filaments: bool | None = None,
    refine: bool | None = None,
    detect_in: str | Sequence[str] | None = None,
    workers: int | None = None,
    progress: bool | Progress = True,
    settings: Settings | Mapping[str, Any] | None = None,
    **options: Any,
) -> Extraction:
    """Separate a map into filaments, compact sources and background.

    Every size is a FWHM: ``"18.2arcsec"``, ``"3pix"``, ``"0.1pc"`` with a `distance`, a Quantity,
    or a bare number of pixels where there is no WCS.

    Parameters
    ----------
    data : path, HDU, HDUList, NDData, Quantity, array, or dict of these by band name
        The map. It is never modified.
    beam : size or `radio_beam.Beam`, or dict of these, optional
        By default, from the header.
    mask : array of bool, or dict of these, optional
        True is excluded, as in photutils.
    hdu : int or str, optional
        The extension of a FITS file that holds the map.
    plane : int, optional
        The plane of a cube, counted from 0.
    pixel_scale : str or Quantity, optional
        The angle that a pixel spans, for data without a WCS.
    distance : str or Quantity, optional
        Distance to the cloud, for sizes in pc and for masses.
    unit : str or Unit, or dict of these, optional
        The unit of the pixel values, for a map that states none or a wrong one.
    beam_area : str or Quantity, or dict of these, optional
        The beam's solid angle, if it is not a Gaussian's or a known instrument's.
    error : array, Quantity, HDU, path or False, or dict of these, optional
        The 1 sigma error of each pixel, as in photutils. By default the file's own; False is none.
    region : path, `regions.Region`, several of those, or array of bool, optional
        Extract only inside. A file holds DS9 regions, or an image that is not 0 inside.
    wavelength : str or Quantity, or dict of these, optional
        Such as ``"850um"``, for dust masses. By default from the header or the band's name.
    velocity_range : str or pair of Quantity, optional
        Extract a cube's integral over these velocities, such as ``"2,8km/s"``.
    temperature : str, Quantity or float, optional
        That of the dust in K, for masses from bands that are too few or too faint for a fit.
    crests : list of curves, table, skeleton image, regions or path, optional
        Measure these filaments instead of searching; see `filutils.catalogs.crest_curves`.
    sources : array, SkyCoord, table, regions or path, optional
        Measure these sources instead of searching; see `filutils.catalogs.source_positions`.
        A given object's label is its number in the list, from 1. Faint ones are kept.
    snap : bool, default True
        Move given crests onto their ridges and sources onto their peaks. False keeps them in place.
    absorption : bool, default False
        Look for dark filaments and cores. Their images are negative, and the tables give depths.
    max_source_size, max_filament_width : size, optional
        The largest objects to look for; by default 5 and 16 beams.
    min_filament_width : size, optional
        Trace crests on this coarser scale, so that a ridge of several strands is one filament.
        They are still measured on the map as it is.
    outer_radius : size, optional
        The distance from each crest out to which flux and mass count. By default it is where the
        filament's profile meets its cloud.
    find_filaments : bool, default True
        False extracts sources only, by the published steps: the paper's control.
    refine : bool, default True
        False gives the published steps alone.
    detect_in : str or list of str, optional
        The bands in which to look, such as a column density map; the others are only measured.
    workers : int, optional
        The number of threads; by default all cores. It does not change the result.
    progress : bool or callable
        Show a bar, or off a terminal a few lines. A callable is given the share done and a short
        text instead; while kernels compile, perhaps on another thread.
    settings : Settings or dict, optional
        The method's constants. The other arguments take precedence.
    **options
        Any other of the `Settings`, such as ``source_threshold=8``.

    Returns
    -------
    Extraction

    Raises
    ------
    InputError
        For a mistake in the input, with its cause and its cure.

    References
    ----------
    Men'shchikov (2013), A&A 560, A63, for the published steps. The default method is
    filutils' own, and is described in the manual.

    Examples
    --------
    A ridge 8 pixels wide with a core on it, in noise:

    >>> import filutils
    >>> import numpy as np
    >>> y, x = np.mgrid[-64:64, -64:64]
    >>> image = 20 * 16.0 ** -(y**2 / 8**2) + 50 * 16.0 ** -((x**2 + y**2) / 5**2)
    >>> image += filutils.datasets.noise(size=128, beam=4).image / 4
    >>> result = filutils.extract(image, beam=4, progress=False)
    >>> print(f"{result.filament_table['fwhm'][0]:.0f}", len(result.source_table))
    8 pix 1
    """
    given = {name: value for name, value in locals().items() if name in (*OPTIONS, *SHORTCUTS)}
    reading, settings = split_options(given | options, settings)
    return Pipeline(data, settings=settings, workers=workers, **reading).run(progress=progress)
