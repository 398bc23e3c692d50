"""Our objects in ordinary photutils scripts."""

import astropy.units as u
import metrics
import numpy as np
import pytest
import shapes
from photutils.aperture import CircularAperture, aperture_photometry
from photutils.background import Background2D
from photutils.segmentation import SegmentationImage, SourceCatalog, deblend_sources, detect_sources

import filutils
from filutils import datasets


@pytest.fixture(scope="module")
def scene():
    return datasets.web(2, 512)


def script(data, background, scene):
    """Return the median flux errors of segments and of apertures, and the share of cores found."""
    clean, rms = data - background.background, background.background_rms
    segments = detect_sources(clean, 3 * rms, n_pixels=8)
    segments = deblend_sources(clean, segments, n_pixels=8)
    catalog = SourceCatalog(clean, segments, error=rms, background=background.background)
    xy = np.column_stack([catalog.x_centroid, catalog.y_centroid])
    found = metrics.source_scores(scene, xy, u.Quantity(catalog.segment_flux).value)
    apertures = CircularAperture(np.column_stack([scene.sources["x"], scene.sources["y"]]), 9)
    sums = u.Quantity(aperture_photometry(clean, apertures, error=rms)["aperture_sum"]).value
    return found["flux_error"], np.median(abs(sums / scene.sources["flux"] - 1)), found["source_f1"]


def test_a_script_runs_on_an_extraction_with_units(scene):
    result = shapes.extract(scene.to_hdu(), None)
    assert result.background.background_median.unit == u.MJy / u.sr
    segment_error, aperture_error, f1 = script(result.residual, result.background, scene)
    assert segment_error < 0.3 and aperture_error < 0.35 and f1 > 0.7


def test_the_source_catalog_has_the_tables_sources(scene):
    result = shapes.extract(scene.to_hdu(), None)
    catalog, table = result.source_catalog(), result.source_table
    np.testing.assert_array_equal(catalog.labels, table["label"])
    assert np.nanmedian(catalog.sky_centroid.separation(table["sky_centroid"]).arcsec) < 3
    true, found = metrics.match_sources(scene, shapes.positions(result))
    ratio = catalog.segment_flux.value[found] / scene.sources["flux"][true]
    assert np.median(ratio) == pytest.approx(1, abs=0.15)


def test_an_empty_source_catalog_is_explained():
    with pytest.raises(filutils.InputError, match="No source was found"):
        shapes.extract(shapes.noise(64)).source_catalog()


def test_swapping_the_background_improves_the_fluxes(scene):
    usual = script(scene.image, Background2D(scene.image, 20), scene)
    ours = script(scene.image, filutils.FilamentBackground2D(scene.image, 20, beam=4), scene)
    assert ours[0] < 0.8 * usual[0] and ours[1] < 0.6 * usual[1] and ours[2] > usual[2]


def test_masks_are_treated_as_by_background2d():
    image = 7 + shapes.noise(128)
    mask, outside = np.zeros((2, 128, 128), bool)
    mask[50:60, 50:60], outside[:, :9] = True, True
    options = {"mask": mask, "coverage_mask": outside, "fill_value": -1, "filter_size": 3}
    ours = filutils.FilamentBackground2D(image * u.K, 32, beam=4, **options)
    theirs = Background2D(image * u.K, 32, **options)
    np.testing.assert_allclose(ours.background.to_value(u.K), theirs.background.value, atol=0.9)
    np.testing.assert_allclose(ours.background_rms.value, theirs.background_rms.value, atol=0.25)
    assert ours.background_median.value == pytest.approx(7, abs=0.1)


def test_the_finder_returns_a_segmentation_image():
    truth = shapes.ridge(shapes.line((30, 60), (220, 190)))
    found = filutils.FilamentFinder(4)(truth + shapes.noise())
    assert isinstance(found, SegmentationImage) and list(found.labels) == [1]
    assert found.data[truth > 5].all() and not found.data[truth < 1e-6].any()
    crest = filutils.FilamentFinder(4, skeleton=True)(truth + shapes.noise())
    assert truth[crest.data > 0].mean() > 19
