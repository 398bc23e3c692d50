"""Fixtures that all tests share."""

import gc
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import MaskedColumn, QTable
from astropy.utils.masked import Masked
from hypothesis import HealthCheck, settings

REAL_MAPS = Path(__file__).resolve().parents[2] / "shared" / "data"

# The same few examples on every run, however busy the machine is.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
# Figures and layers are made of many small objects, among which cycles need not be sought often.
gc.set_threshold(200_000)


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    """Leave the other core to the other test process. Tests of threads ask for their own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("filutils.runtime.threads.available_cores", lambda: 1)
        yield


@pytest.fixture(autouse=True)
def _old_objects_frozen():
    """Spare the collector what earlier tests left: napari calls it whenever a layer goes."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def real_map():
    """Return a function from a real map's file name to its path; it skips if that is missing."""

    def path_of(name):
        path = REAL_MAPS / (name if name.endswith(".fits") else f"{name}.fits")
        if not path.is_file():
            pytest.skip(f"the real map {path.name} is not in ../shared/data")
        return path

    return path_of


@pytest.fixture(scope="session")
def result_of():
    """Return a function that makes an Extraction from loaded maps and a scene's truth."""
    return _result_of


def _result_of(maps, scene=None):
    from photutils.segmentation import SegmentationImage

    from filutils.extraction.result import Band, Extraction
    from filutils.maps import Components
    from filutils.settings import Settings

    reference = next(iter(maps.values()))
    grid, unit = reference.grid, reference.unit or 1
    crests, cores = (scene.crests, scene.cores) if scene else ([], [])
    bands = {}
    for name, band in maps.items():
        zero = 0 * band.data
        filaments = zero + scene.filaments.astype(zero.dtype) if scene else zero
        bands[name] = Band(Components(band, filaments, band.data / 4, band.data / 2, zero + 1))

    labels = np.repeat(np.arange(1, len(crests) + 1), [len(crest.xy) for crest in crests])
    x, y = np.concatenate([np.zeros((0, 2)), *(crest.xy for crest in crests)]).T
    skeleton = np.zeros(grid.shape, np.int32)
    skeleton[np.round(y).astype(int), np.round(x).astype(int)] = labels
    widths = [crest.fwhm for crest in crests] * grid.pixel

    sources = QTable({"label": np.arange(1, len(cores) + 1)}, meta={"made": "from the truth"})
    sources["x_centroid"] = np.array([core.x for core in cores], float)
    sources["y_centroid"] = np.array([core.y for core in cores], float)
    if grid.wcs:
        sources["sky_centroid"] = grid.wcs.pixel_to_world(*sources.columns[1:3].values())
    sources["band"] = np.array([reference.name or "only"] * len(cores), str)
    sources["fwhm_major"] = [np.hypot(1.5 * core.size, 4) for core in cores] * grid.pixel
    sources["fwhm_minor"] = [np.hypot(core.size, 3) for core in cores] * grid.pixel
    sources["orientation"] = [np.degrees(core.angle) for core in cores] * u.deg
    peaks, missing = np.array([core.peak for core in cores]), np.arange(len(cores)) % 3 == 1
    sources["peak"] = peaks * unit
    for name in maps:
        sources[f"flux_{name}"] = Masked(peaks * u.Jy, mask=missing)
        sources[f"flux_{name}"].info.description = f"Flux in band {name}"
        sources[f"flags_{name}"] = MaskedColumn(np.arange(len(cores)), mask=missing)
    return Extraction(
        bands=bands,
        significance=(skeleton > 0).astype(np.uint8) * 7,
        skeleton=SegmentationImage(skeleton),
        filament_segments=SegmentationImage(np.maximum(skeleton, np.roll(skeleton, 1))),
        source_segments=SegmentationImage(np.roll(skeleton, 2)),
        filament_table=QTable({"label": np.arange(1, len(crests) + 1), "fwhm": widths}),
        source_table=sources,
        crest_table=QTable({"label": labels, "x": x, "y": y}),
        junction_table=QTable({"junction": np.zeros(0, int)}),
        profile_table=QTable({"radius": [0.0, np.nan] * grid.pixel}),
        settings=Settings(max_source_size="12pix", refine=False),
    )


def pytest_collection_modifyitems(items):
    """Begin with the slow files, so that no process is left to run one alone at the end."""
    slow = ("test_docs", "test_notebook", "gui/", "cluster/", "test_cli", "test_real", "engine/")
    items.sort(key=lambda item: [*(part in item.location[0] for part in slow), True].index(True))
