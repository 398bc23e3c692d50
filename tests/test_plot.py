import base64
import io
import re
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.image import imread

from filutils import datasets
from filutils.maps import load_maps
from filutils.plot import overview, stretch, summary_html

SCENE = datasets.web(0, 256)


def drawn(figure):
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3].astype(int)


@pytest.mark.parametrize("factor", [1e-20, 1, 1e21])
def test_a_stretch_spreads_a_map_of_any_magnitude(factor):
    image = (SCENE.image * factor).astype("f4")
    image[:5] = np.nan
    low, middle, high = np.percentile(stretch(image)(image[5:].astype(float)).data, [5, 50, 99])
    assert 0 < low < 0.15 < middle < 0.6 < high < 1


@pytest.mark.parametrize("value", [0, np.nan, -3, 1e23])
def test_a_stretch_of_nothing(value):
    norm = stretch(np.full((4, 4), value))
    assert -np.inf < norm.vmin < norm.vmax < np.inf


@pytest.mark.filterwarnings("error")
def test_the_overview_on_another_thread(result_of):
    hdu = SCENE.to_hdu(unit="cm-2")
    hdu.data = (hdu.data * 1e21).astype("f4")
    result, before = result_of(load_maps({"$\\x{$": hdu}), SCENE), plt.get_fignums()
    with ThreadPoolExecutor(1) as pool:
        figure = pool.submit(overview, result).result()
        pixels = pool.submit(drawn, figure).result()
    assert plt.get_fignums() == before
    assert figure.axes[0].coords[0].get_axislabel() == "Right ascension"
    assert re.fullmatch("10².? cm⁻²", figure.axes[4].get_ylabel())
    for crest in SCENE.crests:  # coloured, on the gray map
        x, y = figure.axes[3].transData.transform(crest.xy).astype(int).T
        assert np.mean(np.ptp(pixels[y, x], axis=1) > 30) > 0.9


def test_a_huge_map_is_thinned_in_place(result_of):
    image = np.random.default_rng(0).normal(size=(60, 5000))
    image[:, 4000:4100] += 100
    figure = overview(result_of(load_maps(image, beam=4)))
    axes, pixels = figure.axes[0], drawn(figure)
    assert max(axes.images[0].get_array().shape) <= 1600
    x, y = axes.transData.transform([(3980, 30), (4020, 30), (4080, 30), (4120, 30)]).astype(int).T
    assert list(pixels[y, x].sum(axis=1) > 600) == [False, True, True, False]


def test_the_summary_escapes_text_and_embeds_a_picture(result_of):
    text = summary_html(result_of(load_maps({"<script>": SCENE.to_hdu()}), SCENE))
    assert "<script>" not in text and "band &lt;script&gt;" in text
    assert "18 arcsec (4 pixels), from BMAJ and BMIN" in text and f">{len(SCENE.cores)}<" in text
    picture = imread(io.BytesIO(base64.b64decode(re.search('base64,(.*?)"', text)[1])))[::-1]
    x, y = ((np.array([SCENE.cores[0].x, SCENE.cores[0].y]) + 0.5) * 360 / 256).astype(int)
    assert picture[y, x, 0] == 0 and picture[y, x, 2] == 1
