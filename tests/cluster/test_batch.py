"""Batches on a real local cluster."""

import os
import re
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable

import filutils
from filutils import FilutilsWarning, InputError
from filutils.cli import main
from filutils.cluster import batch
from filutils.cluster.fields import list_fields
from filutils.extraction.layout import all_files

psutil = pytest.importorskip("psutil")
pytest.importorskip("distributed")


def save(path, seed, size=160):
    path.parent.mkdir(exist_ok=True)
    filutils.datasets.web(seed, size, 2.5).to_hdu().writeto(path, overwrite=True)
    return path


def assert_complete(folder, path):
    assert sorted(os.listdir(folder)) == sorted(all_files([""]))
    result, direct = filutils.read(folder), filutils.extract(path, progress=False)
    np.testing.assert_allclose(result.filaments, direct.filaments, atol=1e-3)
    assert len(result.source_table) == len(direct.source_table)
    return direct


def test_bad_maps_are_reported_and_only_changes_are_redone(client, tmp_path):
    good = [save(tmp_path / name / "map.fits", seed) for seed, name in enumerate("ab")]
    (bad := tmp_path / "bad.fits").write_text("not FITS")
    huge = fits.PrimaryHDU(np.zeros((8, 8), "f4")).header
    huge.update(NAXIS1=50_000, NAXIS2=50_000)
    huge.tofile(tmp_path / "huge.fits")
    out, options = tmp_path / "out", {"scheduler": client, "progress": False}
    with pytest.warns(FilutilsWarning, match="failed"):
        table = batch([bad, *good, tmp_path / "huge.fits"], out, **options)
    assert list(table["name"]) == ["bad", "a_map", "b_map", "huge"]
    assert list(table["status"]) == ["failed", "done", "done", "failed"]
    assert "not FITS" in table["message"][0] and "filutils mosaic" in table["message"][3]
    assert sorted(os.listdir(out)) == ["a_map", "b_map", "summary.ecsv"]
    direct, row = assert_complete(out / "a_map", good[0]), QTable.read(out / "summary.ecsv")[1]
    assert row["n_sources"] == len(direct.source_table) > 0
    assert float(row["length"].value) == pytest.approx(direct.filament_table["length"].sum().value)
    assert float(row["beam"].value) == pytest.approx(2.5 * 4.5)
    assert float(row["area"].value) == pytest.approx((160 * 4.5 / 3600) ** 2)

    again = batch(good, out, **options)
    assert list(again["status"]) == ["skipped", "skipped"]
    assert list(again["n_sources"]) == list(table["n_sources"][1:3])
    save(good[1], 5)
    (out / "a_map" / "sources.ecsv").unlink()
    assert list(batch(good, out, **options)["status"]) == ["done", "done"]
    assert_complete(out / "b_map", good[1])
    for change in ({"refine": False}, {"refine": False, "beam": "13arcsec"}):
        assert list(batch({"a_map": good[0]}, out, **change, **options)["status"]) == ["done"]
    assert not filutils.read(out / "a_map").settings.refine

    with pytest.warns(FilutilsWarning, match="--overwrite"):  # another map's results stay
        assert list(batch({"a_map": good[1]}, out, **options)["status"]) == ["failed"]
    assert not filutils.read(out / "a_map").settings.refine


def test_the_bands_of_a_field_go_together(client, tmp_path):
    files = {}
    for name, band in filutils.datasets.three_bands(size=128)[1].items():
        band.to_hdu().writeto(files.setdefault(name, tmp_path / f"{name}.fits"))
    table = batch({"field": files}, tmp_path / "out", scheduler=client, progress=False)
    assert list(table["status"]) == ["done"]
    assert list(filutils.read(tmp_path / "out" / "field").bands) == ["250", "350", "500"]


def test_a_worker_that_dies_while_writing_loses_nothing(client, tmp_path):
    maps, out = [save(tmp_path / f"m{seed}.fits", seed) for seed in range(3)], tmp_path / "out"
    workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
    assert set(workers) <= set(psutil.Process().children(recursive=True))
    ended, over = [], threading.Event()

    def end_the_first_that_writes():
        while not ended and not over.wait(0.001):
            for worker in workers:
                if not ended and any(str(out) in file.path for file in worker.open_files()):
                    worker.kill()
                    ended.append(worker.pid)

    watcher = threading.Thread(target=end_the_first_that_writes)
    watcher.start()
    try:
        table = batch(maps, out, scheduler=client, progress=False)
    finally:
        over.set()
        watcher.join()
    assert ended and ended[0] not in client.run(os.getpid).values()
    assert list(table["status"]) == ["done"] * 3
    assert sorted(os.listdir(out)) == ["m0", "m1", "m2", "summary.ecsv"]
    for path in maps:
        assert_complete(out / path.stem, path)


