"""Jobs that a second process does beside the first."""

import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from PIL import Image
from shapes import blob, noise
from skies import RIDGE, on_sky

from filutils.runtime.processes import importing_ahead, meanwhile


def note_process(path, first="pass"):
    return partial(
        exec, f"import os, time; {first}; open({str(path)!r}, 'w').write(str(os.getpid()))", {}
    )


def test_only_the_first_job_goes_to_the_waiting_process(tmp_path):
    with importing_ahead("json"):
        for name in "ab":
            with meanwhile(note_process(tmp_path / name)):
                pass
    assert int((tmp_path / "a").read_text()) != os.getpid() == int((tmp_path / "b").read_text())


def test_the_job_of_a_process_that_died_is_done_here(tmp_path):
    job = note_process(tmp_path / "a", repr(10**6 * "more than a pipe holds"))
    with importing_ahead("no_such_module"), meanwhile(job):
        pass
    assert int((tmp_path / "a").read_text()) == os.getpid()


def test_a_job_raises_its_own_error(tmp_path):
    job = note_process(tmp_path / "missing" / "a")
    with importing_ahead("json"), pytest.raises(FileNotFoundError), meanwhile(job):
        pass


def test_an_interrupted_block_stops_its_job(tmp_path):
    job = note_process(tmp_path / "a", "time.sleep(60)")
    with importing_ahead("json"), pytest.raises(KeyboardInterrupt), meanwhile(job):
        raise KeyboardInterrupt
    assert not (tmp_path / "a").exists()


def test_the_command_leaves_the_overview_to_the_process_and_writes_the_same(tmp_path):
    on_sky(noise(128) + 20 * RIDGE + blob(30, 100, 128, 5, 20)).writeto(tmp_path / "a.fits")
    code = """import sys, filutils.cli
assert filutils.cli.main() == 0
print("matplotlib.figure" in sys.modules)"""
    for workers, imported in ("1", "True"), ("2", "False"):
        words = f"extract a.fits --beam 4arcsec --quiet --workers {workers} --out {workers}".split()
        said = subprocess.check_output(
            [sys.executable, "-c", code, *words], cwd=tmp_path, text=True
        )
        assert said.strip() == imported
    one, two = (tmp_path / name for name in "12")
    np.testing.assert_array_equal(*(Image.open(x / "overview.png") for x in (one, two)))


def test_the_process_that_draws_needs_no_engine():
    code = "import sys, filutils.plot.panels; assert 'numba' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
