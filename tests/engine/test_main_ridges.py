"""Filaments stay whole, and networks and hubs are objects."""

from dataclasses import replace
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from matplotlib.figure import Figure
from measure.handmade import line, ridge

import filutils
from filutils import plot, statistics
from filutils.datasets.drawing import beam_noise
from filutils.engine.filaments.graph import Graph
from filutils.engine.filaments.polyline import draw_lines, resample
from filutils.engine.filaments.splitting import split_network
from filutils.physics.measure.columns import plain

SHAPE = (256, 256)
Y, X = np.indices(SHAPE)
SUN = 2.2437e-20 * 1e-6 * 1e21  # solar masses in a pixel of value 1, in `weighed`


def bar(start, end, fwhm=8):
    return ridge(np.linspace(start, end, 200), fwhm, 1e3, SHAPE)


def blob(x, y, fwhm):
    return 16.0 ** -(((X - x) ** 2 + (Y - y) ** 2) / fwhm**2)


def run(image, seed=0, **options):
    noise = beam_noise(np.random.default_rng(seed), SHAPE, 4)
    return filutils.extract(image + noise, 4, progress=False, **options)


def weighed(image):
    noisy = 1e21 * (5 + image + beam_noise(np.random.default_rng(0), SHAPE, 4))
    place = {"pixel_scale": "1arcsec", "distance": "206.265pc", "unit": "H2/cm2"}
    return filutils.extract(noisy, "4pix", progress=False, **place)


@pytest.mark.parametrize("seed", range(3))
def test_a_shallow_crossing_keeps_both_labels(seed):
    image = sum(20 * ridge(line(angle, 200, (128, 128)), 8, 1e3, SHAPE) for angle in (10, 30))
    table = run(image, seed).filament_table
    assert plain(table["length"]) == pytest.approx([200, 200], rel=0.1)
    assert sorted(plain(table["orientation"])) == pytest.approx([10, 30], abs=3)  # no arms swapped


@pytest.mark.parametrize("seed", range(3))
def test_a_hairpin_is_one_filament(seed):
    turn = np.linspace(-np.pi / 2, np.pi / 2, 32)
    bend = np.column_stack([190 + 10 * np.cos(turn), 128 + 10 * np.sin(turn)])
    xy = np.vstack(
        [np.linspace((40, 118), (189, 118), 150), bend, np.linspace((189, 138), (40, 138), 150)]
    )
    result = run(30 * ridge(xy, 6, 1e3, SHAPE), seed)
    assert plain(result.filament_table["length"]) == pytest.approx([331], rel=0.05)
    assert len(result.source_table) == 0


def test_a_faint_spur_on_its_tip_does_not_part_a_hairpin():
    turn = np.linspace(-np.pi / 2, np.pi / 2, 60)
    bend = np.column_stack([190 + 10 * np.cos(turn), 128 + 10 * np.sin(turn)])
    lines = [np.vstack([(40, 118), bend, (40, 138)]), np.array([(200.0, 128), (235, 108)])]
    graph = Graph(draw_lines(lines, SHAPE), 10)

    def relief(xy):
        return np.full(len(xy), 7.0), np.where(xy[:, 0] > 202, 1.0, 8)

    lengths = sorted(len(resample(crest.xy)) for crest in split_network(graph, 4, relief))
    assert lengths == pytest.approx([40, 331], abs=6)


def test_a_filament_goes_on_through_a_rough_clump_but_not_over_a_gap():
    rough = 60 * blob(128, 128, 45) * np.exp(0.5 * beam_noise(np.random.default_rng(1), SHAPE, 5))
    assert (
        run(20 * bar((5, 120), (250, 136), 10) + rough).filament_table["length"].max().value > 225
    )
    apart = run(20 * (bar((5, 128), (100, 128)) + bar((155, 128), (250, 128))))
    assert plain(apart.filament_table["length"]) == pytest.approx([95, 95], rel=0.1)


def test_strands_are_one_trunk_on_a_coarser_scale_with_all_their_flux():
    image = 20 * (bar((10, 122), (246, 122), 6) + bar((10, 134), (246, 134), 6))
    image += 20 * bar((10, 128), (246, 128), 30)
    assert len(run(image).filament_table) == 2
    [trunk] = run(image, min_filament_width=24).filament_table
    assert trunk["y"] == pytest.approx(128, abs=3)
    assert trunk["flux"] / trunk["length"].value == pytest.approx(image[:, 128].sum(), rel=0.2)


@pytest.mark.parametrize(
    "options",
    [
        {"min_filament_width": 30, "max_filament_width": 20},
        {"min_filament_width": 30, "refine": False},
        {"min_filament_width": 200},
        {"outer_radius": "0.1pc"},
        {"outer_radius": -3},
    ],
)
def test_mistaken_sizes_are_named(options):
    with pytest.raises(filutils.InputError, match=next(iter(options))):
        run(0 * X, **options)


