"""Measure replay's memory and time on recordings of growing length, with plot and smoother on."""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from preprocessing.settings import Acquisition
from schottky_tune import simulation
from schottky_tune.recordings.writer import write_recording

SETUP = ["--sample-rate", "16e6", "--f-rev", "5e6", "--band", "35e6:37.5e6"]
MAX_MEMORY_MB = 500
MAX_TIME_RATIO = 1.25


def replay(recording: Path) -> tuple[float, float]:
    """The CPU seconds and the peak resident megabytes of one replay, in its own process."""
    outputs = ["--out", recording.with_suffix(".csv"), "--plot", recording.with_suffix(".png")]
    command = [sys.executable, "-m", "schottky_tune", "replay", recording, "--smooth"]
    with subprocess.Popen([*command, *SETUP, *outputs], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"replay of {recording.name} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=2.0)
    parser.add_argument("--format", choices=["npy", "npz", "h5"], default="npy")
    arguments = parser.parse_args()
    scene = simulation.Scene()
    acquisition = Acquisition(**scene.acquisition())
    beam = list(simulation.frames(scene, 600))
    # Negated on the way back, since a frame that repeats is not OK.
    seamless = beam + [frame._replace(samples=-frame.samples) for frame in beam[::-1]]
    longest = round(arguments.gigabytes * 1e9 / beam[0].samples.nbytes)
    counts, results = (100, 100, longest // 4, longest), []  # the first run may have to compile
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"beam.{arguments.format}")
        for count in counts:
            frames = itertools.islice(itertools.cycle(seamless), count)
            write_recording(path, frames, count, acquisition)
            start_s = time.monotonic()
            cpu_s, memory_mb = replay(path)
            results.append((cpu_s, memory_mb))
            print(
                f"{path.stat().st_size / 1e9:5.2f} GB, {count:6} frames: {cpu_s:5.1f} s of CPU "
                f"({time.monotonic() - start_s:.1f} s in all), {memory_mb:.0f} MB resident",
                flush=True,
            )
            path.unlink()
    short_ms, long_ms = (
        (results[run][0] - results[1][0]) / (counts[run] - counts[1]) * 1e3 for run in (2, 3)
    )
    print(f"Per frame, without the start: {short_ms:.2f} ms at a quarter, {long_ms:.2f} ms in full")
    return int(results[-1][1] > MAX_MEMORY_MB or long_ms > MAX_TIME_RATIO * short_ms)


if __name__ == "__main__":
    sys.exit(main())
