"""From a frame's arrival to its PVs, with a chain that says what each test tells it to."""

import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.averages import Intervals
from estimators.quality import doubted
from estimators.reading import Quality, Reading, Reason
from estimators.session.conditions import Choices, Doubt, with_doubts
from estimators.session.session import Session
from estimators.session.setup import Setup
from estimators.session.stall import FRAMES_IN_DOUBT, StallGuard
from estimators.settings import ESTIMATOR_NAMES, Estimation, Machine
from ioc.clock import ClockSteps
from ioc.inputs.f_rev import Tolerance
from ioc.inputs.f_rev_written import WrittenFRev
from ioc.inputs.hold_ups import HoldUps
from ioc.inputs.intake import Intake
from ioc.inputs.source import Source
from ioc.live_pvs import Pvs
from ioc.outputs.results import Posted, Results
from ioc.outputs.summaries import Summaries
from ioc.pv_table import BLOCK_LENGTH, pv_table
from ioc.settings import IocSettings
from ioc.state.reference import BeamOffReference
from ioc.worker import Outputs, Worker
from preprocessing.settings import Acquisition

MINOR, MAJOR, INVALID = 1, 2, 3
STATE = 7  # an alarm's status
OK = Reason.NONE
SETUP = Setup(Acquisition(turn_by_turn=True), Estimation(), Machine())
quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)


def reading(tune=0.3, reason=OK):
    measured = Reading(tune, 1e-3, Quality.OK, rate=2.0, f_rev_hz=5e6)
    return doubted(measured, reason) if reason else measured


class Rig:
    """Frames wait in a list, and the test says what the chain made of them."""

    def __init__(self, **ioc_settings):
        self.settings = IocSettings(**{"max_age": 60} | ioc_settings)
        self.pvs, self.frames = Pvs(pv_table(), "P:"), []
        self.results = Results(self.pvs, Machine(), self.settings)
        f_rev = WrittenFRev(5e6, Tolerance(), None)
        self.intake = Intake(Choices("bayes", None, SETUP), f_rev, "int16", self.frames.append)

    def frame(self, age_s=0.0, doubts=(), **fields):
        self.intake.put(np.arange(4), time.monotonic() - age_s, None)
        frame = self.frames.pop()._replace(**fields)
        for doubt in doubts:
            frame = frame.with_doubt(doubt)
        return frame

    def publish(self, tune=0.3, reason=OK, **frame):
        frame = self.frame(**frame)
        self.results.publish(frame, [with_doubts(reading(tune, reason), frame.doubts)])

    def source(self):
        """A function that sends a frame, stamped so many seconds from when it arrives."""
        acquisition = Acquisition(turn_by_turn=True, frame_period=0.001)
        watch = Source(
            self.pvs, self.intake, self.results, self.settings, acquisition, HoldUps(60)
        ).watch
        start_ns, start = time.time_ns(), time.monotonic()

        def send(arrival_s, lead_s=0.0, severity=0):
            stamp_ns = start_ns + round((arrival_s + lead_s) * 1e9)
            watch.on_update(np.arange(4), severity, stamp_ns, start + arrival_s)
            return stamp_ns

        send(0)  # what the record held
        return send


class Recorder:
    def __init__(self, record, mask=1):
        self.values, self.mask, self._record = [], mask, record
        record.listen(self)

    def notify(self):
        self.values.append(self._record.value)


@pytest.mark.parametrize(("holds", "shown"), [(True, 0.3), (False, math.nan)])
def test_only_an_ok_tune_is_held(holds, shown):
    rig = Rig(hold_last_good=holds)
    for tune, reason in ((0.3, OK), (0.2, Reason.FAINT), (0.1, Reason.NO_SIDEBAND)):
        rig.publish(tune, reason)
    np.testing.assert_equal([rig.pvs["TUNE"].value, rig.pvs["RESULT"].value[1]], [shown] * 2)


@pytest.mark.parametrize(("reason", "error"), [(OK, "silence"), (Reason.BAD_SAMPLES, "flat")])
def test_silence_does_not_hide_why_the_last_frame_was_bad(reason, error):
    rig = Rig()
    rig.pvs.report("flat")
    rig.publish(0.3, reason)
    rig.results.go_stale("silence")
    assert (rig.pvs["QUALITY"].value, rig.pvs["LAST_ERROR"].value) == (Quality.STALE, error)


