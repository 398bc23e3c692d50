import numpy as np
import pytest
from scipy import ndimage

from filutils import InputError, datasets
from filutils.maps import load_maps


def test_the_papers_simulation_has_the_papers_numbers():
    scene, plain = (datasets.paper_simulation(pixel=8.0, plain=plain) for plain in (False, True))
    cut = ndimage.zoom(scene.filaments[600], 20, order=3)
    assert cut.max() == pytest.approx(100, rel=0.01)
    assert (cut > 50).sum() / 20 * 8 == pytest.approx(75, rel=0.03)
    assert np.std(plain.image - plain.filaments) == pytest.approx(1.25)
    assert len(scene.sources) == 19 and not plain.cores
    assert scene.sources["flux"] == pytest.approx(1.1331 * 100 * (30 / 8) ** 2, rel=0.001)
    assert scene.to_hdu().header["BMAJ"] == pytest.approx(18 / 3600)


def test_a_web_is_the_sum_of_its_parts():
    scene = datasets.web(3, 256)
    rest = scene.image - scene.filaments - datasets.cirrus(3, 256).image
    assert rest.sum() == pytest.approx(scene.sources["flux"].sum())
    assert (len(scene.crests), len(scene.cores)) == (2, 15)
    assert np.array_equal(scene.image, datasets.web(3, 256).image)
    assert not np.array_equal(scene.image, datasets.web(4, 256).image)


def test_noise_is_correlated_over_one_beam():
    image = datasets.noise(0, 512, beam=6).image
    assert np.mean(image[6:] * image[:-6]) == pytest.approx(0.25, abs=0.03)


def test_injection_avoids_blanks_and_stops_when_the_map_is_full():
    base = np.where(np.arange(120) < 60, np.nan, np.ones((60, 120)))
    scene = datasets.inject(0, base, 4, np.ones_like(base), filaments=1, sources=20)
    assert 0 < len(scene.cores) < 20 and scene.sources["x"].min() > 79
    with pytest.raises(InputError, match="no room"):
        datasets.web(0, 32)


def test_three_bands_show_one_sky():
    maps = load_maps({n: band.to_hdu() for n, band in datasets.three_bands(0, 256)[1].items()})
    assert [band.beam.fwhm for band in maps.values()] == pytest.approx([4, 5.6, 8])
    ratio = maps["500"].data / datasets.blur(maps["250"].data, np.sqrt(8**2 - 4**2))
    assert np.nanmedian(abs(ratio - 1)) < 0.02
