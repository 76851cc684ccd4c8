"""From triggers and readings to a cycle's curves, their mean, and a capture's events."""

import csv
import io
import json
import math
import time
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.base import Estimate
from estimators.reading import Quality, Reading, Reason
from estimators.session import cycle_history as history_module
from estimators.session.conditions import Conditions, CycleStart, Doubt
from estimators.session.cycle_history import CycleHistory, Misfit
from estimators.session.cycle_recorder import Cycle, CycleRecorder
from estimators.session.setup import Setup
from estimators.settings import Estimation, Machine
from estimators.smoother import smooth
from ioc.inputs.frames import Frame
from ioc.inputs.gate import Gate
from ioc.inputs.timing import Timing
from ioc.live_pvs import Pvs
from ioc.outputs.cycles import Cycles, Ending
from ioc.pv_table import pv_table
from ioc.settings import IocSettings
from preprocessing.errors import InputError
from preprocessing.settings import Acquisition
from schottky_tune import replay, simulate
from schottky_tune.cli import main
from schottky_tune.cycles import CyclesWriter, curves_of
from schottky_tune.demo.machine import MachineCycle, reference_ramp
from schottky_tune.simulation import Scene

quick = settings(max_examples=15, deadline=None, derandomize=True, database=None)
INVALID = 3
MS = 10**6


def measured(tune, quality=Quality.OK, sigma=3e-4):
    return Reading(tune, sigma, quality), Estimate(tune, sigma, frame_tune=tune, frame_sigma=sigma)


def cycle(periods, tune=0.3, kind="", number=1):
    return Cycle(number, kind, periods, np.full(periods, tune), np.full(periods, 1e-4))


def test_a_long_cycles_pieces_are_as_good_as_one_smoothing():
    truth = 0.3 + 0.01 * np.sin(np.arange(1500) / 200)
    frames = [measured(tune) for tune in truth + np.random.default_rng(0).normal(0, 3e-4, 1500)]
    recorder = CycleRecorder(1, 2000)
    for point, frame in enumerate(frames):
        recorder.add(point, *frame, "")
    whole = np.array([reading.tune for reading in smooth(frames, 1e-3)])
    errors = [np.std(tune - truth) for tune in (recorder.finish().tune, whole)]
    assert errors[0] < 1.1 * errors[1] < 1e-4


@quick
@given(st.lists(st.tuples(st.integers(0, 700), st.integers(1, 300), st.booleans()), max_size=5))
def test_each_ok_frame_has_its_point_whatever_is_missing(runs):
    recorder, expected, point = CycleRecorder(1, 1000), np.full(6000, np.nan), 0
    for gap, length, is_ok in runs:
        for point in range(recorder.periods + gap, recorder.periods + gap + length):
            tune = 0.2 + 2e-5 * point
            recorder.add(point, *measured(tune, Quality.OK if is_ok else Quality.WEAK, 1e-6), "")
            expected[point] = tune if is_ok else np.nan
    done = recorder.finish()
    assert done.periods == (point + 1 if runs else 0)
    np.testing.assert_allclose(done.tune, expected[: min(done.periods, 1000)], atol=5e-6)


@pytest.mark.parametrize("quality", [Quality.OK, Quality.NO_SIGNAL])
def test_a_cycles_type_is_neither_the_last_ones_nor_the_next(quality):
    recorder = CycleRecorder(1, 100)
    for point, kind in enumerate(["last"] * 4 + ["own"] * 30 + ["next"] * 30):
        recorder.add(point, *measured(0.3, quality), kind)
    assert recorder.finish().type == "own"


def test_the_mean_is_of_the_recent_cycles_of_one_type():
    history = CycleHistory(3, 1.5)
    for tune in (0.1, 0.30, 0.31):
        history.add(cycle(10, tune, "low"))
        history.add(cycle(40, 0.4, "high"))
    last = cycle(12, 0.32, "low")
    last.tune[0] = np.nan
    report = history.add(last)
    assert (report.misfit, report.averaged) == (Misfit.NONE, 3)
    np.testing.assert_allclose(report.mean, [0.305] + [0.31] * 9 + [0.32] * 2, atol=1e-7)
    spread = [0.01 / math.sqrt(2)] + [0.01] * 9 + [np.nan] * 2
    np.testing.assert_allclose(report.spread, spread, atol=1e-7)
    unknown = history.add(cycle(10, kind=None))
    assert (unknown.misfit, len(unknown.mean)) == (Misfit.NO_TYPE, 0)


def test_a_mean_does_not_outlive_the_beam():
    history = CycleHistory(2, 1.5)
    *_, report = (history.add(cycle(10, tune)) for tune in (0.3, np.nan, np.nan))
    assert np.isnan(report.mean).all()


