"""Catalogs and regions as people save them, against positions that astropy works out."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.wcs import WCS

from filutils import FilutilsWarning, InputError
from filutils.catalogs import crest_curves, read_catalog, source_positions
from filutils.maps import Grid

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
    np.testing.assert_allclose(source_positions(path, GRID), XY, atol=0.02)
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
