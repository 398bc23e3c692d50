"""What a file states of its errors, masks, wavelengths, units and regions is what is used."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, InverseVariance, StdDevUncertainty, VarianceUncertainty
from astropy.table import Table
from astropy.wcs import WCS

import filutils
from filutils import FilutilsWarning, InputError
from filutils.catalogs import crest_curves, source_positions
from filutils.maps import load_maps

pytestmark = pytest.mark.filterwarnings("ignore::filutils.FilutilsWarning")
SIDE, ONES = 96, np.ones((96, 96))
Y, X = np.mgrid[:SIDE, :SIDE]


def header(**cards):
    """Pixels of 3 arcsec at a declination of 60 degrees, and a beam of 4 pixels."""
    own = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 80.0, "CRVAL2": 60.0}
    own |= {"CRPIX1": 48.0, "CRPIX2": 48.0, "CDELT1": -3 / 3600, "CDELT2": 3 / 3600}
    return fits.Header(own | {"BMAJ": 12 / 3600, "BUNIT": "Jy/beam"} | cards)


def hdu(**cards):
    return fits.PrimaryHDU(np.random.default_rng(0).normal(5, 0.1, ONES.shape), header(**cards))


def load(data, **options):
    return load_maps(data, **options)[""]


BEAM = 1.1331 * (12 * u.arcsec).to_value(u.rad) ** 2  # sr


@pytest.mark.parametrize(
    ("value", "cards"),
    [
        (100, {"BUNIT": "mJy/beam"}),
        (0.1 / BEAM / 1e6, {"BUNIT": "MJy/sr"}),
        (1e4, {"BUNIT": "(mJy/beam)^2"}),
        (0.01, {"EXTNAME": "VARIANCE"}),
        (1e-4, {"EXTNAME": "IVAR", "BUNIT": "mJy/beam"}),
    ],
)
def test_errors_of_any_kind_and_unit(value, cards):
    plane = fits.ImageHDU(value * ONES, header(**cards))
    np.testing.assert_allclose(load(hdu(), error=plane).error, 0.1, 1e-3)
    plane.name = plane.name or "ERROR"
    np.testing.assert_allclose(load(fits.HDUList([hdu(), plane])).error, 0.1, 1e-3)


def test_errors_and_masks_that_do_not_fit_are_refused():
    with pytest.raises(InputError, match="cannot be converted"):
        load(hdu(), error=fits.PrimaryHDU(ONES, header(BUNIT="K km/s")))
    for option in ("error", "mask", "region"):
        with pytest.raises(InputError, match=r"grid|shape"):
            load(hdu(), **{option: fits.PrimaryHDU(ONES, header(CRVAL2=60.01))})


@pytest.mark.parametrize(
    ("kind", "value"),
    [(StdDevUncertainty, 0.1), (VarianceUncertainty, 0.01), (InverseVariance, 100)],
)
def test_a_ccddata_file_keeps_its_uncertainty_and_mask(kind, value, tmp_path):
    data = CCDData(hdu().data, kind(value * ONES), X < 9, WCS(header()), unit="Jy/beam")
    data.write(path := tmp_path / "a.fits")
    band = load(path, beam="12arcsec")
    np.testing.assert_array_equal(np.isnan(band.data), X < 9)
    np.testing.assert_allclose(band.error[X >= 9], 0.1, 1e-6)
    assert np.isfinite(load(path, beam="12arcsec", mask=False).data).all()


def test_each_stokes_plane_has_its_own_errors():
    planes = [fits.ImageHDU(n * ONES, name=f"ERROR {x}") for n, x in enumerate("IQ", start=1)]
    q = fits.ImageHDU(hdu().data, header(), "STOKES Q")
    hdus = fits.HDUList([hdu(EXTNAME="STOKES I"), planes[0], q, planes[1]])
    assert [load(hdus, hdu=f"STOKES {x}").error.mean() for x in "IQ"] == [1, 2]


@pytest.mark.parametrize(
    ("names", "microns"),
    [
        (("core_150GHz", "core_260GHz"), (1998.6, 1153.0)),
        (("a_0.87mm", "a_1p3mm"), (870, 1300)),
        (("a_100_GHz_pbcor", "a_230_GHz_pbcor"), (2997.9, 1303.4)),
        (("a_70um", "a_1.1mm"), (70, 1100)),
        (("a_f770w", "a_f1130w"), (0, 0)),
    ],
)
def test_wavelengths_in_names_keep_their_units(names, microns, tmp_path):
    paths = [tmp_path / f"{name}.fits" for name in names]
    for path in paths:
        hdu().writeto(path)
    found = {band.path: band.wavelength or 0 for band in load_maps(paths).values()}
    assert [found[path] for path in paths] == pytest.approx(microns, rel=1e-4)


@pytest.mark.parametrize(
    ("cards", "microns"),
    [
        ({"WAVECENT": 214.0, "INSTRUME": "HAWC_PLUS"}, 214),
        ({"WAVELEN": 8.5e-4}, 850),
        ({"WAVELNTH": 1.2, "WAVEUNIT": "mm"}, 1200),
        ({"RESTFRQ": 230e9}, 1303.4),
        ({"FILTER": "150GHz"}, 1998.6),
    ],
)
@pytest.mark.filterwarnings("error::filutils.FilutilsWarning")
def test_wavelengths_in_headers(cards, microns):
    assert load(hdu(**cards)).wavelength == pytest.approx(microns, rel=1e-4)


def test_a_bare_number_is_not_taken_silently():
    with pytest.warns(FilutilsWarning, match="150 as 150 um.*--wavelength"):
        load_maps({"150": hdu(), "260": hdu()})


@pytest.mark.parametrize(
    ("unit", "flux"),
    [("Jy/beam*Hz", "Jy Hz"), ("mJy/beam MHz", "kJy Hz"), ("Jy/beam.m/s", "Jy m/s")],
)
def test_a_brightness_times_a_spectral_width(unit, flux):
    """A point source's flux is its peak."""
    data = hdu(BUNIT=unit)
    data.data += 50 * 0.5 ** (((X - 40) ** 2 + (Y - 50) ** 2) / 4)
    (row,) = filutils.extract(data, progress=False).source_table
    assert row["flux"].to_value(flux) == pytest.approx(50, rel=0.03)


