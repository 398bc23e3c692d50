import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

from filutils import FilutilsWarning, InputError
from filutils.maps import load_maps

CENTRE = SkyCoord(83.8 * u.deg, -5.4 * u.deg)
SOURCE = CENTRE.directional_offset_by(40 * u.deg, 23 * u.arcsec)


def observed(pixel, major, minor=None, unit="MJy/sr", galactic=False, side=400, stretch=1):
    """Return a map of a point source of 2 Jy. Sizes are in arcsec."""
    minor, shape = minor or major, (round(side / pixel / stretch), round(side / pixel))
    centre, source = (CENTRE.galactic, SOURCE.galactic) if galactic else (CENTRE, SOURCE)
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["GLON-TAN", "GLAT-TAN"] if galactic else ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval = centre.spherical.lon.deg, centre.spherical.lat.deg
    wcs.wcs.crpix = shape[1] / 2, shape[0] / 2
    wcs.wcs.cdelt = -pixel / 3600, stretch * pixel / 3600
    sky = wcs.pixel_to_world(*np.indices(shape)[::-1])
    offset = source.separation(sky).arcsec * np.exp(1j * (source.position_angle(sky).rad - 0.5))
    shape = 0.5 ** ((2 * offset.real / major) ** 2 + (2 * offset.imag / minor) ** 2)
    per_arcsec2 = 2 / (1.1331 * major * minor)
    peak = {
        "MJy/sr": per_arcsec2 * 206264.806**2 / 1e6,
        "Jy/pixel": per_arcsec2 * pixel**2 * stretch,
        "mJy/beam": 2000,
    }[unit]
    header = wcs.to_header()
    header.update(BUNIT=unit, BMAJ=major / 3600, BMIN=minor / 3600, BPA=np.degrees(0.5))
    return fits.PrimaryHDU(peak * shape, header)


def assert_shows_the_source(band):
    """The source has its flux and its place, and the shape of the beam that the map claims."""
    data = np.nan_to_num(band.data)
    assert data.sum() * band.jansky == pytest.approx(2, rel=0.003)
    xy = np.indices(data.shape)[::-1].reshape(2, -1)
    weights = data.ravel() / data.sum()
    centre = xy @ weights
    assert band.grid.wcs.pixel_to_world(*centre).separation(SOURCE) < 0.05 * u.arcsec
    moments = ((xy - centre[:, None]) * weights) @ (xy - centre[:, None]).T
    expected = band.beam.covariance
    np.testing.assert_allclose(moments.ravel()[[0, 1, 3]], expected, atol=0.02 * expected.max())


@pytest.mark.parametrize("unit", ["MJy/sr", "Jy/pixel", "mJy/beam"])
@pytest.mark.parametrize("galactic", [False, True])
def test_resampling_keeps_flux_position_and_beam(unit, galactic):
    maps = load_maps({"coarse": observed(9, 36, 24, unit, galactic), "fine": observed(3, 9)})
    assert list(maps) == ["fine", "coarse"] and maps["fine"].grid is maps["coarse"].grid
    assert (maps["coarse"].beam.major, maps["coarse"].beam.minor) == pytest.approx((12, 8))
    assert_shows_the_source(maps["coarse"])
    assert load_maps(maps)["coarse"] is maps["coarse"]


def test_resampling_in_strips_changes_nothing(monkeypatch):
    bands = {"a": observed(3, 9), "b": observed(9, 30, galactic=True)}
    whole = load_maps(bands)["b"].data
    monkeypatch.setattr("filutils.reading.maps.resample._STRIP_PIXELS", 5000)
    np.testing.assert_allclose(load_maps(bands)["b"].data, whole, atol=1e-6)


@pytest.mark.parametrize("unit", ["MJy/sr", "Jy/pixel", "mJy/beam"])
@pytest.mark.parametrize(("stretch", "message"), [(1.6, "resampled"), (1.05, "mean side")])
def test_pixels_that_are_not_square(unit, stretch, message):
    with pytest.warns(FilutilsWarning, match=message):
        band = load_maps(observed(4, 28, 20, unit, stretch=stretch))[""]
    assert_shows_the_source(band)


def test_the_order_of_bands_survives_reloading():
    bands = {"wide": observed(6, 30), "sharp": observed(4, 10), "fine": observed(3, 20)}
    maps = load_maps(bands | {"tie": observed(3, 25)})
    assert list(maps) == list(load_maps(maps)) == ["fine", "sharp", "tie", "wide"]


def test_blanks_neither_spread_nor_close():
    coarse = observed(9, 27, side=300)
    coarse.data += 100
    coarse.data[5:9, 6:8] = np.nan
    data = load_maps({"a": observed(3, 9), "b": coarse})["b"].data
    assert np.isfinite(data).sum() == pytest.approx(9 * (33**2 - 8), rel=0.003)
    assert np.nanmin(data) > 99.9


def test_options_by_band():
    bands = {70: observed(3, 9), 250: observed(6, 18)}
    mask = np.indices((133, 133))[0] < 10
    maps = load_maps(bands, beam={"250": "24arcsec"}, mask=mask)
    assert [band.beam.fwhm for band in maps.values()] == pytest.approx([3, 8])
    assert all(np.isnan(band.data[mask]).all() for band in maps.values())
    assert np.isfinite(load_maps(bands, mask={70: mask})["250"].data[5, 60])
    with pytest.raises(InputError, match=r"'500'.*'70', '250'"):
        load_maps(bands, beam={500: "36arcsec"})
    with pytest.raises(InputError, match=r"Band '250': .*ambiguous"):
        load_maps(bands, beam={250: 18})


def test_bands_that_cannot_be_aligned():
    here, there = observed(3, 9), observed(6, 18)
    for longitude in (85.0, 263.8):
        there.header["CRVAL1"] = longitude
        with pytest.raises(InputError, match="'far' does not overlap band 'near'"):
            load_maps({"near": here, "far": there})
    with pytest.raises(InputError, match=r"'b' has no WCS.*'a'"):
        load_maps({"a": here.data, "b": there.data}, beam=3)
    with pytest.warns(FilutilsWarning, match="grid of band 'a'"):
        assert load_maps({"a": here, "b": here.data}, beam="9arcsec")["b"].grid.wcs


def test_five_herschel_bands(real_map):
    beams = {"70": 8.4, "160": 13.5, "250": 18.2, "350": 24.9, "500": 36.3}
    paths = {name: real_map(f"AFGL2591_Herschel_{name}") for name in beams}
    beams = {name: size * u.arcsec for name, size in beams.items()}
    maps = load_maps(sorted(paths.values()), beam=beams)
    assert list(maps) == list(beams)
    centre = maps["70"].grid.wcs.pixel_to_world(156, 156)

    def flux(band):
        sky = band.grid.wcs.pixel_to_world(*np.indices(band.grid.shape)[::-1])
        return np.nansum(band.data[sky.separation(centre) < 150 * u.arcsec]) * band.jansky

    for name, path in paths.items():
        assert flux(maps[name]) == pytest.approx(flux(load_maps(path, beam="3pix")[""]), rel=0.01)