def test_the_command_listens_on_loopback_only_and_outlives_its_only_worker(tmp_path):
    save(tmp_path / "maps" / "good.fits", 0)
    (tmp_path / "maps" / "bad.fits").write_text("not FITS")
    words = [sys.executable, "-m", "filutils", "batch", "maps", "--processes", "1"]
    listeners, pipes = set(), {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    ended, deadline = [], time.monotonic() + 300
    with psutil.Popen(words, cwd=tmp_path, text=True, **pipes) as command:
        while command.poll() is None:
            if time.monotonic() > deadline:
                command.kill()
            with suppress(psutil.Error):  # a process that has just ended
                for process in (command, *command.children(recursive=True)):
                    found = process.net_connections("inet")
                    listeners |= {(process.pid, *c.laddr) for c in found if c.status == "LISTEN"}
                if not ended and any(tmp_path.glob("filutils_batch/.filutils-unfinished-*/*")):
                    ended = [pid for pid, _, _ in listeners if pid != command.pid][:1]
                    psutil.Process(ended[0]).kill()
            time.sleep(0.1)
        said, complaints = command.communicate()
    assert len({pid for pid, _, _ in listeners}) == 3  # the command, its worker and the next
    assert {host for _, host, _ in listeners} == {"127.0.0.1"}
    assert command.returncode == 1
    assert "2 maps: 1 done, 0 skipped, 1 failed." in said
    assert "bad failed" in complaints and "Traceback" not in complaints
    assert filutils.io.is_results_folder(tmp_path / "filutils_batch" / "good")


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        (["x/a.fits", "x/b.fits.gz", "x/a.fits"], ["a", "b"]),
        (["l10/v2/map.fits", "l12/v2/map.fits", "c.fits"], ["l10_map", "l12_map", "c"]),
        (["a.fits", "a.fits.gz"], ["a_fits", "a_fits_gz"]),
        (["a.fits", "A.fits"], ["a_fits", "A_fits_2"]),
        (["summary.ecsv.fits", "two words.fits"], ["summary.ecsv_2", "two_words"]),
        ({"../up": "a.fits", "": "b.fits"}, ["_up", "map"]),
    ],
)
def test_every_map_gets_a_folder_of_its_own(paths, names):
    assert [field.name for field in list_fields(paths)] == names


def test_a_file_in_the_summary_s_place_is_not_replaced(tmp_path):
    QTable({"mine": [1]}).write(tmp_path / "summary.ecsv")
    with pytest.raises(InputError, match="never replaced"):
        batch(["a.fits"], tmp_path)


def test_a_malformed_address_is_refused(tmp_path):
    with pytest.raises(InputError, match="No Dask scheduler answers"):
        batch(save(tmp_path / "a.fits", 0), tmp_path / "out", scheduler="no port", progress=False)


@pytest.mark.parametrize("command", ["batch", "mosaic"])
def test_without_dask_the_message_names_the_extra(command, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main([command, str(save(tmp_path / "a.fits", 0)), "-o", str(tmp_path / "out")]) == 2
    assert "cluster extra" in capsys.readouterr().err


def test_the_engine_and_the_other_commands_need_no_dask():
    package, pattern = Path(filutils.__file__).parent, r"(?m)^\s*(from|import) (dask|distributed)\b"
    users = [path for path in package.rglob("*.py") if re.search(pattern, path.read_text())]
    # napari itself needs dask.array, in which the plugin hands it large images.
    assert [path for path in users if path.parent.name != "napari"] == [package / "cluster/pool.py"]


def test_a_map_whose_fine_beam_would_overfill_a_worker_is_refused(client, tmp_path):
    fits.writeto(tmp_path / "wide.fits", np.zeros((3000, 3000), np.uint8))
    (row,) = batch([tmp_path / "wide.fits"], tmp_path / "out", 3, scheduler=client, progress=False)
    assert row["status"] == "failed" and "needs about 3.9 GB" in row["message"]


def test_an_edited_result_keeps_its_record_and_is_never_lost(client, tmp_path):
    path, out = save(tmp_path / "maps" / "a.fits", 1), tmp_path / "out"
    options = {"scheduler": client, "progress": False}
    count = batch([path], out, **options)["n_sources"][0]
    filutils.read(out / "a").edit(remove_sources=[1]).write(out / "a", overwrite=True)
    (row,) = batch([path], out, **options)
    assert (row["status"], row["n_sources"]) == ("skipped", count - 1)
    with pytest.warns(FilutilsWarning, match="were edited.*--overwrite"):
        batch([path], out, source_threshold=9, **options)
    assert filutils.read(out / "a").edits


def test_no_file_of_a_folder_is_skipped_silently(tmp_path):
    save(tmp_path / "a.fits", 1).rename(tmp_path / "a.img")
    (tmp_path / "b.sdf").write_text("Starlink")
    (tmp_path / "deeper").mkdir()
    with pytest.warns(FilutilsWarning, match="b.sdf, deeper"):
        assert [field.bands[""].name for field in list_fields(tmp_path)] == ["a.img"]
