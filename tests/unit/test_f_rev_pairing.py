"""Frames paired with the posts of an f_rev PV, on a clock that the test moves."""

import asyncio
import time
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from estimators.reading import Reason
from ioc.inputs.f_rev_history import FRevHistory
from ioc.inputs.f_rev_monitored import MonitoredFRev
from ioc.inputs.frames import Frame
from ioc.live_pvs import Pvs
from ioc.pv_table import pv_table
from ioc.settings import IocSettings
from preprocessing.settings import Acquisition

ACQUISITION = Acquisition(sample_rate=16e6, frame_length=16000, f_rev=5e6, band=(35e6, 37.5e6))
EPOCH_NS, START_MS = 1_800_000_000 * 10**9, 10_000
TUNE_PER_HZ = 37.5e6 / 5e6**2


class Machine:
    """Sends a frame each millisecond. Times are whole milliseconds from the start."""

    def __init__(self, monkeypatch, acquisition=ACQUISITION, **options):
        self.now_ms, self.paired, self.released_ms, self._timers = 0, [], [], []
        self.frame_lead_ms = 0
        monkeypatch.setattr(time, "monotonic", lambda: (START_MS + self.now_ms) / 1e3)
        monkeypatch.setattr(time, "time_ns", lambda: EPOCH_NS + self.now_ms * 10**6)
        monkeypatch.setattr(asyncio, "get_running_loop", lambda: self)
        self.pvs = Pvs(pv_table(), "P:")
        options = IocSettings(**{"f_rev_pv": "RF", "frame_stamp": "middle"} | options)
        self.f_rev = MonitoredFRev(self.pvs, options, acquisition, 1.8e-3, self._keep)

    def call_later(self, delay_s, call):
        self._timers.append((self.now_ms + delay_s * 1e3, call))
        return SimpleNamespace(cancel=self._timers.clear)

    def post(self, hz, stamp_ms, severity=0):
        self.f_rev.watch.heard_at = now = time.monotonic()
        self.f_rev.watch.on_update(np.ravel(hz), severity, EPOCH_NS + round(stamp_ms * 1e6), now)

    def send(self):
        now_ns, now = time.time_ns() + self.frame_lead_ms * 10**6, time.monotonic()
        self.f_rev.pair(Frame(np.arange(4), self.now_ms, 0, now, now_ns, now_ns, None, None))

    def reasons_at(self, now_ms):
        self.now_ms = now_ms
        self.f_rev.watch.heard_at = time.monotonic()
        self.send()
        assert self.paired[-1].number == now_ms
        return [doubt.reason for doubt in self.paired[-1].doubts]

    def run(self, truth, until_ms, every=1, late=0, stamp_error_ms=0, answers=True):
        """The PV posts only changes. Gives each frame's error and sigma in tune, and if old."""
        first, posted = len(self.paired), truth(self.now_ms - late - 1)
        if self.now_ms == 0:
            self.post(posted, -60_000)
        for self.now_ms in range(self.now_ms, until_ms):  # noqa: B020
            if answers:
                self.f_rev.watch.heard_at = time.monotonic()
            made_ms = self.now_ms - late
            if answers and made_ms % every == 0 and truth(made_ms) != posted:
                self.post(posted := truth(made_ms), made_ms + stamp_error_ms)
            self.send()
            for due_ms, call in self._timers.copy():
                if due_ms <= self.now_ms:
                    call()
        self.now_ms += 1
        frames = self.paired[first:]
        errors = [abs(frame.f_rev_hz - truth(frame.number)) * TUNE_PER_HZ for frame in frames]
        sigmas = [frame.f_rev_sigma_hz * TUNE_PER_HZ for frame in frames]
        is_old = [Reason.F_REV_OLD in [d.reason for d in frame.doubts] for frame in frames]
        return np.array(errors), np.array(sigmas), np.array(is_old)

    def _keep(self, frame):
        self.paired.append(frame)
        self.released_ms.append(self.now_ms)


def ramp(step_hz, start=20.3, end=220.6):
    return lambda ms: 5e6 + step_hz * (min(max(ms, start), end) - start)


@settings(
    max_examples=30,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    step_hz=st.sampled_from([-2000, 10, 300, 7300]),
    every=st.sampled_from([1, 2, 10, 50, 100]),
    late=st.sampled_from([0, 1, 5, 40]),
    wait_s=st.sampled_from([0, 0.025]),
    end=st.floats(200, 300),
)
def test_once_a_ramp_is_seen_every_error_is_covered(monkeypatch, step_hz, every, late, wait_s, end):
    machine = Machine(monkeypatch, f_rev_wait=wait_s)
    errors, sigmas, is_old = machine.run(ramp(step_hz, end=end), 700, every, late)
    assert [frame.number for frame in machine.paired] == list(range(700))
    assert max(np.subtract(machine.released_ms, range(700))) <= wait_s * 1e3 + 1
    seen = 21 + 2 * every + late
    assert (errors <= 2.01 * sigmas + 1e-9)[seen:].all()
    assert errors[seen:][~is_old[seen:]].max() < 5e-3
    assert (errors[-1], sigmas[-1], is_old[-1]) == (0, 0, False)


