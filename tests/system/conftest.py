"""Real IOC processes on loopback, and libca to talk to them.

`start_ioc(*options, **sections)` runs `schottky-tune serve` until the test ends, and `ioc` is one
that all tests share. Both read the reference signal unless told otherwise.
"""

import contextlib
import itertools
import json
import os
import signal
import subprocess
import sys
import time
import uuid
from typing import NamedTuple

import numpy as np
import pytest

from ioc.client import free_port, is_free, loopback_environment
from schottky_tune.simulation import Scene, frames

DEADLINE_S = 30
START_DEADLINE_S = 300  # the first start compiles the kernels
# A loaded test machine must not shed frames or make them STALE, unless a test asks for it.
PATIENT = {"max_age": 60, "max_wait": 60, "stale_timeout": 600}
# Each line on its input is a call such as `wave.set(frames[3], severity=1)`. `fresh(3)` is that
# frame with new last bits, and so no repeat.
DIGITISER = """
import itertools, sys, time, numpy
from softioc import asyncio_dispatcher, builder, softioc
frames = numpy.load(sys.argv[1])
bits = numpy.random.default_rng(0)
fresh = lambda k: frames[k] ^ bits.integers(2, size=frames[k].shape, dtype=frames.dtype)
builder.SetDeviceName("ADC")
wave = builder.WaveformIn("WAVE", frames[0], TSE=-2)
f_rev = builder.aIn("FREV", initial_value=float(sys.argv[2]), TSE=-2)
cycle, cycles = builder.longIn("CYCLE", initial_value=0, TSE=-2), itertools.count(1)
trigger = lambda: cycle.set(next(cycles), timestamp=time.time())
kind = builder.stringIn("TYPE", initial_value="protons")
gate = builder.boolIn("GATE", "closed", "open", initial_value=0)
table = builder.WaveformOut("TABLE", length=1024)
builder.LoadDatabase()
softioc.iocInit(asyncio_dispatcher.AsyncioDispatcher(), enable_pva=False)
for line in sys.stdin:
    exec(line)
"""


class Update(NamedTuple):
    value: object
    severity: int
    stamp_ns: int


def poll(condition, what="the condition", deadline_s=DEADLINE_S):
    deadline = time.monotonic() + deadline_s
    while not (outcome := condition()):
        assert time.monotonic() < deadline, f"waited {deadline_s} s for {what}"
        time.sleep(0.01)
    return outcome


class Ioc:
    """An IOC process, and its PVs by their names without the prefix."""

    def __init__(self, epics, port, folder, options, sections, prelude=None, environment=None):
        self.epics, self.port, self.folder = epics, port, folder
        self.prefix = f"T{uuid.uuid4().hex[:8]}:"
        self.environment = loopback_environment(port) | {"XDG_STATE_HOME": str(folder)}
        self.environment |= environment or {}
        self.log = folder / "ioc.log"
        self._pvs, self._monitors = {}, []
        self._launch = ["-m", "schottky_tune"]
        if prelude:
            self._launch = ["-c", f"{prelude}\nfrom schottky_tune.cli import main\nexit(main())"]
        sections = {"acquisition": Scene().acquisition()} | sections
        sections["ioc"] = PATIENT | sections.get("ioc", {})
        (folder / "ioc.yaml").write_text(json.dumps(sections, default=str))
        self.start(*options)

    def start(self, *options):
        command = [sys.executable, *self._launch, "serve", "--prefix", self.prefix, *options]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*command, "--config", self.folder / "ioc.yaml"],
                env=os.environ | self.environment,
                stdout=log,
                stderr=log,
            )

    def wait_until_serving(self):
        def is_serving():
            assert self.process.poll() is None, self.log.read_text()
            return "Serving" in self.log.read_text()

        poll(is_serving, "the IOC to start", START_DEADLINE_S)
        return self

    def stop(self, how=signal.SIGTERM):
        """The exit status."""
        self.disconnect()
        self.process.send_signal(how)
        try:
            return self.process.wait(DEADLINE_S)
        finally:
            self.process.kill()

    def restart(self, *options, how=signal.SIGKILL):
        self.stop(how)
        self.start(*options)
        self.wait_until_serving()

    def disconnect(self):
        self.end_monitors()
        for channel in self._pvs.values():
            self.epics.ca.clear_channel(channel)
        self._pvs.clear()

    def end_monitors(self):
        while self._monitors:
            self.epics.ca.clear_subscription(self._monitors.pop()[2])

    def channel(self, name):
        """A connected channel, for the functions of `epics.ca`."""
        ca = self.epics.ca
        if name not in self._pvs:
            self._pvs[name] = ca.create_channel(self.prefix + name)
            poll(lambda: ca.isConnected(self._pvs[name]), f"{name} to connect")
        return self._pvs[name]

    def get(self, name, **options):
        return self.epics.ca.get(self.channel(name), timeout=DEADLINE_S, **options)

    def text(self, name):
        """An enum's label, or a text."""
        count = self.epics.ca.element_count(self.channel(name))
        return self.get(name, count=count, as_string=True)

    def read(self, name):
        """The value with its severity and timestamp."""
        ca, channel = self.epics.ca, self.channel(name)
        data_type = ca.promote_type(channel, use_time=True)
        return _update(**ca.get_with_metadata(channel, ftype=data_type, timeout=DEADLINE_S))

    def put(self, name, value, wait=True):
        ca, channel = self.epics.ca, self.channel(name)
        if isinstance(value, str):
            value = ca.get_enum_strings(channel).index(value)
        assert ca.put(channel, value, wait=wait, timeout=DEADLINE_S) == 1

    def feed(self, samples):
        """Put each frame and wait for it; gives their RESULTs as rows."""
        results = []
        for frame in samples:
            self.put("RAW", np.ravel(frame).tolist())
            results.append(self.get("RESULT"))
        return np.array(results)

    def monitor(self, name, mask=None):
        """A list that holds the present value, and grows by an Update for each later one."""
        updates = []
        self._monitors.append(
            self.epics.ca.create_subscription(
                self.channel(name),
                use_time=True,
                mask=mask,
                callback=lambda **fields: updates.append(_update(**fields)),
            )
        )
        poll(lambda: updates, f"the first value of {name}")
        return updates

    def wait_for(self, name, expected):
        read = self.text if isinstance(expected, str) else self.get
        poll(lambda: read(name) == expected, f"{name} to be {expected}")