def test_an_interval_shows_one_frames_excursion_and_dropout():
    rig = Rig()
    summaries = Summaries(rig.pvs, Machine(integer_tune=1, upper_half=True))
    rig.pvs.set("RESONANCE", 5 / 3)
    rig.results.take_posted()
    for tune, reason in [(0.30, OK)] * 8 + [(0.39, OK), (0.1, Reason.NO_SIDEBAND)]:
        rig.publish(tune, reason)
    summaries.add(rig.results.take_posted())
    summaries.end_interval()
    expected = {
        "TUNE_SLOW": 0.31,
        "SIGMA_SLOW": 1e-3,
        "QUALITY_SLOW": Quality.NO_SIGNAL,
        "TUNE_FULL_SLOW": 1.69,
        "FREV_SLOW": 5e6,
        "TUNE_MIN": 0.30,
        "TUNE_MAX": 0.39,
        "OK_FRACTION": 0.9,
        "TUNE_LOWER": 0.309,
        "TUNE_UPPER": 0.311,
        "RESONANCE_DISTANCE": 1.69 - 5 / 3,
    }
    assert {name: rig.pvs[name].value for name in expected} == pytest.approx(expected)
    assert (rig.pvs["TUNE_SLOW"].severity, rig.pvs["TUNE_SLOW"].status) == (MINOR, STATE)
    rig.results.go_stale("silence")
    summaries.add(rig.results.take_posted())
    summaries.end_interval()
    assert (rig.pvs["TUNE_SLOW"].severity, rig.pvs["OK_FRACTION"].value) == (INVALID, 0)


@quick
@given(st.lists(st.tuples(st.integers(0, 1500), st.booleans()), max_size=5))
def test_blocks_hold_every_frame_exactly_once(batches):
    pvs, number = Pvs(pv_table(), "P:"), 0
    summaries, blocks = Summaries(pvs, Machine()), Recorder(pvs["BLOCK_FRAME"])
    for count, ends_second in batches:
        frames = [Posted(n, n, 0.3, 1e-3, 0, 0.2) for n in range(number + 1, number + count + 1)]
        number += count
        summaries.add([[*frames, Posted(number, number, 0.3, 1e-3, Quality.STALE, math.nan)]])
        if ends_second:
            summaries.end_second(number)
    summaries.end_block()
    assert all(len(block) == BLOCK_LENGTH for block in blocks.values)
    numbers = [value for block in blocks.values for value in block if not math.isnan(value)]
    assert numbers == list(range(1, number + 1))


ALARM = Doubt(Reason.SOURCE_ALARM, "in alarm", MAJOR)
OLD = Doubt(Reason.F_REV_OLD, "old")
REFUSED = Doubt(Reason.F_REV_INVALID, "no f_rev", INVALID)


@pytest.mark.parametrize(
    ("chains", "frame", "reason", "quality", "severity", "counter"),
    [
        (OK, {}, OK, Quality.OK, 0, "FRAMES"),
        (OK, {"age_s": 59}, OK, Quality.OK, 0, "FRAMES"),
        (OK, {"age_s": 61}, Reason.TOO_OLD, Quality.STALE, INVALID, "FRAMES"),
        (OK, {"doubts": [OLD, ALARM]}, Reason.SOURCE_ALARM, Quality.WEAK, MAJOR, "FRAMES"),
        (Reason.FAINT, {}, Reason.FAINT, Quality.WEAK, MINOR, "FRAMES"),
        (Reason.NO_SIDEBAND, {"doubts": [ALARM]}, Reason.NO_SIDEBAND, 2, INVALID, "FRAMES"),
        (Reason.BAD_SAMPLES, {"age_s": 61}, Reason.BAD_SAMPLES, 3, INVALID, "REJECTED"),
        (Reason.BAD_SAMPLES, {"doubts": [ALARM, REFUSED]}, REFUSED.reason, 3, INVALID, "REJECTED"),
    ],
)
def test_every_pv_of_a_result_tells_one_story(chains, frame, reason, quality, severity, counter):
    rig = Rig()
    rig.publish(0.3, chains, **frame)
    pvs, is_valid = rig.pvs, quality <= Quality.WEAK
    assert (pvs["REASON"].value, pvs["QUALITY"].value, pvs[counter].value) == (reason, quality, 1)
    tune, sigma, rate = (0.3, 1e-3, 2.0) if is_valid else (math.nan,) * 3
    np.testing.assert_equal(pvs["RESULT"].value[:5], (1, tune, sigma, quality, rate))
    np.testing.assert_equal([pvs["TUNE"].value, pvs["SIGMA"].value], [tune, sigma])
    assert pvs["TUNE"].field("UDF") != is_valid
    names = ("RESULT", "TUNE", "TUNE_FULL", "SIGMA", "QUALITY", "REASON", "CROSS_CHECK_DIFF")
    assert {pvs[name].severity for name in names} == {severity}
    assert pvs["FREV_RBV"].severity == (INVALID if quality > Quality.NO_SIGNAL else 0)