@pytest.mark.parametrize(
    ("lengths", "verdicts"),
    [
        ([90, 120, 100], "..."),
        ([200, 100], "m."),
        ([20, 80, 100], "ee."),
        ([50, 50, 100], "ee."),
        ([80, 20, 100], ".e."),
        ([30, 100], "e."),
    ],
)
def test_a_cycle_of_another_length_is_left_out(lengths, verdicts):
    history = CycleHistory(20, 1.5)
    reports = [history.add(cycle(length)) for length in [100] * 5 + lengths][5:]
    assert "".join((report.misfit or ".")[0] for report in reports) == verdicts
    assert reports[-1].averaged == 5 + verdicts.count(".")


def test_a_lasting_change_of_the_length_starts_the_mean_afresh():
    history = CycleHistory(20, 1.5)
    reports = [history.add(cycle(length)) for length in [100] * 5 + [300] * 4][5:]
    assert [report.misfit for report in reports] == [Misfit.MISSED_TRIGGER] * 3 + [Misfit.NONE]
    assert reports[-1].averaged == 1


@pytest.mark.parametrize("piece", [1, 2, 7, 25])
def test_a_chattering_trigger_neither_enters_the_mean_nor_becomes_the_usual_length(piece):
    history = CycleHistory(20, 1.5)
    for _ in range(5):
        history.add(cycle(100))
    chatter = [history.add(cycle(piece, 0.4)) for _ in range(200 // piece)]
    assert {report.misfit for report in chatter} == {Misfit.EXTRA_TRIGGER}
    *_, report = (history.add(cycle(100)) for _ in range(2))
    assert report.misfit == Misfit.NONE
    np.testing.assert_allclose(report.mean, 0.3, atol=1e-6)


def test_clearing_leaves_the_running_cycle_out_too():
    history = CycleHistory(20, 1.5)
    history.add(cycle(10))
    history.clear(running=2)
    assert [history.add(cycle(10, number=n)).averaged for n in (2, 3)] == [0, 1]


def test_the_stalest_type_makes_room(monkeypatch):
    monkeypatch.setattr(history_module, "_MAX_VALUES", 45)
    history = CycleHistory(20, 1.5)
    assert [history.add(cycle(10, kind=kind)).averaged for kind in "abacdab"][-2:] == [3, 1]


class Rig:
    """Frames of a source at 1 kHz. Times are in ms from its first."""

    def __init__(self, **more):
        names = {"source_pv": "W", "cycle_pv": "C", "gate_pv": "G", "cycle_points": 64}
        self.settings = IocSettings(**names | more)
        self.pvs, self.endings = Pvs(pv_table(None, self.settings), "P:"), []
        self.timing = Timing(
            self.pvs, self.settings, 1e-3, lambda *end: self.endings.append(end), lambda: None
        )
        self._start_ns, self._start = time.time_ns(), time.monotonic()
        self.post(self.timing.watches[0], -5000)  # what the record held

    def post(self, watch, ms, value=1, severity=0):
        stamp_ns, arrived = self._start_ns + round(ms * MS), self._start + max(ms, 0) / 1e3
        watch.heard_at = math.inf
        watch.on_update(np.array([value]), severity, stamp_ns, arrived)

    def trigger(self, ms, **more):
        self.post(self.timing.watches[0], ms, **more)

    def frame(self, ms):
        stamp_ns = self._start_ns + ms * MS
        return Frame(np.arange(4), ms, ms, self._start + ms / 1e3, stamp_ns, stamp_ns, None, None)

    def starts(self, *times_ms):
        return [self.timing.pair(self.frame(ms)).cycle for ms in times_ms]


def test_timestamps_decide_in_which_cycle_a_frame_is_and_where():
    rig = Rig()
    assert rig.starts(1) == [None]
    rig.trigger(3.5)  # it overtakes two frames
    assert rig.starts(2, 3, 4, 30) == [None, None, (1, 4), (1, 4)]
    rig.trigger(27.5)  # it comes late
    assert rig.starts(31, 50) == [(2, 28), (2, 28)]
    rig.trigger(60.5)  # the digitiser pauses
    assert rig.starts(100) == [(3, 61)]


def test_without_timestamps_a_cycle_begins_with_the_next_frame():
    rig = Rig(source_timestamps=False)
    rig.starts(1)
    rig.trigger(30)
    assert (rig.starts(2), rig.endings) == ([(1, 2)], [(0, 1, None)])


def test_only_a_sound_update_to_the_wanted_value_is_a_trigger():
    rig = Rig(cycle_value=1)
    rig.trigger(0, value=0)
    rig.trigger(1, severity=INVALID)
    rig.timing.watches[0].on_loss("C is disconnected")
    rig.trigger(2)  # what the record holds at the reconnection
    assert rig.starts(3) == [None]
    rig.trigger(4)
    assert rig.starts(4) == [(1, 4)]


@pytest.mark.parametrize(
    ("second_ms", "start", "fault"),
    [(2, (1, 1), "cycle 1 has a doubled trigger"), (500, (2, 500), "cycle 1 had no frame")],
)
def test_two_triggers_without_a_frame_between_them(second_ms, start, fault):
    rig = Rig()
    rig.trigger(0.5)
    rig.trigger(second_ms - 0.5)
    assert rig.starts(600) == [start]
    assert rig.pvs["LAST_ERROR"].value.startswith(fault)


def test_the_gate_opens_by_timestamp_and_a_silent_one_lets_no_tune_be_ok():
    rig = Rig()
    gate = Gate(rig.pvs, rig.settings)

    def reasons(*times_ms):
        return [[doubt.reason for doubt in gate.pair(rig.frame(ms)).doubts] for ms in times_ms]

    assert reasons(1) == [[Reason.SOURCE_ALARM]]
    rig.post(gate.watch, 2.5)
    assert reasons(2, 3) == [[Reason.OUTSIDE_GATE], []]
    gate.watch.heard_at = rig.frame(3).arrived
    assert reasons(900) == [[Reason.SOURCE_ALARM]]


def test_a_cycle_waits_for_its_last_frame_and_a_doubted_frame_pulls_no_other():
    rig, completed = Rig(), []
    plane = SimpleNamespace(last_estimate=None)
    acquisition = Acquisition(turn_by_turn=True, frame_period=1e-3)
    setup = Setup(acquisition, Estimation(stack_memory=0), Machine())
    stacks = SimpleNamespace(follow_cycle=lambda stack: None)
    cycles = Cycles(rig.pvs, [plane], stacks, rig.settings, setup)
    cycles.endings.append(Ending(1, 40, lambda: completed.append(rig.pvs["CYCLE_LENGTH"].value)))
    for ms in range(1, 41):
        frame, said = rig.frame(ms)._replace(cycle=CycleStart(1, 1)), measured(0.3)
        if 20 < ms < 25:
            frame = frame.with_doubt(Doubt(Reason.F_REV_OLD, ""))
            said = measured(0.301, Quality.WEAK)
        reading, plane.last_estimate = said
        conditions = Conditions(frame.period, None, doubts=frame.doubts, cycle=frame.cycle)
        cycles.add(frame, conditions, [reading])
    cycles.close()
    assert completed == [0.04]
    assert np.nanmax(abs(rig.pvs["CYCLE_TUNE"].value - 0.3)) < 1e-6


def test_a_type_stays_text_in_the_table():
    file = io.StringIO()
    writer, history = CyclesWriter(file), CycleHistory(20, 1.5)
    for kind in ("=1+1", "-2.5"):
        writer.write(curves_of(history.add(cycle(1, kind=kind)), 1e-3))
    assert [row.split(",")[6] for row in file.getvalue().split()] == ["type", "'=1+1", "-2.5"]


@pytest.mark.parametrize("kind", ["230 MeV\r", "a\nb", 'say "x", twice'])
def test_a_type_with_line_ends_stays_in_its_cell(kind):
    file = io.StringIO(newline="")
    CyclesWriter(file).write(curves_of(CycleHistory(20, 1.5).add(cycle(2, kind=kind)), 1e-3))
    rows = csv.DictReader(io.StringIO(file.getvalue(), newline=""))
    assert [row["type"] for row in rows] == [kind] * 2


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    samples, path = [frame.samples for frame in simulate(8)], tmp_path_factory.mktemp("c") / "c.npz"

    def write(events):
        stored = json.dumps({"acquisition": Scene().acquisition()})
        np.savez(path, recording_version=2, samples=samples, settings=stored, events=events)
        return path

    return write


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        ("[{", "events are damaged"),
        ('[{"frame": -1}]', "events are damaged"),
        ('[{"frame": 9, "reset": true}]', "only 8 frames"),
        ('[{"frame": 1, "settings": {"acquisition.band": [1, 2]}}]', "cannot change"),
        ('[{"frame": 1, "settings": {"estimation.max_sigma": -1}}]', "max_sigma must be"),
    ],
)
def test_damaged_events_are_refused_by_name(capture, events, cause):
    with pytest.raises(InputError, match=cause):
        next(replay(capture(events)))


