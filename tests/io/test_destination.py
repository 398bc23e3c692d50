import errno
import os
import subprocess
import sys

import pytest

from filutils import InputError, datasets, io
from filutils.io.scratch import scratch_in
from filutils.maps import load_maps


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    monkeypatch.setattr(
        "filutils.plot.panels.save_overview", lambda shown, path: path.write_bytes(b"PNG")
    )


@pytest.fixture
def old(result_of):
    return result_of(load_maps(dict.fromkeys("ab", datasets.noise(0, 48).image), beam=4))


@pytest.fixture
def new(result_of):
    return result_of(load_maps(datasets.noise(1, 64).image, beam=4))


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def test_overwriting_removes_our_files_only(old, new, tmp_path):
    folder = old.write(tmp_path / "out")
    own = {"notes.txt": b"mine", "filaments_c.fits": b"mine too"}
    for name, text in own.items():
        (folder / name).write_bytes(text)
    before = contents(folder)
    with pytest.raises(InputError, match="--overwrite"):
        new.write(folder)
    assert contents(folder) == before
    new.write(folder, overwrite=True)
    assert contents(folder) == contents(new.write(tmp_path / "fresh")) | own


@pytest.mark.parametrize("name", ["image.fits", "overview.png", "extraction.json"])
def test_a_file_of_the_users_is_never_replaced(new, tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=name):
        new.write(tmp_path, overwrite=True)
    assert contents(tmp_path) == {name: b"{}"}


def test_the_input_is_never_replaced(new, result_of, tmp_path):
    folder = new.write(tmp_path / "out")
    before = contents(folder)
    (tmp_path / "link.fits").symlink_to(folder / "residual.fits")
    for path in (folder / "residual.fits", tmp_path / "link.fits"):
        with pytest.raises(InputError, match="The input"):
            result_of(load_maps(path, beam=4)).write(folder, overwrite=True)
    assert contents(folder) == before


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "file").touch()
    for folder in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(InputError, match="is a file"):
            io.check_destination(folder, overwrite=True)
    assert not io.check_destination(tmp_path / "later").exists()


@pytest.mark.parametrize("after", [False, True])
@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_failure_at_any_move_loses_nothing(old, new, tmp_path, monkeypatch, error, after):
    folder, fresh = old.write(tmp_path / "out"), contents(new.write(tmp_path / "fresh"))
    before, replace = contents(folder), os.replace
    moves = 10 + len(before) + len(fresh)  # each image also moves within the hidden folder

    def failing(origin, target):
        calls.append(target)
        if len(calls) != fatal or after:
            replace(origin, target)
        visible = {name: data for name, data in contents(folder).items() if name[0] != "."}
        assert not io.is_results_folder(folder) or visible in (before, fresh)
        if len(calls) == fatal:
            raise error

    monkeypatch.setattr(os, "replace", failing)
    for fatal in (1, 11, 12, 11 + len(before), moves - 1, moves):  # noqa: B007
        calls = []
        with pytest.raises(InputError if isinstance(error, OSError) else KeyboardInterrupt):
            new.write(folder, overwrite=True)
        assert contents(folder) == before


def test_a_disk_without_permissions_takes_results(new, tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.EPERM, "Operation not permitted")

    usual = contents(new.write(tmp_path / "usual"))
    monkeypatch.setattr(os, "chmod", refuse)
    assert contents(new.write(tmp_path / "stick")) == usual


def test_a_failed_first_write_leaves_no_folder(new, tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("filutils.io.writer.write_crest_regions", full)
    with pytest.raises(InputError, match="No space left"):
        new.write(tmp_path / "a" / "b")
    assert not contents(tmp_path)


def test_files_that_a_worker_adds_during_the_clean_up_go_too(tmp_path, monkeypatch):
    late, rmdir = ["background.npy", "filaments.npy", "image.npy"], os.rmdir

    def after_the_worker(path, **options):
        if late:
            (own / late.pop()).touch()
        rmdir(path, **options)

    with pytest.raises(KeyboardInterrupt), io.staging(tmp_path / "out") as stage:
        (own := stage / "job").mkdir()
        monkeypatch.setattr(os, "rmdir", after_the_worker)
        raise KeyboardInterrupt
    assert not late
    assert not contents(tmp_path)


def test_a_killed_runs_leftovers_go_at_the_next_and_a_live_ones_stay(tmp_path):
    script = (
        "import os, pathlib, sys; from filutils.io.scratch import scratch_in\n"
        "with scratch_in(pathlib.Path(sys.argv[1])) as path: (path / 'a').touch(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    assert list(tmp_path.glob("*/a"))
    with scratch_in(tmp_path, alone=True) as live, scratch_in(tmp_path):
        assert live.is_dir() and not list(tmp_path.glob("*/a"))
    assert not list(tmp_path.iterdir())
