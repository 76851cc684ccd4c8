"""The IOC's parts, without a network."""

import asyncio
import json
import math
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from estimators.reading import Quality, Reading
from estimators.settings import Estimation, Machine
from ioc.controls import Controls
from ioc.inputs.frames import Choices
from ioc.inputs.intake import Intake
from ioc.inputs.samples import fit_samples
from ioc.inputs.source import Source
from ioc.live_pvs import Pvs
from ioc.outputs.results import Posted, Results
from ioc.outputs.summaries import Summaries
from ioc.pv_table import BLOCK_LENGTH, pv_table
from ioc.settings import MAX_PREFIX_LENGTH, IocSettings
from ioc.stall import FRAMES_IN_DOUBT, StallGuard
from ioc.state.capture import Capture
from ioc.state.saved import SavedSettings
from ioc.stopping import STOP_SIGNALS, ended_by_signals
from ioc.transport.stream import Stream, pack_message
from preprocessing.errors import BadFrame, InputError
from preprocessing.settings import Acquisition

MINOR, MAJOR, INVALID = 1, 2, 3
quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)


class Rig:
    """Frames wait in a list, and the test says what the chain made of them."""

    def __init__(self, **ioc_settings):
        self.settings = IocSettings(**{"max_age": 60} | ioc_settings)
        self.pvs, self.frames = Pvs(pv_table(), "P:"), []
        self.results = Results(self.pvs, Machine(), self.settings)
        self.intake = Intake(Choices("bayes", None), "int16", self.frames.append)

    def publish(self, tune, quality):
        self.intake.put(np.arange(4), time.monotonic(), None)
        self.results.publish(self.frames.pop(), Reading(tune, 1e-3, quality))

    def controls(self, path, disk, pinned=(), f_rev=5e6):
        self.pvs.set("FREV", f_rev)
        saved = SavedSettings(path, disk, self.pvs.report)
        Controls(self.pvs, self.intake, saved, frozenset(pinned)).restore()
        return self


class Recorder:
    mask = 1

    def __init__(self, record):
        self.values, self._record = [], record
        record.listen(self)

    def notify(self):
        self.values.append(self._record.value)


def test_the_table_fits_the_limits_of_epics():
    for pv in pv_table().values():
        assert len(pv.name) + MAX_PREFIX_LENGTH <= 60
        assert len(pv.description) < 40 and pv.description.isascii()
        assert len(pv.units) < 8
        assert all(len(state.label) < 26 for state in pv.states)


@pytest.mark.parametrize("prefix", ['A"B', "A&B", "<A>", "A B", "A.B", "$(P)", "é", "A" * 41, "-A"])
def test_an_unfit_prefix_is_refused(prefix):
    with pytest.raises(ValidationError, match="prefix"):
        IocSettings(prefix=prefix)


@quick
@given(
    st.lists(st.floats() | st.integers(-(2**32), 2**32), min_size=1, max_size=4),
    st.sampled_from(["int16", "int32"]),
)
def test_samples_are_kept_exactly_or_refused(values, sample_type):
    rails = np.iinfo(sample_type)
    if all(rails.min <= value <= rails.max and value % 1 == 0 for value in values):
        assert fit_samples(np.array(values, ">f8"), sample_type).tolist() == values
    else:
        with pytest.raises(BadFrame, match="does not fit"):
            fit_samples(np.array(values, ">f8"), sample_type)