@pytest.mark.parametrize("frame", [{"age_s": 61}, {"doubts": [ALARM]}])
def test_a_tune_that_the_ioc_doubts_is_not_held(frame):
    rig = Rig()
    rig.publish(0.3)
    rig.publish(0.2, **frame)
    assert rig.pvs["LAST_ERROR"].value
    rig.results.go_stale("silence")
    assert (rig.pvs["TUNE"].value, rig.pvs["REASON"].value) == (0.3, Reason.NO_FRAMES)


def test_the_readbacks_show_what_was_used_and_keep_it_over_a_refused_frame():
    rig = Rig()
    used, raw = rig.pvs["FREV_RBV"], Recorder(rig.pvs["RAW"])
    rig.results.publish(rig.frame(), [reading()._replace(estimator="deep")])
    assert rig.pvs["ESTIMATOR_RBV"].value == ESTIMATOR_NAMES.index("deep")
    rig.publish(doubts=[REFUSED])
    assert (used.value, used.severity, len(raw.values)) == (5e6, INVALID, 1)
    rig.results.publish(rig.frame(), [reading(0.3, Reason.NO_F_REV)._replace(f_rev_hz=math.nan)])
    np.testing.assert_equal((used.value, used.severity), (math.nan, INVALID))


def test_a_result_is_stamped_with_its_frames_arrival():
    rig = Rig()
    time.sleep(0.05)
    frame = rig.frame(age_s=0.04)
    assert frame.stamp_ns < time.time_ns() - 0.039e9
    rig.results.publish(frame, [reading()])
    assert rig.pvs["RESULT"].stamp_ns == frame.stamp_ns


@quick
@given(st.lists(st.integers(-(10**9), 10**7), min_size=2, max_size=20))
def test_timestamps_rise_whatever_the_frames_say(offsets_ns):
    rig, now_ns = Rig(), time.time_ns()
    for offset_ns in offsets_ns:
        rig.publish(stamp_ns=now_ns + offset_ns)
    rig.results.go_stale("silence")
    assert (np.diff([posted.stamp_ns for posted in rig.results.take_posted()[0]]) >= 2000).all()


def test_the_watchdog_spares_a_fresh_result_and_counts_from_its_arrival():
    rig = Rig()
    rig.publish(age_s=5)
    rig.results.go_stale("silence", time.monotonic() - 30)
    assert rig.pvs["QUALITY"].value == Quality.OK
    for _ in range(2):
        rig.results.go_stale("silence", time.monotonic() - 4)
    assert [posted.quality for posted in rig.results.take_posted()[0][1:]] == [0, Quality.STALE]


def test_the_slow_reason_is_that_of_the_worst_frame_and_is_archived_on_a_change():
    rig = Rig()
    summaries, archived = Summaries(rig.pvs, Machine()), Recorder(rig.pvs["REASON_SLOW"], mask=2)
    rig.results.take_posted()
    for interval in (
        [Reason.FAINT, Reason.STALL, Reason.SETTLING, OK],
        [Reason.STALL],
        [Reason.BAD_SAMPLES, Reason.TOO_OLD, Reason.FAINT],
        [OK],
    ):
        for reason in interval:
            rig.publish(0.3, reason)
        summaries.add(rig.results.take_posted())
        summaries.end_interval()
    assert archived.values == [Reason.STALL, Reason.TOO_OLD, OK]


