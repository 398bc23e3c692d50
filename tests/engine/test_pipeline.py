"""Keeping stages, progress, cancelling, and mistakes in the settings."""

import threading

import numpy as np
import pytest

import filutils
from filutils import Pipeline, Settings, datasets


@pytest.fixture(scope="module")
def image():
    return datasets.web(1, 256).image


@pytest.mark.parametrize(
    ("change", "first"),
    [
        ({"mean_molecular_weight": 2.3}, "measure"),
        ({"min_significance": 22}, "refine"),
        ({"flatten_window": 20}, "flatten"),
        ({"source_threshold": 12}, "sources"),
        ({"min_area": 10}, "clean"),
        ({"max_filament_width": "20pix"}, "decompose"),
    ],
)
@pytest.mark.parametrize("refine", [True, False])
def test_a_change_recomputes_only_what_follows_and_equals_a_fresh_run(image, change, first, refine):
    pipeline = Pipeline(image, beam=4, settings=Settings(refine=refine))
    pipeline.run()
    change = change | {"refine": refine}
    pipeline.settings = Settings(**change)
    result = pipeline.run()
    working = [name for name in Pipeline.stages if name not in ("reconstruct", "skeleton")]
    following = working[working.index(first) :]
    assert pipeline.computed == (following[-2:] if refine else following)
    fresh = filutils.extract(image, beam=4, settings=change, progress=False)
    np.testing.assert_array_equal(result.filaments, fresh.filaments)
    np.testing.assert_array_equal(result.skeleton.data, fresh.skeleton.data)


def test_progress_rises_to_one(image):
    shares = []
    filutils.extract(image, beam=4, progress=lambda done, text: shares.append(done))
    assert shares == sorted(shares) and shares[0] == 0 and shares[-1] == 1


def test_a_cancelled_run_can_be_resumed(image):
    pipeline, stop = Pipeline(image, beam=4), threading.Event()
    with pytest.raises(filutils.Cancelled):
        pipeline.run(progress=lambda done, text: done > 0.5 and stop.set(), cancel=stop)
    result = pipeline.run()
    assert pipeline.computed == ["refine", "measure"]
    np.testing.assert_array_equal(result.filaments, filutils.extract(image, 4).filaments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"settings": {"scale_factor": 1}}, "scale_factor is 1. Give a number from 1.03"),
        ({"settings": {"max_rounds": 3.5}}, "whole number"),
        ({"settings": {"treshold": 3}}, "no setting 'treshold'"),
        ({"refine": "no"}, "True or False"),
        ({"max_source_size": 2}, "less than the beam"),
        ({"workers": 0}, "1 or more"),
    ],
)
def test_a_mistaken_setting_is_named(image, options, message):
    with pytest.raises(filutils.InputError, match=message):
        filutils.extract(image, beam=4, progress=False, **options)
