"""The IOC's parts, without a network."""

import asyncio
import json
import math
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from estimators.reading import Reason
from estimators.session.conditions import Choices
from ioc.controls import Controls
from ioc.inputs.f_rev import Tolerance
from ioc.inputs.f_rev_written import WrittenFRev
from ioc.inputs.intake import Intake
from ioc.inputs.links import Links
from ioc.inputs.samples import fit_samples
from ioc.live_pvs import Pvs
from ioc.pv_table import pv_table
from ioc.settings import MAX_PREFIX_LENGTH, IocSettings
from ioc.state.capture import Capture
from ioc.state.lock import owning
from ioc.state.saved import SavedSettings
from ioc.stopping import STOP_SIGNALS, ended_by_signals
from ioc.transport.stream import Stream, pack_message
from ioc.transport.watch import Watch
from preprocessing.errors import BadFrame, InputError

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)


class Rig:
    """The settings, with the frames that they apply to in a list."""

    def __init__(self):
        self.pvs, self.frames = Pvs(pv_table(), "P:"), []

    def controls(self, path, disk, pinned=(), f_rev=5e6, max_age_s=None, highest_hz=37.5e6):
        self.pvs.set("FREV", f_rev)
        written = WrittenFRev(f_rev, Tolerance(highest_hz, 1.8e-3), max_age_s)
        self.intake = Intake(Choices("bayes", None, None), written, "int16", self.frames.append)
        saved = SavedSettings(path, disk, self.pvs.report)
        self.settings = Controls(self.pvs, self.intake, saved, frozenset(pinned))
        self.settings.restore()
        return self

    def write(self, *f_revs):
        for f_rev in f_revs:
            if math.isnan(f_rev):
                self.pvs["FREV"].on_refusal("it is NaN")
            else:
                self.pvs["FREV"].on_write(f_rev, 0.0, None)

    def reasons(self):
        """Those that the next frame carries."""
        self.intake.put(np.arange(4), time.monotonic(), None)
        return [doubt.reason for doubt in self.frames[-1].doubts]


@pytest.fixture
def wait(monkeypatch):
    """Lets seconds pass at once."""
    waits, monotonic = [], time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + sum(waits))
    return waits.append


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


@pytest.mark.parametrize(
    ("restart", "f_rev"), [({}, 4e6), ({"pinned": ["FREV"]}, 5e6), ({"f_rev": 6e6}, 6e6)]
)
def test_a_saved_value_gives_way_to_a_pinned_or_changed_setting(tmp_path, restart, f_rev):
    with ThreadPoolExecutor(1) as disk:
        Rig().controls(tmp_path / "s.json", disk).pvs["FREV"].on_write(4e6, 0.0, None)
    assert Rig().controls(tmp_path / "s.json", None, **restart).pvs["FREV"].value == f_rev


@pytest.mark.parametrize(
    ("written", "rest_s", "restored", "reasons"),
    [
        ([4e6], 0, 4e6, []),
        ([4e6, 4e6, 4e6], 0, 4e6, []),
        ([4e6, 4.1e6, 4.2e6], 0.5, 4.1e6, [Reason.F_REV_OLD]),
        ([4e6, 4.1e6, 4.2e6], 1.1, 4.2e6, []),
        ([4e6, 4.1e6, 0.0], 0, 0.0, []),
        ([4e6, math.nan], 9, 4e6, [Reason.F_REV_OLD]),
        ([math.nan, 4e6], 0, 4e6, []),
    ],
)
def test_only_a_settled_f_rev_is_trusted_after_a_restart(
    tmp_path, wait, written, rest_s, restored, reasons
):
    with ThreadPoolExecutor(1) as disk:
        rig = Rig().controls(tmp_path / "s.json", disk)
        rig.write(*written)
        wait(rest_s)
        rig.settings.save_f_rev()
    for _ in range(2):  # another setting's save does not launder it
        with ThreadPoolExecutor(1) as disk:
            rig = Rig().controls(tmp_path / "s.json", disk)
            assert (rig.reasons(), rig.frames[-1].f_rev_hz) == (reasons, restored)
            wait(9)
            rig.pvs["ESTIMATOR"].on_write(1, 0.0, None)


def test_the_first_releases_saved_f_rev_is_trusted(tmp_path):
    saved = {"FREV": {"value": "4000000.0", "configured": "5000000.0"}}
    (tmp_path / "s.json").write_text(json.dumps({"version": 1, "settings": saved}))
    rig = Rig().controls(tmp_path / "s.json", None)
    assert (rig.reasons(), rig.frames[-1].f_rev_hz) == ([], 4e6)


def test_a_written_f_rev_ages_only_with_a_limit(tmp_path, wait):
    rigs = [Rig().controls(tmp_path / "s", None, ["FREV"], max_age_s=age) for age in (None, 60)]
    wait(61)
    assert [rig.reasons() for rig in rigs] == [[], [Reason.F_REV_OLD]]
    rigs[1].write(5e6)
    assert rigs[1].reasons() == []
    rigs[1].write(0.0)
    wait(61)
    assert rigs[1].reasons() == []