@pytest.mark.parametrize(("every", "late"), [(1, 0), (1, 1), (1, 10), (10, 3)])
def test_a_post_that_comes_soon_is_waited_for_but_only_on_a_ramp(monkeypatch, every, late):
    machine = Machine(monkeypatch)
    errors, _, is_old = machine.run(ramp(7300), 400, every, late)
    assert errors[60:210].max() < 1e-6
    assert not is_old[60:210].any()
    waits_ms = np.subtract(machine.released_ms, range(400))
    assert waits_ms[60:210].max() == late + every - 1
    assert machine.paired[101].waited_s * 1e3 == pytest.approx(waits_ms[101])
    assert not waits_ms[:20].any() and not waits_ms[350:].any()


def test_a_gentle_ramp_is_extrapolated_and_stays_ok(monkeypatch):
    errors, sigmas, is_old = Machine(monkeypatch).run(ramp(10, end=900), 800, every=100)
    assert errors[300:].max() < 1e-6 < sigmas[350]
    assert not is_old.any()


def test_the_first_change_after_a_rest_may_start_a_ramp(monkeypatch):
    _, _, is_old = Machine(monkeypatch).run(ramp(7300, end=900), 200, every=100)
    assert is_old[101:].all()


def test_a_value_that_has_only_just_been_posted_may_be_from_a_ramp(monkeypatch):
    machine = Machine(monkeypatch)
    machine.now_ms = 1
    machine.post(5e6, 0)
    _, _, is_old = machine.run(ramp(0), 300)
    assert is_old[:200].all() and not is_old[-1]


@pytest.mark.parametrize(
    ("options", "stamp_error_ms"),
    [({"f_rev_delay": 0.003}, 3), ({"frame_stamp": "end"}, -0.5), ({"frame_stamp": "start"}, 0.5)],
)
def test_known_offsets_are_taken_out(monkeypatch, options, stamp_error_ms):
    errors, _, is_old = Machine(monkeypatch, **options).run(ramp(7300), 200, 1, 3, stamp_error_ms)
    assert errors[40:].max() < 1e-6
    assert not is_old[40:].any()


@pytest.mark.parametrize(("stamp_error_ms", "is_doubted"), [(0, False), (-0.5, True)])
def test_an_unknown_middle_is_a_doubt_unless_the_stamps_are_the_same(
    monkeypatch, stamp_error_ms, is_doubted
):
    _, _, is_old = Machine(monkeypatch, frame_stamp=None).run(ramp(7300), 200, 1, 0, stamp_error_ms)
    assert set(is_old[40:]) == {is_doubted}


@pytest.mark.parametrize("stamp_error_ms", [30, -300, 3_600_000, -3_600_000])
def test_a_source_with_a_wrong_clock_is_trusted_only_at_rest(monkeypatch, stamp_error_ms):
    machine = Machine(monkeypatch)
    _, _, is_old = machine.run(ramp(7300), 1400, stamp_error_ms=stamp_error_ms)
    assert ("set its clock" in machine.pvs["LAST_ERROR"].value) == (abs(stamp_error_ms) > 1000)
    assert is_old[25:220].all() and not is_old[-1]


def test_without_source_timestamps_arrival_times_are_paired(monkeypatch):
    machine = Machine(monkeypatch, source_timestamps=False)
    errors, _, is_old = machine.run(ramp(7300), 200, stamp_error_ms=-3_600_000)
    assert errors.max() < 1e-6 and not is_old[30:].any()


def test_silence_in_a_ramp_is_no_rest_unless_the_ioc_answers(monkeypatch):
    machine = Machine(monkeypatch)
    machine.run(ramp(7300), 100)
    _, _, is_old = machine.run(ramp(7300), 1000, answers=False)
    assert is_old.all()


@pytest.mark.parametrize(("frame_lead_ms", "post_lead_ms"), [(300, 300), (-10, 0)])
def test_a_shared_wrong_clock_or_a_delayed_frame_is_no_doubt(
    monkeypatch, frame_lead_ms, post_lead_ms
):
    machine = Machine(monkeypatch)
    machine.frame_lead_ms = frame_lead_ms
    _, _, is_old = machine.run(ramp(7300), 200, stamp_error_ms=post_lead_ms)
    assert not is_old[40:].any()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda machine: machine.post(0.0, 1000),
        lambda machine: machine.post(np.nan, 1000),
        lambda machine: machine.post([5e6, 5e6], 1000),
        lambda machine: machine.post(5e6, 1000, severity=3),
        lambda machine: machine.f_rev.watch.on_loss("RF is disconnected"),
    ],
    ids=["zero", "NaN", "array", "INVALID", "lost"],
)
def test_after_an_invalid_f_rev_nothing_from_before_is_trusted(monkeypatch, spoil):
    machine = Machine(monkeypatch, f_rev_wait=0)
    machine.post(5e6, -60_000)
    assert machine.reasons_at(1000) == []
    spoil(machine)
    assert machine.reasons_at(2000) == [Reason.F_REV_INVALID]
    machine.post(5e6, 2000)
    assert [machine.reasons_at(ms) for ms in (2001, 2500)] == [[Reason.F_REV_OLD], []]


