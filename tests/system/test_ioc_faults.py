"""Stalls, hangs, overload and exceptions: none may leave an old tune flagged OK."""

import signal
import time

import numpy as np
import pytest

from estimators.reading import Quality
from estimators.session.stall import FRAMES_IN_DOUBT
from ioc.pv_table import pv_table
from ioc.worker import MAX_QUEUED_FRAMES

NUMBER, TUNE, SIGMA, QUALITY, RATE, LATENCY = range(6)
INVALID = 3
COUNTERS = ("FRAMES", "DROPPED", "REJECTED")
TIMEOUT_S = 1.0

# The chain hangs while the file `hang` exists, bayes fails while `fail` does, and the periods that
# the chain is told of go to the file `periods`. The chain itself fails while `crash` exists, and
# repeats its last reading while `cling` does. SIGUSR1 sets the clock an hour ahead or back again.
# Without torch, CUDA cannot work.
SABOTAGE = """
import os, pathlib, signal, sys, time
sys.modules["torch"] = None
from estimators.bayes import BayesEstimator
from estimators.chain import Chain

folder = pathlib.Path(os.environ["XDG_STATE_HOME"])
process, update = Chain.process_planes, BayesEstimator.update

def slow_process(self, frame, f_rev_hz, periods, *more):
    if (folder / "crash").exists():
        raise MemoryError("sabotage")
    (folder / "periods").write_text(str(periods))
    while (folder / "hang").exists():
        time.sleep(0.01)
    reading = process(self, frame, f_rev_hz, periods, *more)
    if not (folder / "cling").exists():
        self.clung_to = reading
    return self.clung_to

def failing_update(self, *arguments):
    if (folder / "fail").exists():
        raise ZeroDivisionError("sabotage")
    return update(self, *arguments)

Chain.process_planes, BayesEstimator.update = slow_process, failing_update

true_time_ns, settings = time.time_ns, []
time.time_ns = lambda: true_time_ns() + len(settings) % 2 * 3600 * 10**9
signal.signal(signal.SIGUSR1, lambda *_: settings.append(1))
"""


@pytest.fixture(scope="module")
def _impatient(running_ioc):
    limits = {"stale_timeout": TIMEOUT_S, "max_age": TIMEOUT_S, "max_wait": 0.01}
    with running_ioc(
        "--sample-type", "int16", prelude=SABOTAGE, ioc=limits, estimation={"device": "cuda"}
    ) as ioc:
        yield ioc


@pytest.fixture
def impatient(_impatient, beam, wait_until):
    """An IOC with short limits, locked on a tune of 0.3."""
    _impatient.put("RESET", 1)
    wait_until(lambda: _impatient.feed(beam(10))[-1, QUALITY] == Quality.OK)
    yield _impatient
    _impatient.end_monitors()
    (_impatient.folder / "hang").unlink(missing_ok=True)


def received(ioc):
    return sum(ioc.get(name) for name in COUNTERS)


def test_silence_gives_stale_with_a_fresh_timestamp(impatient, beam, wait_until):
    tunes, results = impatient.monitor("TUNE"), impatient.monitor("RESULT")
    impatient.feed(beam(6))
    impatient.wait_for("QUALITY", "STALE")
    wait_until(lambda: tunes[-1].severity == results[-1].severity == INVALID)
    assert tunes[-1].value == tunes[-2].value == pytest.approx(0.3, abs=2e-3)
    assert 0.9 * TIMEOUT_S < (tunes[-1].stamp_ns - tunes[-2].stamp_ns) / 1e9 < 1.9 * TIMEOUT_S
    assert impatient.text("REASON") == "NO_FRAMES"
    assert results[-1].value[QUALITY] == Quality.STALE
    assert "no frame came" in impatient.text("LAST_ERROR")
    impatient.wait_for("QUALITY_SLOW", "STALE")
    for name, pv in pv_table().items():
        if pv.update in ("frame", "slow") and name != "RAW":
            assert impatient.read(name).severity == INVALID, name


def test_after_a_stall_the_old_tune_is_not_ok(impatient, beam):
    impatient.wait_for("QUALITY", "STALE")
    time.sleep(0.1)
    results = impatient.feed(beam(40, tune=0.2, snr_db=-17, seed=1))
    ok = results[results[:, QUALITY] == Quality.OK]
    assert len(ok) > 10
    assert np.abs(ok[:, TUNE] - 0.2).max() < 5e-3
    assert (impatient.folder / "periods").read_text() == "1"


def test_a_tracker_that_clings_to_the_tune_from_before_a_stall_is_doubted(impatient, beam):
    impatient.wait_for("QUALITY", "STALE")
    time.sleep(0.1)
    (impatient.folder / "cling").touch()
    results = impatient.feed(beam(FRAMES_IN_DOUBT, tune=0.2))
    (impatient.folder / "cling").unlink()
    assert results[:, TUNE] == pytest.approx(0.3, abs=2e-3)
    assert set(results[:, QUALITY]) == {Quality.WEAK}
    assert impatient.text("REASON") == "STALL"


