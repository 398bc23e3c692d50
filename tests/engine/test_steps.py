"""Each step of the refinement alone, against a closed form or a drawn truth."""

from dataclasses import replace

import numpy as np
import pytest
from shapes import BEAM, blob, line, noise, ridge

from filutils import Settings
from filutils.engine.background.noise import measure_noise
from filutils.engine.filaments.crest import Crest
from filutils.engine.filaments.polyline import resample
from filutils.engine.refine.bridges import bridged
from filutils.engine.refine.detail import add_detail
from filutils.engine.refine.judging import judged, trimmed
from filutils.engine.refine.links import carried_on
from filutils.engine.refine.paths import best_paths
from filutils.engine.refine.profiles import improve_profiles
from filutils.engine.refine.ridges import across_at, measure_ridges
from filutils.engine.refine.rounds import band_ridges, crest_thresholds, flat_profiles, ridge_maps
from filutils.engine.refine.tracing import trace_crests
from filutils.engine.scales.grids import sample
from filutils.engine.scales.ladder import sizes_up_to
from filutils.engine.scope import Scope
from filutils.scales import prepare

THRESHOLDS = crest_thresholds(Settings())
SCOPE = Scope(Settings(), 16 * BEAM, 5 * BEAM, BEAM, (0,), (0,))
SLANT = line((30, 80), (226, 170))
ALONG = np.array([196, 90]) / np.hypot(196, 90)


def survey(image):
    band = prepare(image, BEAM)
    model = measure_noise(band, 64 * BEAM)
    return band, ridge_maps([band], band_ridges([model], SCOPE), SCOPE), model


def crest(xy):
    return Crest(resample(xy, False), 8.0, False, margin=5.0)


def test_the_curvature_across_a_gaussian_ridge_has_its_closed_form():
    band, xy = prepare(ridge(SLANT, fwhm=12), BEAM), SLANT[300:500]
    sizes = sizes_up_to(band.resolution, 16)
    for one in measure_ridges(measure_noise(band, 16), sizes, band.resolution):
        seen = 12**2 + one.scale.size**2 + band.resolution**2 - BEAM**2
        seen += 8 * np.log(2) * one.scale.step**2 / 6  # linear interpolation on the scale's grid
        right = 2 * np.log(2) * one.scale.resolution**2 * 20 * 12 / seen**1.5
        found = across_at(one.curvature, xy, np.tile(ALONG, (len(xy), 1)), band.image.shape)
        assert found.mean() * band.scale == pytest.approx(right, rel=0.05)


@pytest.mark.parametrize("degrees", [0, 20, 45, 110])
def test_a_path_earns_the_same_in_every_direction(degrees):
    twice = 2 * np.radians(degrees)
    planes = np.multiply.outer([1, -np.cos(twice), -np.sin(twice)], np.ones((160, 160), "f4"))
    paths = best_paths(planes, np.ones((160, 160), "f4"), 4.0)
    # Two sigma at a penalty of one, over eleven resolutions to either side and the place's own.
    assert paths.evidence[80, 80] == pytest.approx(23, rel=0.04)
    assert np.angle(paths.direction[:, 80, 80] @ [1, 1j] / np.exp(1j * twice)) == pytest.approx(
        0, abs=0.1
    )


def test_the_field_has_its_top_on_the_crest_and_runs_along_it():
    field, xy = survey(ridge(SLANT) + noise())[1].field, SLANT[100:-100]
    assert abs(ALONG @ [field.at(xy).x, field.at(xy).y]).min() > 0.97
    curvature, slope = field.section(xy + ALONG[::-1] * [-1, 1], np.tile(ALONG, (len(xy), 1)))
    assert np.mean(slope / curvature) == pytest.approx(-1, abs=0.25)


def test_judging_cuts_off_a_tail_and_refuses_a_line_over_noise():
    maps = survey(ridge(line((90, 128), (220, 128))) + noise())[1]
    (cut,) = trimmed([crest(line((20, 128), (220, 128)))], maps, THRESHOLDS, np.ones((2, 1), bool))
    assert cut.xy[0, 0] == pytest.approx(86, abs=BEAM)
    true, false = judged([cut, crest(line((20, 50), (220, 50)))], maps, THRESHOLDS)
    assert true.margin > 2 and false.margin < 0.5


