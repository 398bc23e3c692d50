import json
import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable

import filutils
from filutils import Settings, datasets
from filutils.cli import build_parser, main, options

SCENE = datasets.web(0, 256)


@pytest.fixture(autouse=True)
def maps(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hdu = SCENE.to_hdu()
    hdu.writeto("cloud.fits")
    del hdu.header["BMAJ"]
    for name in ("field_70.fits", "field_160.fits"):
        hdu.writeto(name)


def parsed(line):
    return build_parser().parse_args(["extract", *line.split()])


@pytest.mark.parametrize("words", [["--help"], ["extract", "--help"]])
def test_help_needs_no_engine(words):
    command = [sys.executable, "-X", "importtime", "-m", "filutils", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "usage: filutils" in done.stdout and "filutils.settings" in imported
    assert not imported & {"numpy", "astropy", "numba", "matplotlib"}


@pytest.mark.parametrize("info", Settings.describe(), ids=lambda info: info.name)
def test_every_setting_has_a_flag(info):
    flag = info.name.replace("_", "-")
    if info.kind == "bool":
        value, line = not info.default, f"--no-{flag}" if info.default else f"--{flag}"
    else:
        value = {"size": "9pix", "names": "a,b", "kelvin": "15K"}.get(info.kind, info.high)
        line = f"--{flag} {value}"
    assert options.settings_from(parsed(f"cloud.fits {line}")) == Settings(**{info.name: value})


@pytest.mark.parametrize(
    ("line", "names"),
    [
        ("field_70.fits field_160.fits --beam 18arcsec 27arcsec", ["70", "160"]),
        ("field_70.fits field_160.fits --beam 18 arcsec 6 pix", ["70", "160"]),
        ('field_70.fits field_160.fits --beam 18",27"', ["70", "160"]),
        ("field_160.fits field_70.fits --beam 70=18arcsec --beam 160=27arcsec", ["70", "160"]),
        ("field_70.fits field_160.fits --beam 160=27arcsec,18arcsec", ["70", "160"]),
        ("--beam 4pix 6pix blue=field_70.fits red=field_160.fits", ["blue", "red"]),
        ("a=cloud.fits b=field_70.fits --beam b=6pix --hdu a=0 --plane 0", ["a", "b"]),
    ],
)
def test_ways_to_give_bands_and_beams(line, names):
    maps = options.maps_from(parsed(line))
    assert list(maps) == names
    assert [band.beam.fwhm for band in maps.values()] == pytest.approx([4, 6])


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("extract", "No map"),
        ("extract absent.fits", "no file absent.fits"),
        ("extract field_70.fits", "--beam"),
        ("extract cloud.fits --beam 18", "18arcsec or 18pix"),
        ("extract cloud.fits --beam 4pix 5pix", "2 values"),
        ("extract field_70.fits field_160.fits --beam 250=4pix", "'70', '160'"),
        ("extract a=cloud.fits a=field_70.fits", "same band name"),
        ("extract cloud.fits --plane middle", "whole number"),
        ("extract cloud.fits --mask absent.fits", "no file"),
        ("extract cloud.fits --scale-factor 99", "scale_factor"),
        ("extract cloud.fits --max-source-size 9", "max_source_size"),
        ("extract cloud.fits --workers 0", "workers"),
        ("extract cloud.fits --out field_70.fits", "is a file"),
        ("extract cloud.fits --colour", "--help"),
        ("completeness cloud.fits --out field_70.fits", "is a file"),
        ("paint", "extract"),
    ],
)
def test_a_mistake_gets_one_message(line, cure, capsys, tmp_path):
    assert main(line.split()) == 2
    (message,) = capsys.readouterr().err.strip().splitlines()
    assert message.startswith("filutils: error: ") and cure in message
    assert len(list(tmp_path.iterdir())) == 3


def test_extract(capsys, tmp_path, monkeypatch):
    mask = np.indices((256, 256))[0] < 10
    fits.writeto("mask.fits", mask.astype("u1"))
    fits.setval("cloud.fits", "BUNIT", value="furlongs")
    line = ["extract", "cloud.fits", "--mask", "mask.fits", "--distance", "140pc", "--no-refine"]
    assert main(line) == 0
    said, result = capsys.readouterr(), filutils.read("cloud_filutils")
    assert "18 arcsec (4 pixels), from BMAJ and BMIN" in said.out and "cloud_filutils" in said.out
    assert f"{len(result.source_table)} sources" in said.out and "Distance: 140 pc" in said.out
    assert said.err.count("filutils: warning: The unit 'furlongs'") == 1
    np.testing.assert_array_equal(result.image, np.where(mask, np.nan, SCENE.image))
    assert result.grid.distance.value == 140 and not result.settings.refine

    def interrupted(*arguments, **keywords):
        raise KeyboardInterrupt

    monkeypatch.setattr(filutils, "extract", interrupted)
    assert main(line) == 2 and "--overwrite" in capsys.readouterr().err
    assert main([*line, "--overwrite"]) == 130
    assert main(["demo", "--out", "cloud_filutils"]) == 2
    assert filutils.read("cloud_filutils").grid.shape == (256, 256)


def test_several_bands_give_one_table(capsys, tmp_path):
    for name, band in datasets.three_bands(0, 256)[1].items():
        band.to_hdu().writeto(f"orion_{name}.fits")
    assert main(["extract", "orion_500.fits", "orion_250.fits", "--quiet"]) == 0
    assert capsys.readouterr() == ("", "")
    folder = tmp_path / "orion_filutils"
    assert {"flux_250", "flux_500"} <= set(QTable.read(folder / "sources.ecsv").colnames)
    bands = json.loads((folder / "extraction.json").read_text())["bands"]
    assert [band["input"] for band in bands] == ["orion_250.fits", "orion_500.fits"]


def test_the_demo_runs_twice(capsys):
    assert main(["demo"]) == 0 and main(["demo", "--quiet"]) == 0
    assert capsys.readouterr().out.count("overview.png") == 1
    result = filutils.read("filutils_demo")
    assert result.wcs is not None and len(result.filament_table) and len(result.source_table)


def test_completeness(capsys):
    assert main(["completeness", "cloud.fits", "--seed", "7", "--rounds", "1"]) == 0
    assert "injected cores" in capsys.readouterr().out
    assert QTable.read("cloud_completeness/hidden_cores.ecsv").meta["seed"] == 7


@pytest.mark.parametrize("distance", ["1.4km", "1.4pc"])
def test_a_distance_within_the_nearest_clouds_gets_one_warning(distance, capsys):
    assert main(["extract", "cloud.fits", "--distance", distance, "-q"]) == 0
    assert capsys.readouterr().err.count("nearer than any interstellar cloud") == 1
    with pytest.warns(filutils.FilutilsWarning, match="Check its unit") as caught:
        filutils.maps.load_maps("cloud.fits", distance=distance)
    assert caught[0].filename == __file__
