"""Fixtures that all tests share."""

from pathlib import Path

import pytest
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


@pytest.fixture(scope="session")
def real_map():
    """Return a function from a real map's file name to its path; it skips if that is missing."""

    def path_of(name):
        path = REAL_MAPS / (name if name.endswith(".fits") else f"{name}.fits")
        if not path.is_file():
            pytest.skip(f"the real map {path.name} is not in ../shared/data")
        return path

    return path_of