@pytest.mark.parametrize("start", [100, 116])
def test_an_end_is_linked_up_a_flank_but_not_across_a_valley(start):
    parent = line((20, 100), (236, 100))
    image = np.maximum(ridge(parent), ridge(line((128, start), (128, 220)), peak=10))
    crests = [crest(parent), crest(line((128, 114), (128, 220)))]
    branch = carried_on(crests, survey(image + noise())[1])[1]
    assert branch.xy[0] == pytest.approx((128, start), abs=3)


def test_two_ends_that_face_each_other_make_one_link():
    maps = survey(ridge(line((20, 100), (236, 100))) + noise())[1]
    halves = [crest(line((20, 100), (122, 100))), crest(line((236, 100), (134, 100)))]
    first, second = carried_on(halves, maps)
    assert first.xy[-1] == pytest.approx(second.xy[-1], abs=1)


@pytest.mark.parametrize(("between", "margins"), [(1, [4]), (0, [5, 3])])
def test_parts_are_bridged_only_if_their_ridge_lies_between_them(between, margins):
    image = ridge(line((-30, 128), (286, 128)))
    image[:, 108:148] *= between
    left, right = crest(line((10, 128), (100, 128))), crest(line((156, 128), (246, 128)))
    found = bridged([left, replace(right, margin=3.0)], survey(image + noise())[1])
    assert [one.margin for one in found] == pytest.approx(margins, abs=0.1)


@pytest.mark.parametrize("other", [{"peak": 6}, {"fwhm": 16}])
def test_crests_that_were_swapped_at_a_shallow_crossing_are_put_right(other):
    ends = np.array([[(10, 100), (246, 156)], [(10, 156), (246, 100)]])
    image = ridge(line(*ends[0])) + ridge(line(*ends[1]), **other) + noise()
    swapped = [
        crest(np.vstack([line((10, y), (128, 128)), line((129, 128), (246, y))]))
        for y in (100, 156)
    ]
    found = sorted(sorted(one.xy[[0, -1]].tolist()) for one in bridged(swapped, survey(image)[1]))
    assert np.array(found) == pytest.approx(ends, abs=1)


def test_tracing_puts_a_crest_within_a_fraction_of_a_pixel():
    (found,) = trace_crests(survey(ridge(SLANT) + noise())[1], THRESHOLDS)
    aside = (found.xy - SLANT[0]) @ (ALONG[::-1] * [-1, 1])
    assert np.sqrt(np.mean(aside**2)) < 0.3


@pytest.mark.parametrize("fwhm", [6, 11, 24])
def test_profiles_recover_a_ridge_that_runs_off_the_map_and_pass_over_its_core(fwhm):
    truth = ridge(line((-60, 70), (316, 186)), fwhm=fwhm)
    core = blob(128, 128, fwhm=6, peak=100)
    band, _, model = survey(truth + core + noise(sigma=0.3))
    crests = [crest(line((0, 88.5), (255, 167.2)))]
    profiles = flat_profiles(crests, model, SCOPE)
    for _ in range(4):
        profiles = improve_profiles(profiles, np.float32(core / band.scale))
    assert np.linalg.norm(profiles.image * band.scale - truth) < 0.12 * np.linalg.norm(truth)
    assert profiles.widths() == pytest.approx([fwhm], rel=0.08)


def test_detail_takes_what_a_ridge_leaves_and_none_of_the_noise():
    smooth, beads = ridge(SLANT), sum(blob(*xy, fwhm=7, peak=15) for xy in SLANT[100:-50:90])
    for extra in 0 * beads, beads:
        band = prepare(smooth + extra + noise(), BEAM)
        found = add_detail(band, np.float32(smooth / band.scale), np.zeros_like(band.image))
        error = sample(found * band.scale - smooth - extra, SLANT)
        assert error.std() < (2 if extra.any() else 0.3)
