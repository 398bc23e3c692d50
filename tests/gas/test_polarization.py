"""Field angles against those that were put into Stokes maps."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from shapes import noise, values
from skies import CREST, X, Y, on_sky, stokes

import filutils
from filutils import FilutilsWarning, InputError
from filutils.cli import main
from filutils.plot.strokes import field_strokes
from filutils.polarization import measure, relative_orientations

FIELD = CREST + 30
CENTRE = WCS(on_sky(X).header).pixel_to_world(63.5, 63.5)
NORTH = CENTRE.position_angle(CENTRE.galactic.directional_offset_by(0 * u.deg, 1 * u.arcmin)).deg
GALACTIC = {"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN"}
GALACTIC |= {"CRVAL1": CENTRE.galactic.l.deg, "CRVAL2": CENTRE.galactic.b.deg}


def one_file(names, **cards):
    planes = [20 + 0 * X, *(x.data for x in stokes(FIELD).values())]
    header = on_sky(X, **cards).header
    return fits.HDUList([fits.PrimaryHDU(), *map(fits.ImageHDU, planes, [header] * 3, names)])


def along_an_axis():
    planes = [x.data for x in one_file("IQU")[1:]]
    return on_sky(planes, CTYPE3="STOKES", CRVAL3=1.0, CRPIX3=1.0, CDELT3=1.0, TELESCOP="ALMA")


@pytest.mark.parametrize(
    "given",
    [
        lambda: stokes(FIELD, POLCCONV="IAU"),
        lambda: stokes(FIELD, INSTRUME="SCUBA-2"),
        lambda: stokes(FIELD, -1) | {"convention": "cosmo", "north": "icrs"},
        lambda: stokes(FIELD - NORTH, -1, POLCCONV="COSMO", **GALACTIC),
        lambda: stokes(FIELD - NORTH, POLCCONV="IAU") | {"north": "galactic"},
        lambda: {"stokes": one_file(["STOKES I", "STOKES Q", "STOKES U"], INSTRUME="HAWC_PLUS")},
        lambda: {"stokes": one_file(["I_STOKES", "Q_STOKES", "U_STOKES"], POLCCONV="IAU")},
        lambda: {"stokes": along_an_axis()},
        lambda: {"field_angle": on_sky(np.radians(FIELD - NORTH) + 0 * X, BUNIT="rad", **GALACTIC)},
    ],
)
@pytest.mark.filterwarnings("error::filutils.FilutilsWarning")
def test_every_convention_and_frame_gives_the_same_field(result, given):
    aligned = measure(result, **given())
    for table in (aligned.filament_table, aligned.crest_table):
        assert np.median(values(table, "field_angle")) == pytest.approx(FIELD, abs=0.1)
        assert np.median(values(table, "relative_angle")) == pytest.approx(30, abs=1.5)
    if "stokes" in given():
        assert aligned.filament_table["polarization"][0] == pytest.approx(0.05, rel=0.01)


def test_angles_on_either_side_of_north_average_to_north(result):
    angles = on_sky((12 * np.sin(X / 4)) % 180, BUNIT="deg")
    (row,) = measure(result, field_angle=angles).filament_table
    assert abs((row["field_angle"].value + 90) % 180 - 90) < 2


def noisy(signal, seed):
    pairs = zip(stokes(FIELD).items(), (seed, seed + 50), strict=True)
    return {name: on_sky(signal * x.data + noise(128, own)) for (name, x), own in pairs}


def test_noise_gives_no_field_and_errors_cover_the_truth(result):
    with pytest.warns(FilutilsWarning, match="No filament"):
        assert (
            measure(result, **noisy(0, 1), convention="IAU")
            .filament_table["field_angle"]
            .mask.all()
        )
    found = [
        measure(result, **noisy(6, n), i=100 + 0 * X, error=1, convention="IAU") for n in range(20)
    ]
    for name in ("crest_table", "filament_table"):
        angle, error, share = (
            np.hstack([values(getattr(x, name), column) for x in found])
            for column in ("field_angle", "field_angle_err", "polarization")
        )
        assert 0.5 < np.mean(abs(angle - FIELD) < error) < 0.85
        assert np.nanmean(share) == pytest.approx(0.06, rel=0.02)


@pytest.mark.parametrize("flip", [1, -1])
def test_segments_run_along_the_field(flip):
    found = filutils.extract(on_sky(noise(128), CDELT1=-flip / 3600, CROTA2=25.0), progress=False)
    aligned = measure(found, **stokes(40, POLCCONV="IAU"))
    ends = field_strokes(aligned, found.bands[""].map).data[:, :4].T
    first, second = (found.wcs.pixel_to_world(*xy) for xy in (ends[:2], ends[2:]))
    np.testing.assert_allclose(first.position_angle(second).deg % 180, 40, atol=0.1)


def test_relative_orientations_count_each_beam_once():
    def table(image, field):
        found = filutils.extract(on_sky(image), crests=[], sources=[], progress=False)
        return relative_orientations(measure(found, **stokes(field, POLCCONV="IAU")), 8)

    stripes = np.sin(Y / 5) + 0.01 * noise(128)  # contours from east to west
    along, across = table(stripes, 90), table(stripes, 0)
    assert along["rayleigh"][3] == pytest.approx(np.sqrt(2 * along["n_beams"][3]), rel=0.02)
    assert (along["shape"][1:-1] > 0.9).all()  # the stripes' tops and floors have no contour
    assert across["rayleigh"][3] == pytest.approx(-along["rayleigh"][3])
    assert 0.7 < along["n_beams"].sum() * 1.133 * (4**2 + 2.355**2) / 128**2 < 1
    chance = np.hstack([table(noise(128, seed), 30)["rayleigh"] for seed in range(6)])
    assert abs(chance.mean()) < 0.4 and 0.75 < chance.std() < 1.25


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (lambda: stokes(FIELD), "convention"),
        (lambda: {"q": stokes(FIELD)["q"]}, "both q and u"),
        (lambda: stokes(FIELD, POLCCONV="IAU", CRVAL2=50.0), "does not overlap"),
        (lambda: {"stokes": on_sky(X)}, "no Q and U"),
        (lambda: {"field_angle": on_sky(X)}, "BUNIT"),
        (dict, "one of these"),
    ],
)
def test_mistakes_name_the_cure(result, given, words):
    with pytest.raises(InputError, match=words):
        measure(result, **given())


def test_the_command_and_later_edits(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result.write("out")
    one_file("IQU").writeto("iqu.fits")
    assert main(["polarization", "out", "iqu.fits", "-q"]) == 2
    assert main(["polarization", "out", "iqu.fits", "--convention", "IAU", "-q"]) == 0
    (tmp_path / "iqu.fits").unlink()
    edited = filutils.read("out").edit(add_crests=[[(20, 100), (100, 100)]], snap=False)
    assert values(edited.filament_table, "relative_angle") == pytest.approx(
        [30, FIELD - 90], abs=1.5
    )
    assert (
        filutils.plot.plot_orientations(edited).lines
        and (tmp_path / "out/orientations.ecsv").exists()
    )


def test_the_simulated_cloud_has_the_field_that_it_states():
    cloud = filutils.datasets.moving_cloud(1, 160, 20)
    aligned = measure(filutils.extract(cloud.column, progress=False), cloud.stokes)
    at = tuple(np.rint(aligned.crest_table[axis]).astype(int) for axis in "yx")
    off = (values(aligned.crest_table, "field_angle") - cloud.field_angle[at] + 90) % 180 - 90
    assert np.median(abs(off)) < 1.5
    longest = aligned.filament_table[
        np.argsort(aligned.filament_table["flux"])[-len(cloud.crests) :]
    ]
    assert (values(longest, "relative_angle") > 60).all()
