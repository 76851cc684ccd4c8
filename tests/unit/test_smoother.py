import itertools

import numpy as np
import pytest

from estimators.base import Estimate
from estimators.reading import Quality, Reading
from estimators.smoother import smooth

SIGMA = 3e-4


def frame(tune, quality=Quality.OK):
    return Reading(tune, SIGMA, quality), Estimate(tune, SIGMA, frame_tune=tune, frame_sigma=SIGMA)


def noisy(truth):
    return [frame(q) for q in truth + np.random.default_rng(1).normal(0, SIGMA, len(truth))]


def test_a_long_run_is_smoothed_without_seams_and_with_an_honest_sigma():
    truth = 0.3 + 0.05 * np.sin(np.arange(5000) / 50)
    tune, sigma, _, rate = np.transpose([r[:4] for r in smooth(noisy(truth), 1e-3)])
    error = abs(tune - truth)
    assert error.mean() < 0.3 * SIGMA
    assert error[20:-20].max() < 1.2 * SIGMA
    assert 0.6 < np.mean(error < sigma) < 0.8
    np.testing.assert_allclose(rate[20:-20], np.gradient(truth, 1e-3)[20:-20], atol=0.15)


@pytest.mark.parametrize("jump", [4e-3, 0.1])
def test_a_jump_is_not_smeared(jump):
    truth = np.repeat([0.3, 0.3 + jump], 100)
    tune = np.array([reading.tune for reading in smooth(noisy(truth), 1e-3)])
    assert abs(tune - truth).max() < 4 * SIGMA


def test_frames_without_a_tune_and_all_flags_stay_as_they_are():
    frames = noisy(np.full(60, 0.3))
    frames[10] = (Reading(np.nan, np.nan, Quality.BAD_FRAME), None)
    frames[20] = frame(0.3, Quality.WEAK)
    frames[30] = frame(0.1, Quality.NO_SIGNAL)
    smoothed = list(smooth(frames, 1e-3))
    assert [r.quality for r in smoothed] == [r.quality for r, _ in frames]
    assert smoothed[10] is frames[10][0]
    assert smoothed[30] is frames[30][0]
    assert smoothed[11].sigma < SIGMA / 2


def test_an_endless_recording_streams():
    endless = itertools.cycle(noisy(np.full(100, 0.3)))
    assert next(smooth(endless, 1e-3)).tune == pytest.approx(0.3, abs=SIGMA)


@pytest.mark.parametrize("count", [0, 1, 2, 2303, 2304, 2305])
def test_every_frame_comes_out_once(count):
    assert len(list(smooth(noisy(np.full(count, 0.3)), 1e-3))) == count
