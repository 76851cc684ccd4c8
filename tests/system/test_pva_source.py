"""Frames and f_rev monitored over PV Access, from a p4p server that is suspended and killed."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from estimators.reading import Quality
from ioc.client import free_port, loopback_environment

NUMBER, TUNE, SIGMA, QUALITY = range(4)
FRAME_PERIOD_S = 16384 / 16e6
# Each line on its input is a call, such as `send(frames=2, severity=1)`.
DETECTOR = """
import sys, time, numpy
from p4p.nt import NTNDArray, NTScalar
from p4p.server import Server
from p4p.server.thread import SharedPV
rows, bits = numpy.load(sys.argv[1]), numpy.random.default_rng()
kinds = {"IMAGE": NTNDArray(), "ARRAY": NTScalar("ah")}
pvs = {name: SharedPV(initial=kind.wrap(rows[0])) for name, kind in kinds.items()}
pvs["RF"] = SharedPV(initial=NTScalar("d").wrap(10.0002, timestamp=time.time() - 60))
def send(frames=1, age_s=0, severity=0, codec="", change=lambda samples: samples):
    samples = bits.permutation(rows)[:frames]
    samples = change(samples ^ bits.integers(2, size=samples.shape, dtype=rows.dtype))
    for name, kind in kinds.items():
        given = samples if name == "IMAGE" else samples.ravel().astype(rows.dtype)
        post = kind.wrap(given, timestamp=time.time() - age_s)
        post["alarm.severity"] = severity
        if name == "IMAGE":
            post["codec.name"] = codec
        pvs[name].post(post)
with Server([pvs]):
    for line in sys.stdin:
        exec(line)
"""


class Detector:
    def __init__(self, path):
        ports = {f"EPICS_PVA_{kind}_PORT": str(free_port()) for kind in ("SERVER", "BROADCAST")}
        self.ports, self._path = ports, path

    def start(self):
        self.process = subprocess.Popen(
            [sys.executable, "-c", DETECTOR, self._path],
            env=os.environ | loopback_environment() | self.ports,
            stdin=subprocess.PIPE,
            text=True,
        )

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def do(self, line):
        print(line, file=self.process.stdin, flush=True)


@pytest.fixture(scope="module")
def detector(beam, tmp_path_factory):
    path = tmp_path_factory.mktemp("detector") / "frames.npy"
    np.save(path, beam(60, f_rev=5.0001e6))
    detector = Detector(path)
    detector.start()
    yield detector
    detector.kill()


def reading(running_ioc, detector, name):
    """The RF is at h = 2, and in MHz."""
    options = "--source-pv", f"pva://{name}", "--f-rev-pv", "pva://RF", "--sample-type", "int16"
    settings = {"f_rev_scale": 0.5e6, "frame_stamp": "end"}
    return running_ioc(*options, environment=detector.ports, ioc=settings)


@pytest.fixture(scope="module")
def reader(running_ioc, detector):
    with reading(running_ioc, detector, "IMAGE") as ioc:
        yield ioc


def post(ioc, detector, wait_until, arguments="", frames=1):
    """Gives the RESULT of its last frame."""
    ioc.wait_for("SOURCE", "connected")
    number = ioc.get("RESULT")[NUMBER]
    detector.do(f"send({frames}, {arguments})")
    wait_until(lambda: ioc.get("RESULT")[NUMBER] == number + frames, "the post's results")
    return ioc.read("RESULT")


@pytest.fixture
def measure(reader, detector, wait_until):
    def send(arguments="", frames=1):
        return post(reader, detector, wait_until, arguments, frames)

    wait_until(lambda: send().value[QUALITY] == Quality.OK)
    return send


def test_a_plain_array_is_measured(running_ioc, detector, wait_until):
    with reading(running_ioc, detector, "ARRAY") as ioc:
        result = post(ioc, detector, wait_until, frames=10).value
        assert (result[QUALITY], result[TUNE]) == (Quality.OK, pytest.approx(0.3, abs=2e-3))
        assert ioc.get("FREV_RBV") == pytest.approx(5.0001e6)


def test_each_frame_of_a_long_post_has_its_own_time(reader, measure, wait_until):
    results = reader.monitor("RESULT")
    time.sleep(60 * FRAME_PERIOD_S)
    measure(frames=50)
    wait_until(lambda: len(results) == 51)
    reader.end_monitors()
    stamps_s = np.array([update.stamp_ns - results[1].stamp_ns for update in results[1:]]) * 1e-9
    np.testing.assert_allclose(np.diff(stamps_s), FRAME_PERIOD_S, atol=1e-8)
    assert all(update.value[QUALITY] == Quality.OK for update in results)


@pytest.mark.parametrize(
    ("arguments", "reason", "fault"),
    [
        ("severity=1", "SOURCE_ALARM", "pva://IMAGE has the severity MINOR"),
        ("severity=3", "SOURCE_INVALID", "pva://IMAGE has the severity INVALID"),
        ("age_s=60.5", "TOO_OLD", "later than max_age"),
        ("age_s=3600", "BAD_CLOCK", "set its clock"),
        ("change=lambda s: s.reshape(-1, 8)", "BAD_SAMPLES", "dimensions 8 by 2048 do not fit"),
        ("change=lambda s: s.view('u2') ^ 32768", "BAD_SAMPLES", "set sample_type to int32"),
    ],
)
def test_a_doubtful_post_is_not_ok(reader, measure, arguments, reason, fault):
    assert measure(arguments).severity > 0
    assert reader.text("REASON") == reason
    assert fault in reader.text("LAST_ERROR")


def test_a_compressed_array_is_refused_by_name(reader, detector, measure):
    detector.do("send(codec='lz4')")
    reader.wait_for("LAST_ERROR", "pva://IMAGE is compressed with 'lz4': turn its codec off")
    assert reader.text("QUALITY") == "STALE"
    detector.do("send()")
    reader.wait_for("SOURCE", "connected")


def test_a_quiet_server_is_connected_and_a_hung_one_is_not(reader, detector, measure):
    time.sleep(1)
    reader.wait_for("SOURCE", "connected")
    detector.process.send_signal(signal.SIGSTOP)
    try:
        reader.wait_for("SOURCE", "disconnected")
    finally:
        detector.process.send_signal(signal.SIGCONT)
    reader.wait_for("SOURCE", "connected")


def test_it_reconnects_and_takes_no_leftover_for_a_frame(reader, detector, measure, wait_until):
    number = reader.get("RESULT")[NUMBER]
    detector.kill()
    reader.wait_for("QUALITY", "STALE")
    reader.wait_for("SOURCE", "disconnected")
    detector.start()
    reader.wait_for("SOURCE", "connected")
    assert reader.get("RESULT")[[NUMBER, QUALITY]].tolist() == [number, Quality.STALE]
    wait_until(lambda: measure().value[QUALITY] == Quality.OK)
    assert reader.stop() == 0
    assert "Traceback" not in reader.log.read_text()
