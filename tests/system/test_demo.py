"""`demo` and `simulate --to-ioc`, against real IOC processes."""

import io
import math
import os
import re
import signal
import socket
import subprocess
import sys

import pytest
from rich.console import Console

import schottky_tune
from estimators.quality import explain
from estimators.reading import Reason
from ioc.client import free_port, loopback_environment
from schottky_tune import Quality, Reading
from schottky_tune.cli import main
from schottky_tune.demo.view import Point, cycles_and_ripple, screen


@pytest.fixture
def demo(tmp_path):
    """Starts the demo, and gives it with its port and its first lines."""
    started = []

    def start(*options, port=None):
        environment = os.environ | loopback_environment(port) | {"TMPDIR": str(tmp_path)}
        process = subprocess.Popen(
            [sys.executable, "-m", "schottky_tune", "demo", *options],
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        with process:
            process.kill()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_demo_tracks_the_beam_on_a_port_of_its_own_and_clears_up(demo, tmp_path):
    with socket.create_server(("127.0.0.1", free_port())) as taken:
        taken_port = taken.getsockname()[1]
        process = demo("--duration", "1.5", "--tune", "0.2", "--set", "max_age=60", port=taken_port)
        output, errors = process.communicate(timeout=300)
    assert (process.returncode, errors) == (0, "")
    port = int(re.search(r"127\.0\.0\.1:(\d+)", output)[1])
    assert port != taken_port
    true_tune, measured = re.findall(r"s +(0\.\d+) +(0\.\d+) ", output)[-1]
    assert float(measured) == pytest.approx(float(true_tune), abs=2e-3)
    assert float(re.search(r"mean error (\S+),", output)[1]) < 5e-4
    reason = Reason(re.search(r"^  \d+ (\w+):", output, re.MULTILINE)[1])  # of the first frames
    assert explain(reason).meaning in output
    assert not is_listening(port)
    assert list(tmp_path.iterdir()) == []


def test_ioc_ends_with_a_demo_that_is_killed(demo, wait_until):
    process = demo(port=(port := free_port()))
    assert any("measured" in line for line in process.stdout)
    assert is_listening(port)
    process.send_signal(signal.SIGKILL)
    wait_until(lambda: not is_listening(port))


def test_simulate_feeds_an_ioc_in_its_own_sample_type(ioc, monkeypatch):
    for name, value in loopback_environment(ioc.port).items():
        monkeypatch.setenv(name, value)
    before = ioc.get("RESULT")[0]
    assert main(f"simulate --to-ioc {ioc.prefix} --frames 30 --rate 500 --tune 0.2".split()) == 0
    *_, last = schottky_tune.simulate(30, trajectory={"tune": 0.2})
    number, tune = ioc.get("RESULT")[:2]
    assert number == before + 30
    assert tune == pytest.approx(last.tune, abs=2e-3)
    assert main(f"simulate --to-ioc {ioc.prefix} --frame-length 4096".split()) == 2


def test_simulate_begins_each_cycle_of_its_scene(start_ioc, monkeypatch):
    ioc = start_ioc()
    for name, value in loopback_environment(ioc.port).items():
        monkeypatch.setenv(name, value)
    ramp = "simulation.ramp={start: 2, frames: 8, f_rev_end: 5.001e+6}"
    cycle = "simulation.cycle={extraction_frames: 15, pause_frames: 5}"
    options = ["--frames", "61", "--rate", "500", "--set", ramp, "--set", cycle]
    assert main(["simulate", "--to-ioc", ioc.prefix, *options]) == 0
    assert (ioc.get("CYCLE_NUMBER"), ioc.get("CYCLE_COUNT")) == (2, 2)
    assert ioc.get("CYCLE_LENGTH") == pytest.approx(30 * 16384 / 16e6)


@pytest.mark.parametrize("width", [40, 80])
def test_screen_shows_no_tune_without_a_signal(width):
    def shown(points):
        console = Console(file=io.StringIO(), width=width)
        console.print(screen(points, "[b]:", width, 24))
        return console.file.getvalue()

    tracked = [Point(t / 10, 0.3, Reading(0.301, 2e-4, Quality.OK), 0.5) for t in range(50)]
    lost = Point(5, math.nan, Reading(0.123, 0.1, Quality.NO_SIGNAL), 0.5)
    assert "0.301" in shown(tracked)
    assert re.search("[\u2801-\u28ff]{5}", shown(tracked))
    assert "[b]:RESULT" in shown([lost])
    assert "0.123" not in shown([*tracked, lost])


def test_the_demo_names_only_ripple_lines_that_stand_clear_of_their_sigma():
    slow = {
        "RIPPLE_FREQUENCY": [50, 100, 150, 200],
        "RIPPLE_AMPLITUDE": [1e-4, 3e-5, math.nan, 2e-4],
        "RIPPLE_SIGMA": [1e-5, 1e-5, math.nan, 1e-5],
        "CYCLE_STACK_COUNT": 3,
        "CYCLE_STACK_SIGMA": [2e-5, math.nan],
    }
    assert cycles_and_ripple(slow) == [
        "Ripple: 2.0e-04 at 200 Hz, 1.0e-04 at 50 Hz.",
        "Cycles stacked: 3, to a sigma of 2.0e-05.",
    ]
    assert cycles_and_ripple({}) == []
