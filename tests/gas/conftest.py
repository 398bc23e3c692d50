"""One straight filament with a core, on pixels of 1 arcsec that are 0.005 pc."""

import numpy as np
import pytest
from shapes import blob, noise
from skies import CORE, DISTANCE, RIDGE, on_sky

import filutils


@pytest.fixture(scope="package")
def result():
    image = 1e21 * (5 + 20 * RIDGE + blob(*CORE, 128, 6, 60) + noise(128))
    found = filutils.extract(on_sky(image, BUNIT="H2/cm2"), distance=DISTANCE, progress=False)
    assert len(found.filament_table) == len(found.source_table) == 1
    assert np.diff(found.crest_table["x"][[0, -1]]) != 0
    return found
