import astropy.units as u
import numpy as np
import pytest
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st

from filutils import FilutilsWarning, InputError
from filutils.maps import Grid, PixelBeam, band_names, jansky_per_pixel, parse_unit, to_pixels

SKY = Grid((50, 50), WCS(naxis=2), 3 * u.arcsec, 200 * u.pc)
BARE = Grid((50, 50))
PIXELS_PER = {
    **dict.fromkeys(["arcsec", '"', "''", "\u2033", "ARCSEC", "arcseconds", "asec"], 1 / 3),
    **dict.fromkeys(["arcmin", "'", "\u2032"], 20),
    **dict.fromkeys(["deg", "degrees", "\u00b0"], 1200),
    **dict.fromkeys(["pix", "px", "pixel", "pixels"], 1),
    "mas": 1 / 3000,
    "pc": 206264.806 / 200 / 3,
    "mpc": 206.264806 / 200 / 3,
    "AU": 1 / 200 / 3,
}


@given(st.floats(1e-6, 1e6), st.sampled_from(sorted(PIXELS_PER)), st.sampled_from(["", " "]))
def test_sizes_as_people_type_them(number, unit, space):
    pixels = to_pixels(f"{space}{number!r}{space}{unit}{space}", SKY)
    assert pixels == pytest.approx(number * PIXELS_PER[unit])


@given(st.floats(1e-6, 1e6), st.sampled_from([u.arcsec, u.arcmin, u.deg, u.pix, u.pc]))
def test_a_quantity_and_its_text_agree(number, unit):
    expected = pytest.approx(number * PIXELS_PER[str(unit)])
    assert to_pixels(number * unit, SKY) == expected
    assert to_pixels(str(number * unit), SKY) == expected


@given(st.text(max_size=10) | st.from_regex(r"-?\d{1,3}\.?[a-zA-Z'\"/ ]{0,4}", fullmatch=True))
def test_any_text_is_a_positive_size_or_a_message(text):
    try:
        assert 0 < to_pixels(text, SKY, "width") < np.inf
    except InputError as error:
        assert str(error).startswith("width is")


@pytest.mark.parametrize("size", [4, 4.0, np.float32(4), np.int64(4), "4"])
def test_a_bare_number_is_pixels_only_without_a_wcs(size):
    assert to_pixels(size, BARE) == 4
    with pytest.raises(InputError, match="4arcsec or 4pix"):
        to_pixels(size, SKY)


@pytest.mark.parametrize(
    ("size", "message"),
    [
        ("18arcsec", "pixel_scale"),
        ("0.1pc", "distance"),
        ("3Jy", "not a size"),
        *((bad, "positive") for bad in (0, -1, np.nan, np.inf, True, None, "18,2arcsec", [1, 2])),
    ],
)
def test_unusable_sizes(size, message):
    with pytest.raises(InputError, match=message):
        to_pixels(size, BARE)


SPELLINGS = {
    u.Jy / u.beam: ["Jy/Beam", "JY/BEAM", "jy/beam ", "Jy beam-1", "JY/B", "Jy per beam"],
    u.mJy / u.beam: ["mJy/beam", "mJy / Beam"],
    u.MJy / u.sr: ["MJy / sr", "MJY/SR", "MJy sr-1", "MJy.sr**-1", "[MJy/sr]", "MJy/ster"],
    u.Jy / u.pix: ["Jy/pixel", "JY/PIXEL", "Jy/px"],
    u.mJy / u.arcsec**2: ["mJy/arcsec**2", "mJy/arcsec2"],
    u.cm**-2: ["H2/cm^2", "cm-2", "CM-2", "cm^{-2}", "H2 cm-2", "molecules/cm2", "N(H2) cm^-2"],
    u.Unit(1e21 / u.cm**2): ["1e21 cm-2", "10^21 cm^-2", "10**21 H2/cm2"],
    u.K * u.km / u.s: ["K km/s", "K.km/s", "K KM/S", "K km s-1", "K*km/s", "K (Tmb) km/s"],
    u.Jy / u.beam * u.km / u.s: ["Jy/beam.km/s", "JY/BEAM KM/S"],
    u.K: ["K", "Kelvin", "K (T_A*)"],
    u.Msun / u.pc**2: ["Msun/pc2"],
    None: ["", " ", None, "none"],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("text", "unit"), [(t, x) for x, ts in SPELLINGS.items() for t in ts])
def test_units_as_archives_spell_them(text, unit):
    assert parse_unit(text) == unit


@pytest.mark.parametrize("text", ["furlongs", "log(cm-2)", "<b>", "Jy/(", "0"])
def test_an_unknown_unit_warns(text):
    with pytest.warns(FilutilsWarning, match="unknown"):
        assert parse_unit(text) is None


def test_an_ambiguous_prefix_warns():
    with pytest.warns(FilutilsWarning, match="milli- or mega"):
        assert parse_unit("MJY/BEAM") == u.mJy / u.beam


def test_janskys():
    beam = PixelBeam(6, 4)
    y, x = np.mgrid[-25:25, -25:25]
    point = 0.5 ** ((2 * x / 6) ** 2 + (2 * y / 4) ** 2)
    assert point.sum() * jansky_per_pixel(u.mJy / u.beam, BARE, beam) == pytest.approx(1e-3)
    assert jansky_per_pixel(u.MJy / u.sr, SKY, beam) == pytest.approx(9e6 / 206264.806**2)
    assert jansky_per_pixel(u.Jy / u.pix, BARE, beam) == 1
    assert jansky_per_pixel(u.MJy / u.sr, BARE, beam) is None
    assert jansky_per_pixel(u.K, SKY, beam) is None


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        (["AFGL2591_Herschel_70.fits", "AFGL2591_Herschel_160.fits"], ["70", "160"]),
        (["o_250um.fits.gz", "o_350um.FIT"], ["250", "350"]),
        (["x_PSW_map.fits", "x_PMW_map.fits"], ["PSW", "PMW"]),
        (["x_1.1mm.fits", "x_1.3mm.fits"], ["1.1", "1.3"]),
        (["250/map.fits", "350/map.fits"], ["250", "350"]),
        (["map.fits", "map_smooth.fits"], ["map", "map_smooth"]),
        (["map.fits"], [""]),
    ],
)
def test_band_names(paths, names):
    assert band_names(paths) == names


def test_one_file_twice():
    with pytest.raises(InputError, match="told apart"):
        band_names(["a.fits", "a.fits"])
