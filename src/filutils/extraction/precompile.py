"""Compiling the last stages' kernels in a second process, while the first waits for its own.

numba compiles one kernel at a time, but shares its cache. Run as a module, this fills that cache.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from astropy.table import QTable

from filutils.engine.background.noise import NoiseModel
from filutils.engine.background.spectrum import BINS, Spectrum
from filutils.engine.filaments.crest import Crest
from filutils.engine.scales.prepare import Prepared
from filutils.engine.sources.deblend import Sources, fit_sources
from filutils.engine.sources.detect import Candidates
from filutils.engine.sources.fit import fit_groups
from filutils.engine.sources.photometry import measure_sources
from filutils.physics.measure import catalog_filaments
from filutils.reading.maps import Components, load_maps
from filutils.runtime.kernels import when_compiling
from filutils.runtime.processes import python_process
from filutils.runtime.threads import threads
from filutils.settings import Settings

_SIDE, _BEAM = 48, 4.0  # pixels


def use_late_kernels() -> None:
    """Fit and measure one source and one filament, without the stages that would find them."""
    y, x = np.mgrid[:_SIDE, :_SIDE] - _SIDE / 2
    image = (np.exp(-(x**2 + y**2) / _BEAM**2) + np.exp(-(y**2) / _BEAM**2)).astype(np.float32)
    observed = load_maps(image + 1, beam=_BEAM)[""]
    zeros, ones, middle = np.zeros_like(image), np.ones_like(image), np.full((1, 2), _SIDE / 2)
    band = Prepared(image, ones > 0, ones.astype(np.uint16), observed.beam, 0.0, 1.0)
    white = Spectrum(np.ones(BINS), np.ones(BINS, np.float32))
    noise = NoiseModel(band, np.array([_BEAM]), [ones[None]], white, _SIDE, ones)
    found = Candidates(middle, np.array([_BEAM]), np.ones(1), np.zeros(1, int))
    sources = fit_sources(Sources.start(found, [band]), [band], [zeros], [noise], _SIDE)
    measure_sources(sources, 0, band, zeros, noise)
    crest = Crest(middle + np.arange(-_SIDE / 4, _SIDE / 4)[:, None] * [1, 0], 2 * _BEAM)
    bands = {"": Components(observed, image, zeros, ones, ones)}
    table = QTable({"x_centroid": middle[:, 0], "y_centroid": middle[:, 1]})
    catalog_filaments([crest], bands, zeros, table, Settings())


@contextmanager
def compiling_ahead(notice: Callable[[], None]) -> Iterator[None]:
    """Call `notice` whenever a kernel has to be compiled, and at the first, start the process."""
    late: Any = fit_groups
    wanted = bool(getattr(getattr(late, "stats", None), "cache_path", None))

    def compiling() -> None:
        nonlocal wanted
        if wanted and threads() > 1 and not late.signatures:
            stack.enter_context(python_process(__name__))
        wanted = False
        notice()

    with ExitStack() as stack, when_compiling(compiling):
        yield


if __name__ == "__main__":
    with when_compiling(lambda: None):
        use_late_kernels()
