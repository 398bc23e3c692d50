"""The worker's side of a session: one pipeline, and what the views derive from its stages."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from filutils.engine.published.cleaning import CleanScale, find_filaments
from filutils.engine.published.passes import final_pass
from filutils.engine.refine.diagnosis import Diagnosis
from filutils.engine.scales.prepare import Prepared
from filutils.engine.scope import Scope
from filutils.errors import Cancelled, FilutilsWarning
from filutils.extraction.pipeline import Pipeline, Progress
from filutils.extraction.result import Extraction
from filutils.reading.maps import Map
from filutils.runtime.threads import running
from filutils.widgets.request import Request
from filutils.widgets.runner import Job

_MOST_BYTES = 600e6  # of images kept so that sliders can return to them


class StageCache:
    """Runs stages for one job after another, and looks at one band of them.

    Attributes
    ----------
    computed : list of str
        The stages that the last job had to compute.
    result : Extraction or None
        The extraction, if the last job needed it.
    """

    pipeline: Pipeline
    _job: Job
    _progress: Progress

    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers
        self.computed: list[str] = []
        self.result: Extraction | None = None
        self.index = 0
        self._key: Hashable = None
        self._kept: dict[tuple, tuple[Any, int]] = {}  # least recently used first
        self._diagnosis: Diagnosis | None = None
        self._stream: tuple[int, int, Iterator[CleanScale]] | None = None

    @contextmanager
    def serving(
        self, request: Request, band: str, job: Job, progress: Progress, warn: Callable[[str], None]
    ) -> Iterator[None]:
        """Set up for `request`, reading the maps again only if they or their options changed."""

        def check() -> None:
            if job.is_set():
                raise Cancelled

        self._job, self._progress, self.computed, self.result = job, progress, [], None
        if (key := request.pipeline_key()) != self._key:
            progress(0.0, "Reading")
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", FilutilsWarning)
                self.pipeline = Pipeline(
                    request.data(), workers=self.workers, **request.arguments()
                )
            self._key, self._kept, self._stream = key, {}, None
            for text in dict.fromkeys(str(warning.message) for warning in caught):
                warn(text)
        self.pipeline.settings = request.settings
        names = list(self.pipeline.maps)
        self.index = names.index(band) if band in names else 0
        with running(self.workers, check):
            yield

    def run(self, stage: str) -> Any:
        """Return a stage's output, as `Pipeline.run` does."""

        def report(done: float, text: str) -> None:
            if done < 1:  # the job goes on after the stage
                self._progress(done, text)

        try:
            output = self.pipeline.run(stage, progress=report, cancel=self._job)
        finally:
            fresh = self.pipeline.computed
            self.computed += fresh
            self._kept = {key: kept for key, kept in self._kept.items() if key[0] not in fresh}
            if "clean" in fresh:
                self._stream = None
        if isinstance(output, Extraction):
            self.result = output
        return output

    def of_band(self, stage: str) -> Any:
        """Return the chosen band's part of a stage's output."""
        return self.run(stage)[self.index]

    @property
    def map(self) -> Map:
        """The chosen band."""
        return list(self.pipeline.maps.values())[self.index]

    @property
    def prepared(self) -> Prepared:
        """The chosen band, prepared."""
        return self.of_band("prepare")

    @property
    def diagnosis(self) -> Diagnosis:
        """The default method's steps for the present maps and settings."""
        bands, scope = self.run("prepare"), Scope.of(self.pipeline.maps, self.pipeline.settings)
        if (kept := self._diagnosis) is None or kept.bands is not bands or kept.scope != scope:
            self._diagnosis = kept = Diagnosis(bands, scope)
        return kept

    def restored(self, image: np.ndarray) -> np.ndarray:
        """Return a part of the prepared map in the map's unit."""
        return self.prepared.restore(image, self.map.data.dtype.newbyteorder("="))

    def _keep(self, key: tuple, value: Any, size: int) -> None:
        self._kept[key] = value, size
        while len(self._kept) > 1 and sum(n for _, n in self._kept.values()) > _MOST_BYTES:
            del self._kept[next(iter(self._kept))]

    def derived(self, stage: str, name: Hashable, make: Callable[[], np.ndarray]) -> np.ndarray:
        """Return ``make()``, which is kept until `stage` is computed again."""
        self.run(stage)
        key = (stage, self.index, name)
        image = self._kept.pop(key)[0] if key in self._kept else make()
        self._keep(key, image, image.nbytes)
        return image

    def filament_pass(self, *, flattened: bool = False, up_to: float | None = None) -> np.ndarray:
        """Return the filaments of a published pass, in the map's unit."""

        def make() -> np.ndarray:
            settings, prepared = self.pipeline.settings, self.prepared
            if not settings.find_filaments:
                return self.restored(np.zeros_like(prepared.image))
            self._progress(0.5, "Reconstructing")
            if flattened:  # only the image is wanted, so there are no crests
                first, flat = self.of_band("clean"), self.of_band("flatten")
                return self.restored(final_pass(prepared, first, flat, settings, 0).filaments)
            found = find_filaments(
                prepared,
                self.of_band("decompose"),
                threshold=settings.filament_threshold,
                min_area=settings.min_area,
                up_to=up_to,
                widest_crest=0,
            )
            return self.restored(found.filaments)

        return self.derived("flatten" if flattened else "clean", ("pass", up_to), make)

    def clean_scale(self, wanted: int) -> CleanScale:
        """Return one cleaned scale of the first pass. Each needs the one before it."""
        self.run("clean")
        if (key := ("clean", self.index, wanted)) in self._kept:
            return self._kept[key][0]
        stream, self._stream = self._stream, None  # a cancelled stream cannot go on
        if stream and stream[0] == self.index and stream[1] < wanted:
            scales = stream[2]
        else:
            scales = self.pipeline.clean_scales(self.index)
        for scale in scales:
            self._keep(("clean", self.index, scale.index), scale, 3 * scale.image.nbytes)
            if scale.index == wanted:
                break
            self._progress(scale.index / wanted, "Cleaning the smaller scales")
        self._stream = self.index, wanted, scales
        return scale