def climb(rig, steps_hz, frames_per_step, wait=lambda: None):
    """Writes each step, and gives the f_rev_sigma of the frames on the last."""
    for step_hz in steps_hz:
        wait()
        rig.write(rig.pvs["FREV"].value + step_hz)
        for _ in range(frames_per_step):
            rig.reasons()
    return [frame.f_rev_sigma_hz for frame in rig.frames[-frames_per_step:]]


@pytest.mark.parametrize("step_hz", [2000, -2000])
def test_a_ramp_that_is_written_too_seldom_is_doubted_until_it_ends(tmp_path, step_hz):
    rig = Rig().controls(tmp_path / "s", None, ["FREV"])
    assert climb(rig, [step_hz] * 3, 4) == [0, 500, 1000, 1500]
    assert [bool(frame.doubts) for frame in rig.frames[-4:]] == [False, False, False, True]
    assert [rig.reasons() for _ in range(5)] == [[Reason.F_REV_OLD]] * 4 + [[]]
    assert climb(rig, [step_hz], 4) == [0] * 4  # after a rest, it is a step again


@pytest.mark.parametrize(
    ("steps_hz", "frames_per_step", "pause_s", "highest_hz"),
    [
        ([9e3, 9e3], 4, 0, 37.5e6),
        ([9e3, -9e3, 9e3, -9e3], 4, 0, 37.5e6),
        ([9e3] * 4, 1, 0, 37.5e6),
        ([9e3] * 4, 4, 2, 37.5e6),
        ([9e3] * 4, 4, 0, 0.0),
        ([-2e6, -2e6, -1e6], 4, 0, 37.5e6),
    ],
    ids=["two steps", "to and fro", "every frame", "far apart", "turn by turn", "to the search"],
)
def test_other_changes_of_f_rev_are_no_doubt(
    tmp_path, wait, steps_hz, frames_per_step, pause_s, highest_hz
):
    rig = Rig().controls(tmp_path / "s", None, ["FREV"], highest_hz=highest_hz)
    climb(rig, steps_hz, frames_per_step, lambda: wait(pause_s))
    assert [rig.reasons() for _ in range(3)] == [[]] * 3
    assert not any(frame.f_rev_sigma_hz for frame in rig.frames)


def test_steps_far_apart_do_not_count_towards_a_ramp(tmp_path, wait):
    rig = Rig().controls(tmp_path / "s", None, ["FREV"])
    climb(rig, [9e3] * 3, 4, lambda: wait(2))
    assert climb(rig, [9e3], 4) == [0] * 4


def test_a_written_ramp_has_ended_when_frames_return_after_a_pause(tmp_path, wait):
    rig = Rig().controls(tmp_path / "s", None, ["FREV"])
    climb(rig, [9e3] * 3, 4)
    wait(2)
    assert rig.reasons() == []


def test_a_changing_fault_floods_neither_monitors_nor_the_log(wait, caplog):
    pvs, posts = Rig().pvs, []
    record = pvs["LAST_ERROR"]
    record.listen(SimpleNamespace(mask=1, notify=lambda: posts.append(record.value)))
    for number in range(100):
        pvs.report(f"late by {number} ms")
    pvs.report("another kind")
    assert (len(posts), record.value) == (5, "another kind")
    assert caplog.messages == ["late by 0 ms", "another kind"]
    for _ in range(3):
        wait(1)
        pvs.post_held_fault()
    assert posts[5:] == ["another kind"]


def test_only_names_of_the_two_protocols_are_monitored():
    assert IocSettings(source_pv="ca://ADC:WAVE").source_pv == "ADC:WAVE"
    for key in ("source_pv", "f_rev_pv"):
        with pytest.raises(ValidationError, match="ca://NAME or pva://NAME"):
            IocSettings(**{key: "tango://ADC:WAVE"})


def test_a_pv_that_is_never_found_is_named(wait):
    pvs = Rig().pvs
    links = Links(pvs, [Watch("ADC:TYPO", 1, None, None), Watch("RF", 1, None, None, heard_at=1)])
    links.show()
    assert pvs["LAST_ERROR"].value == ""
    wait(4)
    links.show()
    assert pvs["LAST_ERROR"].value.startswith("no IOC serves ADC:TYPO:")


def test_a_folder_has_one_owner_who_clears_up_only_its_own_leftovers(tmp_path):
    kept = ["capture-1.npz", "mine.part", ".reference-my-work/notes"]
    for name in (*kept, "capture-2.npz.part", ".referenceabcd1234/reference.npz"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    with owning(tmp_path):
        (tmp_path / "capture-3.npz.part").touch()
        with pytest.raises(InputError, match="another IOC"), owning(tmp_path):
            pass
        assert (tmp_path / "capture-3.npz.part").exists()
    with owning(tmp_path):
        files = [str(p.relative_to(tmp_path)) for p in tmp_path.rglob("*") if p.is_file()]
        assert sorted(files) == sorted(kept)


def test_a_folder_that_cannot_be_made_does_not_stop_the_start(tmp_path, caplog):
    (tmp_path / "file").touch()
    with owning(tmp_path / "file/state"):
        assert "cannot be used" in caplog.text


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
    with pytest.raises(InputError, match="at most 32768"):
        Capture(Rig().pvs, IocSettings(capture_frames=40000))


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
