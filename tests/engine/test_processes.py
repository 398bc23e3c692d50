"""Jobs that a second process does beside the first."""

import os
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
from PIL import Image
from shapes import blob, noise
from skies import RIDGE, on_sky

from filutils.runtime.processes import importing_ahead, meanwhile


def note_process(path):
    return partial(exec, f"import os; open({str(path)!r}, 'w').write(str(os.getpid()))", {})


def test_only_the_first_jobs_go_to_the_waiting_process(tmp_path):
    with importing_ahead("json"):
        for name in "ab":
            with meanwhile(note_process(tmp_path / name)):
                pass
    assert int((tmp_path / "a").read_text()) != os.getpid() == int((tmp_path / "b").read_text())


def test_the_jobs_of_a_process_that_died_are_done_here(tmp_path):
    large = partial(len, bytes(10**7))  # more than a pipe holds
    with importing_ahead("no_such_module"), meanwhile(note_process(tmp_path / "a"), large):
        pass
    assert int((tmp_path / "a").read_text()) == os.getpid()


def test_a_job_raises_its_own_error(tmp_path):
    job = note_process(tmp_path / "missing" / "a")
    with importing_ahead("json"), pytest.raises(FileNotFoundError), meanwhile(job):
        pass


def test_an_interrupted_block_stops_its_jobs(tmp_path):
    jobs = partial(time.sleep, 60), note_process(tmp_path / "a")
    with importing_ahead("json"), pytest.raises(KeyboardInterrupt), meanwhile(*jobs):
        raise KeyboardInterrupt
    assert not (tmp_path / "a").exists()


def test_the_command_leaves_matplotlib_to_the_process_and_writes_the_same(tmp_path):
    on_sky(noise(128) + 20 * RIDGE + blob(30, 100, 128, 5, 20)).writeto(tmp_path / "a.fits")
    code = "import sys, filutils.cli as c; assert not c.main(); print('matplotlib' in sys.modules)"
    for workers, imported in ("1", "True"), ("2", "False"):
        words = f"extract a.fits --beam 4arcsec --quiet --workers {workers} --out {workers}".split()
        said = subprocess.check_output(
            [sys.executable, "-c", code, *words], cwd=tmp_path, text=True
        )
        assert said.strip() == imported
    one, two = (tmp_path / name for name in "12")
    assert (one / "filaments.reg").read_text() == (two / "filaments.reg").read_text()
    np.testing.assert_array_equal(*(Image.open(x / "overview.png") for x in (one, two)))
