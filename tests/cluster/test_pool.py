"""Placing jobs on many workers, and the reading options on their way to them."""

import json
import threading

import numpy as np
import pytest
from astropy.io import fits
from shapes import blob, line, noise, ridge

import filutils
from filutils import datasets
from filutils.cluster import batch, mosaic
from filutils.cluster.pool import Pool


def test_no_job_waits_on_a_busy_worker_while_another_is_idle():
    distributed = pytest.importorskip("distributed")
    module = pytest.importorskip("filutils.cluster.pool")
    module.released = released = threading.Event()  # the workers are threads of this process

    def job(is_long, threads):
        from filutils.cluster import pool

        return pool.released.wait(30) if is_long else None

    options = {"processes": False, "dashboard_address": None, "host": "127.0.0.1"}
    # Without a limit, or the memory of this whole process would make each worker pause for ever.
    options |= {"protocol": "tcp://", "memory_limit": 0}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=21, threads_per_worker=2, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        outcomes = []
        for _, outcome in Pool(client).run(job, [True] * 20 + [False] * 10):
            outcomes.append(outcome.value)
            if len(outcomes) == 10:
                released.set()
    del module.released
    assert outcomes == [None] * 10 + [True] * 20


def test_unit_errors_and_absorption_reach_the_workers(client, tmp_path):
    rms = np.where(np.hypot(*(np.mgrid[:256, :256] - 190)) < 8, 25.0, 1)
    sky = ridge(line((20, 60), (236, 90))) + blob(60, 190, peak=60) + blob(190, 190, peak=40)
    hdu = datasets.Scene(200 - sky - rms * noise(seed=3), 4.0, sky).to_hdu(unit="K")
    hdu.writeto(path := tmp_path / "dark.fits")
    fits.writeto(errors := tmp_path / "rms.fits", rms)
    options = {"unit": "Jy/beam", "beam_area": "400arcsec2", "error": errors, "absorption": True}
    batch([path], tmp_path / "batch", scheduler=client, progress=False, **options)
    mosaic(path, tmp_path / "mosaic", scheduler=client, progress=False, **options)
    for folder in tmp_path / "batch" / "dark", tmp_path / "mosaic":
        result = filutils.read(folder)
        assert result.source_table["flux"].to_value("Jy") == pytest.approx([60], rel=0.05)
        assert result.filament_table["brightness"].value == pytest.approx([20], rel=0.1)
        assert np.nanmin(result.filaments.value) == pytest.approx(-20, rel=0.15)
        assert json.loads((folder / "extraction.json").read_text())["settings"]["absorption"]
    with pytest.raises(TypeError, match="units"):
        batch([path], tmp_path / "other", units="K")
