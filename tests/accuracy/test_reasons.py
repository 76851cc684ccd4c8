"""Each reason that the chain can give, reached from a signal or a fault."""

from collections import Counter

import numpy as np
import pytest

from estimators.averages.checks import CHECKS as AVERAGE_CHECKS
from estimators.base import Estimate
from estimators.bayes import BayesEstimator
from estimators.chain import Chain
from estimators.classical import ClassicalEstimator
from estimators.quality import CHECKS, explain
from estimators.reading import Quality, Reason
from estimators.settings import ESTIMATOR_NAMES, Estimation
from preprocessing.settings import Acquisition
from schottky_tune.simulation import Scene, frames
from tests.synthetic import reason_for

PAIR = {"band": (32.6e6, 37.4e6)}  # the sidebands at 33.5 and 36.5 MHz, and the harmonic between
STILL = {"shape": "constant", "tune": 0.3}


def scene(beam=None, lines=(), digitiser=None, **trajectory):
    return Scene(
        digitiser=digitiser or {},
        beam={"snr_db": -5} | (beam or {}),
        trajectory=STILL | trajectory,
        faults={"lines": lines},
    )


def noise_band(frequency, level_db, width=10e3):
    return {"frequency": frequency, "level_db": level_db, "relative_to": "sideband", "width": width}


def read(made, count=60, acquisition=None, f_rev_hz=None, **estimation):
    acquisition = Acquisition(**made.acquisition() | (acquisition or {}))
    chain = Chain(acquisition, Estimation(device="cpu", **estimation), switchable=False)
    return [chain.process(frame.samples, f_rev_hz) for frame in frames(made, count, seed=2)]


def usual(readings):
    return Counter(reading.reason for reading in readings[20:]).most_common(1)[0][0]


SIGNALS = {
    Reason.NO_SIDEBAND: lambda **e: read(scene({"present": False}), **e),
    Reason.NO_F_REV: lambda **e: read(scene(), acquisition={"f_rev": "auto"}, **e),
    Reason.F_REV_INVALID: lambda **e: read(scene(), f_rev_hz=5.0, **e),
    Reason.BAD_SAMPLES: lambda **e: read(scene(), acquisition={"clip_level": 1e-3}, **e),
    Reason.F_REV_MISMATCH: lambda **e: read(scene(digitiser=PAIR), f_rev_hz=2.5e6, **e),
    Reason.EXCITER: lambda **e: read(
        scene(), acquisition={"exciter_band": (36.48e6, 36.52e6)}, **e
    ),
    Reason.FOREIGN_POWER: lambda **e: read(
        scene({"present": False}, [noise_band(36.5e6, 5)], PAIR), **e
    ),
    Reason.SECOND_TUNE: lambda **e: read(scene({"coupling_db": 0, "other_tune": 0.2}), **e),
    Reason.CUT_OFF: lambda **e: read(scene(digitiser={"band": (35e6, 36.505e6)}), **e),
    Reason.IMPRECISE: lambda **e: read(scene(), max_sigma=1e-5, **e),
}


@pytest.mark.parametrize("estimator", ESTIMATOR_NAMES)
@pytest.mark.parametrize("reason", SIGNALS)
def test_a_signal_gives_its_reason_and_that_reasons_quality(reason, estimator):
    readings = SIGNALS[reason](estimator=estimator)
    assert usual(readings) == reason
    assert not any(reading.quality == Quality.OK for reading in readings[20:])
    for reading in readings:
        expected = explain(reading.reason).quality if reading.reason else Quality.OK
        assert reading.quality == expected


@pytest.mark.parametrize("estimator", ESTIMATOR_NAMES)
def test_the_first_frame_of_a_track_is_settling(estimator):
    first, *_, last = read(scene({"snr_db": 5}), 5, estimator=estimator)
    assert (first.reason, last.reason) == (Reason.SETTLING, Reason.NONE)


def test_a_faint_beam_is_faint():
    assert usual(read(scene({"snr_db": -24}), 200)) == Reason.FAINT


def test_a_faint_beam_that_has_gone_is_not_ok_for_long():
    """Its presence fades slowly, since noise looks much like it: the evidence window ends it."""
    gaps = [{"start": start, "frames": 12} for start in range(60, 900, 60)]
    made = Scene(beam={"snr_db": -21}, trajectory=STILL, faults={"gaps": gaps})
    ok = np.array([reading.quality == Quality.OK for reading in read(made, 900)]).reshape(-1, 60)
    assert ok[1:, 30:].mean() > 0.6
    assert ok[1:, 1:12].sum() <= 4


