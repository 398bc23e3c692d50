"""The paper's simulation, against the figures that the paper reports."""

import metrics
import numpy as np
import pytest
from shapes import blob, extract, line, noise, positions, ridge, values

from filutils import datasets, plot
from filutils.cli import main


@pytest.fixture(scope="module")
def scene():
    return datasets.paper_simulation(7)


def deviations(scene, result):
    error = abs(datasets.blur(result.filaments - scene.filaments, scene.beam)) / 100
    return error[820:1150].max(), error[scene.sources["y"].astype(int)].max()


def ratios(scene, result):
    true, found = metrics.match_sources(scene, positions(result))
    assert len(true) == 19
    table = result.source_table[found]
    peak, flux = (values(table, name) / scene.sources[name][true] for name in ("peak", "flux"))
    return peak, flux, values(table, "fwhm_major") / values(table, "fwhm_minor"), table


def test_the_default_beats_the_papers_accuracy(scene):
    result = extract(scene.image, scene.beam)
    assert max(deviations(scene, result)) < 0.03
    peak, flux, elongation, _ = ratios(scene, result)
    assert len(result.source_table) == 19
    assert abs(peak - 1).max() < 0.05 and abs(flux - 1).max() < 0.12
    assert np.median(elongation) < 1.06
    assert values(result.filament_table, "fwhm") == pytest.approx([12.5], rel=0.05)


def test_the_published_steps_recover_the_filament(scene):
    result = extract(scene.image, scene.beam, refine=False)
    clear, at_sources = deviations(scene, result)
    assert clear < 0.05 and at_sources < 0.25  # over all rows, where the paper takes seven
    assert metrics.skeleton_scores(scene, result.skeleton.data)["skeleton_f1"] > 0.9
    peak, flux = ratios(scene, result)[:2]
    # The paper reports peaks up to 7% high, and fluxes 10% to 20% low.
    assert abs(np.median(peak) - 1) < 0.07 and abs(peak - 1).max() < 0.13
    assert abs(flux - 1).max() < 0.2


def test_the_control_makes_the_sources_elongated_and_too_bright(scene):
    result = extract(scene.image, scene.beam, find_filaments=False)
    assert not result.filaments.any() and len(result.filament_table) == 0
    peak, flux, elongation, table = ratios(scene, result)
    assert np.median(elongation) > 1.2 and np.median(abs(values(table, "orientation"))) > 80
    assert np.median(flux) > 1.5 and np.median(peak) > 1.1


@pytest.mark.parametrize("arms", [0, 5])
def test_a_bright_round_source_leaves_no_negative_filament(arms):
    ends = 128 + 110 * np.exp(1.25j * np.arange(arms)) + 128j
    hub = sum(ridge(line((128, 128), (end.real, end.imag))) for end in ends)
    source = blob(128, 128, fwhm=30, peak=1000)
    result = extract(source + hub + noise(), refine=False)
    assert len(result.filament_table) == arms
    assert -np.minimum(result.filaments, 0).sum() <= 0.02 * np.sum(hub)


def test_a_crowded_web_is_traced_and_drawn():
    web = datasets.cosmic_web(3, 320)
    result = extract(web.image, web.beam, refine=False)
    scores = metrics.skeleton_scores(web, result.skeleton.data)
    assert scores["skeleton_recall"] > 0.8 and scores["skeleton_precision"] > 0.95

    a, b, c, d, e, f = plot.reconstruction_sheet(result).axes[:6]
    assert np.allclose(a.images[0].get_array() - b.images[0].get_array(), c.images[0].get_array())
    assert d.images[0].get_array().sum() < b.images[0].get_array().clip(0).sum()
    assert e.images[0].get_array().shape == (320, 320, 3)
    assert {int(text.get_text()) for text in f.texts} == set(result.filament_table["label"])


def test_the_sheet_is_one_flag(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    datasets.turbulent_cloud(0, 128).to_hdu().writeto("cloud.fits")
    words = ["extract", "cloud.fits", "--no-refine", "-q", "--sheet"]
    assert main([*words, "sheet.txt"]) and ".png" in capsys.readouterr().err
    assert not main([*words, "sheet.pdf"])
    assert (tmp_path / "sheet.pdf").read_bytes().startswith(b"%PDF")
    assert main([*words, "sheet.pdf", "-o", "other"]) and "--overwrite" in capsys.readouterr().err
