"""From unfiltered tunes to the ripple's lines."""

import math

import numpy as np
import pytest

from estimators.base import Estimate
from estimators.reading import Quality, Reading, Reason
from estimators.ripple import RippleMeter, RippleRecorder, Unmeasured
from estimators.ripple.lines import Lines
from preprocessing.settings import Acquisition
from schottky_tune.benchmark.ripple import ripple_of
from schottky_tune.benchmark.rippled_beam import ACQUISITION, RippledBeam

SIGMA = 3e-4
PERIOD_S = ACQUISITION.period_s
TRACKED = Estimate(0.3, SIGMA, age=100)
LINES = {1: 3e-4, 3: 5e-5, 6: 6e-4, 12: 3e-4}


def tunes_of(seconds, seed, lines=LINES, offset_hz=0.0, wander_hz=0.0):
    """As frames would give them, on a tune that swings by 0.05."""
    rng = np.random.default_rng(seed)
    times = np.arange(round(seconds / PERIOD_S)) * PERIOD_S
    mains = 2 * np.pi * (50 + offset_hz) * times + 8 * wander_hz * np.sin(np.pi * times / 4)
    response = Lines(ACQUISITION, 50.0).response()
    tunes = 0.3 + 0.05 * np.sin(25 * times) + rng.normal(0, SIGMA, len(times))
    for number, amplitude in lines.items():
        tunes += amplitude * response[number - 1] * np.sin(number * mains + rng.uniform(0, 7))
    return tunes


class Rig:
    def __init__(self, seconds=10.0):
        self.recorder = RippleRecorder(PERIOD_S, 50.0, seconds)
        self.meter = RippleMeter(ACQUISITION)

    def add(self, tunes, reason=Reason.NONE, estimate=TRACKED):
        """A NaN is a frame that was shed."""
        periods = 0
        for tune in tunes:
            periods += 1
            if not math.isnan(tune):
                reading = Reading(tune, SIGMA, Quality(bool(reason)), reason=reason)
                reading = reading._replace(unfiltered_tune=tune, unfiltered_sigma=SIGMA)
                self.recorder.add(reading, estimate, periods)
                periods = 0
            if stretch := self.recorder.take():
                self.meter.include(stretch)
        return self.meter.result()


def sigmas_off(ripple, lines=LINES):
    truth = [lines.get(number, 0.0) for number in range(1, 25)]
    errors = np.abs(ripple.amplitude - truth) / ripple.sigma
    return errors[np.isfinite(errors)]


def test_lines_are_found_through_drift_gaps_and_wander_with_an_honest_sigma():
    errors = []
    for seed, (offset_hz, wander_hz) in enumerate([(0, 0), (0.15, 0), (0, 0.05), (-0.04, 0.02)]):
        tunes = tunes_of(10.01, seed, LINES, offset_hz, wander_hz)
        tunes[1:-20:17] = tunes[3000:3400] = np.nan
        ripple = Rig().add(tunes)
        assert ripple.sigma[[0, 2, 5]].max() < 1e-5
        errors += sigmas_off(ripple).tolist()
    assert max(errors) < 4
    assert 0.55 < np.mean(np.array(errors) <= 1) < 0.85


def test_a_weak_line_that_wanders_alone_is_not_lost():
    lines = {12: 7e-5}
    ripples = [Rig().add(tunes_of(10.01, seed, lines, offset_hz=0.05)) for seed in range(4)]
    assert np.mean([ripple.amplitude[11] for ripple in ripples]) == pytest.approx(7e-5, rel=0.2)


def test_coloured_noise_gives_no_line():
    white = np.random.default_rng(1).normal(0, SIGMA, 4000)
    coloured = np.convolve(white, np.ones(8))
    assert sigmas_off(Rig().add(tunes_of(4.1, 2, {})[:4000] + coloured[:4000]), {}).max() < 4


def test_a_jump_of_the_track_is_no_ripple():
    rig, tunes = Rig(), tunes_of(2.01, 3)
    rig.add(tunes[:900])
    rig.add(tunes[900:901] + 0.1, estimate=TRACKED._replace(age=1))
    assert rig.add(tunes[901:] + 0.1).sigma[0] < 2e-5


def test_an_old_or_a_doubted_tune_gives_no_ripple():
    rig, tunes = Rig(seconds=2.0), tunes_of(2.01, 4)
    assert np.isfinite(rig.add(tunes).amplitude[0])
    for reason in (Reason.SECOND_TUNE, Reason.FAINT):
        ripple = rig.add(tunes, reason)
        assert (ripple.reasons[0], ripple.frames) == (Unmeasured.FEW_FRAMES, 0)
        assert np.isnan(ripple.amplitude).all()


@pytest.mark.parametrize(
    ("frame_rate_hz", "reasons"),
    [
        (1000, {300: "OTHER_LINE", 500: "NEAR_NYQUIST", 1000: "FRAME_TOO_LONG"}),
        (610, {50: "", 300: "", 600: "NEAR_DC"}),
    ],
)
def test_a_line_that_the_frames_cannot_tell_has_its_reason(frame_rate_hz, reasons):
    acquisition = Acquisition(
        sample_rate=16e6, f_rev=5e6, frame_length=16000, frame_period=1 / frame_rate_hz
    )
    recorder = RippleRecorder(acquisition.period_s, 50.0, 2.0)
    for tune in np.random.default_rng(0).normal(0.3, SIGMA, 2 * frame_rate_hz):
        reading = Reading(tune, SIGMA, Quality.OK, unfiltered_tune=tune, unfiltered_sigma=SIGMA)
        recorder.add(reading, TRACKED, 1)
    ripple = RippleMeter(acquisition).add(recorder.take())
    assert {hz: ripple.reasons[hz // 50 - 1] for hz in reasons} == reasons
    assert np.isnan(ripple.amplitude).tolist() == [bool(reason) for reason in ripple.reasons]


def test_the_chain_keeps_a_faint_beams_ripple_whole():
    ripple = ripple_of(RippledBeam({1: 6e-4, 6: 6e-4, 12: 1e-3}, snr_db=-20), 2.0, seed=5)
    assert ripple.amplitude[[0, 5, 11]] == pytest.approx([6e-4, 6e-4, 1e-3], rel=0.2)