def test_frames_that_stop_in_mid_interval_are_summarised_and_then_invalid():
    rig = Rig()
    summaries, fractions = Summaries(rig.pvs, Machine()), Recorder(rig.pvs["OK_FRACTION"])
    rig.results.take_posted()
    rig.publish()
    summaries.add(rig.results.take_posted())
    assert not summaries.have_frames_stopped
    rig.results.go_stale("the source is gone")
    summaries.add(rig.results.take_posted())
    assert summaries.have_frames_stopped
    summaries.end_interval()
    summaries.end_second(1)
    assert fractions.values == [1, 0]
    derived = [name for name, pv in pv_table().items() if pv.update in ("frame", "slow")]
    derived += ["LATENCY_MEDIAN", "LATENCY_P99"]
    assert [name for name in derived if rig.pvs[name].severity != INVALID] == ["RAW"]


def test_a_second_of_ok_frames_has_no_alarm_and_a_silent_one_no_latency():
    pvs = Pvs(pv_table(), "P:")
    summaries, blocks = Summaries(pvs, Machine()), Recorder(pvs["BLOCK_FRAME"])
    for n in range(1, 201):
        summaries.add([[Posted(n, n, 0.3, 1e-3, 0, 201.0 - n, OK, 5e6 + n)]])
    summaries.end_interval()
    summaries.end_second(200)
    names = ("TUNE_SLOW", "OK_FRACTION", "FREV_SLOW", "LATENCY_MEDIAN", "LATENCY_P99")
    assert [pvs[name].value for name in names] == pytest.approx([0.3, 1, 5e6 + 100.5, 101, 199])
    assert {(pvs[name].severity, pvs[name].status) for name in names} == {(0, 0)}
    assert not summaries.have_frames_stopped
    summaries.end_interval()
    summaries.end_second(200)
    assert (pvs["LATENCY_MEDIAN"].severity, len(blocks.values)) == (INVALID, 1)


def test_shed_frames_are_counted_at_once_and_posted_together():
    rig = Rig()
    posts = Recorder(rig.pvs["DROPPED"])
    completed = []
    for _ in range(3):
        rig.results.shed(rig.frame(done=lambda: completed.append(True)))
    assert (rig.pvs["DROPPED"].value, posts.values, len(completed)) == (3, [], 3)
    rig.results.post_dropped()
    assert posts.values == [3]


def test_a_source_tells_of_skipped_and_late_frames():
    rig = Rig(source_pv="ADC:WAVE", max_age=5)
    send, now = rig.source(), time.monotonic()
    for arrival_s, lead_s in ((0, 0), (0.001, -5.5), (0.002, 0), (0.005, 0)):
        send(arrival_s, lead_s)
    assert now - rig.frames[1].arrived == pytest.approx(5.5, abs=0.4)
    assert np.diff([frame.period for frame in rig.frames]).tolist() == [1, 2, 3]


def test_a_frame_from_the_future_is_no_gap_and_takes_its_arrival_time():
    rig = Rig(source_pv="ADC:WAVE")
    send = rig.source()
    stamps_ns = [send(0.001), send(0.002, lead_s=0.9) - 0.9e9, send(0.003)]
    assert [frame.stamp_ns for frame in rig.frames] == pytest.approx(stamps_ns, abs=1e8, rel=0)
    assert [frame.period for frame in rig.frames] == [1, 2, 3]


def test_frames_that_arrive_in_a_burst_keep_their_own_gaps_and_their_arrival():
    rig = Rig(source_pv="ADC:WAVE")
    send = rig.source()
    for lead_s in (-0.009, -0.006, -0.005):
        send(0, lead_s)
    assert np.diff([frame.period for frame in rig.frames]).tolist() == [3, 1]
    assert len({frame.arrived for frame in rig.frames}) == 1


