"""What a header's coordinates, units, beams and error planes mean for the numbers."""

import inspect
import json

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.nddata import NDData, VarianceUncertainty
from astropy.wcs import WCS
from photutils.background import Background2D, MedianBackground
from radio_beam import Beam
from regions import Regions
from shapes import blob, line, noise, ridge, values

import filutils
from filutils import FilutilsWarning, InputError
from filutils.maps import load_maps, parse_unit
from filutils.reading import OPTIONS, READING

CREST = line((40, 100), (215, 150))


def on_sky(image, pixel=1 / 3600, axes=("RA---TAN", "DEC--TAN"), **cards):
    header = fits.Header({"CTYPE1": axes[0], "CTYPE2": axes[1], "CRVAL1": 80.0, "CRVAL2": 0.0})
    header.update(CRPIX1=128.5, CRPIX2=128.5, CDELT1=-pixel, CDELT2=pixel, BUNIT="Jy/beam")
    header.update(BMAJ=4 * pixel, BMIN=4 * pixel)
    header.update(cards)
    for key in [key for key, value in cards.items() if value is None]:
        del header[key]
    return fits.PrimaryHDU(image, header)


def run(data, **options):
    return filutils.extract(data, progress=False, **options)


@pytest.mark.parametrize(
    ("axes", "frame"),
    [
        (("ELON-TAN", "ELAT-TAN"), "barycentricmeanecliptic"),
        (("SLON-TAN", "SLAT-TAN"), "supergalactic"),
        (("GLON-TAN", "GLAT-TAN"), "galactic"),
    ],
)
def test_positions_are_in_the_stated_frame(axes, frame, tmp_path):
    sky = blob(127.5, 127.5, peak=100) + ridge(line((20, 40), (230, 50))) + noise()
    result = run(on_sky(sky, axes=axes, RADESYS="FK5", EQUINOX=2000.0))
    right = SkyCoord(80, 0, unit="deg", frame=frame)
    for one in result, filutils.read(result.write(tmp_path / "out")):
        assert one.source_table["sky_centroid"][0].separation(right) < 0.2 * u.arcsec
        assert one.wcs.pixel_to_world(127.5, 127.5).separation(right) < 1 * u.mas
        assert one.filament_table["sky"].frame.name == frame
    [region] = Regions.read(tmp_path / "out" / "sources.reg")
    assert region.center.separation(right) < 0.2 * u.arcsec


def test_an_ecliptic_band_lands_on_an_equatorial_one():
    centre = SkyCoord(80, 0, unit="deg", frame="barycentricmeanecliptic").icrs
    first = on_sky(noise(), CRVAL1=centre.ra.deg, CRVAL2=centre.dec.deg)
    second = on_sky(blob(127.5, 127.5) + noise(sigma=0.01), 2 / 3600, ("ELON-TAN", "ELAT-TAN"))
    moved = load_maps({"a": first, "b": second})["b"].data
    assert moved[127:129, 127:129].min() > 18


@pytest.mark.parametrize("cards", [{"axes": ("XLON-TAN", "XLAT-TAN")}, {"RADESYS": "GAPPT"}])
def test_an_unknown_frame_gives_no_position(cards):
    with pytest.warns(FilutilsWarning, match="positions are in pixels"):
        assert load_maps(on_sky(noise(), **cards), beam=4)[""].grid.wcs is None


def test_sip_terms_apply_only_where_ctype_says_so():
    terms = {"A_ORDER": 2, "B_ORDER": 2, "A_2_0": 1e-4, "B_0_2": 0.0}
    plain = WCS(on_sky(noise()).header).pixel_to_world(227.5, 127.5)

    def shift(hdu):
        return load_maps(hdu)[""].grid.wcs.pixel_to_world(227.5, 127.5).separation(plain).arcsec

    with pytest.warns(FilutilsWarning, match="SIP"):
        assert shift(on_sky(noise(), **terms)) < 1e-6
    assert shift(on_sky(noise(), axes=("RA---TAN-SIP", "DEC--TAN-SIP"), **terms)) == pytest.approx(
        1, rel=1e-3
    )


