"""No kernel reads or writes past an array, with numba's bounds checks on."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

FUZZER = Path(__file__).resolve().parents[2] / "scripts/fuzz_setups.py"
LINE_AT_THE_END_OF_THE_AXIS = """
import numpy as np
from schottky_tune import TuneMonitor
monitor, random = TuneMonitor(turn_by_turn=True, frame_length=4095), np.random.default_rng(0)
for _ in range(20):
    line = 3 * random.normal() * (-1.0) ** np.arange(4095)
    reading = monitor.process(line + random.normal(size=4095))
    assert reading.reason != "FAILURE", reading.fault
"""


@pytest.fixture(scope="module")
def run_checked(tmp_path_factory):
    checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path_factory.mktemp("cache"))}

    def run(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.run(command, env=os.environ | checked, capture_output=True, text=True)

    return run


def test_random_set_ups_stay_within_bounds(run_checked):
    run = run_checked(FUZZER, "--setups", "200")
    assert run.returncode == 0, run.stdout + run.stderr
    assert int(run.stdout.split()[0]) > 150


def test_a_peak_in_the_last_bin_stays_within_bounds(run_checked):
    run = run_checked("-c", LINE_AT_THE_END_OF_THE_AXIS)
    assert run.returncode == 0, run.stderr