class Digitiser:
    """A pythonSoftIOC, and so real records, that serves ADC:WAVE, ADC:FREV and the timing."""

    def __init__(self, frames_path, count, f_rev_hz):
        self.port, self._count, self._frame = free_port(), count, 0
        self._arguments = frames_path, str(f_rev_hz)

    def start(self):
        self.process = subprocess.Popen(
            [sys.executable, "-c", DIGITISER, *self._arguments],
            env=os.environ | loopback_environment(self.port),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def do(self, line):
        print(line, file=self.process.stdin, flush=True)

    def ask(self, expression):
        self.do(f"print('=', {expression}, flush=True)")
        return json.loads(next(line for line in self.process.stdout if line[0] == "=")[1:])

    def send(self, stamp_s=None, severity=0):
        self._frame = (self._frame + 1) % self._count
        self.do(
            f"wave.set(fresh({self._frame}), timestamp={stamp_s or time.time()!r}, "
            f"severity={severity}, alarm={int(severity > 0)})"
        )


def _update(value, severity, posixseconds, nanoseconds, **_):
    value = value.copy() if isinstance(value, np.ndarray) else value
    return Update(value, severity, int(posixseconds) * 10**9 + nanoseconds)


@pytest.fixture(scope="session")
def ports():
    """Unused ports, all of which libca searches.

    They lie idle between tests, so they are below the range that the kernel gives to clients, and
    each test process has its own.
    """
    first = 12_000 + os.getpid() % 1000 * 20
    return list(itertools.islice(filter(is_free, range(first, first + 20)), 6))


@pytest.fixture(scope="session")
def epics(ports):
    """pyepics, confined to loopback. libca reads its environment once, at the first channel."""
    os.environ.update(loopback_environment())
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EPICS_CA_ADDR_LIST", " ".join(f"127.0.0.1:{port}" for port in ports))
        import epics

        epics.ca.clear_channel(epics.ca.create_channel("FIRST"))
    return epics


@pytest.fixture(scope="session")
def running_ioc(epics, ports, tmp_path_factory):
    """A context manager that takes what `start_ioc` does, for fixtures of a wider scope."""

    @contextlib.contextmanager
    def run(*options, prelude=None, environment=None, **sections):
        folder = tmp_path_factory.mktemp("ioc")
        ioc = Ioc(epics, ports.pop(0), folder, options, sections, prelude, environment)
        try:
            yield ioc.wait_until_serving()
        finally:
            ioc.stop(signal.SIGKILL)
            ports.append(ioc.port)

    return run


@pytest.fixture(scope="session")
def running_digitiser(tmp_path_factory):
    """A context manager that takes the digitiser's frames and its first f_rev."""

    @contextlib.contextmanager
    def run(samples, f_rev_hz):
        path = tmp_path_factory.mktemp("digitiser") / "frames.npy"
        np.save(path, samples)
        digitiser = Digitiser(path, len(samples), f_rev_hz)
        digitiser.start()
        try:
            yield digitiser
        finally:
            digitiser.kill()

    return run


@pytest.fixture
def start_ioc(running_ioc):
    """Takes options of `serve`, sections of settings, and a `prelude` of Python to run first."""
    with contextlib.ExitStack() as stack:
        yield lambda *options, **sections: stack.enter_context(running_ioc(*options, **sections))


@pytest.fixture(scope="session")
def _shared_ioc(running_ioc):
    with running_ioc(
        "--sample-type", "int16", machine={"integer_tune": 1, "upper_half": True}
    ) as ioc:
        yield ioc


@pytest.fixture
def ioc(_shared_ioc):
    """The shared int16 IOC, just reset. Leave its other settings as you found them."""
    _shared_ioc.put("FREV", 5e6)
    _shared_ioc.put("ESTIMATOR", "bayes")
    _shared_ioc.put("CROSS_CHECK", "off")
    _shared_ioc.put("RESET", 1)
    yield _shared_ioc
    _shared_ioc.end_monitors()


@pytest.fixture(scope="session")
def beam():
    """`beam(count, tune, **beam_settings)` gives int16 frames of a steady beam, as rows.

    Their last bits are new with each call, or an IOC would take them for a frozen digitiser's.
    """
    bits = np.random.default_rng(0)

    def make(count, tune=0.3, seed=0, **settings):
        scene = Scene(
            digitiser={"sample_type": "int16"},
            beam={"snr_db": -5} | settings,
            trajectory={"shape": "constant", "tune": tune},
        )
        samples = np.array([frame.samples for frame in frames(scene, count, seed)])
        return samples ^ bits.integers(2, size=samples.shape, dtype=np.int16)

    return make


@pytest.fixture(scope="session")
def wait_until():
    """`wait_until(condition, what)` polls with a deadline that a loaded machine meets."""
    return poll