def test_an_alarm_that_comes_and_goes_changes_nothing_else(monkeypatch):
    machine = Machine(monkeypatch)
    for now_ms, severity, reasons in ((0, 0, []), (1, 1, [Reason.SOURCE_ALARM]), (2, 0, [])):
        machine.post(5e6, -60_000, severity)
        assert machine.reasons_at(now_ms) == reasons
    assert machine.pvs["LAST_ERROR"].value == ""


@pytest.mark.parametrize("is_lost", [False, True])
def test_a_waiting_frame_goes_on_with_its_post_or_the_loss_of_the_pv(monkeypatch, is_lost):
    machine = Machine(monkeypatch)
    machine.run(ramp(7300), 100, late=1)
    assert machine.paired[-1].number == 98
    if is_lost:
        machine.f_rev.watch.on_loss("RF is disconnected")
    else:
        machine.post(ramp(7300)(99), 99)
    assert (machine.paired[-1].number, bool(machine.paired[-1].doubts)) == (99, is_lost)


def test_a_gentle_ramp_holds_up_no_frame(monkeypatch):
    machine = Machine(monkeypatch)
    machine.run(ramp(10), 200, every=10)
    assert machine.released_ms == list(range(200))


def test_turn_by_turn_samples_need_no_exact_f_rev(monkeypatch):
    machine = Machine(monkeypatch, Acquisition(turn_by_turn=True, f_rev=5e6, frame_length=5000))
    _, sigmas, is_old = machine.run(ramp(7300), 400, every=100)
    assert not sigmas.any() and not is_old.any()


@pytest.mark.parametrize(("frame_lead_ms", "old_from_ms"), [(0, 501), (300, 201), (-300, 501)])
def test_the_age_limit_goes_by_arrival_and_by_stamp(monkeypatch, frame_lead_ms, old_from_ms):
    machine = Machine(monkeypatch, f_rev_max_age=0.5005, f_rev_wait=0)
    machine.frame_lead_ms = frame_lead_ms
    machine.post(5e6, -60_000)
    machine.post(5e6, 0)
    reasons = [machine.reasons_at(ms) for ms in (old_from_ms - 1, old_from_ms)]
    assert reasons == [[], [Reason.F_REV_OLD]]


def f_rev_at(time_s, now_s, *posts):
    """From posts of (seconds, Hz), by an IOC that answers. Frames are a millisecond long."""
    history = FRevHistory(1e-3)
    for post_s, hz in posts:
        history.add(round(post_s * 1e9), post_s, hz)
    return history.at(round(time_s * 1e9), now_s, now_s, 0.0)


RAMP_AT_10_HZ = (0.0, 1000), (0.1, 1010), (0.2, 1020)


@pytest.mark.parametrize(
    ("time_s", "now_s", "posts", "hz", "sigma_hz"),
    [
        (0.25, 0.25, RAMP_AT_10_HZ, 1025, 2.5),
        (0.42, 0.42, RAMP_AT_10_HZ, 1020, 22),
        (0.15, 0.6, RAMP_AT_10_HZ, 1015, 0),
        (0.15, 2.0, RAMP_AT_10_HZ, 1020, 0),
        (-0.0005, 0.2, RAMP_AT_10_HZ, 1000, 5),
        (0.15, 0.2, (*RAMP_AT_10_HZ, (0.18, 900)), 900, 9),
        (0.25, 0.3, (*RAMP_AT_10_HZ, (0.3, 1020)), 1020, 5),
        (0.2995, 0.3, (*RAMP_AT_10_HZ, (0.3, 1020)), 1020, 5),
        (9.1, 9.1, (*RAMP_AT_10_HZ, (9.0, 1030)), 1030, 10),
        (0.35, 0.35, (*RAMP_AT_10_HZ, (0.22, 1022), (0.3, 1030)), 1035, 2.5),
        (2.5, 2.5, ((0.0, 1000), (1.0, 1010), (2.0, 1020)), 1025, 2.5),
        (0.15, 0.15, ((0.0, 1000), (0.1, 100)), 100, np.hypot(450, 900)),
    ],
    ids=[
        *("extrapolated", "overdue", "a late frame", "a frame whose clock is behind"),
        *("before the first post", "the posts' clock goes back", "a bend", "a late bend"),
        *("a step after a rest", "uneven posts", "a ramp at 1 Hz"),
        "never extrapolated to nothing",
    ],
)
def test_the_value_and_its_doubt(time_s, now_s, posts, hz, sigma_hz):
    assert f_rev_at(time_s, now_s, *posts) == pytest.approx((hz, sigma_hz), abs=1e-6)
