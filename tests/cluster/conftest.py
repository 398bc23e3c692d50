"""One local cluster for all of these tests: a worker takes seconds to import the engine."""

import pytest


@pytest.fixture(scope="package")
def client():
    pytest.importorskip("distributed")
    from filutils.cluster import local_cluster

    with local_cluster(2, 1, "3GB") as client:
        yield client