@pytest.mark.parametrize("step_s", [0.05, 0.0])
def test_gaps_are_counted_again_after_the_sources_clock_steps_back_or_it_is_late(step_s):
    rig = Rig(source_pv="ADC:WAVE", max_age=0.1 if step_s else 1e-6)
    send = rig.source()
    for arrival_s, lead_s in ((0, -0.01), (0.001, -0.01 - step_s), (0.004, -0.01 - step_s)):
        send(arrival_s, lead_s)
    assert np.diff([frame.period for frame in rig.frames]).tolist() == [1, 3]


@pytest.mark.parametrize(
    ("uses_stamps", "lead_s", "severity", "reason", "words"),
    [
        (True, 3600, 0, Reason.BAD_CLOCK, "s ahead of"),
        (True, -3600, MINOR, Reason.BAD_CLOCK, "s behind"),
        (True, -3600, INVALID, Reason.SOURCE_INVALID, "INVALID"),
        (True, 0, INVALID + 1, Reason.SOURCE_INVALID, "INVALID"),
        (False, -3600, MINOR, Reason.SOURCE_ALARM, "MINOR"),
    ],
)
def test_a_sources_fault_has_its_own_reason(uses_stamps, lead_s, severity, reason, words):
    rig = Rig(source_pv="ADC:WAVE", source_timestamps=uses_stamps)
    rig.source()(0, lead_s, severity)
    (frame,) = rig.frames
    (doubt,) = frame.doubts
    assert doubt.reason == reason and words in doubt.fault
    assert len(frame.samples) == (4 if reason == Reason.SOURCE_ALARM else 0)
    assert abs(frame.stamp_ns - time.time_ns()) < 60e9


def test_a_step_of_the_clock_is_told_once_and_a_slew_never(monkeypatch):
    clock, time_ns, steps_s = ClockSteps(), time.time_ns, []
    for lead_s in (0.03, 5.03, 5.03, 0):
        monkeypatch.setattr(time, "time_ns", lambda s=lead_s: time_ns() + round(s * 1e9))
        steps_s.append(clock.take_step_s())
    assert steps_s == [0, pytest.approx(5, abs=0.05), 0, pytest.approx(-5.03, abs=0.05)]


BAD, LOST, FAINT, STALL = Reason.BAD_SAMPLES, Reason.NO_SIDEBAND, Reason.FAINT, Reason.STALL


@pytest.mark.parametrize(
    ("told", "judged"),
    [
        ([(0.3, BAD)] * 5 + [(0.2, OK)], [BAD] * 5 + [STALL]),
        ([(0.3, OK), (0.2, OK)], [OK, OK]),
        ([(0.3, FAINT), (0.2, OK)], [FAINT, STALL]),
        ([(0.2, LOST)] * 3 + [(0.2, OK)] * 2, [LOST] * 3 + [STALL, OK]),
    ],
    ids=["bad frames do not count", "confirmed", "weakly confirmed", "let go"],
)
def test_what_ends_the_doubt_after_a_stall(told, judged):
    guard = StallGuard(lambda: spectrum_with_peak(0.3))
    guard.suspect(STALL)
    assert [guard.judge(reading(*said)).reason for said in told] == judged


def test_an_alarm_of_the_source_leaves_the_track_in_no_doubt():
    bench = Bench(0.2)
    frames = [bench.frame(doubts=[ALARM], waited_s=60), bench.frame(waited_s=60)]
    assert bench.run(frames) == [ALARM.reason, OK]


def spectrum_with_peak(tune):
    return 1 + np.exp(-0.5 * ((np.arange(1024) / 2048 - tune) / 2e-3) ** 2)


