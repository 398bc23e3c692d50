"""Source measurements against known truth, in one band and in several."""

import astropy.units as u
import metrics
import numpy as np
import pytest
from scipy.spatial import cKDTree
from shapes import blob, extract, line, noise, positions, ridge, values

from filutils import datasets


def as_hdu(image, unit, pixel=4.5):
    return datasets.Scene(image, 4.0, 0 * image).to_hdu(pixel, unit)


def nearest(result, x, y):
    distance, row = cKDTree(positions(result)).query([x, y])
    assert distance < 2
    return result.source_table[row]


@pytest.mark.parametrize("white", [False, True])
@pytest.mark.parametrize(("size", "peak"), [(0, 15), (5, 15), (4, 100)])
def test_two_thirds_of_the_true_fluxes_lie_within_the_error(size, peak, white):
    rng = np.random.default_rng(3)
    places = 25 + 38 * np.array(list(np.ndindex(16, 16))) + rng.uniform(-4, 4, (256, 2))
    drawn, truth = datasets.draw_cores(
        (620, 620), [datasets.Core(*xy, size, peak) for xy in places], 4
    )
    result = extract(drawn + (rng.normal(size=drawn.shape) if white else noise(620)))
    distance, rows = cKDTree(positions(result)).query(places)
    assert distance.max() < 2 and len(result.source_table) == 256
    table = result.source_table[rows]
    for name in ("flux", "peak"):
        within = abs(values(table, name) - truth[name]) < values(table, f"{name}_err")
        assert 0.56 < within.mean() < 0.8, name


@pytest.mark.parametrize("rounds", [5, 6, 7])
def test_fluxes_on_a_filament_settle_where_there_is_hardly_any_noise(rounds):
    cores = blob(90, 63, fwhm=8.5, peak=3e3), blob(160, 66.6, fwhm=8.5, peak=3e3)
    sky = sum(cores) + ridge(line((30, 60), (226, 70)), fwhm=10, peak=2e3)
    sky += np.random.default_rng(3).normal(size=sky.shape)
    result = extract(sky, 6, max_rounds=rounds)
    assert values(result.source_table, "flux") == pytest.approx([cores[0].sum()] * 2, rel=0.04)
    assert values(result.source_table, "fwhm_major") == pytest.approx([8.5] * 2, rel=0.04)


def test_sizes_orientation_and_position():
    source = blob(100.3, 140.6, fwhm=11, minor=6, peak=200, angle=np.radians(35))
    row = nearest(extract(source + noise()), 100.3, 140.6)
    assert (row["x_centroid"], row["y_centroid"]) == pytest.approx((100.3, 140.6), abs=0.1)
    assert row["fwhm_major"].to_value(u.pix) == pytest.approx(11, rel=0.03)
    assert row["fwhm_minor"].to_value(u.pix) == pytest.approx(6, rel=0.03)
    assert row["orientation"].to_value(u.deg) == pytest.approx(35, abs=2)
    assert row["peak"] == pytest.approx(200, rel=0.02) and row["flags"] == 0


def test_overlapping_sources_share_their_flux_and_are_flagged():
    first, second = blob(120, 128, fwhm=5, peak=150), blob(127, 130, fwhm=5, peak=70)
    result = extract(first + second + noise())
    assert len(result.source_table) == 2
    for place, true in (((120, 128), first), ((127, 130), second)):
        assert nearest(result, *place)["flux"] == pytest.approx(true.sum(), rel=0.1)
        assert nearest(result, *place)["flags"] == 4


def test_flags_for_the_edge_and_for_blank_pixels():
    saturated = blob(128, 128, fwhm=7, peak=300)
    image = saturated + blob(3, 60, peak=80) + noise()
    image[127:130, 127:129] = np.nan
    result = extract(image)
    assert nearest(result, 3, 60)["flags"] == 1 and nearest(result, 128, 128)["flags"] == 2
    assert nearest(result, 128, 128)["flux"] == pytest.approx(saturated.sum(), rel=0.08)


BEAM_AREA = np.pi / (4 * np.log(2)) * 4**2  # pixels


