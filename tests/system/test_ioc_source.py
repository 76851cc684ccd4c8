"""Frames and f_rev monitored from a pythonSoftIOC, which is killed and restarted."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest

from estimators.reading import Quality
from ioc.client import free_port, loopback_environment

NUMBER, TUNE, SIGMA, QUALITY = range(4)
MINOR, MAJOR, INVALID = 1, 2, 3

# Each line on its input is a call such as `wave.set(frames[3], severity=1)`.
DIGITISER = """
import sys, numpy
from softioc import asyncio_dispatcher, builder, softioc
frames = numpy.load(sys.argv[1])
builder.SetDeviceName("ADC")
wave = builder.WaveformIn("WAVE", frames[0], TSE=-2)
f_rev = builder.aIn("FREV", initial_value=5.0001e6)
builder.LoadDatabase()
softioc.iocInit(asyncio_dispatcher.AsyncioDispatcher(), enable_pva=False)
for line in sys.stdin:
    exec(line)
"""


class Digitiser:
    def __init__(self, frames_path):
        self.port, self._frames_path, self._frame = free_port(), frames_path, 0

    def start(self):
        self.process = subprocess.Popen(
            [sys.executable, "-c", DIGITISER, self._frames_path],
            env=os.environ | loopback_environment(self.port),
            stdin=subprocess.PIPE,
            text=True,
        )

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def do(self, line):
        print(line, file=self.process.stdin, flush=True)

    def send(self, stamp_s=None, severity=0):
        self._frame = (self._frame + 1) % 20
        self.do(
            f"wave.set(frames[{self._frame}], timestamp={stamp_s or time.time()!r}, "
            f"severity={severity}, alarm={int(severity > 0)})"
        )


@pytest.fixture(scope="module")
def digitiser(beam, tmp_path_factory):
    path = tmp_path_factory.mktemp("digitiser") / "frames.npy"
    np.save(path, beam(20, f_rev=5.0001e6))
    digitiser = Digitiser(path)
    digitiser.start()
    yield digitiser
    digitiser.kill()


@pytest.fixture(scope="module")
def reader(running_ioc, digitiser):
    with running_ioc(
        *("--source-pv", "ADC:WAVE", "--f-rev-pv", "ADC:FREV", "--sample-type", "int16"),
        environment={"EPICS_CA_ADDR_LIST": f"127.0.0.1:{digitiser.port}"},
    ) as ioc:
        ioc.wait_for("SOURCE", "connected")
        yield ioc


@pytest.fixture
def measure(reader, digitiser, wait_until):
    """Sends a frame and gives its RESULT. The IOC has locked on the beam."""

    def send(**options):
        number = reader.get("RESULT")[NUMBER]
        digitiser.send(**options)
        wait_until(lambda: reader.get("RESULT")[NUMBER] == number + 1, "the frame's result")
        return reader.read("RESULT")

    wait_until(lambda: send().value[QUALITY] == Quality.OK)
    return send


def test_timestamps_and_f_rev_are_carried_over(reader, measure, epics):
    stamp_s = time.time()
    result = measure(stamp_s=stamp_s)
    assert abs(result.stamp_ns - stamp_s * 1e9) < 1000
    assert result.value[TUNE] == pytest.approx(0.3, abs=2e-3)
    assert reader.get("FREV_RBV") == reader.get("FREV") == 5.0001e6
    assert not any(epics.ca.write_access(reader.channel(name)) for name in ("RAW", "FREV"))


@pytest.mark.parametrize(
    ("severity", "quality"),
    [(MINOR, Quality.WEAK), (MAJOR, Quality.WEAK), (INVALID, Quality.BAD_FRAME)],
)
def test_severity_is_carried_over(reader, digitiser, measure, wait_until, severity, quality):
    result = measure(severity=severity)
    assert (result.severity, result.value[QUALITY]) == (severity, quality)
    digitiser.do(f"f_rev.set(5.0001e6, severity={severity}, alarm=1)")
    wait_until(lambda: measure().severity == severity)
    assert "ADC:FREV has the severity" in reader.text("LAST_ERROR")
    digitiser.do("f_rev.set(5.0001e6)")
    wait_until(lambda: measure().severity == 0)


def test_misdated_frames_are_not_ok(reader, measure):
    for offset_s in (-3600, 3600):
        result = measure(stamp_s=time.time() + offset_s)
        assert result.severity == INVALID
        assert "set its clock" in reader.text("LAST_ERROR")
        assert abs(result.stamp_ns / 1e9 - time.time()) < 60


def test_it_reconnects_and_takes_no_leftover_for_a_frame(reader, digitiser, measure, wait_until):
    number = reader.get("RESULT")[NUMBER]
    digitiser.kill()
    reader.wait_for("QUALITY", "STALE")
    reader.wait_for("SOURCE", "disconnected")
    assert reader.read("SOURCE").severity == MAJOR
    digitiser.start()
    reader.wait_for("SOURCE", "connected")
    assert reader.get("RESULT")[[NUMBER, QUALITY]].tolist() == [number, Quality.STALE]
    wait_until(lambda: measure().value[QUALITY] == Quality.OK)
