"""What must hold for every extraction, refined or not."""

import metrics
import numpy as np
import pytest
import shapes
from shapes import extract, positions, values

from filutils import datasets

both = pytest.mark.parametrize("refine", [True, False])


@pytest.fixture(scope="module")
def image():
    return datasets.web(3, 320).image[:, :301]


@pytest.fixture(scope="module")
def results(image):
    return {refine: extract(image, refine=refine) for refine in (True, False)}


@both
def test_the_residual_is_the_map_without_its_true_filament(refine):
    truth = shapes.ridge(shapes.line((20, 60), (236, 90)), peak=50)
    rest = 100 + shapes.blob(128, 190, peak=40) + shapes.noise()
    error = extract(truth + rest, refine=refine).residual - rest
    assert np.linalg.norm(error) < (0.1 if refine else 0.25) * np.linalg.norm(truth)


@both
@pytest.mark.parametrize(("factor", "offset"), [(1e21, 0), (1e-20, 0), (1, -50), (1, 1e6)])
def test_scaling_scales_the_result_and_the_zero_level_is_of_no_account(
    image, results, refine, factor, offset
):
    base, result = results[refine], extract(image * factor + offset, refine=refine)
    np.testing.assert_allclose(
        result.filaments / factor, base.filaments, atol=0.01 * base.filaments.max()
    )
    assert metrics.overlap(result.skeleton.data, base.skeleton.data) > 0.99
    flux = values(result.source_table, "flux") / factor
    np.testing.assert_allclose(flux, values(base.source_table, "flux"), rtol=0.02)
    np.testing.assert_allclose(
        (result.background.background - offset) / factor, base.background.background, rtol=0.01
    )


@both
@pytest.mark.parametrize("flip", [np.flipud, np.fliplr, np.transpose])
def test_flipping_flips_the_result(image, results, refine, flip):
    base, result = results[refine], extract(flip(image), refine=refine)
    assert np.std(flip(result.filaments) - base.filaments) < 0.05 * np.std(base.filaments)
    assert metrics.overlap(flip(result.skeleton.data), base.skeleton.data) > 0.97
    # A source right at the threshold may come or go.
    assert abs(len(result.source_table) - len(base.source_table)) <= 1
    assert abs(flip(result.source_image) - base.source_image).sum() < 0.05 * base.source_image.sum()


@both
def test_the_number_of_threads_changes_nothing(refine):
    image = datasets.web(1, 520).image
    one, three = (extract(image, refine=refine, workers=count) for count in (1, 3))
    np.testing.assert_array_equal(one.filaments, three.filaments)
    np.testing.assert_array_equal(one.skeleton.data, three.skeleton.data)
    np.testing.assert_array_equal(one.source_table["flux"], three.source_table["flux"])


@both
def test_noise_gives_nothing_and_tables_keep_their_columns(results, refine):
    result = extract(shapes.noise(384, 5), refine=refine)
    assert not result.filaments.any() and not result.skeleton.data.any()
    assert not result.source_segments.data.any() and not result.filament_segments.data.any()
    for name in ("source_table", "filament_table", "crest_table"):
        assert len(getattr(result, name)) == 0
        assert getattr(result, name).colnames == getattr(results[refine], name).colnames
    assert result.background.background_rms_median == pytest.approx(1, rel=0.15)


@both
@pytest.mark.parametrize("period", [23, 60])
def test_scan_stripes_end_up_in_the_filaments(refine, period):
    stripes = sum(
        shapes.ridge(shapes.line((-9, y), (265, y + 9)), fwhm=4, peak=6)
        for y in range(20, 235, period)
    )
    result = extract(stripes + shapes.noise(), refine=refine)
    left = result.residual - shapes.noise()
    assert np.std(left) < 0.45 * np.std(stripes)
    assert len(result.source_table) == 0


@both
def test_diffraction_spikes_end_up_in_the_filaments(refine):
    arms = [
        shapes.line((128, 128), 128 + 110 * np.array([np.cos(a), np.sin(a)]))
        for a in 0.2 + np.arange(6) * np.pi / 3
    ]
    spikes = np.max([shapes.ridge(arm, fwhm=4.5, peak=12) for arm in arms], axis=0)
    result = extract(spikes + shapes.blob(128, 128, peak=500) + shapes.noise(), refine=refine)
    far = np.hypot(*(np.mgrid[:256, :256] - 128)) > 20
    assert np.std((result.filaments - spikes)[far]) < 0.4 * np.std(spikes[far])
    brightest = np.argmax(result.source_table["peak"])
    np.testing.assert_allclose(positions(result)[brightest], 128, atol=0.2)


@both
def test_excluded_pixels_are_nan_and_hold_no_object(image, refine):
    mask = np.zeros(image.shape, bool)
    mask[100:180, 120:200] = mask[:, :17] = True
    before = image.copy()
    result = extract(image, mask=mask, refine=refine)
    np.testing.assert_array_equal(image, before)
    for part in (
        result.filaments,
        result.residual,
        result.source_image,
        result.background.background,
    ):
        np.testing.assert_array_equal(np.isnan(part), mask)
    for labels in (result.skeleton, result.filament_segments, result.source_segments):
        assert labels.data.any() and not labels.data[mask].any()


@both
def test_labels_match_the_tables(results, refine):
    result = results[refine]
    np.testing.assert_array_equal(result.source_segments.labels, result.source_table["label"])
    np.testing.assert_array_equal(result.skeleton.labels, result.filament_table["label"])
    assert np.median(result.significance[result.skeleton.data > 0]) >= 5


@both
@pytest.mark.parametrize("shape", [(16, 16), (17, 90), (200, 19), (33, 47)])
def test_tiny_maps_of_noise_give_an_empty_result(refine, shape):
    result = extract(shapes.noise()[: shape[0], : shape[1]], refine=refine)
    assert len(result.filament_table) == len(result.source_table) == 0
    assert np.isfinite(result.background.background_rms).all()