@pytest.mark.parametrize(
    ("unit", "jansky"),
    [
        ("Jy/pixel", 1),
        ("Jy/beam", 1 / BEAM_AREA),
        ("mJy/beam", 1e-3 / BEAM_AREA),
        ("MJy/sr", 1e6 * np.radians(4.5 / 3600) ** 2),
    ],
)
def test_fluxes_are_in_jansky(unit, jansky):
    source = blob(128, 128, fwhm=6, peak=300)
    result = extract(as_hdu(source + noise(), unit), None)
    row = nearest(result, 128, 128)
    assert row["flux"].to_value(u.Jy) == pytest.approx(source.sum() * jansky, rel=0.03)
    assert row["fwhm_minor"].to_value(u.arcsec) == pytest.approx(27, rel=0.03)
    assert row["sky_centroid"].separation(result.wcs.pixel_to_world(128, 128)) < 0.5 * u.arcsec
    assert all(column.info.description for column in result.source_table.itercols())


def test_max_source_size_admits_a_large_source():
    source = blob(128, 128, fwhm=30, peak=40)
    row = nearest(extract(source + noise(), max_source_size=40), 128, 128)
    assert row["flux"] == pytest.approx(source.sum(), rel=0.1)


def test_three_bands_on_three_grids():
    scene, bands = datasets.three_bands(5, 640)
    result = extract({name: band.to_hdu() for name, band in bands.items()}, None)
    true, found = metrics.match_sources(scene, positions(result))
    assert len(true) > 0.9 * len(scene.cores) and len(true) > 0.9 * len(result.source_table)
    for name, band in bands.items():
        error = abs(values(result.source_table, f"flux_{name}")[found] / band.flux[true] - 1)
        assert np.nanmedian(error) < 0.12
        truth = datasets.blur(scene.filaments, np.sqrt((band.beam / 4.5) ** 2 - scene.beam**2))
        ratio = (result.bands[name].filaments.value / (truth + 1e-9))[truth > truth.max() / 3]
        # A coarse band blends the cores along a crest, and the filament takes some of their light.
        assert np.nanmedian(ratio) == pytest.approx(1, abs=0.25 if name == "500" else 0.15)
    alone = extract(bands["250"].to_hdu(), None)
    together, single = (metrics.skeleton_scores(scene, r.skeleton.data) for r in (result, alone))
    assert together["skeleton_f1"] > max(single["skeleton_f1"] - 0.05, 0.8)


def test_a_sharp_band_deblends_a_coarse_one_and_an_uncovered_source_is_masked():
    places = (120, 128), (130, 128), (220, 60)
    sharp = sum(blob(*xy, peak=100) for xy in places) + noise()
    parts = [
        blob(*xy, fwhm=12, peak=peak) for xy, peak in zip(places, (200, 100, 100), strict=True)
    ]
    coarse = sum(parts) + datasets.noise(1, 256, 12).image
    coarse[:, 190:] = np.nan
    result = extract({"a": sharp, "b": coarse}, {"a": 4, "b": 12})
    assert len(result.source_table) == 3
    for xy, part in zip(places[:2], parts, strict=False):
        assert nearest(result, *xy)["flux_b"] == pytest.approx(part.sum(), rel=0.1)
    assert nearest(result, 220, 60)["flux_b"] is np.ma.masked
    assert nearest(result, 220, 60)["flux_a"] == pytest.approx(100 * BEAM_AREA, rel=0.06)


def test_a_source_too_faint_for_each_band_is_found_in_all_together():
    source = blob(128, 128, fwhm=6, peak=3.6)
    bands = {str(seed): source + noise(seed=seed) for seed in range(6)}
    assert len(extract(bands["0"]).source_table) == 0
    np.testing.assert_allclose(positions(extract(bands)), [[128, 128]], atol=2)


def test_a_stated_unit_replaces_the_headers():
    source = blob(128, 128, fwhm=6, peak=300)
    result = extract(as_hdu(source + noise(), "K"), None, unit="MJy / sr")
    expected = source.sum() * 1e6 * np.radians(4.5 / 3600) ** 2
    assert result.source_table["flux"].to_value(u.Jy) == pytest.approx([expected], rel=0.03)
    with pytest.raises(ValueError, match="The unit 'blips' is unknown"):
        extract(source, unit="blips")


def test_a_rough_lognormal_cloud_has_under_one_source_in_1400_beams():
    k, count = np.hypot(*np.meshgrid(*[np.fft.fftfreq(768)] * 2)), 0
    for rng in map(np.random.default_rng, range(3)):
        field = np.fft.ifft2(np.fft.fft2(rng.normal(size=k.shape)) / np.hypot(k, 1 / 300) ** 1.5)
        cloud = datasets.blur(20 * np.exp(0.5 * field.real / field.real.std()), 4)
        count += len(extract(cloud + rng.normal(0, 0.15, k.shape)).source_table)
    assert count < 3 * k.size / (1.133 * 4**2) / 1400
