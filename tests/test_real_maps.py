"""Real maps, where they are at hand: what the eye sees in them, and independent photometry."""

import re
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from numpy.lib.stride_tricks import sliding_window_view
from photutils.aperture import ApertureStats, SkyCircularAnnulus, SkyCircularAperture
from scipy import ndimage
from scipy.spatial import KDTree
from shapes import extract, line, positions, traced, values

import filutils
from filutils.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::filutils.FilutilsWarning")

# Each map's beam, and stretches of its main ridges in pixels (model-labelled from pictures).
MAPS = {
    "hub_column_density": ("13.5arcsec", [((100, 280), (150, 248)), ((300, 120), (311, 50))]),
    "taurus_column_density": ("18.2arcsec", [((110, 92), (190, 92)), ((320, 252), (385, 320))]),
    "gc_bolocam_gps": (None, [((330, 332), (430, 338)), ((520, 325), (590, 300))]),
    "filfinder_example": (None, [((65, 60), (92, 100)), ((140, 110), (146, 180))]),
    "cosmic_web": (3, [((345, 345), (385, 392)), ((445, 170), (453, 100))]),
}


@pytest.mark.parametrize("name", MAPS)
def test_main_ridges_are_traced_and_edges_are_not(real_map, name):
    beam, ridges = MAPS[name]
    result = extract(real_map(name), beam)
    size = result.bands[""].map.beam.major
    for start, stop in ridges:
        assert traced(result, line(start, stop), reach=max(2 * size, 8)) > 0.8, (start, stop)
    seen, crest = np.isfinite(result.image), result.skeleton.data > 0
    rim = seen & ~ndimage.minimum_filter(seen, round(6 * size), mode="constant")
    assert not crest[~seen].any() and crest[rim].mean() < 1.2 * crest[seen].mean()
    assert np.nanmin(np.asarray(result.filaments)) == 0


@pytest.mark.parametrize("name", ["hub_column_density", "taurus_column_density"])
def test_the_residual_has_neither_ridges_nor_troughs_along_the_crests(real_map, name):
    result = extract(real_map(name), MAPS[name][0])
    size, crest = result.bands[""].map.beam.major, result.skeleton.data > 0

    def relief(image):
        image = np.nan_to_num(np.asarray(image - result.source_image, float), nan=4e21)
        half = round(6 * size) // 2
        boxes = sliding_window_view(np.pad(image, half, "symmetric"), (2 * half + 1,) * 2)
        return np.median(image[crest] - np.median(boxes[crest], (1, 2)))

    assert abs(relief(result.residual)) < 0.2 * relief(result.image)


def test_the_knots_of_the_cosmic_web_are_its_brightest_sources(real_map):
    result = extract(real_map("cosmic_web"), 3)
    smooth = ndimage.gaussian_filter(fits.getdata(real_map("cosmic_web")), 2.0)
    knots = np.argwhere((smooth == ndimage.maximum_filter(smooth, 15)) & (smooth > 25))[:, ::-1]
    knots = knots[((knots > 8) & (knots < 503)).all(1)]
    distance = np.linalg.norm(knots[:, None] - positions(result), axis=2).min(1)
    assert len(knots) > 15 and np.mean(distance < 3) > 0.9


def test_the_alma_map_has_one_source_and_no_filament(real_map):
    result = extract(real_map("alma_four_axes"), None)
    assert len(result.filament_table) == 0
    np.testing.assert_allclose(positions(result), [[129, 124]], atol=5)


def test_five_herschel_bands_give_one_table_that_agrees_with_apertures(real_map, tmp_path):
    beams = {"70": 8.4, "160": 13.5, "250": 18.2, "350": 24.9, "500": 36.3}
    paths = [str(real_map(f"AFGL2591_Herschel_{band}")) for band in beams]
    sizes = [f"{beam}arcsec" for beam in beams.values()]
    assert not main(["extract", *paths, "--beam", *sizes, "--out", str(tmp_path / "out"), "-q"])
    table = filutils.read(tmp_path / "out").source_table
    row = np.nanargmax(values(table, "flux_250"))
    for (band, beam), path in zip(beams.items(), paths, strict=True):
        data, header = fits.getdata(path, 1, header=True)
        if header["BUNIT"] == "MJy/sr":
            data = data * 1e6 * np.radians(header["CDELT2"]) ** 2
        # Wide, since a flux includes the envelope.
        centre, radius, wcs = table["sky_centroid"][row], 4 * beam * u.arcsec, WCS(header)
        sky = ApertureStats(data, SkyCircularAnnulus(centre, radius, 1.5 * radius), wcs=wcs).median
        flux = ApertureStats(data, SkyCircularAperture(centre, radius), wcs=wcs, local_bkg=sky).sum
        assert values(table, f"flux_{band}")[row] == pytest.approx(flux, rel=0.3), band