def test_a_wide_projection_is_measured_with_its_local_pixel():
    hdu = on_sky(noise(sigma=0.1), 0.5, ("GLON-CAR", "GLAT-CAR"), BUNIT="H2/cm2")
    sky = WCS(hdu.header).pixel_to_world(*np.mgrid[:256, :256][::-1])
    hdu.data += 100 * 16.0 ** -((sky.separation(sky[30, 100]).deg / 3) ** 2)  # at latitude -49
    hdu.data += ridge(line((40, 217.5), (200, 217.5)))  # along the parallel of 45 degrees
    hdu.data *= 1e20
    with pytest.warns(FilutilsWarning, match="local pixel"):
        result = run(hdu, distance="100pc")
    source, filament = result.source_table[0], result.filament_table[0]
    for axis in "major", "minor":
        assert source[f"fwhm_{axis}"].to_value(u.deg) == pytest.approx(3, rel=0.03)
    assert source["flux"].value == pytest.approx(1e22 * 1.1331 * 36, rel=0.03)
    assert filament["length"].to_value(u.deg) == pytest.approx(80 * 0.5**0.5, rel=0.04)
    assert filament["fwhm"].to_value(u.deg) == pytest.approx(4, rel=0.04)
    across = 20e20 / u.cm**2 * 1.0645 * np.radians(4) * 100 * u.pc * 2.8 * 1.00783 * u.u
    for found in filament["mass_per_length"], result.profile(1).fit()["mass_per_length"]:
        assert (found / across).to_value(u.one) == pytest.approx(1, rel=0.06)
    assert (filament["mass"] / filament["length_pc"] / across).to_value("") == pytest.approx(
        1, rel=0.06
    )


@pytest.mark.parametrize(
    "text",
    [
        *("Jy/beam.km/s", "Jy/beam km s-1", "JY/BEAM.KM/S", "Jy km/s/beam", "km/s Jy/beam"),
        *("Jy beam-1 km s-1", "Jy/beam km s^-1", "(Jy/beam)(km/s)", "Jy/beam*km.s**-1"),
    ],
)
def test_the_spellings_of_an_integrated_line(text):
    assert parse_unit(text) == u.Jy / u.beam * u.km / u.s


@pytest.mark.parametrize(
    ("unit", "factor"),
    [("Jy/beam km s-1", 1), ("mJy/beam.m/s", 1e-6), ("Jy/pixel km/s", 1.1331 * 16)],
)
def test_line_fluxes_are_in_jansky_km_per_second(unit, factor):
    result = run(on_sky(blob(70, 200, peak=100) + ridge(CREST) + noise(), BUNIT=unit))
    assert result.source_table["flux"].to_value("Jy km/s") == pytest.approx(
        [100 * factor], rel=0.04
    )
    assert result.filament_table["flux"].to_value("Jy km/s") == pytest.approx(
        [ridge(CREST).sum() / (1.1331 * 16) * factor], rel=0.08
    )


def test_gauss_is_no_gram():
    assert parse_unit("G") == u.G and parse_unit("G/CM2") == u.g / u.cm**2


@pytest.mark.parametrize("atoms", ["H/cm2", "atoms/cm2", "HI cm-2"])
def test_atoms_weigh_half_and_a_bare_column_is_said_to_count_molecules(atoms, tmp_path):
    image = 1e21 * (ridge(CREST) + noise())
    with pytest.warns(FilutilsWarning, match="H2 molecules"):
        molecules = run(on_sky(image, BUNIT="cm-2"), distance="140pc")
    folder = molecules.write(tmp_path / "molecules")
    [assumed] = json.loads((folder / "extraction.json").read_text())["bands"][0]["assumed"]
    assert "H2 molecules" in assumed
    half = filutils.read(run(on_sky(image, BUNIT=atoms), distance="140pc").write(tmp_path / "H"))
    assert values(half.filament_table, "mass") == pytest.approx(
        values(molecules.filament_table, "mass") / 2
    )
    first, second = (one.profile(1).fit()["mass_per_length"] for one in (half, molecules))
    assert first.value / second.value == pytest.approx(0.5)


def spire(image, unit, **cards):
    cards = {"BMAJ": None, "BMIN": None, "INSTRUME": "SPIRE", "DETECTOR": "PSW"} | cards
    return on_sky(image, 4.55 / 3600, BUNIT=unit, **cards)


@pytest.mark.parametrize("beam", [None, "18.2arcsec"])
def test_spire_has_its_true_area_and_point_sources_keep_their_flux(beam):
    image = ridge(CREST) + blob(70, 200, peak=100) + noise(sigma=0.3)  # Jy/beam
    per_steradian = 1e-6 / (469.35 * u.arcsec**2).to_value(u.sr)
    for hdu in spire(image, "Jy/beam"), spire(image * per_steradian, "MJy/sr"):
        result = run(hdu, beam=beam)
        assert result.source_table["flux"].to_value(u.Jy) == pytest.approx([100], rel=0.03)
        right = ridge(CREST).sum() * 4.55**2 / 469.35
        assert result.filament_table["flux"].to_value(u.Jy) == pytest.approx([right], rel=0.06)