def test_a_replay_keeps_the_doubt_of_an_f_rev_until_it_is_given_another(capture):
    path = capture('[{"frame": 6, "doubts": ["F_REV_OLD"]}, {"frame": 7, "doubts": []}]')
    assert [reading.reason for reading in replay(path)][5:] == ["", "F_REV_OLD", ""]
    assert [reading.reason for reading in replay(path, f_rev=5e6)][5:] == [""] * 3


def test_a_table_of_cycles_needs_a_whole_one(capture, tmp_path, capsys):
    path = capture('[{"frame": 2, "cycle": 1}]')
    assert main(["replay", str(path), "--cycles", str(tmp_path / "cycles.csv")]) == 2
    assert "a whole cycle" in capsys.readouterr().err


def test_the_demos_triggers_keep_step_with_its_ramp():
    scene = Scene(trajectory={"shape": "constant"}, **reference_ramp(10))
    moments = [MachineCycle(scene, 10).at(frame) for frame in range(161)]
    assert [frame for frame, moment in enumerate(moments) if moment.begins_cycle] == [0, 80, 160]
    assert [moment.is_resting for moment in moments[:80]] == [False] * 65 + [True] * 15
    assert moments[20].tune_offset < moments[0].tune_offset == 0 < moments[64].tune_offset
