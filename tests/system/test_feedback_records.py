"""examples/feedback.db in EPICS base, closed on a live IOC whose beam follows the trim."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from ioc.client import loopback_environment
from schottky_tune.simulation import Scene, Simulator

DATABASE = Path(__file__).resolve().parents[2] / "examples/feedback.db"
BASE_IOC = """
import sys
from softioc import asyncio_dispatcher, softioc
softioc.dbLoadDatabase(sys.argv[1], substitutions=sys.argv[2])
softioc.iocInit(asyncio_dispatcher.AsyncioDispatcher(), enable_pva=False)
sys.stdin.read()
"""
TUNE, TARGET, TRIM_AT_START = 0.30, 0.306, 1.0
MAX_STEP, MAX_TOTAL = 0.002, 0.02
MINOR, INVALID = 1, 3


class Loop:
    """A machine on a thread of its own. The feedback's records share the IOC's prefix."""

    def __init__(self, ioc):
        self.ioc, self.has_beam, self.has_ended = ioc, True, False
        self.trims = ioc.monitor("TRIM")
        self._raw = ioc.channel("RAW")
        self.thread = threading.Thread(target=self._run)

    def _run(self):
        ca = self.ioc.epics.ca
        ca.use_initial_context()
        trajectory = {"shape": "constant", "tune": TUNE}
        simulator = Simulator(Scene(beam={"snr_db": 0}, trajectory=trajectory))
        while not self.has_ended:
            frame = simulator.next_frame(self.trims[-1].value - TRIM_AT_START, self.has_beam)
            ca.put(self._raw, frame.samples, wait=True, timeout=60)
            time.sleep(0.005)


@pytest.fixture(scope="module")
def running(running_ioc, ports, tmp_path_factory):
    database = tmp_path_factory.mktemp("feedback") / "feedback.db"
    trim = f'record(ao, "$(TRIM)") {{ field(VAL, {TRIM_AT_START}) field(PINI, YES) }}\n'
    database.write_text(DATABASE.read_text() + trim)
    with running_ioc() as ioc:
        macros = {"P": ioc.prefix, "F": f"{ioc.prefix}FB:", "TRIM": f"{ioc.prefix}TRIM"}
        macros |= {"TARGET": TARGET, "MAX_STEP": MAX_STEP, "MAX_TOTAL": MAX_TOTAL}
        port = ports.pop(0)
        with subprocess.Popen(
            [
                sys.executable,
                "-c",
                BASE_IOC,
                database,
                ",".join(map("{0[0]}={0[1]}".format, macros.items())),
            ],
            env=os.environ
            | loopback_environment(port)
            | {"EPICS_CA_ADDR_LIST": f"127.0.0.1:{ioc.port} 127.0.0.1:{port}"},
            stdin=subprocess.PIPE,
        ) as base:
            try:
                loop = Loop(ioc)
                loop.thread.start()
                yield loop
                loop.has_ended = True
                loop.thread.join()
            finally:
                base.kill()
                ports.append(port)


@pytest.fixture
def loop(running, wait_until):
    """It holds the target. A loaded test machine may trip it, which REARM is set to end."""
    ioc = running.ioc
    running.has_beam = True
    ioc.put("MAX_SIGMA", 2e-3)
    ioc.put("FB:TRIPPED.B", 3)
    ioc.put("FB:TARGET", TARGET)
    wait_until(lambda: ioc.get("FB:STREAK") > 0, "good readings")
    ioc.put("FB:ON", 1)
    wait_until(lambda: abs(running.trims[-1].value - TRIM_AT_START + TUNE - TARGET) < 5e-4)
    return running


def assert_trips_and_stands_still(loop, wait_until):
    """Even with an error to correct, and with the trip ended again and again."""
    ioc = loop.ioc
    wait_until(lambda: ioc.get("FB:TRIPPED") == 1, "the trip")
    count = len(loop.trims)
    ioc.put("FB:TARGET", 0.29)
    ioc.put("FB:ON", 1)
    wait_until(lambda: ioc.get("FB:STREAK") <= -6, "six more periods")
    assert len(loop.trims) == count
    assert ioc.get("FB:TRIPPED") == 1


def test_steps_and_the_total_are_limited(loop, wait_until):
    loop.ioc.put("FB:TARGET", 0.4)
    wait_until(lambda: loop.ioc.get("FB:TOTAL") == MAX_TOTAL, "the limit")
    values = [update.value for update in loop.trims]
    assert values[0] == TRIM_AT_START
    assert max(map(abs, map(float.__sub__, values[1:], values))) == pytest.approx(MAX_STEP)


def test_no_correction_on_weak(loop, wait_until):
    loop.ioc.put("MAX_SIGMA", 1e-6)
    loop.ioc.wait_for("REASON", "IMPRECISE")
    assert [loop.ioc.read(name).severity for name in ("TUNE", "TUNE_OK")] == [MINOR, INVALID]
    assert_trips_and_stands_still(loop, wait_until)


def test_no_correction_on_beam_loss(loop, wait_until):
    loop.has_beam = False
    assert_trips_and_stands_still(loop, wait_until)


def test_no_correction_while_the_ioc_is_frozen(loop, wait_until):
    loop.ioc.process.send_signal(signal.SIGSTOP)
    try:
        assert_trips_and_stands_still(loop, wait_until)
        assert loop.ioc.read("FB:TUNE").severity == 0  # only the watchdog can tell
        assert loop.ioc.get("FB:FRESH") == 0
    finally:
        loop.ioc.process.send_signal(signal.SIGCONT)


def test_a_trip_lasts_until_on_is_written(loop, wait_until):
    loop.ioc.put("FB:TRIPPED.B", 0)
    loop.has_beam = False
    wait_until(lambda: loop.ioc.get("FB:TRIPPED") == 1, "the trip")
    count, loop.has_beam = len(loop.trims), True
    wait_until(lambda: loop.ioc.get("FB:STREAK") >= 5, "good readings")
    assert len(loop.trims) == count
    loop.ioc.put("FB:ON", 1)
    wait_until(lambda: len(loop.trims) > count, "a correction")