def test_a_steady_tone_that_is_left_in_is_interference():
    tone = {"frequency": 36.5e6, "level_db": 25}
    welch = {"segment_length": 8192}  # whose segments cannot be searched for sinusoids
    assert usual(read(scene({"present": False}, [tone]), acquisition=welch)) == Reason.INTERFERENCE


def test_a_wide_faint_comb_waits_for_its_central_satellite():
    readings = read(scene({"snr_db": -12, "width": 0.012, "synchrotron_tune": 3e-3}), 150)
    assert Reason.SATELLITE in {reading.reason for reading in readings}
    ok = [reading.tune for reading in readings[20:] if reading.quality == Quality.OK]
    assert len(ok) > 50
    assert np.mean(np.abs(np.subtract(ok, 0.3)) > 1.5e-3) < 0.02


def test_classical_is_not_ok_where_a_leak_pulls_it():
    readings = read(scene(None, [noise_band(36.52e6, 10)], PAIR), estimator="classical")
    assert usual(readings) == Reason.MODEL_DISAGREES
    assert not any(r.quality == Quality.OK and abs(r.tune - 0.3) > 1.5e-3 for r in readings)


@pytest.mark.parametrize("buffers", [1, 3, 500])
def test_a_ring_of_old_buffers_is_frozen(buffers):
    made = Scene(digitiser={"frame_length": 2048}, beam={"snr_db": 5}, trajectory=STILL)
    chain = Chain(Acquisition(**made.acquisition()), Estimation(), switchable=False)
    live = [frame.samples for frame in frames(made, 520)]
    reasons = [chain.process(samples).reason for samples in live + live[-buffers:] * 2]
    assert Reason.FROZEN not in reasons[:520]
    assert set(reasons[520:]) == {Reason.FROZEN}


@pytest.mark.parametrize(
    "check",
    [
        Estimate(0.3, 1e-4),  # the same tune, but as a mere guess
        Estimate(0.304, 1e-4, presence=1.0),
        Estimate(0.32, 0.1, presence=1.0),  # no sigma excuses a miss
    ],
)
def test_a_cross_check_confirms_only_what_it_sees(monkeypatch, check):
    assert usual(read(scene(), cross_check="classical")) == Reason.NONE
    chain = Chain(Acquisition(**scene().acquisition()), Estimation(cross_check="classical"), False)
    monkeypatch.setattr(ClassicalEstimator, "update", lambda *_: check)
    assert usual([chain.process(f.samples) for f in frames(scene(), 30)]) == Reason.CROSS_CHECK


@pytest.mark.parametrize(
    ("findings", "reason"),
    [
        ({}, Reason.NONE),
        ({"model_tune": 0.3005}, Reason.NONE),
        ({"model_tune": 0.301}, Reason.MODEL_DISAGREES),
        ({"is_vetoed": True}, Reason.INTERFERENCE),
    ],
)
def test_the_table_judges_each_finding_of_a_network(findings, reason):
    estimate = Estimate(0.3, 1e-4, presence=1.0, margin=10.0, age=50, **findings)
    assert reason_for(estimate) == reason


def test_an_estimator_that_raises_is_a_failure(monkeypatch):
    chain = Chain(Acquisition(**scene().acquisition()), Estimation(), switchable=False)
    monkeypatch.setattr(BayesEstimator, "update", lambda *_: 1 / 0)
    assert chain.process(next(frames(scene())).samples).reason == Reason.FAILURE


def test_the_table_has_each_reason_once_and_worse_qualities_first():
    reasons = [check.reason for check in CHECKS]
    assert len(set(reasons)) == len(reasons)
    assert {*reasons, *(check.reason for check in AVERAGE_CHECKS), Reason.NONE} == set(Reason)
    judged = [check.quality for check in CHECKS if check.applies]
    assert judged == sorted(judged, reverse=True)


def test_a_bump_wider_than_any_sideband_is_interference():
    flat = {"flatten_floor": False}
    readings = read(scene({"snr_db": 0, "width": 0.06}, tune=0.26), acquisition=flat, max_sigma=0.1)
    assert usual(readings) == Reason.INTERFERENCE
