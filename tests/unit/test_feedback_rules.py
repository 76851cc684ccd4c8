import math

import pytest

from schottky_tune.benchmark.realtime.feedback import Feedback, Result


def reading(now_s, tune=0.301, severity=0):
    return [Result(index, tune, severity, now_s - 0.001 * (5 - index)) for index in range(5)]


def test_steps_and_total_are_limited():
    feedback, trims = Feedback(0.3, max_total=0.005), []
    for now_s, tune in enumerate((0.301, 0.4, 0.4, 0.4)):
        assert feedback.step(reading(now_s, tune), now_s).frame == 0
        trims.append(feedback.trim)
    assert trims == pytest.approx([-0.0005, -0.0025, -0.0045, -0.005])


@pytest.mark.parametrize(
    "latest",
    [
        [],
        reading(9.9),
        reading(11),
        reading(10, tune=math.nan),
        reading(10)[:4] + reading(10, severity=1)[4:],
        reading(5)[:1] + reading(10)[1:],
    ],
    ids=["none", "old", "future", "nan", "minor", "from before a stall"],
)
def test_it_pauses_on_a_bad_reading(latest):
    feedback = Feedback(0.3)
    assert feedback.step(latest, 10) is None
    assert feedback.trim == 0


def test_no_error_is_corrected_twice():
    feedback = Feedback(0.3)
    assert feedback.step(reading(10), 10)
    assert not feedback.step(reading(10), 10.01)


@pytest.mark.parametrize(("rearm_after", "acts"), [(None, [False] * 3), (2, [False, True, True])])
def test_five_bad_readings_in_a_row_trip_it(rearm_after, acts):
    feedback = Feedback(0.3, rearm_after=rearm_after)
    for now_s, severity in enumerate([3] * 4 + [0] + [3] * 5):
        assert not feedback.tripped
        feedback.step(reading(now_s, severity=severity), now_s)
    assert feedback.tripped
    assert [bool(feedback.step(reading(now_s), now_s)) for now_s in (20, 21, 22)] == acts