def test_a_stated_area_and_one_that_cannot_be(tmp_path):
    hdu = on_sky(noise())
    assert load_maps(hdu, beam_area="25arcsec2")[""].jansky == pytest.approx(1 / 25)
    folder = run(hdu, beam_area=25 * u.arcsec**2).write(tmp_path / "out")
    assert load_maps(folder / "residual.fits")[""].jansky == pytest.approx(1 / 25)
    assert filutils.read(folder).bands[""].map.beam.area == pytest.approx(25)
    for area, message in (("25", "solid angle"), ("2500arcsec2", "times that of a Gaussian")):
        with pytest.raises(InputError, match=message):
            load_maps(hdu, beam_area=area)


def test_a_stated_column_density_has_not_the_instruments_beam():
    for data in spire(noise(), "MJy/sr"), (noise(), spire(noise(), "MJy/sr").header):
        with pytest.raises(InputError, match="states no beam"):
            load_maps(data, unit="cm-2")


def test_the_beam_in_casas_history():
    hdu = on_sky(noise(), BMAJ=None, BMIN=None)
    hdu.header["HISTORY"] = "> restoration: 5.34841 by 3.830715 (arcsec) at pa 82.8827 (deg)"
    right, found = Beam.from_fits_header(hdu.header), load_maps(hdu)[""]
    assert (found.beam.major, found.beam.minor) == pytest.approx(
        (right.major.to_value(u.arcsec), right.minor.to_value(u.arcsec))
    )
    assert filutils.maps.position_angle(found.beam, found.grid) == pytest.approx(82.88, abs=0.01)


RMS = np.where(np.arange(256) < 60, 6.0, 1.0) * np.ones((256, 1))


@pytest.mark.parametrize(
    ("name", "plane"), [("error", RMS), ("ERR", RMS), ("VARIANCE", RMS**2), ("WHT", 900 / RMS**2)]
)
def test_a_files_own_errors_are_used_and_said_to_be(name, plane, tmp_path):
    hdu = on_sky(RMS * noise())
    parts = [fits.ImageHDU(hdu.data, hdu.header, "image"), fits.ImageHDU(plane, name=name)]
    fits.HDUList([fits.PrimaryHDU(), *parts]).writeto(path := tmp_path / "map.fits")
    with pytest.warns(FilutilsWarning, match=f"{name.upper()} plane"):
        band = load_maps(path)[""]
    np.testing.assert_allclose(band.error, RMS, rtol=0.3 if name == "WHT" else 1e-6)
    assert name.upper() in band.notes[0]
    assert load_maps(path, error=False)[""].error is None


def test_the_ways_to_give_errors(tmp_path):
    hdu = on_sky(noise())
    fits.writeto(path := tmp_path / "rms.fits", RMS)
    for error in RMS, 1e3 * RMS * u.mJy / u.beam, path, fits.PrimaryHDU(RMS):
        np.testing.assert_allclose(load_maps(hdu, error=error)[""].error, RMS)
    both = load_maps({"a": hdu, "b": hdu}, error={"b": 2})
    assert both["a"].error is None and (both["b"].error == 2).all()
    with pytest.warns(FilutilsWarning, match="uncertainty"):
        data = NDData(noise(), uncertainty=VarianceUncertainty(RMS**2))
        np.testing.assert_allclose(load_maps(data, beam=4)[""].error, RMS)
    for error, message in ((RMS[1:], "shape"), (-RMS, "negative"), (RMS * u.K, "map's unit")):
        with pytest.raises(InputError, match=message):
            load_maps(hdu, error=error)


def test_every_way_in_takes_every_reading_option():
    from filutils import cluster, notebook

    assert set(inspect.signature(load_maps).parameters) == {"data", *READING}
    for function in filutils.extract, cluster.batch, cluster.mosaic, notebook.explore:
        assert {*OPTIONS, "absorption"} <= set(inspect.signature(function).parameters)


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyDeprecationWarning")
def test_the_background_class_stands_in_for_photutils():
    outside = np.hypot(*(np.mgrid[:256, :256] - 128)) > 96
    image, defaults = 10 + noise(), inspect.signature(Background2D).parameters
    options = {n: p.default for n, p in defaults.items() if p.default is not p.empty}
    options |= {"coverage_mask": outside, "fill_value": -1.0, "bkg_estimator": MedianBackground()}
    theirs = Background2D(image, 32, **options)
    ours = filutils.FilamentBackground2D(image, 32, beam=4, **options)
    for name in (name for name in dir(theirs) if name[0] != "_"):
        assert hasattr(ours, name) and name in dir(ours), name
    np.testing.assert_array_equal(ours.n_pixels_mesh, theirs.n_pixels_mesh)
    np.testing.assert_array_equal(ours.background[outside], theirs.background[outside])
    assert ours.background_median == pytest.approx(theirs.background_median, abs=0.1)
    assert ours.background_rms_median == pytest.approx(theirs.background_rms_median, abs=0.1)