def test_aquilas_bands_give_the_column_density_that_getsf_gets(real_map):
    beams = {"160": "13.5arcsec", "250": "18.2arcsec", "350": "24.9arcsec", "500": "36.3arcsec"}
    dust = filutils.dust.fit_maps({name: real_map(f"aquila_{name}") for name in beams}, beams)
    own = dust.column_density.value.astype(float)
    other = fits.getdata(real_map("aquila_column_density")).astype(float)
    inner = ndimage.binary_erosion((other > 0) & np.isfinite(own), iterations=25)
    assert np.mean(abs(own[inner] / other[inner] - 1) < 0.15) > 0.9
    fine = [(x - ndimage.gaussian_filter(np.nan_to_num(x), 3.5))[inner].std() for x in (own, other)]
    assert fine[0] == pytest.approx(fine[1], rel=0.2)


def test_b211_is_one_supercritical_filament(real_map):
    """A plain sum of the raw map along the ridge gives 30 solar masses per pc to 0.35 pc."""
    options = {"distance": "140pc", "unit": "H2/cm2", "min_filament_width": "0.06pc"}
    path = real_map("taurus_column_density")
    table = filutils.extract(
        path, "18.2arcsec", outer_radius="0.35pc", progress=False, **options
    ).filament_table
    trunk = table[table["length"].argmax()]
    assert trunk["length_pc"].value > 1.6 and trunk["criticality"] > 1.3
    assert trunk["mass_per_length"].value == pytest.approx(30, rel=0.2)


def test_the_readmes_figures_on_aquila_hold(real_map):
    folder = real_map("aquila_column_density").parent
    survey, getsf, models = (
        Table.read(folder / f"aquila_{name}.csv") for name in ("konyves", "getsf", "model_cores")
    )

    def nearest(table, xy):
        return KDTree(xy).query(np.column_stack([table["x"], table["y"]]))

    image = fits.getdata(folder / "aquila_column_density.fits").astype(float)
    image[image == 0] = np.nan
    agreed = survey[nearest(survey, np.column_stack([getsf["x"], getsf["y"]]))[0] <= 3]
    share = np.mean(nearest(agreed, positions(extract(image, 4.5)))[0] <= 3)
    added = extract(image + fits.getdata(folder / "aquila_model_cores.fits.gz"), 4.5)
    away, row = nearest(models, positions(added))
    found = away <= np.maximum(models["fwhm"] / 4, 3)
    right = found & (abs(values(added.source_table, "flux")[row] / models["flux"] - 1) < 0.3)
    readme = (Path(__file__).parents[1] / "README.md").read_text()
    for words, measured in (
        ("model cores", found.sum()),
        ("within 30%", right.sum()),
        ("two catalogs", 100 * share),
    ):
        stated = int(re.search(rf"{words}[^|\n]*\| \**(\d+)", readme)[1])
        assert abs(stated - measured) <= 2, words  # marginal cores differ between machines


def test_no_fit_takes_over_the_ridge_in_the_galactic_centre(real_map):
    """A source there could grow to four beams, and did so in some crops of the map only."""
    image = fits.getdata(real_map("gc_bolocam_gps")).astype(float)
    ridges = []
    for left, bottom in (0, 0), (4, 1), (9, 4):
        result = extract(image[bottom:, left:], 33 / 7.2)
        ridges.append(
            np.nansum(result.filaments[315 - bottom : 340 - bottom, 175 - left : 205 - left])
        )
    assert min(ridges) > 0.75 * max(ridges)