@quick
@given(st.lists(st.integers(0, 9000), max_size=8), st.integers(0, 2**32 - 1))
def test_messages_survive_any_cutting(sizes, seed):
    generator = np.random.default_rng(seed)
    payloads, heard = [generator.bytes(8 * size) for size in sizes], []
    wire = b"".join(pack_message(4, 6, len(data) // 8, 0, 0, data) for data in payloads)

    class Listener(Stream):
        def handle(self, message):
            heard.append(bytes(message.payload))

    async def exchange(wire):
        with (
            socket.create_server(("127.0.0.1", 0)) as server,
            socket.create_connection(server.getsockname()) as sender,
        ):
            sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            listener = Listener(server.accept()[0], 1 << 17)
            while wire:
                size = int(2 ** generator.uniform(0, 15))
                sender.sendall(wire[:size])
                wire = wire[size:]
                await asyncio.sleep(0)
        while not listener.closed:
            await asyncio.sleep(0)

    asyncio.run(exchange(wire))
    assert heard == payloads


@pytest.mark.parametrize(("holds", "shown"), [(True, 0.3), (False, math.nan)])
def test_only_an_ok_tune_is_held(holds, shown):
    rig = Rig(hold_last_good=holds)
    for tune, quality in ((0.3, Quality.OK), (0.2, Quality.WEAK), (0.1, Quality.NO_SIGNAL)):
        rig.publish(tune, quality)
    np.testing.assert_equal([rig.pvs["TUNE"].value, rig.pvs["RESULT"].value[1]], [shown] * 2)


@pytest.mark.parametrize(
    ("quality", "error"), [(Quality.OK, "silence"), (Quality.BAD_FRAME, "flat")]
)
def test_silence_does_not_hide_why_the_last_frame_was_bad(quality, error):
    rig = Rig()
    rig.pvs.report("flat")
    rig.publish(0.3, quality)
    rig.results.go_stale("silence")
    assert (rig.pvs["QUALITY"].value, rig.pvs["LAST_ERROR"].value) == (Quality.STALE, error)


def test_an_interval_shows_one_frames_excursion_and_dropout():
    rig = Rig()
    summaries = Summaries(rig.pvs, Machine(integer_tune=1, upper_half=True))
    rig.results.take_posted()
    for tune, quality in [(0.30, Quality.OK)] * 8 + [(0.39, Quality.OK), (0.1, Quality.NO_SIGNAL)]:
        rig.publish(tune, quality)
    summaries.add(rig.results.take_posted())
    summaries.end_interval()
    expected = {
        "TUNE_SLOW": 0.31,
        "SIGMA_SLOW": 1e-3,
        "QUALITY_SLOW": Quality.NO_SIGNAL,
        "TUNE_MIN": 0.30,
        "TUNE_MAX": 0.39,
        "OK_FRACTION": 0.9,
        "TUNE_LOWER": 0.309,
        "TUNE_UPPER": 0.311,
        "RESONANCE_DISTANCE": 1.69 - 5 / 3,
    }
    assert {name: rig.pvs[name].value for name in expected} == pytest.approx(expected)
    assert rig.pvs["TUNE_SLOW"].severity == MINOR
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
        summaries.add([*frames, Posted(number, number, 0.3, 1e-3, Quality.STALE, math.nan)])
        if ends_second:
            summaries.end_second(number)
    summaries.end_block()
    assert all(len(block) == BLOCK_LENGTH for block in blocks.values)
    numbers = [value for block in blocks.values for value in block if not math.isnan(value)]
    assert numbers == list(range(1, number + 1))


@pytest.mark.parametrize(("peak", "doubted"), [(0.3, 0), (0.2, FRAMES_IN_DOUBT)])
def test_after_a_stall_a_tune_is_weak_until_a_frame_confirms_it(peak, doubted):
    spectrum = 1 + np.exp(-0.5 * ((np.arange(1024) / 2048 - peak) / 2e-3) ** 2)
    guard, reading = StallGuard(0.5, lambda: spectrum), Reading(0.3, 1e-4, Quality.OK)
    assert [guard.judge(reading, time_s) for time_s in (7.0, 7.4)] == [reading] * 2
    after = [guard.judge(reading, 9 + index / 1000).quality for index in range(6)]
    assert after == [Quality.WEAK] * doubted + [Quality.OK] * (6 - doubted)


def test_a_source_tells_of_skipped_and_late_frames():
    rig = Rig(source_pv="ADC:WAVE", max_age=5)
    (watch,) = Source(rig.pvs, rig.intake, rig.results, rig.settings, 0.001).watches
    now_ns, now = time.time_ns(), time.monotonic()
    for index, offset_ms in enumerate((-9000, -5500, -1, 0, 3)):
        watch.on_update(np.arange(4) + index, 0, now_ns + offset_ms * 10**6, now)
    late, *fresh = rig.frames
    assert now - late.arrived == pytest.approx(5.5, abs=0.4)
    assert np.diff([frame.period for frame in fresh]).tolist() == [1, 3]


@pytest.mark.parametrize(
    ("restart", "f_rev"), [({}, 4e6), ({"pinned": ["FREV"]}, 5e6), ({"f_rev": 6e6}, 6e6)]
)
def test_a_saved_value_gives_way_to_a_pinned_or_changed_setting(tmp_path, restart, f_rev):
    with ThreadPoolExecutor(1) as disk:
        Rig().controls(tmp_path / "s.json", disk).pvs["FREV"].on_write(4e6, 0.0, None)
    assert Rig().controls(tmp_path / "s.json", None, **restart).pvs["FREV"].value == f_rev


@pytest.mark.parametrize(
    "text", [b"", b'{"version": 1, "sett', b"\xff\0", b'{"version": 1}', b"[]"]
)
def test_damaged_settings_are_reported_and_kept_aside(tmp_path, text):
    (tmp_path / "s.json").write_bytes(text)
    rig = Rig().controls(tmp_path / "s.json", None)
    (kept,) = tmp_path.iterdir()
    assert kept.name.startswith("s.json.damaged") and kept.read_bytes() == text
    assert kept.name in rig.pvs["LAST_ERROR"].value


def test_newer_settings_are_refused_by_name(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps({"version": 2}))
    with pytest.raises(InputError, match=r"s\.json has version 2"):
        Rig().controls(tmp_path / "s.json", None)


def test_a_setting_that_cannot_be_saved_still_applies(tmp_path):
    (tmp_path / "file").touch()
    completions = []
    with ThreadPoolExecutor(1) as disk:
        rig = Rig().controls(tmp_path / "file/s.json", disk)
        rig.pvs["ESTIMATOR"].on_write(1, 0.0, lambda: completions.append(True))
    assert (rig.intake.choices.estimator, completions) == ("deep", [True])
    assert "not saved" in rig.pvs["LAST_ERROR"].value


def test_a_ring_past_its_limit_is_refused():
    acquisition = Acquisition(turn_by_turn=True)
    with pytest.raises(InputError, match="at most 32768"):
        Capture(Rig().pvs, acquisition, Estimation(), IocSettings(capture_frames=40000))


@pytest.mark.parametrize("number", STOP_SIGNALS)
def test_a_signal_during_the_start_ends_it_quietly(number):
    before = signal.getsignal(number)
    with ended_by_signals() as received:
        try:
            signal.raise_signal(number)
        except KeyboardInterrupt as interruption:
            raise RuntimeError("as the compiler wraps it") from interruption
    assert (received, signal.getsignal(number)) == ([number], before)
    with pytest.raises(InputError), ended_by_signals():
        raise InputError("other errors pass")