@pytest.fixture(scope="module")
def cloud():
    """A cross with a core on one arm, and a filament by itself."""
    cross = 20 * (bar((20, 100), (236, 100)) + bar((150, 20), (150, 180)))
    return cross, weighed(cross + 20 * bar((20, 230), (200, 230)) + 60 * blob(60, 100, 5))


def test_networks_and_hubs(cloud):
    cross, result = cloud
    (joined, alone), [hub] = result.network_table, result.hub_table
    assert (joined["n_filaments"], joined["n_hubs"], joined["n_cores"]) == (2, 1, 1)
    assert (alone["n_filaments"], alone["n_hubs"], alone["n_cores"]) == (1, 0, 0)
    assert joined["length_pc"].value == pytest.approx(0.376, rel=0.05)
    assert joined["mass"].value == pytest.approx(cross.sum() * SUN, rel=0.12)
    assert joined["core_mass"].value == pytest.approx(60 * blob(60, 100, 5).sum() * SUN, rel=0.15)
    assert (hub["x"], hub["y"], hub["radius"].value) == pytest.approx((150, 100, 8), abs=1.5)
    assert (hub["n_arms"], hub["members"], hub["network"]) == (
        4,
        joined["members"],
        joined["network"],
    )
    inside = np.hypot(X - 150, Y - 100) < hub["radius"].value
    assert hub["mass"].value == pytest.approx(cross[inside].sum() * SUN, rel=0.12)


def test_they_follow_edits_and_survive_the_folder(cloud, tmp_path):
    result = cloud[1]
    back = filutils.read(result.write(tmp_path / "out"))
    for name in ("network_table", "hub_table"):
        assert getattr(back, name).pformat() == getattr(result, name).pformat()
    edited = back.edit(remove_filaments=[int(result.hub_table["members"][0].split()[0])])
    assert len(edited.hub_table) == 0 and list(edited.network_table["n_filaments"]) == [1, 1]


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_folder_gains_them_and_keeps_a_users_file(version, tmp_path):
    import shutil

    folder = shutil.copytree(
        Path(__file__).parents[1] / f"fixtures/version{version}", tmp_path / "a"
    )
    result = filutils.read(folder)
    assert result.network_table["length"][0] == result.filament_table["length"][0]
    assert len(result.hub_table) == 0
    (folder / "hubs.ecsv").write_text("mine")
    with pytest.raises(filutils.InputError, match=r"hubs\.ecsv"):
        result.write(folder, overwrite=True)


@pytest.mark.parametrize("order", [1, -1])
def test_a_join_at_a_fork_leaves_the_other_arm(order):
    result = run(30 * np.maximum(bar((30, 60), (226, 60)), 0.7 * bar((150, 60), (150, 220))))
    pair = list(result.filament_table["label"])[::order]
    table = result.edit(join_filaments=[pair]).filament_table
    assert plain(table["length"][table["label"] == pair[0]]) == pytest.approx([280], rel=0.05)
    assert plain(table["length"][table["label"] != pair[0]]) == pytest.approx([76], rel=0.1)


def test_even_spacings_are_told_from_random_ones():
    cores = sum(60 * blob(x, y, 5) for x in range(30, 230, 28) for y in (70, 190))
    result = weighed(20 * (bar((10, 70), (246, 70)) + bar((10, 190), (246, 190))) + cores)
    table = statistics.core_spacings(result)
    assert table["spacing"].to_value(u.pc) == pytest.approx([0.028] * 14, rel=0.05)
    assert table.meta["p_value"] < 0.01
    assert plot.plot_core_spacings(table, Figure().subplots()).get_xlabel().endswith("[pc]")
    rng, chances = np.random.default_rng(0), []
    sources = result.source_table.copy()
    lengths = result.filament_table["length"][np.asarray(sources["filament_label"]) - 1]
    for seed in range(1, 201):
        sources["filament_along"] = rng.uniform(size=len(sources)) * lengths
        moved = replace(result, source_table=sources)
        chances.append(statistics.core_spacings(moved, "0.01pix", 100, seed).meta["p_value"])
    assert 0.4 < np.median(chances) < 0.6 and np.mean(np.array(chances) < 0.05) < 0.09


def test_line_masses_are_counted_with_their_slope():
    from astropy.table import QTable

    masses = 20 * np.random.default_rng(0).pareto(1.5, 2000) + 20
    table = statistics.line_mass_function(
        QTable({"mass_per_length": masses * u.solMass / u.pc}), slope_from=20
    )
    assert table["count"].sum() == 2000 and table.meta["critical"] == pytest.approx(16.4, rel=0.02)
    assert table.meta["slope"] == pytest.approx(-1.5, abs=3 * table.meta["slope_err"])
    assert "Mass per length" in plot.plot_line_masses(table, Figure().subplots()).get_xlabel()


def test_checks_of_nothing_name_the_cause(cloud):
    with pytest.raises(filutils.InputError, match="two cores"):
        statistics.core_spacings(cloud[1])
    with pytest.raises(filutils.InputError, match="distance"):
        statistics.line_mass_function(run(20 * bar((20, 100), (236, 100))))