class Bench(Rig):
    """With the worker's thread. The chain reads 0.3, and its spectrum has a peak at `peak`."""

    def __init__(self, peak):
        super().__init__(stale_timeout=5, max_wait=1)
        spectrum = spectrum_with_peak(peak)
        self.calls, self.choices, self.says = [], [], reading()
        self.chain = SimpleNamespace(
            planes=[
                SimpleNamespace(intervals=Intervals(SETUP.acquisition, 1.0), last_estimate=None)
            ],
            front_end=SimpleNamespace(set_gate=lambda is_closed: None),
            process_planes=lambda *call: self.calls.append(call) or [self.says],
            display=lambda plane: (spectrum, spectrum),
            select=self.choices.append,
            select_cross_check=lambda name: self.choices.append(f"check with {name}"),
            reset=lambda: self.choices.append("reset"),
            device="cpu",
            has_lost_cuda=False,
            network="compact",
        )
        idle = SimpleNamespace(keep=lambda *_: None, add=lambda *_: None, looks_for_beam=False)
        averages = SimpleNamespace(take_stall=lambda: False, after_frame=lambda *_, **__: None)
        averages.forget = lambda: None
        ripples = SimpleNamespace(follow=lambda _: None, after_frame=lambda: None)
        stacks = SimpleNamespace(work=lambda *_: None)
        outputs = Outputs(self.results, idle, stacks, averages, ripples, idle)
        parts = self.pvs, outputs, idle, idle, self.settings
        self.worker = Worker(Session(self.chain, self.intake.choices), *parts)

    def run(self, frames):
        """The reasons of those that were not shed."""
        finished = threading.Event()
        self.results.take_posted()
        for frame in (*frames[:-1], frames[-1]._replace(done=finished.set)):
            self.worker.submit(frame)
        self.worker.start()
        assert finished.wait(30)
        self.worker.stop()
        return [posted.reason for posted in self.results.take_posted()[0]]


@pytest.mark.parametrize(("peak", "doubts"), [(0.3, 0), (0.2, FRAMES_IN_DOUBT)])
@pytest.mark.parametrize("cause", [Reason.STALL, Reason.F_REV_OLD])
def test_after_a_stall_or_an_old_f_rev_a_tune_is_weak_until_a_frame_confirms_it(
    cause, peak, doubts
):
    bench = Bench(peak)
    if cause == Reason.STALL:
        before, reasons = [bench.frame(age_s, waited_s=60) for age_s in (10, 6)], [OK, OK]
    else:
        before, reasons = [bench.frame(doubts=[Doubt(cause, "old")], waited_s=60)], [cause]
    after = [bench.frame(waited_s=60) for _ in range(6)]
    assert bench.run(before + after) == reasons + [cause] * doubts + [OK] * (6 - doubts)


def test_the_chain_is_told_the_frames_f_rev_its_doubt_and_the_frames_shed():
    bench = Bench(0.3)
    bench.run([bench.frame(age_s=2), bench.frame(f_rev_hz=6e6, f_rev_sigma_hz=40.0)])
    assert [call[1:] for call in bench.calls] == [(6e6, 2, 40.0)]


def test_only_the_choice_that_has_changed_is_applied():
    bench, frames = Bench(0.3), []
    for change in ({"estimator": "deep"}, {"resets": 1}, {"cross_check": "bayes"}):
        bench.intake.choices = bench.intake.choices._replace(**change)
        frames.append(bench.frame(waited_s=60))
    bench.run(frames)
    assert bench.choices == ["deep", "reset", "check with bayes"]


def test_no_result_is_held_back_for_the_next_while_a_job_or_a_change_runs():
    bench, held = Bench(0.3), []

    def slow(*_):
        held.append(bench.pvs.hub.has_more_coming)

    frames = [bench.frame(waited_s=60) for _ in range(2)]
    bench.intake.choices = bench.intake.choices._replace(resets=1)
    bench.chain.reset = slow
    bench.worker.between_frames(slow)
    bench.run([*frames, bench.frame(waited_s=60)])
    assert held == [False, False]


def test_a_track_counts_as_beam_until_it_is_reset_or_lost():
    bench = Bench(0.3)
    bench.publish()
    choices = bench.intake.choices
    assert bench.worker.is_tracking(choices)
    assert not bench.worker.is_tracking(choices._replace(resets=1))
    bench.publish(0.3, LOST)
    assert not bench.worker.is_tracking(choices)


