"""Threads, progress reports and compiling."""

import errno
import os
import signal
import threading
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from shapes import blob, extract, line, noise, ridge

import filutils
from filutils.engine.sources import fit, photometry
from filutils.extraction import precompile
from filutils.physics.measure import cuts, slopes
from filutils.runtime.kernels import kernel, when_compiling
from filutils.runtime.progress import COMPILING, reporting
from filutils.runtime.threads import each, running, together


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_nested_tasks_come_back_in_order(workers):
    with running(workers):
        table = each(lambda i: each(lambda j: sum(each(abs, [i, -j])), range(7)), range(9))
    assert table == [[i + j for j in range(7)] for i in range(9)]


def test_a_thread_that_has_finished_helps_with_nested_tasks():
    both = threading.Barrier(2, timeout=30)
    with running(2):
        nested, _ = together(lambda: each(lambda _: both.wait(), "ab"), lambda: None)
    assert sorted(nested) == [0, 1]


def test_an_error_in_a_task_reaches_the_caller_and_leaves_no_thread():
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError), running(3):
        each(lambda i: each(lambda j: 1 / (i + j - 9), range(6)), range(6))
    assert threading.active_count() == before


@pytest.mark.parametrize("workers", [1, 2])
def test_a_cancelled_run_starts_no_further_task(workers):
    done = []

    def check():
        if done:
            raise filutils.Cancelled

    with pytest.raises(filutils.Cancelled), running(workers, check):
        each(done.append, range(50))
    assert 1 <= len(done) <= workers


def test_off_a_terminal_progress_is_a_few_plain_lines(capsys):
    with reporting(True) as report:
        for count in range(100):
            report(count / 100, f"Tiles: {count} of 100")
            report(count / 100, COMPILING)
    lines = [f"{count:3}% Tiles: {count} of 100" for count in (0, 25, 50, 75)]
    assert capsys.readouterr().err.splitlines() == [lines[0], f"  0% {COMPILING}", *lines[1:]]


def test_compiling_is_noticed_the_first_time_only():
    exec("def twice(x): return 2 * x", names := {})  # without a file, it cannot be cached
    twice, heard = kernel(names["twice"]), []
    for _ in range(2):
        with when_compiling(lambda: heard.append("compiling")):
            assert twice(4) == 8
    assert heard == ["compiling"]


def test_the_late_kernels_have_the_types_that_an_extraction_uses():
    kernels = fit.fit_groups, photometry._leftovers, cuts._interpolate, slopes._weighted
    extract((ridge(line((9, 60), (120, 70)), 128) + blob(64, 30, 128) + noise(128)).astype("f4"))
    needed = [list(one.signatures) for one in kernels]
    precompile.use_late_kernels()
    assert all(needed) and [list(one.signatures) for one in kernels] == needed


def test_the_first_compilation_starts_one_second_process(monkeypatch):
    """It runs to its end here, and finds the kernels in the cache that both share."""
    started, start = [], precompile.python_process
    cold = SimpleNamespace(stats=fit.fit_groups.stats, signatures=[])
    monkeypatch.setattr(precompile, "fit_groups", cold)

    @contextmanager
    def noted(*arguments):
        with start(*arguments) as process:
            started.append(process)
            yield

    monkeypatch.setattr(precompile, "python_process", noted)
    exec("def twice(x): return 2 * x", names := {})
    with running(2), precompile.compiling_ahead(lambda: None):
        assert not started
        assert (kernel(names["twice"])(1), kernel(names["twice"])(0.5)) == (2, 1)
        (process,) = started
        assert process.pid != os.getpid() and process.wait(250) == 0


def test_every_stage_of_the_widgets_is_one_of_the_pipeline():
    from filutils.widgets.forms import STAGES

    truth = ridge(line((20, 60), (236, 90)))
    pipeline = filutils.Pipeline(truth + noise(), beam=4)
    assert tuple(STAGES) == pipeline.stages
    assert {info.stage for info in filutils.Settings.describe()} <= set(STAGES)
    (crest,), (image,) = pipeline.run("skeleton"), pipeline.run("reconstruct")
    assert np.ptp(crest.xy[:, 0]) == pytest.approx(216, abs=8)
    restored = pipeline.run("prepare")[0].restore(image)
    assert np.median(restored[truth > 19]) == pytest.approx(19.7, rel=0.15)


def test_a_damaged_or_full_cache_costs_only_time(tmp_path, monkeypatch):
    (path := tmp_path / "doubling.py").write_text("def twice(x):\n    return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    twice = __import__(path.stem).twice
    assert kernel(twice)(1) == 2
    for kind in "nbc", "nbi":
        (file,) = Path(kernel(twice).stats.cache_path).glob(f"doubling*.{kind}")
        file.write_bytes(file.read_bytes()[:40])
        assert kernel(twice)(2) == 4
    assert (mended := kernel(twice))(3) == 6 and mended.stats.cache_hits

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.replace", full)
    assert kernel(twice)(0.5) == 1


def test_ctrl_c_waits_for_the_compiler():
    exec("def twice(x): return 2 * x", names := {})
    twice, before = kernel(names["twice"]), signal.signal(signal.SIGINT, signal.default_int_handler)
    with (
        pytest.raises(KeyboardInterrupt),
        when_compiling(lambda: signal.raise_signal(signal.SIGINT)),
    ):
        twice(4)
    assert twice.signatures and signal.signal(signal.SIGINT, before) is signal.default_int_handler


def test_every_setting_is_a_keyword():
    image = blob(64, 64, 128, peak=8) + noise(128)
    assert [len(extract(image, source_threshold=x).source_table) for x in (5, 30)] == [1, 0]
    with pytest.raises(TypeError, match="source_treshold"):
        extract(image, source_treshold=5)


def test_the_memory_check_allows_for_the_beam_and_the_bands(monkeypatch):
    image = noise(128)
    monkeypatch.setattr("filutils.reading.maps.memory.total_memory", lambda: 200 * image.size)
    assert extract(image).grid.shape == image.shape
    for data, beam in (image, 2.5), ({"a": image, "b": image}, 4):
        with pytest.raises(filutils.InputError, match="filutils mosaic"):
            extract(data, beam)
