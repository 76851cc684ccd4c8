"""A set-up that cannot work is named with the option to change, and no other is."""

import re
from pathlib import Path

import numpy as np
import pytest

from preprocessing.settings import Acquisition
from schottky_tune.settings import load_settings
from schottky_tune.setup_check import setup_problems

CONFIGS = sorted((Path(__file__).resolve().parents[2] / "config").glob("*.yaml"))


def problems(**settings):
    return setup_problems(Acquisition.model_validate(settings))


@pytest.mark.parametrize("config", CONFIGS, ids=lambda path: path.name)
def test_example_settings_have_no_problem(config):
    assert setup_problems(load_settings(config).acquisition) == []


def test_short_turn_by_turn_frame_and_unknown_f_rev_are_no_problem():
    assert problems(turn_by_turn=True, frame_length=64) == []
    assert problems(sample_rate=1.25e9, f_rev="auto") == []


@pytest.mark.parametrize("f_rev", [{"f_rev": 2e6}, {"f_rev": "auto", "f_rev_range": "1e6:2e6"}])
def test_frame_of_few_turns_is_given_a_length_that_works(f_rev):
    (problem,) = problems(sample_rate=1.25e9, **f_rev)
    assert "26.2 turns" in problem
    length = re.search(r"--frame-length (\d+)", problem)[1]
    assert problems(sample_rate=1.25e9, frame_length=length, **f_rev) == []


@pytest.mark.parametrize(
    ("samples", "words"), [(500_000, "Give --frame-length 500000,"), (50_000, "record 0.001 s")]
)
def test_length_that_is_offered_fits_the_recording(samples, words):
    (problem,) = setup_problems(Acquisition(sample_rate=1.25e9, f_rev=2e6), samples)
    assert words in problem


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sample_rate": 16e6, "f_rev": 5e6, "segment_length": 128}, "segment_length=8192"),
        ({"sample_rate": 16e6, "f_rev": 5}, "--f-rev is in Hz"),
        ({"sample_rate": 1e4, "f_rev": 2e6, "center_frequency": 244e6}, "--center-frequency"),
        (
            {"turn_by_turn": True, "frame_length": 200, "tune_range": "0.3:0.31"},
            "Widen --tune-range",
        ),
    ],
)
def test_problem_names_its_option(settings, words):
    (problem,) = problems(**settings)
    assert words in problem


def test_band_without_a_sideband_is_found_as_folding_finds_it():
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(300):
        low_hz, first = rng.uniform(0, 5e6), rng.uniform(0.03, 0.4)
        band, tunes = (low_hz, low_hz + rng.uniform(5e4, 2.5e6)), (first, first + 0.05)
        folded = np.abs((np.linspace(*band, 20_000) / 2e6 + 0.5) % 1 - 0.5)
        is_empty = not np.any((tunes[0] < folded) & (folded < tunes[1]))
        assert len(problems(sample_rate=16e6, f_rev=2e6, band=band, tune_range=tunes)) == is_empty
        outcomes.add(is_empty)
    assert outcomes == {True, False}