@pytest.mark.parametrize(("sheddings", "is_kept"), [(2, True), (9, False)])
def test_a_queue_rides_out_a_hiccup_but_not_an_overload(monkeypatch, sheddings, is_kept):
    monkeypatch.setattr(time, "monotonic", lambda: 100.0)
    bench = Bench(0.3)
    frames = [bench.frame(age_s) for age_s in [2, 0] * sheddings + [0] * 9 + [0.5, 0]]
    measured = len(bench.run(frames))
    assert measured == sheddings + 9 + is_kept + 1
    assert bench.pvs["DROPPED"].value == len(frames) - measured


def test_a_job_runs_once_however_often_it_was_asked_for_and_its_failure_costs_no_frame():
    bench, runs = Bench(0.3), []

    def job():
        runs.append(len(bench.calls))
        raise OSError("sabotage")

    for _ in range(3):
        bench.worker.between_frames(job)
    assert bench.run([bench.frame(waited_s=60) for _ in range(4)]) == [OK] * 4
    assert runs == [1]
    assert "sabotage" in bench.pvs["LAST_ERROR"].value


@pytest.mark.parametrize("reason", [BAD, Reason.NO_F_REV])
def test_a_frame_without_a_spectrum_does_not_renew_the_plots(reason):
    bench = Bench(0.3)
    bench.says = reading(0.3, reason)._replace(f_rev_hz=5e6 if reason == BAD else math.nan)
    bench.run([bench.frame()])
    plots = Recorder(bench.pvs["SPECTRUM"])
    bench.worker.show()
    assert plots.values == []


def test_the_spectrum_of_mere_noise_is_valid():
    bench = Bench(0.3)
    bench.says = reading(0.3, LOST)
    bench.run([bench.frame()])
    bench.worker.show()
    plot = bench.pvs["SPECTRUM"]
    assert plot.value.max() > 1.9 and plot.severity == 0


@pytest.mark.parametrize("stops", [True, False])
def test_the_plots_are_valid_only_while_frames_give_them(stops):
    bench = Bench(0.3)
    bench.run([bench.frame()])
    if stops:
        bench.results.go_stale("silence")  # before the frame was shown
    else:
        bench.worker.show()
        assert bench.pvs["SPECTRUM"].severity == 0
        bench.publish(0.3, Reason.BAD_SAMPLES)
    bench.worker.show()
    assert bench.pvs["SPECTRUM"].severity == bench.pvs["POSTERIOR"].severity == INVALID


class FrontEnd:
    """Finishes a reference after the frames asked for."""

    reference, capturing_reference = None, 0

    def capture_reference(self, frames):
        self.capturing_reference = frames

    def set_reference(self, reference):
        self.reference, self.capturing_reference = reference, 0

    def process(self):
        if self.capturing_reference == 1:
            self.reference = SimpleNamespace(save=lambda path: path.touch())
        self.capturing_reference = max(self.capturing_reference - 1, 0)


@pytest.mark.parametrize(
    ("seen", "reason", "is_taken"),
    [
        (range(FRAMES_IN_DOUBT), OK, True),
        ([20, 21, 50], Reason.FAINT, True),
        (range(100), Reason.INTERFERENCE, True),
        ([50], OK, False),
        (range(10, 90, 8), Reason.FAINT, False),
        ([99], Reason.SETTLING, False),
    ],
)
def test_a_reference_is_abandoned_for_beam_but_not_for_noise(tmp_path, seen, reason, is_taken):
    front_end, path = FrontEnd(), tmp_path / "reference.npz"
    with ThreadPoolExecutor(1) as disk:
        reference = BeamOffReference(front_end, Rig().pvs, path, 100, disk)
        reference.take()
        for index in range(100):
            front_end.process()
            if reference.looks_for_beam:
                reference.check(reading(0.3, reason if index in seen else Reason.NO_SIDEBAND))
        reference.follow()
    assert (front_end.reference is not None, path.exists()) == (is_taken, is_taken)


def test_clearing_a_configured_reference_says_that_it_will_return(tmp_path):
    front_end, pvs = FrontEnd(), Rig().pvs
    front_end.reference = object()
    with ThreadPoolExecutor(1) as disk:
        BeamOffReference(front_end, pvs, tmp_path / "reference.npz", 100, disk).clear()
    assert "will return at a restart" in pvs["LAST_ERROR"].value