def test_a_hung_chain_goes_stale_sheds_and_recovers(impatient, beam, wait_until):
    samples, before = beam(1)[0].tolist(), received(impatient)
    dropped, count = impatient.get("DROPPED"), MAX_QUEUED_FRAMES + 10
    (impatient.folder / "periods").unlink()
    (impatient.folder / "hang").touch()
    impatient.put("RAW", samples, wait=False)
    wait_until((impatient.folder / "periods").exists)
    for _ in range(count):
        impatient.put("RAW", samples, wait=False)
    impatient.wait_for("DROPPED", dropped + 10)
    impatient.wait_for("QUALITY", "STALE")
    heartbeat = impatient.get("HEARTBEAT")
    wait_until(lambda: impatient.get("HEARTBEAT") > heartbeat + 1)

    results = impatient.monitor("RESULT")
    (impatient.folder / "hang").unlink()
    wait_until(lambda: results[-1].value[NUMBER] == before + count + 1)
    assert {update.value[QUALITY] for update in results} == {Quality.STALE}
    assert impatient.get("DROPPED") == dropped + count - 1
    assert received(impatient) == before + count + 1
    assert (impatient.folder / "periods").read_text() == str(count)
    assert Quality.OK in impatient.feed(beam(20))[:, QUALITY]


def test_time_spent_in_the_socket_counts(impatient, beam, wait_until):
    results, number = impatient.monitor("RESULT"), received(impatient) + 1
    reasons = impatient.monitor("REASON")
    impatient.process.send_signal(signal.SIGSTOP)
    impatient.put("RAW", beam(1)[0].tolist(), wait=False)
    time.sleep(TIMEOUT_S + 1)
    impatient.process.send_signal(signal.SIGCONT)
    (late, *_) = wait_until(lambda: [u.value for u in results if u.value[NUMBER] == number])
    assert late[LATENCY] > 1e3 * TIMEOUT_S
    assert late[QUALITY] == Quality.STALE
    wait_until(lambda: "TOO_OLD" in [update.value for update in reasons])


def test_stamps_follow_a_clock_that_is_set_ahead_and_corrected(impatient, beam, wait_until):
    names = ("RESULT", "TUNE_SLOW", "HEARTBEAT", "ESTIMATOR", "LAST_ERROR", "SPECTRUM")

    def are_ahead_by(lead_s):
        impatient.feed(beam(3))
        leads_s = [impatient.read(name).stamp_ns / 1e9 - time.time() for name in names]
        return leads_s == pytest.approx([lead_s] * len(names), abs=60)

    impatient.process.send_signal(signal.SIGUSR1)
    wait_until(lambda: "set ahead by 3600" in impatient.text("LAST_ERROR"))
    impatient.put("ESTIMATOR", "bayes")
    wait_until(lambda: are_ahead_by(3600))
    impatient.process.send_signal(signal.SIGUSR1)
    wait_until(lambda: "set back by 3600" in impatient.log.read_text())
    wait_until(lambda: are_ahead_by(0))


def test_a_failure_of_the_chain_has_its_reason(impatient, beam):
    (impatient.folder / "crash").touch()
    failed = impatient.feed(beam(1))
    (impatient.folder / "crash").unlink()
    assert (failed[0, QUALITY], impatient.text("REASON")) == (Quality.BAD_FRAME, "FAILURE")


def test_an_exception_in_an_estimator_costs_one_frame(impatient, beam):
    (impatient.folder / "fail").touch()
    failed = impatient.feed(beam(1))
    (impatient.folder / "fail").unlink()
    assert failed[0, QUALITY] == Quality.BAD_FRAME
    assert "sabotage" in impatient.text("LAST_ERROR")
    assert Quality.OK in impatient.feed(beam(20))[:, QUALITY]


def test_a_cuda_failure_falls_back_and_says_so(impatient, beam):
    assert impatient.text("DEVICE") == "cpu"
    impatient.put("ESTIMATOR", "deep")
    results = impatient.feed(beam(15))
    impatient.put("ESTIMATOR", "bayes")
    assert Quality.OK in results[:, QUALITY]
    impatient.wait_for("DEVICE", "cpu, CUDA failed")
    assert impatient.read("DEVICE").severity == 1


def test_rate_and_latency_statistics(impatient, beam, wait_until):
    rates, medians, tails = map(impatient.monitor, ("FRAME_RATE", "LATENCY_MEDIAN", "LATENCY_P99"))
    impatient.feed(beam(10))
    wait_until(lambda: rates[-1].value > 0 and tails[-1].value >= medians[-1].value > 0)
    wait_until(lambda: rates[-1].value == 0 and np.isnan(medians[-1].value))
