"""Known filaments, measured after a whole extraction."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from measure.handmade import distance_to, line, ridge, sky_grid

import filutils
from filutils.datasets.drawing import beam_noise, blur

SHAPE, CENTRE = (384, 384), (191.3, 192.6)


def longest(image, grid=None, unit=None):
    noisy = image + image.max() * (0.5 + 0.01 * beam_noise(np.random.default_rng(0), SHAPE, 4))
    data = noisy if grid is None else (noisy * (unit or u.K), grid.wcs)
    distance = None if grid is None else grid.distance
    result = filutils.extract(data, beam="4pix", distance=distance, progress=False)
    return result, result.filament_table[result.filament_table["length"].argmax()]


@pytest.mark.parametrize("degrees", [0, 22.5, 45, 110])
def test_length_and_width_at_any_angle(degrees):
    _, row = longest(ridge(line(degrees, 280, CENTRE), 8, shape=SHAPE))
    assert row["length"].value == pytest.approx(280, rel=0.03)
    assert row["fwhm"].value == pytest.approx(8, rel=0.05)


@pytest.mark.parametrize(("rotation", "flipped"), [(37, False), (200, True)])
def test_position_angle(rotation, flipped):
    grid = sky_grid(rotation, flipped, shape=SHAPE)
    steps = np.linspace(-400, 400, 268) * u.arcsec
    on_sky = SkyCoord(65 * u.deg, 58 * u.deg).directional_offset_by(25 * u.deg, steps)
    xy = np.column_stack(grid.wcs.world_to_pixel(on_sky))
    _, row = longest(ridge(xy, 8, shape=SHAPE), grid)
    assert row["position_angle"].to_value(u.deg) == pytest.approx(25, abs=2)


@pytest.mark.parametrize(("p", "flat"), [(1.6, 3), (2, 3), (3, 4), (4, 6)])
def test_plummer_cylinder(p, flat):
    def column(radius):
        return 1e22 * (1 + (radius / flat) ** 2) ** ((1 - p) / 2)

    image = blur(column(distance_to(line(25, 280, CENTRE), SHAPE)), 4)
    result, row = longest(image, sky_grid(shape=SHAPE), u.cm**-2)
    fit = result.profile(row["label"]).fit("plummer", max_radius="30pix")
    parsecs = np.radians(3 / 3600) * 140
    mass = column(np.linspace(-30, 30, 601)).mean() * 60 * parsecs * 2.2437e-20  # Msun/pc2 per cm-2
    assert fit["index"] == pytest.approx(p, rel=0.1)
    assert fit["mass_per_length"].to_value(u.solMass / u.pc) == pytest.approx(mass, rel=0.1)
