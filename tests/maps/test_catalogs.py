"""Catalogs and regions as people save them, against positions that astropy works out."""

import csv
import gzip
import io

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import FK5, SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st

from filutils import FilutilsWarning, InputError
from filutils.catalogs import crest_curves, read_catalog, source_positions
from filutils.maps import Grid
from filutils.reading.catalogs.positions import table_positions

SKY = SkyCoord(["18h30m04.1s", "18h30m10.5s"], ["-00d03m05s", "+00d02m30s"])
FRAME = WCS({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 277.5, "CRVAL2": 0.0})
FRAME.wcs.crpix, FRAME.wcs.cdelt = (100, 100), (-0.001, 0.001)
GRID = Grid((200, 200), FRAME, 3.6 * u.arcsec)
XY = np.transpose(FRAME.world_to_pixel(SKY))


def rows(first, second, form="{:.6f},{:.6f}"):
    return "".join(form.format(*pair) + "\n" for pair in zip(first, second, strict=True))


DEGREES, OLD = rows(SKY.ra.deg, SKY.dec.deg), SKY.transform_to("fk4")
GALACTIC = rows(SKY.galactic.l.deg, SKY.galactic.b.deg)
TEXTS = {
    "plain": "RA,Dec\n" + DEGREES,
    "title": "Cores in Aquila, 2026\n\nra_deg,dec_deg\n" + DEGREES,
    "comment": "# RAJ2000 DEJ2000\n" + DEGREES.replace(",", "   "),
    "continental": "RA (deg);Dec (deg)\n" + DEGREES.replace(",", ";").replace(".", ","),
    "galactic": "GLON\tGLAT\n" + GALACTIC.replace(",", "\t"),
    "stated": "# frame = galactic\nlon,lat\n" + GALACTIC,
    "b1950": "RA_B1950,DE_B1950\n" + rows(OLD.ra.deg, OLD.dec.deg),
    "hours": "ra_h,dec\n" + rows(SKY.ra.hour, SKY.dec.deg, "{:.8f},{:.6f}"),
    "colons": "name,RA,DEC\na,18:30:04.1,-00:03:05\nb,18:30:10.5,+00:02:30\n",
    "spaces": "id RA Dec S\n1 18 30 04.1 -00 03 05 2.5\n2 18 30 10.5 +00 02 30 3\n",
    "letters": "RA|Dec\n18h30m04.1s|\u221200°03'05\n18h30m10.5s|+00d02m30s\n",
    "vizier": "RAJ2000;DEJ2000\ndeg;deg\n----;----\n" + DEGREES.replace(",", ";"),
    "from 1": "# pixel_origin = 1\nx,y\n" + rows(*(XY + 1).T),
    "sextractor": "#   1 X_IMAGE  x\n#   2 Y_IMAGE  y\n" + rows(*(XY + 1).T, "{} {}"),
    "getsf": "! Sources\n# NO XCO_P YCO_P WCS_ACOOR WCS_DCOOR\n! units\n"
    + rows(SKY.ra.deg, SKY.dec.deg, "1 5.0 5.0 {} {}"),
    "getsf's pixels": "!\n# NO XCO_P YCO_P\n" + rows(*(XY + 1).T, "1 {} {}"),
    "comment below": "# pixel_origin = 0\nx,y\n# ra, dec\n" + rows(*XY.T),
    "prose above": "RA and Dec of cores\n# RA Dec\n" + DEGREES.replace(",", " "),
    "quoted comment": 'RA,Dec\n"# north, south",\n' + DEGREES,
    "blank sign": "RAh,RAm,RAs,DE-,DEd,DEm,DEs\n18,30,04.1,-,0,3,5\n18,30,10.5,,0,2,30\n",
    "no sign": "ra_h,ra_m,ra_s,dec_d,dec_m,dec_s\n18,30,4.1,-00,03,05\n18,30,10.5,00,02,30\n",
    "sign column": "RA_hh;RA_mm;RA_ss;sign;Dec_deg;Dec_min;Dec_sec\n"
    "18;30;4,1;-;0;3;5\n18;30;10,5;+;0;2;30\n",
    "merged cells": "RA,,,Dec,,,S\n18,30,4.1,-00,03,05,1\n18,30,10.5,00,02,30,2\n",
    "casa": "RA Dec\n18:30:04.1 -000.03.05.0\n18:30:10.5 +000.02.30.0\n",
    "print": "RA,Dec\n18h30m04s.1,-0°03\u203205\u2033.0\n18h30m10s.5,0°02\u203230\u2033\n",
    "minor axis": "a,b,GLON,GLAT\n" + rows(SKY.galactic.l.deg, SKY.galactic.b.deg, "3,2,{},{}"),
    "axis and l": "a,b,l,B\n" + rows(SKY.galactic.l.deg, SKY.galactic.b.deg, "3,2,{},{}"),
    "radius": "Rad,RA,Dec\n" + rows(SKY.ra.deg, SKY.dec.deg, "3,{},{}"),
    "crossed": "RA1950,DE2000,DE1950\n" + rows(OLD.ra.deg, OLD.dec.deg, "{},0.0,{}"),
    "equinox": "# equinox = 1950.0\nRA,Dec\n" + rows(OLD.ra.deg, OLD.dec.deg),
    "two lines": "RA,Dec,note\n" + rows(SKY.ra.deg, SKY.dec.deg, '{},{},"bright,\nnear 2"'),
    "error cell": "id,RA,Dec\n" + rows(SKY.ra.deg, SKY.dec.deg, "#N/A,{},{}"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("kind", TEXTS)
def test_text_tables(kind, encoding, tmp_path):
    (path := tmp_path / "cores.txt").write_text(TEXTS[kind], encoding, newline="\r\n")
    np.testing.assert_allclose(source_positions(path, GRID), XY, atol=0.02)


@pytest.mark.parametrize("form", ["fits", "votable", "ascii.ecsv", "ascii.ipac", "ascii.latex"])
def test_the_formats_that_astropy_writes(form, tmp_path):
    table = Table({"name": ["a", "b"], "RAJ2000": SKY.ra, "DEJ2000": SKY.dec})
    table.write(path := tmp_path / "cores.dat", format=form)
    np.testing.assert_allclose(source_positions(path, GRID), XY, atol=0.02)
    assert list(read_catalog(path)["name"]) == ["a", "b"]


def test_what_is_ambiguous_is_said_with_the_way_to_state_it(tmp_path):
    (path := tmp_path / "cores.csv").write_text("lon,lat\n" + GALACTIC)
    with pytest.raises(InputError, match="# frame = galactic"):
        source_positions(path, GRID)
    np.testing.assert_allclose(
        source_positions(read_catalog(path, frame="galactic"), GRID), XY, 1e-3
    )
    path.write_text("x,y\n" + rows(*XY.T))
    with pytest.warns(FilutilsWarning, match="# pixel_origin = 1"):
        np.testing.assert_allclose(source_positions(path, GRID), XY, atol=1e-5)
    np.testing.assert_allclose(source_positions(read_catalog(path, pixel_origin=1), GRID), XY - 1)
    for text, words in (
        (DEGREES, "no header"),
        ("RA,Dec\n277.5,0\n277.5,1x\n", "line 3"),
        ("RA,Dec\n0.1,277.5\n", "beyond 90"),
        ("RA,Dec\n277,5,0,1\n", "Line 2"),
        ("RA,Dec\n18:30:04,0:1:0\n81:30:10,0:1:0\n", "line 3.*24 hours"),
        ("RA,Dec\n18:61:04,0:1:0\n", "line 2"),
        ("Positions in B1950\nRA,Dec\n" + DEGREES, "# frame = fk4"),
        ('x_image,y_image\n998,5\n"1,234",6\n', "line 3.*thousands"),
        ('RA,Dec,note\n277.5,0,"open\n277.6,0,b\n277.7,0,c\n', "Line 2.*quotation"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=words):
            source_positions(path, GRID)


def test_ds9_regions(tmp_path):
    (path := tmp_path / "marks.reg").write_text(
        f'fk5\ncircle(18:30:04.1,-00:03:05,9") # text={{a}}\nimage\n'
        f"point({XY[1, 0] + 1},{XY[1, 1] + 1})\nline(11,11,51,11)\nline(51,11,51,61)\n"
        "# segment(101,101,121,111,141,101)\npolygon(21,101,61,101,41,141)\n"
    )
    with pytest.warns(FilutilsWarning, match="4 of the 6 regions"):
        np.testing.assert_allclose(source_positions(path, GRID), XY, atol=0.02)
    with pytest.warns(FilutilsWarning, match="2 of the 6 regions"):
        bent, segment, ring = crest_curves(path, GRID, 4)
    np.testing.assert_allclose(bent.xy, [(10, 10), (50, 10), (50, 60)])
    np.testing.assert_allclose(segment.xy, [(100, 100), (120, 110), (140, 100)])
    assert ring.closed and not segment.closed
    path.write_text("circle(277.5,0,0.01)\n")
    with pytest.raises(InputError, match="names no frame"):
        source_positions(path, GRID)


@pytest.mark.parametrize(("name", "text"), [("a.csv", "RA,Dec\n"), ("a.reg", "")])
def test_a_file_that_lists_nothing_is_a_mistake(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="lists nothing"):
        source_positions(tmp_path / name, Grid((9, 9)))


def test_a_compressed_table(tmp_path):
    (path := tmp_path / "cores.csv.gz").write_bytes(gzip.compress(TEXTS["colons"].encode()))
    np.testing.assert_allclose(source_positions(path, GRID), XY, atol=0.02)


J1975 = SKY.transform_to(FK5(equinox="J1975"))


@pytest.mark.parametrize(
    ("sky", "where", "cards"),
    [
        (OLD, 1, {"EQUINOX": 1950.0}),
        (OLD, 0, {"RADESYS": "FK4"}),
        (OLD, 1, {"TCOMM1": "Right ascension (B1950)", "EQUINOX": 2000.0}),
        (OLD, 1, {"EQUI1": 1950.0}),
        (J1975, 1, {"RADESYS": "FK5", "EQUINOX": 1975.0}),
        (SKY, 1, {"TCOMM1": "Right ascension at Ep=J1991.25 (ICRS)"}),
        (SKY, 1, {"TCOMM1": "Right ascension (J2000), from B1950"}),
    ],
)
def test_frames_in_fits_tables(sky, where, cards, tmp_path):
    table = fits.table_to_hdu(Table({"RA": sky.ra.deg, "DEC": sky.dec.deg}))
    (hdus := fits.HDUList([fits.PrimaryHDU(), table]))[where].header.update(cards)
    hdus.writeto(path := tmp_path / "cores.fits")
    np.testing.assert_allclose(source_positions(path, GRID), XY, atol=0.02)


def test_frames_in_votable_ipac_and_cds(tmp_path):
    field = '<FIELD name="{}" ref="own" datatype="double" unit="deg"/>'.format
    cells = rows(OLD.ra.deg, OLD.dec.deg, "<TR><TD>{}</TD><TD>{}</TD></TR>")
    plain, rule = rows(OLD.ra.deg, OLD.dec.deg, " {:10.6f} {:+9.6f}"), "-" * 80 + "\n"
    for text in (
        '<?xml version="1.0"?><VOTABLE version="1.3"><RESOURCE><COOSYS ID="b" system="ICRS"/>'
        f'<COOSYS ID="own" system="eq_FK4" equinox="B1950"/><TABLE>{field("RA")}{field("DEC")}'
        f"<DATA><TABLEDATA>{cells}</TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>",
        "\\EQUINOX = 'B1950'\n|        ra|      dec|\n|    double|   double|\n" + plain,
        f"Title: Cores\n{'=' * 80}\nByte-by-byte Description of file: a.txt\n{rule}"
        f"   Bytes Format Units  Label  Explanations\n{rule}"
        "   2- 11 F10.6  deg    RAdeg  Right ascension (1950.0)\n"
        f"  13- 21 F9.6   deg    DEdeg  Declination (1950.0)\n{rule}{plain}",
    ):
        (path := tmp_path / "cores.txt").write_text(text)
        np.testing.assert_allclose(source_positions(path, GRID), XY, atol=0.02)


@given(
    st.lists(st.tuples(st.floats(0, 359.9), st.floats(-89, 89)), min_size=1, max_size=4),
    st.sampled_from(",;\t|"),
    st.sampled_from([None, ":", " ", "letters", "cells"]),
    st.text(st.sampled_from(list("ab 1,;\"'é")), max_size=8),
    st.sampled_from(["", "Cores of 2026\n\n", "# RA, Dec and notes\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.booleans(),
)
def test_any_spelling_gives_the_same_places(
    tmp_path_factory, places, separator, form, note, title, encoding, commas
):
    sky, text = SkyCoord(places, unit="deg"), io.StringIO()
    names, cells = ["RA", "Dec"], [[f"{x:.7f}" for x in place] for place in places]
    if form:
        parted = {} if form == "letters" else {"sep": ":" if form == "cells" else form}
        ra = sky.ra.to_string(u.hourangle, precision=4, pad=True, **parted)
        cells = zip(ra, sky.dec.to_string(precision=3, pad=True, **parted), strict=True)
    if form == "cells":
        names = ["RAh", "RAm", "RAs", "DEd", "DEm", "DEs"]
        cells = [":".join(row).split(":") for row in cells]
    cells = [["n" + note, *(x.replace(".", ",") if commas else x for x in row)] for row in cells]
    csv.writer(text, delimiter=separator).writerows([["note", *names], *cells])
    path = tmp_path_factory.mktemp("any") / "a.csv"
    path.write_text(title + text.getvalue(), encoding, newline="")
    assert table_positions(read_catalog(path)).separation(sky).arcsec.max() < 0.01


@given(st.text(st.sampled_from(list('0159:.,-+ "hd#\n;e')), max_size=30))
@pytest.mark.filterwarnings("ignore::filutils.FilutilsWarning")
def test_any_rows_are_read_or_refused_clearly(tmp_path_factory, text):
    (path := tmp_path_factory.mktemp("any") / "a.csv").write_text("RA,Dec\n277.5,0\n" + text)
    try:
        found = source_positions(path, GRID)
    except InputError as error:
        assert "a.csv" in str(error)
    else:
        np.testing.assert_allclose(found[0], (99, 99), atol=0.02)
