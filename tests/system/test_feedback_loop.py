"""The example feedback, closed over Channel Access through beam loss, a stall and a restart."""

import subprocess
import sys


def test_the_loop_cuts_the_drift_and_pauses_in_every_fault(tmp_path):
    # In a process of its own, since libca takes its ports from the environment only once.
    options = ["--realtime", "--scenario", "loop", "--quick", "--check"]
    run = subprocess.run(
        [sys.executable, "-m", "schottky_tune", "benchmark", *options],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=500,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert sum(line.rstrip().endswith(" ok") for line in run.stdout.splitlines()) == 5