def test_healpix_is_refused_by_name(tmp_path):
    table = Table({"TEMPERATURE": np.ones(48)}, meta={"PIXTYPE": "HEALPIX", "NSIDE": 2})
    table.write(path := tmp_path / "sky.fits")
    for data, options in ((path, {}), (hdu(), {"sources": path}), (hdu(), {"crests": path})):
        with pytest.raises(InputError, match=r"HEALPix.*reproject"):
            filutils.extract(data, **options)


DISC, HOLE = np.hypot(X - 47, Y - 47) < 30.5, np.hypot(X - 47, Y - 47) < 10.5


@pytest.mark.parametrize(
    ("text", "inside"),
    [
        ("image\ncircle(48,48,30.5)\n-circle(48,48,10.5)", DISC & ~HOLE),
        ('fk5; -circle(80,60,31.5")', ~HOLE),
        ("physical\ncircle(116,136,61)", DISC),
        ("#CRTFv0\ncircle [[05:20:00.0, +060.00.00.0], 91.5arcsec] coord=ICRS", DISC),
        ("#CRTFv0\ncircle[[47pix,47pix],30.5pix]\n-circle[[47pix,47pix],10.5pix]", DISC & ~HOLE),
        (
            "#CRTFv0\nbox [[10pix, 20pix], [50pix, 70pix]]",
            (abs(X - 30) <= 20) & (abs(Y - 45) <= 25),
        ),
    ],
)
def test_areas_of_ds9_and_casa(text, inside, tmp_path):
    (path := tmp_path / "a.reg").write_text(text + "\n")
    band = load(hdu(LTM1_1=0.5, LTM2_2=0.5, LTV1=-10.0, LTV2=-20.0), region=path)
    np.testing.assert_array_equal(np.isfinite(band.data), inside)


def test_only_marks_of_objects_count_and_the_rest_is_told(tmp_path):
    (path := tmp_path / "a.reg").write_text(
        "# Region file format: DS9 CARTA 4.1.0\nimage\ncircle(11,21,3)\n# text(30,30) text={A}\n"
        "-circle(40,40,3)\ncircle(50,50,3) # background\npolyline(11, 11, 31, 21, 51, 11)\n"
        "# vector(5,5,9,0) vector=1\n"
    )
    grid = load(hdu()).grid
    with pytest.warns(FilutilsWarning) as said:
        np.testing.assert_allclose(source_positions(path, grid), [(10, 20)])
    assert "vector" in str(said[0].message) and "4 of the 5" in str(said[1].message)
    (line,) = crest_curves(path, grid, 4)
    np.testing.assert_allclose(line.xy, [(10, 10), (30, 20), (50, 10)])
    assert not line.closed
